"""A turning camera's columns for one line, with no matrix.

At each attitude the image is laid onto the camera's own pixels, so a row costs one product with
its data bin's map.
"""

from dataclasses import dataclass, replace

import numba
import numpy as np

from conebin.estimation.kernels import SMALLEST_MODEL
from conebin.estimation.operator import Operator, row_parts
from conebin.responses.cube.turning.camera_maps import CameraMaps, pixel_places
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.parallel import thread_map


@dataclass(eq=False)
class TurningOperator(Operator):
    """P[i, u] is the map `data_bin[i]` toward `points[u]` at `attitude[i]`, times `scale[u]`."""

    areas: CameraMaps
    data_bin: Index
    attitude: Index
    rotations: Matrix
    points: Matrix
    scale: Vector

    exact_columns = True
    """Each entry is rounded on its own, which averages out of a certificate."""

    def __post_init__(self) -> None:
        self.shape = len(self.attitude), len(self.points)
        self._geometry = self.areas.geometry(self.rotations, self.points)

    def forward(self, share: Vector) -> Vector:
        return self._swept(share, np.zeros(self.shape[0]), 0.0, divide=False)[0]

    def adjoint(self, weights: Vector) -> Vector:
        return self._swept(np.zeros(self.shape[1]), weights, 0.0, divide=False)[1]

    def expectation(
        self, share: Vector, frequency: Vector, offset: Vector | float = 0.0
    ) -> tuple[Vector, Vector]:
        return self._swept(share, frequency, offset, divide=True)

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        rows, chosen = self._checked(bins, chosen)
        out = np.empty((len(rows), len(chosen)), np.float32)
        places = self.rotations, self.attitude[rows], self.points[chosen]
        self.areas.fill(self.data_bin[rows], *places, out, self.scale[chosen])
        return out

    def narrowed(self, chosen: Index) -> Operator:
        return replace(self, points=self.points[chosen], scale=self.scale[chosen])

    def rows(self, chosen: slice) -> Operator:
        held, attitude = np.unique(self.attitude[chosen], return_inverse=True)
        data_bin, rotations = self.data_bin[chosen].copy(), self.rotations[held]
        return replace(self, data_bin=data_bin, attitude=attitude, rotations=rotations)

    def _swept(
        self, share: Vector, weights: Vector, offset: Vector | float, divide: bool
    ) -> tuple[Vector, Vector]:
        model, image = np.full(self.shape[0], offset, float), share * self.scale
        weights = np.ascontiguousarray(weights, float)

        def sweep(rows: slice) -> Vector:
            bins = self.data_bin[rows], self.attitude[rows]
            return _sweep(*self._geometry, *bins, image, weights[rows], model[rows], divide)

        return model, np.sum(thread_map(sweep, row_parts(*self.shape)), axis=0) * self.scale


@numba.njit(cache=True, nogil=True, fastmath=True)
def _sweep(
    values: Matrix,
    steps: Vector,
    turns: Matrix,
    points: Matrix,
    leaders: Matrix,
    maps: Index,
    attitudes: Index,
    image: Vector,
    weights: Vector,
    model: Vector,
    divide: bool,
) -> Vector:
    """Adds P·image to `model`, and returns Pᵀ of the `weights`, which it may `divide` by that."""
    tables, back, row = values.reshape(len(values), -1), np.zeros(len(points)), 0
    seen = np.empty(len(points), np.int64)
    corners, parts = np.empty((len(points), 4), np.int64), np.empty((len(points), 4))
    while row < len(maps):
        own = attitudes[row]
        count = pixel_places(values, steps, turns[own], points, leaders, seen, corners, parts)
        laid, pulled = np.zeros(tables.shape[1]), np.zeros(tables.shape[1])
        for k in range(count):
            for corner in range(4):
                laid[corners[k, corner]] += parts[k, corner] * image[seen[k]]
        while row < len(maps) and attitudes[row] == own:
            table, total = tables[maps[row]], model[row]
            for pixel in range(len(laid)):
                total += table[pixel] * laid[pixel]
            model[row] = max(total, SMALLEST_MODEL) if divide else total
            weight = weights[row] / model[row] if divide else weights[row]
            for pixel in range(len(laid)):
                pulled[pixel] += weight * table[pixel]
            row += 1
        for k in range(count):
            for corner in range(4):
                back[seen[k]] += parts[k, corner] * pulled[corners[k, corner]]
    return back
