"""A response cube on the occupied bins, without the cells that are empty.

Most cells are, so it takes a third to a half of a matrix's memory. Each column lies in one piece,
so that an operator of some columns copies nothing.
"""

import copy
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from conebin.estimation import packed_kernels as kernels
from conebin.estimation.kernels import aligned_zeros
from conebin.estimation.operator import MAX_PARTS, Operator, SweptOperator
from conebin.estimation.packed_kernels import FLOOR, LINE, QUAD
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.parallel import thread_map

MOST_BYTES_PER_CELL = 4.5
"""Where no cell is empty."""

STRIP_ROWS = (1500, 2**16 - 2 * QUAD)
"""The fewest that keep the loops long, and the most that 16 bits can place."""

CELLS_FOR_THREADS = 1_500_000
"""Fewer are swept faster than they are handed to a thread."""


class Strip(NamedTuple):
    """Some rows, as `packed_kernels` describes. A pass finds them in cache for its second half."""

    starts: Index
    places: Index
    values: Matrix


class PackedOperator(SweptOperator):
    """max(cube[:, occupied], FLOOR), transposed, for a (columns, all bins) cube in memory.

    The column of a pixel that has no response in any bin stays zero.
    """

    narrows_freely = True

    def __init__(self, cube: Matrix, occupied: Index) -> None:
        cube = np.ascontiguousarray(cube, dtype=np.float32)
        occupied = np.arange(cube.shape[1])[occupied]
        self.shape = occupied.size, len(cube)
        self._rows, self._live = _strip_rows(occupied.size), np.arange(len(cube))
        self._floors = np.zeros(len(cube), np.float32)
        self._strips = thread_map(
            lambda rows: _packed(cube, occupied[rows], self._floors), self._rows
        )
        for column in np.flatnonzero(self._floors == 0):
            self._floors[column] = FLOOR * (cube[column] > 0).any()

    @classmethod
    def side_by_side(cls, pieces: Iterable["PackedOperator"]) -> "PackedOperator":
        """Whole operators on the same bins, as one. It takes them in turn, and never needs two."""
        pieces = iter(pieces)
        whole = copy.deepcopy(next(pieces))
        for piece in pieces:
            whole._floors = np.append(whole._floors, piece._floors)
            for own, new in zip(whole._strips, piece._strips, strict=True):
                _extend(own.starts, new.starts[1:] + own.starts[-1])
                _extend(own.places, new.places)
                _extend(own.values, new.values)
        whole._live, whole.shape = (
            np.arange(len(whole._floors)),
            (whole.shape[0], len(whole._floors)),
        )
        return whole

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for strip in self._strips for array in strip)

    def __sizeof__(self) -> int:
        """Dask goes by this."""
        return self.nbytes

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        rows, chosen = self._checked(bins, chosen)
        live = self._live[chosen]
        out = np.empty((rows.size + len(self._rows), live.size), np.float32)
        out[:] = self._floors[live]
        targets = np.full(self.shape[0], -1)
        targets[rows] = np.arange(rows.size)

        def fill(k: int) -> None:
            own = np.append(targets[self._rows[k]], np.full(2 * QUAD, -1))
            if own.max() >= 0:
                own[own < 0] = rows.size + k  # a spare row takes what is not wanted
                kernels.unpack(*self._strips[k], live, own, out)

        self._each_strip(fill, 4 * live.size)
        has_repeats = np.count_nonzero(targets >= 0) < rows.size
        return out[targets[rows]] if has_repeats else out[: rows.size]

    def narrowed(self, chosen: Index) -> Operator:
        part = copy.copy(self)
        part._live, part.shape = self._live[chosen], (self.shape[0], len(chosen))
        return part

    def rows(self, chosen: slice) -> Operator:
        matrix = self.columns(np.arange(self.shape[1]), np.arange(self.shape[0])[chosen])
        return PackedOperator(matrix.T, np.arange(len(matrix)))

    def _pass(self, mode: int, share: Vector, weights: Vector, model: Vector) -> Vector:
        longest = max(rows.stop - rows.start for rows in self._rows)
        rooms = aligned_zeros(len(self._rows), longest + 2 * QUAD)
        backs = np.zeros((len(self._rows), share.size))

        def sweep(k: int) -> None:
            rows = self._rows[k]
            own = *self._strips[k], self._floors, self._live
            kernels.sweep(*own, mode, share, weights[rows], model[rows], rooms[k], backs[k])

        self._each_strip(sweep, share.size)
        return backs.sum(axis=0)

    def _each_strip(self, function: Callable[[int], None], columns: int) -> None:
        each = thread_map if columns * self.shape[0] >= CELLS_FOR_THREADS else map
        list(each(function, range(len(self._rows))))


def _strip_rows(bins: int) -> list[slice]:
    """The split depends on the bins alone, and so do the sums."""
    fewest, most = STRIP_ROWS
    count = max(min(2 ** int(np.log2(max(bins // fewest, 1))), MAX_PARTS), -(-bins // most))
    return [slice(*ends) for ends in pairwise(bins * k // count for k in range(count + 1))]


def _packed(cube: Matrix, bins: Index, floors: Vector) -> Strip:
    """Room is taken for a full cube, but pages that are never written cost nothing."""
    bins = np.append(bins, np.repeat(bins[-1:], -bins.size % QUAD))
    most = len(cube) * (bins.size // QUAD + LINE)
    starts = np.zeros(len(cube) + 1, np.intp)
    places, values = np.empty(most, np.uint16), np.empty((most, QUAD), np.float32)
    kernels.pack(cube, bins, floors, starts, places, values)
    places.resize(starts[-1], refcheck=False)
    values.resize((starts[-1], QUAD), refcheck=False)
    return Strip(starts, places, values)


def _extend(array: np.ndarray, more: np.ndarray) -> None:
    """In place: a large array's pages are moved, not copied."""
    size = len(array)
    array.resize((size + len(more), *array.shape[1:]), refcheck=False)
    array[size:] = more
