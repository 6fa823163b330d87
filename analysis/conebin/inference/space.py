"""Where a source can lie: on the sky or in a volume, behind one interface.

A position is a unit vector or a point in mm. Steps and distances are in degrees or in mm.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conebin.events.table import POSITIONS, blocks, stacked
from conebin.grids.directions import rotation_to, separation, to_angles, to_vector
from conebin.grids.sky import ImageGrid
from conebin.grids.volume import Volume
from conebin.responses.cube.still import CubeModel
from conebin.responses.projection import Model
from conebin.support.arrays import Matrix, Vector


@dataclass(frozen=True)
class SkySpace:
    grid: ImageGrid
    whole_sky: bool
    """Whether the field was chosen by looking everywhere."""
    unit = "deg"

    @cached_property
    def points(self) -> Matrix:
        return self.grid.points()

    @cached_property
    def _rotation(self) -> Matrix:
        return self.grid.rotation

    @cached_property
    def sides(self) -> Vector:
        """The field's length along each axis that a source can move on."""
        height = self.grid.size[1]
        return np.array([np.degrees(self.grid.cell_sizes().sum()) * 180 / np.pi / height, height])

    @property
    def searched_sides(self) -> Vector:
        return np.full(2, np.degrees(np.sqrt(4 * np.pi))) if self.whole_sky else self.sides

    def cell_sizes(self, planes: int) -> Vector:
        """The relative size of each sky column's pixel."""
        return np.tile(self.grid.cell_sizes(), planes)

    def axes(self, position: Vector) -> Matrix:
        """Unit vectors along the grid's α and δ."""
        x, y, z = (position @ self._rotation).tolist()
        alpha, cos_delta = math.atan2(x, z), math.hypot(x, z)
        sin, cos = math.sin(alpha), math.cos(alpha)
        return np.array([[cos, 0, -sin], [-y * sin, cos_delta, -y * cos]]) @ self._rotation.T

    def bearing(self, position: Vector, step: Vector) -> float:
        """The direction of a step in degrees, from the frame's +δ toward its +α."""
        alpha, delta = to_angles(position)
        east, north, _ = step @ self.axes(position) @ rotation_to((float(alpha), float(delta)))
        return float(np.degrees(np.arctan2(east, north)))

    def across(self, position: Vector) -> Matrix:
        """Two unit steps at right angles to the line of sight."""
        return np.eye(2)

    def per_degree(self, position: Vector) -> float:
        return 1.0

    def shifted(self, position: Vector, steps: Matrix) -> Matrix:
        moved = position + np.radians(steps) @ self.axes(position)
        return moved / np.linalg.norm(moved, axis=-1, keepdims=True)

    def offsets(self, position: Vector, points: Matrix) -> Matrix:
        frame = np.vstack([self.axes(position), position])
        return np.stack(to_angles(points @ frame.T), axis=-1)

    def distances(self, position: Vector, points: Matrix) -> Vector:
        return separation(position, points)

    def centroid(self, points: Matrix, weights: Vector) -> Vector:
        mean = weights @ points
        return mean / np.linalg.norm(mean)

    def clipped(self, position: Vector) -> Vector:
        half = np.divide(self.grid.size, 2)
        angles = np.array(to_angles(position @ self._rotation))
        inside = np.clip(angles, -half, half)
        return position if (inside == angles).all() else self.grid.to_frame(*inside)

    def holds(self, position: Vector) -> bool:
        return bool(self.grid.locate(position) >= 0)

    def coordinates(self, positions: Matrix) -> Matrix:
        """Absolute α and δ, one a row."""
        return np.array(self.grid.coordinates(positions))

    def position(self, coordinates: Sequence[float]) -> Vector:
        return to_vector(*coordinates)


@dataclass(frozen=True)
class VolumeSpace:
    grid: Volume
    apexes: Matrix
    """Where some of the events scattered."""
    unit = "mm"

    @cached_property
    def points(self) -> Matrix:
        return self.grid.points()

    @cached_property
    def _open(self) -> np.ndarray:
        return np.ptp(self.grid.bounds, axis=1) > 0

    @cached_property
    def sides(self) -> Vector:
        return np.ptp(self.grid.bounds, axis=1)[self._open]

    @property
    def searched_sides(self) -> Vector:
        return self.sides

    def cell_sizes(self, planes: int) -> Vector:
        return np.ones(planes * self.grid.pixels)

    def axes(self, position: Vector) -> Matrix:
        return np.eye(3)[self._open]

    def across(self, position: Vector) -> Matrix:
        if len(self.sides) < 3:
            return np.eye(2, len(self.sides))
        return np.linalg.svd((position - self.apexes.mean(axis=0))[None])[2][1:]

    def per_degree(self, position: Vector) -> float:
        return math.radians(max(float(np.median(self.distances(position, self.apexes))), 1.0))

    def shifted(self, position: Vector, steps: Matrix) -> Matrix:
        return position + steps @ self.axes(position)

    def offsets(self, position: Vector, points: Matrix) -> Matrix:
        return (points - position)[..., self._open]

    def distances(self, position: Vector, points: Matrix) -> Vector:
        return np.linalg.norm(points - position, axis=-1)

    def centroid(self, points: Matrix, weights: Vector) -> Vector:
        return np.average(points, axis=0, weights=weights)

    def clipped(self, position: Vector) -> Vector:
        return np.clip(position, *np.transpose(self.grid.bounds))

    def holds(self, position: Vector) -> bool:
        return bool(np.array_equal(self.clipped(position), position))

    def coordinates(self, positions: Matrix) -> Matrix:
        return positions.T

    def position(self, coordinates: Sequence[float]) -> Vector:
        return np.asarray(coordinates, float)


Space = SkySpace | VolumeSpace


def space_of(model: Model) -> Space:
    if isinstance(model.grid, ImageGrid):
        return SkySpace(model.grid, whole_sky=not isinstance(model, CubeModel))
    some = next(blocks(model.events)).isel(event=slice(500))
    return VolumeSpace(model.grid, stacked(some, POSITIONS[:3]))
