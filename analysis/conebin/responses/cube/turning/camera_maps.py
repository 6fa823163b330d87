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
        self, maps: Index, rotations: Matrix, attitudes: Index, points: Matrix, out: Matrix
    ) -> None:
        """out[i, u] = map maps[i] toward points[u], for a camera at rotations[attitudes[i]].

        It is fastest when equal attitudes follow one another.
        """
        values = np.ascontiguousarray(self.values, np.float32)
        turns = np.ascontiguousarray(rotations @ self.grid.rotation)
        points = np.array(points, float, order="C")
        leaders = self._leaders(points)
        steps = np.radians(self.grid.pixel_size)
        maps, attitudes = maps.astype(np.int64), attitudes.astype(np.int64)

        def fill_rows(rows: slice) -> None:
            block = np.zeros((len(maps[rows]), len(points)), np.float32)
            _interpolate(values, steps, maps[rows], turns, attitudes[rows], points, leaders, block)
            out[rows] = block

        step = max(1, _CELLS_PER_TASK // max(1, len(points)))
        thread_map(fill_rows, [slice(start, start + step) for start in range(0, len(maps), step)])

    def _leaders(self, points: Matrix) -> Matrix:
        """For each point, the direction that decides whether it is inside the grid."""
        leaders = points.copy()
        for source in self.sources[::-1]:  # The brightest has the last word.
            leaders[separation(points, source) < self.reach] = source
        return leaders


@numba.njit(cache=True, nogil=True)
def _pixel_offsets(n: Vector, turn: Matrix, steps: Vector) -> tuple[float, float]:
    """From the grid's centre to the sky direction `n`, along α and δ."""
    x = n[0] * turn[0, 0] + n[1] * turn[1, 0] + n[2] * turn[2, 0]
    y = n[0] * turn[0, 1] + n[1] * turn[1, 1] + n[2] * turn[2, 1]
    z = n[0] * turn[0, 2] + n[1] * turn[1, 2] + n[2] * turn[2, 2]
    return np.arctan2(x, z) / steps[0], np.arcsin(min(max(y, -1.0), 1.0)) / steps[1]


@numba.njit(cache=True, nogil=True)
def _interpolate(
    values: Matrix,
    steps: Vector,
    maps: Index,
    turns: Matrix,
    attitudes: Index,
    points: Matrix,
    leaders: Matrix,
    out: Matrix,
) -> None:
    """Bilinear between pixel centres, and level over the outer half of the outermost pixels."""
    last_a, last_d = values.shape[1] - 1, values.shape[2] - 1
    seen, places, count = np.empty(len(points), np.int64), np.empty((len(points), 2)), 0
    for i in range(len(maps)):
        if i == 0 or attitudes[i] != attitudes[i - 1]:
            turn, count = turns[attitudes[i]], 0
            for u in range(len(points)):
                a, d = _pixel_offsets(leaders[u], turn, steps)
                if abs(a) <= (last_a + 1) / 2 and abs(d) <= (last_d + 1) / 2:
                    a, d = _pixel_offsets(points[u], turn, steps)
                    seen[count] = u
                    places[count, 0] = min(max(a + last_a / 2, 0.0), last_a)
                    places[count, 1] = min(max(d + last_d / 2, 0.0), last_d)
                    count += 1
        table = values[maps[i]]
        for k in range(count):
            a0, d0 = int(places[k, 0]), int(places[k, 1])
            a1, d1 = min(a0 + 1, last_a), min(d0 + 1, last_d)
            across, up = places[k, 0] - a0, places[k, 1] - d0
            left = table[a0, d0] + up * (table[a0, d1] - table[a0, d0])
            right = table[a1, d0] + up * (table[a1, d1] - table[a1, d0])
            out[i, seen[k]] = max(left + across * (right - left), 0.0)
