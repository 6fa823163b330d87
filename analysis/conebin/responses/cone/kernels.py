"""Compiled loops that look up a function of the ARM for every pair of a cone and a point.

A point is (x, y, z, w), seen from an apex r along (x, y, z) − w·r. So w = 0 is a direction,
w = 1 a position, and one loop serves the far field and the near.
"""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from conebin.events.arm_profile import STEPS
from conebin.grids.grid import Grid
from conebin.responses.cone.cones import Cones
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.parallel import thread_map

# Only other kernels call these, and leaving out the wrappers shortens a user's first run.
_INNER: dict[str, Any] = {
    "fastmath": True,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_OUTER: dict[str, Any] = {"fastmath": True, "cache": True, "nogil": True, "no_cfunc_wrapper": True}

_TILE = 256
_PAIRS_PER_TASK = 1 << 22
_ROW = 2 * STEPS + 2
"""A table's row, with its last entry repeated so that interpolation can read past 180°."""

# A cell's width, relative to a cone's own, differs from cone to cone, so its table has a row for
# each of some blurs, which are the finest times the squares of the whole numbers.
_FINEST_BLUR, _NEAR_ROWS = np.radians(0.1), 26
_OWN_ROW, _FAR_ROWS = 6, 12


@dataclass(frozen=True)
class Points:
    """Trial sources: `coordinates` (points, 4), each spread over a cell `size` wide.

    The size is in the unit of x, y and z, which for unit directions is the radian.
    """

    coordinates: Matrix
    size: float = 0.0

    @classmethod
    def on(cls, grid: Grid, positions: Matrix, width: float, bin_size: float = 0.0) -> "Points":
        """Blurred by a `width` in the grid's unit, and by that of the cones' bins in radians."""
        width = np.radians(width) if grid.unit == "deg" else width
        return cls(grid.homogeneous(positions), float(np.hypot(width, bin_size)))

    @classmethod
    def of_cells(cls, grid: Grid, bin_size: float = 0.0) -> "Points":
        return cls.on(grid, grid.points(), grid.cell_width, bin_size)

    def __getitem__(self, chosen: Index | slice) -> "Points":
        return Points(self.coordinates[chosen], self.size)

    def __len__(self) -> int:
        return len(self.coordinates)

    def blurs(self, least: float = np.inf) -> Vector:
        """The width, in radians, of the cell in each row that a table for these points must have.

        Far cells that are narrower than `least` matter little, and share one row.
        """
        if self.size > 0 and self.coordinates[:, 3].any():
            return _FINEST_BLUR * np.arange(_NEAR_ROWS) ** 2
        rows = np.arange(_FAR_ROWS) / _OWN_ROW if self.size > least else np.ones(1)
        return self.size * rows**2


def pair_values(
    cones: Cones,
    points: Points,
    table: Matrix,
    rows: Vector,
    columns: Vector,
    out: Matrix,
    first: int,
    sharpness: Vector | float = 1.0,
) -> None:
    """out[i, first + u] = rows[i] · table(sharpness[i] · ARM at u) · columns[u], in float32."""
    packed, coordinates, size, table = _arguments(cones, points, table, sharpness)

    def fill(part: tuple[int, int]) -> None:
        _fill(packed, *part, coordinates, size, table, rows, columns, out, first, np.empty(_TILE))

    thread_map(fill, _partition(len(cones), len(points)))


def pair_sums(
    cones: Cones, points: Points, table: Matrix, weights: Matrix, sharpness: Vector | float = 1.0
) -> Matrix:
    """Σᵢ weights[0, i] · t and Σᵢ weights[1, i] · t² at each point, with t from the table."""
    packed, coordinates, size, table = _arguments(cones, points, table, sharpness)
    weights = np.ascontiguousarray(weights, dtype=float)

    def add(part: tuple[int, int]) -> Matrix:
        chosen = coordinates[slice(*part)]
        sums = np.zeros((2, len(chosen)))
        _sums(packed, chosen, size, table, weights, sums, np.empty(_TILE))
        return sums

    return np.concatenate(thread_map(add, _partition(len(points), len(cones))), axis=1)


def load_kernels() -> None:
    """Compile or load the loops now, so that a model's time is its own."""
    cone, point = Cones(np.eye(1, 3), np.ones(1), np.ones(1)), Points(np.eye(1, 4))
    table, ones = np.ones((1, _ROW - 1)), np.ones((2, 1))
    pair_sums(cone, point, table, ones)
    pair_values(cone, point, table, ones[0], ones[0], np.empty((1, 1), np.float32), 0)


def _arguments(
    cones: Cones, points: Points, table: Matrix, sharpness: Vector | float
) -> tuple[Matrix, Matrix, float, Vector]:
    padded = np.concatenate([table, table[:, -1:]], axis=1)
    return (
        np.vstack([cones.packed, np.broadcast_to(sharpness, len(cones)) * (STEPS / np.pi)]),
        np.ascontiguousarray(points.coordinates, dtype=float),
        points.size / _FINEST_BLUR if len(table) == _NEAR_ROWS else float(_OWN_ROW**2),
        padded.ravel(),
    )


def _partition(length: int, pairs_each: int) -> list[tuple[int, int]]:
    step = max(1, _PAIRS_PER_TASK // max(pairs_each, 1))
    return [(start, min(start + step, length)) for start in range(0, max(length, 1), step)]


@numba.njit(**_INNER)
def _arccos(cosine: float) -> float:
    """Abramowitz and Stegun 4.4.46: good to 2e-8 and, unlike the library's, vectorisable."""
    x = min(abs(cosine), 1.0)
    series = -0.0170881256 + x * (0.0066700901 - x * 0.0012624911)
    series = 0.0889789874 + x * (-0.0501743046 + x * (0.0308918810 + x * series))
    angle = np.sqrt(1.0 - x) * (1.5707963050 + x * (-0.2145988016 + x * series))
    return angle if cosine >= 0 else np.pi - angle


@numba.njit(**_INNER)
def _look_up(
    cones: Matrix, start: int, point: Vector, size: float, table: Vector, values: Vector
) -> None:
    """Fill `values` with the table's entries for the cones from `start` on, at one point."""
    count = len(values)
    stop = start + count
    ax, ay, az = cones[0, start:stop], cones[1, start:stop], cones[2, start:stop]
    theta, scale = cones[3, start:stop], cones[7, start:stop]
    x, y, z, w = point[0], point[1], point[2], point[3]
    if w == 0 and len(table) == _ROW:
        for i in range(count):
            arm = theta[i] - _arccos(ax[i] * x + ay[i] * y + az[i] * z)
            values[i] = min(max(arm * scale[i] + STEPS, 0.0), 2.0 * STEPS)
    else:
        rx, ry, rz = cones[4, start:stop], cones[5, start:stop], cones[6, start:stop]
        last_row = len(table) / _ROW - 1
        for i in range(count):
            dx, dy, dz = x - w * rx[i], y - w * ry[i], z - w * rz[i]
            nearness = 1.0 / np.sqrt(dx * dx + dy * dy + dz * dz + 1e-30)
            arm = theta[i] - _arccos((ax[i] * dx + ay[i] * dy + az[i] * dz) * nearness)
            blur = size * nearness * scale[i] * (np.pi / STEPS)
            row = np.floor(min(np.sqrt(blur) + 0.5, last_row))
            values[i] = min(max(arm * scale[i] + STEPS, 0.0), 2.0 * STEPS) + row * _ROW
    last = np.uint64(len(table) - 2)
    for i in range(count):
        below = min(np.uint64(np.int64(values[i])), last)
        low = table[below]
        values[i] = low + (values[i] - np.int64(below)) * (table[below + np.uint64(1)] - low)


@numba.njit(**_OUTER)
def _fill(
    cones: Matrix,
    begin: int,
    end: int,
    points: Matrix,
    size: float,
    table: Vector,
    rows: Vector,
    columns: Vector,
    out: Matrix,
    first: int,
    tile: Vector,
) -> None:
    for start in range(begin, end, _TILE):
        values = tile[: end - start]
        for u in range(len(points)):
            _look_up(cones, start, points[u], size, table, values)
            for i in range(len(values)):
                out[start + i, first + u] = values[i] * rows[start + i] * columns[u]


@numba.njit(**_OUTER)
def _sums(
    cones: Matrix,
    points: Matrix,
    size: float,
    table: Vector,
    weights: Matrix,
    sums: Matrix,
    tile: Vector,
) -> None:
    for start in range(0, cones.shape[1], _TILE):
        values = tile[: cones.shape[1] - start]
        linear, quadratic = weights[0, start:], weights[1, start:]
        for u in range(len(points)):
            _look_up(cones, start, points[u], size, table, values)
            total = squares = 0.0
            for i in range(len(values)):
                total += linear[i] * values[i]
                squares += quadratic[i] * values[i] * values[i]
            sums[0, u] += total
            sums[1, u] += squares
