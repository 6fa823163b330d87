"""The operator of cones on points, with no matrix: its memory is their sum, not their product."""

import copy
from collections import defaultdict
from functools import reduce
from operator import iadd
from threading import get_ident

import numpy as np

from conebin.estimation.operator import Operator, SweptOperator, row_parts
from conebin.responses.cone import matrix_free_kernels as kernels
from conebin.responses.cone.matrix_free_kernels import BLOCK, aligned, new_scratch
from conebin.responses.cone.matrix_free_profile import CompactProfile
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.lanes import WIDTH
from conebin.support.parallel import thread_map

_BOX_FWHM = np.sqrt(8 * np.log(2) / 12)
"""The FWHM of a Gaussian with the variance of a box one unit wide."""

_MEAN_INVERSE_SQUARE = 3 * (4 * np.pi / 3) ** (2 / 3)
"""Of the distance from the centre, over a ball of unit volume."""

_TAIL_POINTS = 2048
_WIDEST_SPLIT = 2000
"""Rows are split as if there were no more columns: each part has an image of its own to fill."""


class ConeOperator(SweptOperator):
    """P[i, u] = row_factor[i] · K(ARM of cone i at point u / widths[i]) · column_factor[u].

    Angles are in radians. A point (x, y, z, w) is seen from an apex r along (x, y, z) − w·r, so
    it is a unit direction with w = 0 or a position with w = 1. It stands for a cell `cell_size`
    wide, in the unit of x. The cell's angular size widens K in quadrature, at constant area, so
    that no cone slips between points. `inverse_square` divides by the square of the distance
    from the apex, but never gives more than the mean over a cell centred on the apex.
    """

    def __init__(
        self,
        axes: Matrix,
        theta: Vector,
        widths: Vector | float,
        points: Matrix,
        profile: CompactProfile,
        *,
        apexes: Matrix | None = None,
        cell_size: float = 0.0,
        row_factor: Vector | float = 1.0,
        column_factor: Vector | float = 1.0,
        inverse_square: bool = False,
    ) -> None:
        apexes = np.zeros_like(axes) if apexes is None else apexes
        origin = apexes.mean(axis=0, dtype=float)  # float32 is too coarse for a map's coordinates
        fwhm = np.broadcast_to(np.multiply(widths, profile.fwhm), len(theta))
        fields = [apexes - origin, axes, theta, fwhm**2, row_factor * fwhm]
        self._cones = np.column_stack(fields).astype(np.float32)
        places, w = np.hsplit(points, [3])
        factors = np.broadcast_to(column_factor, len(points))
        cells = np.column_stack([places - w * origin, w, factors]).astype(np.float32)
        if (self._cones.shape[1], cells.shape[1]) != (kernels.CONE_FIELDS, 5):
            raise ValueError("axes and apexes must be (cones, 3), and points (points, 4)")
        if not (np.isfinite(self._cones).all() and np.isfinite(cells).all() and fwhm.min() > 0):
            raise ValueError("cones, points and factors must be finite, and widths positive")
        nearest = _MEAN_INVERSE_SQUARE / max(cell_size**2, 1e-12) if inverse_square else 0
        self._table, self._tail_table = (
            _table(each, (_BOX_FWHM * cell_size) ** 2, nearest) for each in (profile, profile.tail)
        )
        self._farthest_apex = np.linalg.norm(apexes - origin, axis=1).max()
        self._arrange(cells)

    def sums(self, weights: Vector, square_weights: Vector) -> tuple[Vector, Vector]:
        """Σᵢ weights[i] P[i, u] and Σᵢ square_weights[i] P[i, u]² at every point."""
        squares = self._sweep(kernels.SQUARES, np.zeros(self.shape[1]), square_weights)[1]
        return self.adjoint(weights), squares

    def tail(self) -> Vector:
        """A column: what cutting the profile took from each row, as a mean over the points.

        It is estimated on a fixed sample of them.
        """
        count = min(self.shape[1], _TAIL_POINTS)
        sample = self.narrowed(np.random.default_rng(0).choice(self.shape[1], count, replace=False))
        sample._table = self._tail_table
        return sample.forward(np.full(count, 1 / count))

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        cones = self._cones if bins is None else self._cones[bins]
        blocks = _in_blocks(self._cells(chosen))
        out = np.empty((len(cones), len(chosen)), np.float32)

        def fill(rows: slice) -> None:
            kernels.fill(cones[rows], blocks, self._table, out[rows], new_scratch(1))

        thread_map(fill, row_parts(*out.shape))
        return out

    def narrowed(self, chosen: Index) -> "ConeOperator":
        part = copy.copy(self)
        part._arrange(self._cells(chosen))
        return part

    def rows(self, chosen: slice) -> Operator:
        part = copy.copy(self)
        part._cones = np.ascontiguousarray(self._cones[chosen])
        part.shape = len(part._cones), self.shape[1]
        return part

    def _arrange(self, cells: Matrix) -> None:
        """Sort the (points, 5) cells into blocks, and put a sphere round each block."""
        self.shape = len(self._cones), len(cells)
        order = _compact_order(cells[:, :4])
        self._places = np.argsort(order)
        self._blocks = _in_blocks(cells[order])
        points = self._blocks.reshape(-1, 5, BLOCK)[:, :4]
        centres = (points.min(axis=2) + points.max(axis=2)) / 2
        offsets = np.abs(points - centres[..., None])
        radii = np.linalg.norm(offsets[:, :3], axis=1) + self._farthest_apex * offsets[:, 3]
        self._spheres = np.column_stack([centres, radii.max(axis=1)]).astype(np.float32)

    def _cells(self, chosen: Index) -> Matrix:
        block, place = np.divmod(self._places[chosen], BLOCK)
        return self._blocks.reshape(-1, 5, BLOCK)[block, :, place]

    def _pass(self, mode: int, share: Vector, weights: Vector, model: Vector) -> Vector:
        blocks = len(self._blocks)
        arranged = aligned((BLOCK * blocks,), np.float64)
        arranged[self._places] = share
        scratches: dict[int, kernels.Scratch] = defaultdict(lambda: new_scratch(blocks))

        def sweep(rows: slice) -> Vector:
            geometry = self._cones[rows], self._blocks, self._spheres, self._table
            back, scratch = aligned(arranged.shape, np.float64), scratches[get_ident()]
            kernels.sweep(*geometry, mode, arranged, weights[rows], model[rows], back, scratch)
            return back

        parts = row_parts(self.shape[0], min(self.shape[1], _WIDEST_SPLIT))
        return reduce(iadd, thread_map(sweep, parts))[self._places]


