"""The share of a source's photons that reaches each part of the camera."""

import math

import numpy as np

from conebin.cameras.camera import Camera
from conebin.cameras.geometry import height_at, material_along
from conebin.physics.lattice import even_points
from conebin.responses.cube.klein_nishina.planes import Plane, starts_in
from conebin.support.arrays import Index, Matrix, Vector

_PARTS = 192  # shared among the scatterers
_POINTS = even_points(13, 3)  # in each part
_LEAST_SLOPE = 1e-7
_OPAQUE = 1e-6


class Shading:
    """The stacks that flights start in, each cut into parts along x, y and its depth."""

    def __init__(self, camera: Camera, line: float, sense: int) -> None:
        self._stacks = camera.layers
        self._attenuations = [each.substance.attenuation(line).total for each in camera.layers]
        self._scatterers = [n for n, each in enumerate(camera.layers) if starts_in(each, sense)]
        each = _PARTS / len(self._scatterers)
        across = max(1, round((each / 3) ** (1 / 3)))
        self._shape = across, across, max(1, round(each / across**2))
        self.parts = len(self._scatterers) * math.prod(self._shape)
        self._points = np.concatenate([self._points_in(n) for n in self._scatterers], axis=1)
        ahead = np.column_stack([*(even_points(13, 2) - 0.5), np.ones(13)])
        ahead /= np.linalg.norm(ahead, axis=1, keepdims=True)
        # For a source somewhere in front of the camera.
        self.typical = np.mean([self._transmission(each) for each in ahead], axis=0) + _OPAQUE

    def part_at(self, plane: Plane, x: Vector, y: Vector) -> Index:
        """The parts that hold these points of a scatter's plane."""
        stack = self._stacks[plane.stack]
        low = stack.corners[0]
        shares = (x - low[0]) / stack.size[0], (y - low[1]) / stack.size[1], plane.depth
        part = np.asarray(self._scatterers.index(plane.stack))
        for share, count in zip(shares, self._shape, strict=True):
            part = part * count + np.clip(share * count, 0, count - 1).astype(np.intp)
        return part

    def relative(self, toward_source: Vector) -> Vector:
        """Each part's transmission for one source, over its `typical` one."""
        return self._transmission(toward_source) / self.typical

    def _transmission(self, toward_source: Vector) -> Vector:
        """The mean of exp(−τ_in) over each part."""
        step = np.where(abs(toward_source) < _LEAST_SLOPE, _LEAST_SLOPE, toward_source)
        optical_depth = sum(
            attenuation * material_along(stack, list(self._points), list(step), np.inf)
            for stack, attenuation in zip(self._stacks, self._attenuations, strict=True)
        )
        return np.exp(-optical_depth).mean(axis=-1)

    def _points_in(self, number: int) -> Matrix:
        """(3, parts, points)."""
        stack = self._stacks[number]
        corners = np.indices(self._shape).reshape(3, -1, 1)
        x, y, depth = (corners + _POINTS[::-1, None]) / np.reshape(self._shape, (3, 1, 1))
        low = stack.corners[0]
        z, _ = height_at(stack, depth * stack.count * stack.thickness)
        return np.array([low[0] + x * stack.size[0], low[1] + y * stack.size[1], z])
