"""A camera's response, read off for sky directions at any attitude."""

from dataclasses import dataclass, replace

import numba
import numpy as np

from conebin.grids.directions import separation
from conebin.grids.sky import ImageGrid
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.parallel import thread_map

_CELLS_PER_TASK = 1 << 22
_POOLING = 1.5
"""A Gaussian σ, in pixels."""


@dataclass(frozen=True)
class CameraMaps:
    """`values` (maps, alpha, delta) on a `grid` in the camera frame. They are zero outside it.

    A point within `reach` degrees of one of the `sources` enters and leaves the grid with that
    source. Otherwise the events at the moment of crossing would seem to pin its position.
    """

    grid: ImageGrid
    values: Matrix
    sources: Matrix
    reach: float

    def averaged(self, pixel_size: float) -> "CameraMaps":
        """The maps as pixels of this many degrees see them."""
        from scipy.ndimage import uniform_filter

        box = [2 * int(pixel_size / own / 2) + 1 for own in self.grid.pixel_size]
        if max(box) == 1:
            return self
        return replace(self, values=uniform_filter(self.values, (1, *box), mode="nearest").clip(0))

    def pooled(self) -> "CameraMaps":
        """The maps with each pixel's counting noise shared among its neighbours."""
        from scipy.ndimage import gaussian_filter

        values = gaussian_filter(self.values, _POOLING, mode="nearest", truncate=2.5, axes=(1, 2))
        return replace(self, values=values)

    def fill(
        self,
        maps: Index,
        rotations: Matrix,
        attitudes: Index,
        points: Matrix,
        out: Matrix,
        scale: Vector | float = 1.0,
    ) -> None:
        """out[i, u] = scale[u] · map maps[i] toward points[u], at rotations[attitudes[i]].

        It is fastest when equal attitudes follow one another.
        """
        geometry = self.geometry(rotations, points)
        maps, attitudes = maps.astype(np.int64), attitudes.astype(np.int64)

        def fill_rows(rows: slice) -> None:
            block = np.zeros((len(maps[rows]), len(points)))
            _interpolate(*geometry, maps[rows], attitudes[rows], block)
            out[rows] = block * scale

        step = max(1, _CELLS_PER_TASK // max(1, len(points)))
        thread_map(fill_rows, [slice(start, start + step) for start in range(0, len(maps), step)])

    def geometry(
        self, rotations: Matrix, points: Matrix
    ) -> tuple[Matrix, Vector, Matrix, Matrix, Matrix]:
        """What the kernels read. A point's leader decides whether it is inside the grid."""
        points, leaders = np.array(points, float, order="C"), np.array(points, float, order="C")
        for source in self.sources[::-1]:  # The brightest has the last word.
            leaders[separation(points, source) < self.reach] = source
        values = np.ascontiguousarray(self.values, np.float32)
        turns = np.ascontiguousarray(rotations @ self.grid.rotation)
        return values, np.radians(self.grid.pixel_size), turns, points, leaders


@numba.njit(cache=True, nogil=True)
def _pixel_offsets(n: Vector, turn: Matrix, steps: Vector) -> tuple[float, float]:
    """From the grid's centre to the sky direction `n`, along α and δ."""
    x = n[0] * turn[0, 0] + n[1] * turn[1, 0] + n[2] * turn[2, 0]
    y = n[0] * turn[0, 1] + n[1] * turn[1, 1] + n[2] * turn[2, 1]
    z = n[0] * turn[0, 2] + n[1] * turn[1, 2] + n[2] * turn[2, 2]
    return np.arctan2(x, z) / steps[0], np.arcsin(min(max(y, -1.0), 1.0)) / steps[1]


@numba.njit(cache=True, nogil=True)
def pixel_places(
    values: Matrix,
    steps: Vector,
    turn: Matrix,
    points: Matrix,
    leaders: Matrix,
    seen: Index,
    corners: Index,
    parts: Matrix,
) -> int:
    """Count the points that are `seen`, and give each one's four pixels with their `parts`.

    Bilinear between pixel centres, and level over the outer half of the outermost pixels.
    """
    wide, high, count = values.shape[1], values.shape[2], 0
    for u in range(len(points)):
        a, d = _pixel_offsets(leaders[u], turn, steps)
        if abs(a) <= wide / 2 and abs(d) <= high / 2:
            a, d = _pixel_offsets(points[u], turn, steps)
            a = min(max(a + (wide - 1) / 2, 0.0), wide - 1)
            d = min(max(d + (high - 1) / 2, 0.0), high - 1)
            for k in range(4):
                right, up = divmod(k, 2)
                corners[count, k] = min(int(a) + right, wide - 1) * high + min(
                    int(d) + up, high - 1
                )
                parts[count, k] = abs(1 - right - (a - int(a))) * abs(1 - up - (d - int(d)))
            seen[count] = u
            count += 1
    return count


@numba.njit(cache=True, nogil=True)
def _interpolate(
    values: Matrix,
    steps: Vector,
    turns: Matrix,
    points: Matrix,
    leaders: Matrix,
    maps: Index,
    attitudes: Index,
    out: Matrix,
) -> None:
    tables, seen, count = values.reshape(len(values), -1), np.empty(len(points), np.int64), 0
    corners, parts = np.empty((len(points), 4), np.int64), np.empty((len(points), 4))
    for i in range(len(maps)):
        if i == 0 or attitudes[i] != attitudes[i - 1]:
            turn = turns[attitudes[i]]
            count = pixel_places(values, steps, turn, points, leaders, seen, corners, parts)
        table = tables[maps[i]]
        for k in range(count):
            total = 0.0
            for corner in range(4):
                total += parts[k, corner] * table[corners[k, corner]]
            out[i, seen[k]] = total