def nearness(apexes: Matrix | None, points: Matrix, cell_size: float) -> Matrix:
    """What `inverse_square` multiplies by, for each apex and each (x, y, z, w)."""
    assert apexes is not None
    middle = apexes.mean(axis=0)
    r, w, x = apexes - middle, points[:, 3], points[:, :3] - points[:, 3:] * middle
    left = np.column_stack([r, (r**2).sum(axis=1), np.ones(len(r))])
    squares = left @ np.vstack([-2 * w * x.T, w**2, (x**2).sum(axis=1)])
    return 1 / np.maximum(squares, max(cell_size**2, 1e-12) / _MEAN_INVERSE_SQUARE, out=squares)


def _table(profile: CompactProfile | None, blur: float, nearest: float) -> Matrix:
    table = np.zeros((4, WIDTH), np.float32)
    if profile is not None:
        reach = min(profile.reach[0], 0), max(profile.reach[1], 0)
        table[:3] = profile.coefficients
        table[3, :7] = *reach, profile.warp, profile.scale, profile.offset, blur, nearest
    return table


def _in_blocks(cells: Matrix) -> Matrix:
    """The last block is filled up with copies of its last point, with a factor of zero."""
    padding = np.repeat(cells[-1:], -len(cells) % BLOCK, axis=0)
    padding[:, 4] = 0
    return np.vstack([cells, padding]).reshape(-1, BLOCK, 5).swapaxes(1, 2).reshape(-1, 5 * BLOCK)


def _compact_order(points: Matrix) -> Index:
    """An order in which each BLOCK points lie close together, from halving the longest side."""
    order, coordinates = np.arange(len(points)), points.T.copy()
    spans = [(0, len(points))]
    while spans:
        start, stop = spans.pop()
        if stop - start > BLOCK:
            own = coordinates[:, start:stop]
            rank = np.argsort(own[np.ptp(own, axis=1).argmax()], kind="stable")
            own[:], order[start:stop] = own.take(rank, axis=1), order[start:stop][rank]
            middle = start + BLOCK * ((stop - start + BLOCK) // (2 * BLOCK))
            spans += [(start, middle), (middle, stop)]
    return order
