"""Compiled loops that look up a function of the ARM for every pair of a cone and a point.

A point is (x, y, z, w), seen from an apex r along (x, y, z) − w·r. So w = 0 is a direction,
w = 1 a position, and one loop serves the far field and the near. Angles are in float32,
and so good to about 10⁻⁶ radians.
"""

from dataclasses import dataclass

import numpy as np

from conebin.events.arm_profile import STEPS
from conebin.grids.grid import Grid
from conebin.responses.cone.cones import Cones, in_lanes
from conebin.support import lanes
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.compiling import compiled, inner
from conebin.support.lanes import WIDTH, Lanes, load
from conebin.support.parallel import thread_map

# These allocate nothing, so they go without reference counts.
kernel = compiled(error_model="numpy", _nrt=False)
_inlined = inner(error_model="numpy", _nrt=False, forceinline=True)

TILE = 1024
_PAIRS_PER_TASK = 1 << 21
_ROW = 2 * STEPS + 1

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
    packed, coordinates, size, table = _arguments(cones, points, table, sharpness, rows)
    columns = np.array(columns, np.float32)

    def fill(part: tuple[int, int]) -> None:
        begin, end = WIDTH * part[0], min(WIDTH * part[1], len(cones))
        tile = np.empty((2, TILE), np.float32)
        _fill(*packed, begin, end, coordinates, size, table, columns, out, first, tile)

    thread_map(fill, _partition(-(-len(cones) // WIDTH), WIDTH * len(points)))


def pair_sums(
    cones: Cones, points: Points, table: Matrix, weights: Matrix, sharpness: Vector | float = 1.0
) -> Matrix:
    """Σᵢ weights[0, i] · t and Σᵢ weights[1, i] · t² at each point, with t from the table."""
    # Scaled, so that neither they nor their sums leave the range of a float32.
    units = np.abs(weights).max(axis=1, keepdims=True, initial=0) + 1e-300
    packed, coordinates, size, table = _arguments(cones, points, table, sharpness, *weights / units)

    def add(part: tuple[int, int]) -> Matrix:
        chosen = coordinates[slice(*part)]
        sums = np.zeros((2, len(chosen)))
        _sums(*packed, chosen, size, table, sums, np.empty((2, TILE), np.float32))
        return sums

    return units * np.concatenate(thread_map(add, _partition(len(points), len(cones))), axis=1)


def sums_of_rows(cones: Cones, coordinates: Matrix, rows: Matrix, step: float) -> Vector:
    """Σᵢ rows[i](ARM) at each point. A float32 row spans all of its ARMs, with 0 in the middle."""
    middles = np.arange(len(cones)) * rows.shape[1] + rows.shape[1] // 2
    own, sums = in_lanes(len(cones), 1 / step, middles, 1, 0), np.zeros((2, len(coordinates)))
    points, tile = np.array(coordinates, np.float32, order="C"), np.empty((2, TILE), np.float32)
    _sums(cones.packed, own, points, 0.0, rows.ravel(), sums, tile)
    return sums[0]


def load_kernels() -> None:
    """Compile or load the loops now, so that a model's time is its own."""
    cone, point = Cones(np.eye(1, 3), np.ones(1), np.ones(1)), Points(np.eye(1, 4))
    table, ones = np.ones((1, _ROW)), np.ones((2, 1))
    pair_sums(cone, point, table, ones)
    pair_values(cone, point, table, ones[0], ones[0], np.empty((1, 1), np.float32), 0)


def _arguments(
    cones: Cones, points: Points, table: Matrix, sharpness: Vector | float, *factors: Vector
) -> tuple[tuple[Matrix, Matrix], Matrix, float, Vector]:
    flat = np.zeros(table.size + 1, np.float32)  # Interpolation reads one past the last entry.
    flat[:-1] = table.ravel()
    size = points.size / _FINEST_BLUR if len(table) == _NEAR_ROWS else float(_OWN_ROW**2)
    return (
        (cones.packed, in_lanes(len(cones), sharpness * (STEPS / np.pi), STEPS, *factors)),
        np.array(points.coordinates, np.float32, order="C"),
        size if len(table) > 1 else 0.0,
        flat,
    )


def _partition(length: int, pairs_each: int) -> list[tuple[int, int]]:
    step = max(1, _PAIRS_PER_TASK // max(pairs_each, 1))
    return [(start, min(start + step, length)) for start in range(0, max(length, 1), step)]


@_inlined
def arccos(cosine: Lanes) -> Lanes:
    """Abramowitz and Stegun 4.4.46."""
    x = lanes.minimum(abs(cosine), 1.0)
    series = -0.0170881256 + x * (0.0066700901 - x * 0.0012624911)
    series = 0.0889789874 + x * (-0.0501743046 + x * (0.0308918810 + x * series))
    angle = lanes.sqrt(1.0 - x) * (1.5707963050 + x * (-0.2145988016 + x * series))
    return lanes.where(cosine >= 0.0, angle, np.pi - angle)


@_inlined
def _note(tile: Matrix, start: int, place: tuple[Lanes, Lanes]) -> None:
    """Keep a table's indices, and the fractions beyond them, for `_look_up`."""
    lanes.store_indices(tile, 0, start, place[0])
    lanes.store(tile, 1, start, place[1])


@_inlined
def _look_up(tile: Matrix, start: int, table: Vector) -> Lanes:
    return lanes.interpolate(tile, 0, start, table, load(tile, 1, start))


@_inlined
def _locate(
    cones: Matrix, own: Matrix, i: int, points: Matrix, u: int, size: float, table: Vector
) -> tuple[Lanes, Lanes]:
    """Where the cones from i on fall in the table at point u.

    The rows of `own` are their steps per radian, their entries for no ARM, and then any factors.
    """
    x, y, z = lanes.spread(points[u, 0]), lanes.spread(points[u, 1]), lanes.spread(points[u, 2])
    w, scale, middle = points[u, 3], load(own, 0, i), load(own, 1, i)
    nearness = lanes.spread(1.0)
    if w != 0:
        x, y, z = x - w * load(cones, 4, i), y - w * load(cones, 5, i), z - w * load(cones, 6, i)
        nearness = 1.0 / lanes.sqrt(x * x + y * y + z * z + 1e-30)
    if size > 0:
        row = lanes.sqrt(nearness * scale * (size * np.pi / STEPS)) + 0.5
        middle += _ROW * lanes.floor(lanes.minimum(row, table.size // _ROW - 1))
    cosine = (x * load(cones, 0, i) + y * load(cones, 1, i) + z * load(cones, 2, i)) * nearness
    steps = (load(cones, 3, i) - arccos(cosine)) * scale
    steps = lanes.minimum(lanes.maximum(steps, -STEPS), STEPS)
    below = lanes.floor(steps)
    return middle + below, steps - below


@kernel
def _fill(
    cones: Matrix,
    own: Matrix,
    begin: int,
    end: int,
    points: Matrix,
    size: float,
    table: Vector,
    columns: Vector,
    out: Matrix,
    first: int,
    tile: Matrix,
) -> None:
    """A tile holds some cones at several points, so that each row of `out` is written in a run."""
    for start in range(0, len(points), TILE // WIDTH):
        count = TILE // WIDTH if start + TILE // WIDTH < len(points) else len(points) - start
        for i in range(begin, end, WIDTH):
            for u in range(count):
                _note(tile, WIDTH * u, _locate(cones, own, i, points, start + u, size, table))
            for u in range(count):
                values = _look_up(tile, WIDTH * u, table) * load(own, 2, i) * columns[start + u]
                lanes.store(tile, 1, WIDTH * u, values)
            for lane in range(WIDTH if i + WIDTH < end else end - i):
                for u in range(count):
                    value = tile[1, np.uint64(WIDTH * u + lane)]
                    out[i + lane, np.uint64(first + start + u)] = value


@kernel
def _sums(
    cones: Matrix,
    own: Matrix,
    points: Matrix,
    size: float,
    table: Vector,
    sums: Matrix,
    tile: Matrix,
) -> None:
    for start in range(0, cones.shape[1], TILE):
        stop = start + TILE if start + TILE < cones.shape[1] else cones.shape[1]
        for u in range(len(points)):
            for i in range(start, stop, WIDTH):
                _note(tile, i - start, _locate(cones, own, i, points, u, size, table))
            total = squares = lanes.spread(0.0)
            for i in range(start, stop, WIDTH):
                values = _look_up(tile, i - start, table)
                total += load(own, 2, i) * values
                squares += load(own, 3, i) * values * values
            sums[0, u] += lanes.total(lanes.low_half(total) + lanes.high_half(total))
            sums[1, u] += lanes.total(lanes.low_half(squares) + lanes.high_half(squares))
