"""A camera's response, read off for sky directions at any attitude."""

from dataclasses import dataclass, replace

import numba
import numpy as np

from conebin.arrays import Index, Matrix, Vector
from conebin.binning.grid import ImageGrid
from conebin.parallel import thread_map

_CELLS_PER_TASK = 1 << 22


@dataclass(frozen=True)
class CameraMaps:
    """`values` (maps, alpha, delta) on a `grid` in the camera frame. They are zero outside it."""

    grid: ImageGrid
    values: Matrix

    def averaged(self, pixel_size: float) -> "CameraMaps":
        """The maps as pixels of this many degrees see them."""
        from scipy.ndimage import uniform_filter

        box = [2 * int(pixel_size / own / 2) + 1 for own in self.grid.pixel_size]
        if max(box) == 1:
            return self
        return replace(self, values=uniform_filter(self.values, (1, *box), mode="nearest").clip(0))

    def fill(
        self, maps: Index, rotations: Matrix, attitudes: Index, points: Matrix, out: Matrix
    ) -> None:
        """out[i, u] = map maps[i] toward points[u], for a camera at rotations[attitudes[i]].

        It is fastest when equal attitudes follow one another.
        """
        values = np.ascontiguousarray(self.values, np.float32)
        turns = np.ascontiguousarray(rotations @ self.grid.rotation)
        points = np.array(points, float, order="C")
        steps = np.radians(self.grid.pixel_size)
        maps, attitudes = maps.astype(np.int64), attitudes.astype(np.int64)

        def fill_rows(rows: slice) -> None:
            block = np.zeros((len(maps[rows]), len(points)), np.float32)
            _interpolate(values, steps, maps[rows], turns, attitudes[rows], points, block)
            out[rows] = block

        step = max(1, _CELLS_PER_TASK // max(1, len(points)))
        thread_map(fill_rows, [slice(start, start + step) for start in range(0, len(maps), step)])


@numba.njit(cache=True, nogil=True)
def _interpolate(
    values: Matrix,
    steps: Vector,
    maps: Index,
    turns: Matrix,
    attitudes: Index,
    points: Matrix,
    out: Matrix,
) -> None:
    """Bilinear between pixel centres, and level over the outer half of the outermost pixels."""
    last_a, last_d = values.shape[1] - 1, values.shape[2] - 1
    seen, places, count = np.empty(len(points), np.int64), np.empty((len(points), 2)), 0
    for i in range(len(maps)):
        if i == 0 or attitudes[i] != attitudes[i - 1]:
            turn, count = turns[attitudes[i]], 0
            for u in range(len(points)):
                n = points[u]
                x = n[0] * turn[0, 0] + n[1] * turn[1, 0] + n[2] * turn[2, 0]
                y = n[0] * turn[0, 1] + n[1] * turn[1, 1] + n[2] * turn[2, 1]
                z = n[0] * turn[0, 2] + n[1] * turn[1, 2] + n[2] * turn[2, 2]
                a = np.arctan2(x, z) / steps[0] + last_a / 2
                d = np.arcsin(min(max(y, -1.0), 1.0)) / steps[1] + last_d / 2
                if -0.5 <= a <= last_a + 0.5 and -0.5 <= d <= last_d + 0.5:
                    seen[count] = u
                    places[count, 0] = min(max(a, 0.0), last_a)
                    places[count, 1] = min(max(d, 0.0), last_d)
                    count += 1
        table = values[maps[i]]
        for k in range(count):
            a0, d0 = int(places[k, 0]), int(places[k, 1])
            a1, d1 = min(a0 + 1, last_a), min(d0 + 1, last_d)
            across, up = places[k, 0] - a0, places[k, 1] - d0
            left = table[a0, d0] + up * (table[a0, d1] - table[a0, d0])
            right = table[a1, d0] + up * (table[a1, d1] - table[a1, d0])
            out[i, seen[k]] = max(left + across * (right - left), 0.0)
