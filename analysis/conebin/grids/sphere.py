"""The geometry that all grids of directions share."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from conebin.grids.directions import rotation_to, separation, to_angles, to_vector
from conebin.grids.flat import Flat
from conebin.grids.flat_sky import ResampledSky
from conebin.grids.grid import Grid
from conebin.support.arrays import Index, Matrix, Vector

COVERAGE = 0.68
"""Of a source's error region."""


class Directions(Grid):
    """Cells on the sphere. A new kind needs only `points`, `cell_sizes` and `from_dataset`."""

    coordinate_names = ("alpha", "delta")
    unit = "deg"
    centre: tuple[float, float] = (0.0, 0.0)

    @cached_property
    def rotation(self) -> Matrix:
        """Turns vectors from the grid's own coordinates, about its centre, into the frame's."""
        return rotation_to(self.centre)

    @cached_property
    def flat(self) -> Flat:
        return ResampledSky(self)

    @property
    def cell_width(self) -> float:
        return math.degrees(math.sqrt(self.cell_sizes().max()))

    @property
    def sides(self) -> Vector:
        return np.full(2, np.degrees(np.sqrt(self.cell_sizes().sum())))

    def locate(self, positions: ArrayLike) -> Index:
        from scipy.spatial import KDTree

        positions = np.nan_to_num(np.asarray(positions, float))
        chords, nearest = KDTree(self.points()).query(positions)
        return np.where(chords < math.radians(self.cell_width), nearest, -1)

    def axes(self, position: Vector) -> Matrix:
        """Along the grid's own α and δ."""
        x, y, z = (position @ self.rotation).tolist()
        alpha, cos_delta = math.atan2(x, z), math.hypot(x, z)
        sin, cos = math.sin(alpha), math.cos(alpha)
        return np.array([[cos, 0, -sin], [-y * sin, cos_delta, -y * cos]]) @ self.rotation.T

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

    def homogeneous(self, positions: Matrix) -> Matrix:
        return np.pad(np.reshape(positions, (-1, 3)), ((0, 0), (0, 1)))

    def per_degree(self, position: Vector, viewpoints: Matrix) -> float:
        return 1.0

    def across(self, position: Vector, viewpoints: Matrix) -> Matrix:
        return np.eye(2)

    def coordinates(self, positions: ArrayLike) -> Matrix:
        """Longitude and latitude as people quote them: 0° to 360° on the sky, else ±180°."""
        longitude, latitude = to_angles(positions)
        return np.array([longitude if self.frame == "camera" else longitude % 360, latitude])

    def position(self, coordinates: Sequence[float]) -> Vector:
        return to_vector(*coordinates)

    def error_shape(self, positions: Matrix, covariances: Matrix) -> dict[str, Vector]:
        """The ellipse, with its major axis's angle from the frame's +δ toward its +α."""
        variances, directions = np.linalg.eigh(covariances)
        minor, major = np.sqrt(-2 * math.log(1 - COVERAGE) * variances.T)
        angles = []
        for position, turn in zip(positions, directions, strict=True):
            alpha, delta = map(float, to_angles(position))
            east, north, _ = turn[:, 1] @ self.axes(position) @ rotation_to((alpha, delta))
            angles.append(math.degrees(math.atan2(east, north)) % 180)
        return {"error_major": major, "error_minor": minor, "error_angle": np.array(angles)}
