"""Compiled loops that look up a function of the ARM for every pair of a cone and a point.

A point is (x, y, z, w), seen from an apex r along (x, y, z) − w·r. So w = 0 is a direction,
w = 1 a position, and one loop serves the far field and the near.
"""

from dataclasses import dataclass

import numba
import numpy as np

from conebin.arrays import Matrix, Vector
from conebin.models.arm_profile import STEPS
from conebin.models.cones import Cones
from conebin.parallel import thread_map

_TILE = 256
_PAIRS_PER_TASK = 1 << 22

# A voxel's angular size differs from cone to cone, so its table has a row for each of these.
_FINEST_BLUR = np.radians(0.1)
_BLURS = _FINEST_BLUR * np.arange(26.0) ** 2


@dataclass(frozen=True)
class Points:
    """Trial sources: `coordinates` (points, 4), each spread over a cell `size` wide.

    The size is in the unit of x, y and z, which for unit directions is the radian.
    """

    coordinates: Matrix
    size: float = 0.0

    @classmethod
    def far(cls, directions: Matrix, size: float = 0.0) -> "Points":
        return cls(np.pad(np.reshape(directions, (-1, 3)), ((0, 0), (0, 1))), size)

    @classmethod
    def near(cls, positions: Matrix, size: float = 0.0) -> "Points":
        padded = np.pad(np.reshape(positions, (-1, 3)), ((0, 0), (0, 1)), constant_values=1)
        return cls(padded, size)

    def __len__(self) -> int:
        return len(self.coordinates)

    @property
    def blurs(self) -> Vector:
        """The box width, in radians, of each row that a table for these points must have."""
        varies = self.size > 0 and self.coordinates[:, 3].any()
        return _BLURS if varies else np.array([self.size])


def pair_values(
    cones: Cones,
    points: Points,
    table: Matrix,
    rows: Vector,
    columns: Vector,
    out: Matrix,
    first: int,
) -> None:
    """out[i, first + u] = rows[i] · table(ARM of cone i at point u) · columns[u], in float32."""
    packed, coordinates, table = _arguments(cones, points, table)

    def fill(part: tuple[int, int]) -> None:
        _fill(packed, *part, coordinates, float(points.size), table, rows, columns, out, first)

    thread_map(fill, _partition(len(cones), len(points)))


def pair_sums(cones: Cones, points: Points, table: Matrix, weights: Matrix) -> Matrix:
    """Σᵢ weights[0, i] · t and Σᵢ weights[1, i] · t² at each point, where t = table(ARM)."""
    packed, coordinates, table = _arguments(cones, points, table)
    weights = np.ascontiguousarray(weights, dtype=float)

    def add(part: tuple[int, int]) -> Matrix:
        return _sums(packed, coordinates[slice(*part)], float(points.size), table, weights)

    return np.concatenate(thread_map(add, _partition(len(points), len(cones))), axis=1)


def _arguments(cones: Cones, points: Points, table: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    # The repeated last entry lets interpolation read one step past 180°.
    padded = np.concatenate([table, table[:, -1:]], axis=1)
    return cones.packed, np.ascontiguousarray(points.coordinates, dtype=float), padded


def _partition(length: int, pairs_each: int) -> list[tuple[int, int]]:
    step = max(1, _PAIRS_PER_TASK // max(pairs_each, 1))
    return [(start, min(start + step, length)) for start in range(0, max(length, 1), step)]


@numba.njit(inline="always", fastmath=True, error_model="numpy")
def _arccos(cosine: float) -> float:
    """Abramowitz and Stegun 4.4.46: good to 2e-8 and, unlike the library's, vectorisable."""
    x = min(abs(cosine), 1.0)
    series = -0.0170881256 + x * (0.0066700901 - x * 0.0012624911)
    series = 0.0889789874 + x * (-0.0501743046 + x * (0.0308918810 + x * series))
    angle = np.sqrt(1.0 - x) * (1.5707963050 + x * (-0.2145988016 + x * series))
    return angle if cosine >= 0 else np.pi - angle


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _look_up(
    cones: Matrix, start: int, point: Vector, size: float, table: Matrix, values: Vector
) -> None:
    """Fill `values` with the table's entries for the cones from `start` on, at one point."""
    count, width = len(values), table.shape[1]
    stop = start + count
    ax, ay, az = cones[0, start:stop], cones[1, start:stop], cones[2, start:stop]
    theta = cones[3, start:stop]
    x, y, z, w = point[0], point[1], point[2], point[3]
    if w == 0 and len(table) == 1:
        for i in range(count):
            arm = theta[i] - _arccos(ax[i] * x + ay[i] * y + az[i] * z)
            values[i] = max(arm * (STEPS / np.pi) + STEPS, 0.0)
    else:
        rx, ry, rz = cones[4, start:stop], cones[5, start:stop], cones[6, start:stop]
        last_row = len(table) - 1.0
        for i in range(count):
            dx, dy, dz = x - w * rx[i], y - w * ry[i], z - w * rz[i]
            nearness = 1.0 / np.sqrt(dx * dx + dy * dy + dz * dz + 1e-30)
            arm = theta[i] - _arccos((ax[i] * dx + ay[i] * dy + az[i] * dz) * nearness)
            row = np.floor(min(np.sqrt(size * nearness / _FINEST_BLUR) + 0.5, last_row))
            values[i] = max(arm * (STEPS / np.pi) + STEPS, 0.0) + row * width
    entries = table.ravel()
    last = np.uint64(len(entries) - 2)
    for i in range(count):
        below = min(np.uint64(np.int64(values[i])), last)
        low = entries[below]
        values[i] = low + (values[i] - np.int64(below)) * (entries[below + np.uint64(1)] - low)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _fill(
    cones: Matrix,
    begin: int,
    end: int,
    points: Matrix,
    size: float,
    table: Matrix,
    rows: Vector,
    columns: Vector,
    out: Matrix,
    first: int,
) -> None:
    for start in range(begin, end, _TILE):
        values = np.empty(min(_TILE, end - start))
        for u in range(len(points)):
            _look_up(cones, start, points[u], size, table, values)
            for i in range(len(values)):
                out[start + i, first + u] = values[i] * rows[start + i] * columns[u]


@numba.njit(cache=True, nogil=True, fastmath=True)
def _sums(cones: Matrix, points: Matrix, size: float, table: Matrix, weights: Matrix) -> Matrix:
    sums = np.zeros((2, len(points)))
    for start in range(0, cones.shape[1], _TILE):
        values = np.empty(min(_TILE, cones.shape[1] - start))
        linear, quadratic = weights[0, start:], weights[1, start:]
        for u in range(len(points)):
            _look_up(cones, start, points[u], size, table, values)
            total = squares = 0.0
            for i in range(len(values)):
                total += linear[i] * values[i]
                squares += quadratic[i] * values[i] ** 2
            sums[0, u] += total
            sums[1, u] += squares
    return sums
