"""Trial places for a first look everywhere: over the whole sphere, or at any distance too."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conebin.grids.sphere import Directions
from conebin.support.arrays import Matrix, Vector


@dataclass(frozen=True)
class AnyDirection(Directions):
    """A Fibonacci spiral."""

    shape: tuple[int, ...] = (3000,)
    frame: str = "camera"

    dims = ("trial",)

    def points(self) -> Matrix:
        turn = np.arange(self.pixels) + 0.5
        z, azimuth = 1 - 2 * turn / len(turn), turn * np.pi * (3 - np.sqrt(5))
        across = np.sqrt(1 - z**2)
        return np.column_stack([across * np.cos(azimuth), across * np.sin(azimuth), z])

    def cell_sizes(self) -> Vector:
        return np.full(self.pixels, 4 * np.pi / self.pixels)

    def holds(self, position: Vector) -> bool:
        return True


@dataclass(frozen=True)
class AnyPlace(AnyDirection):
    """Unit vectors (x, y, z, w), for the point (x, y, z)/w; w = 0 is infinitely far.

    For a camera that is scaled to a unit cloud, they lie densely near it and become directions
    far from it.
    """

    shape: tuple[int, ...] = (6000,)

    def points(self) -> Matrix:
        """Alexa's super-Fibonacci spiral, on the half of the 3-sphere with w ≥ 0."""
        turn = np.arange(self.pixels) + 0.5
        first = np.sqrt(turn / len(turn)) * np.exp(2j * np.pi * turn / np.sqrt(2))
        second = np.sqrt(1 - turn / len(turn)) * np.exp(2j * np.pi * turn / 1.533751168755204)
        spiral = np.column_stack([first.real, first.imag, second.real, second.imag])
        return spiral * np.sign(spiral[:, 3:])

    def cell_sizes(self) -> Vector:
        return np.full(self.pixels, np.pi**2 / self.pixels)

    @property
    def cell_width(self) -> float:
        return float(np.degrees(np.cbrt(np.pi**2 / self.pixels)))

    @cached_property
    def sides(self) -> Vector:
        """Distance is measured poorly, so there is little of it to search."""
        return np.array([1, 1, 0.1]) * np.degrees(np.sqrt(4 * np.pi))

    def axes(self, position: Vector) -> Matrix:
        """Two across the line of sight, and one along it."""
        length = np.linalg.norm(position[:3])
        direction = position[:3] / length if length else np.array([0.0, 0.0, 1.0])
        along = np.append(position[3] * direction, -length)
        return np.vstack([np.pad(super().axes(direction), ((0, 0), (0, 1))), along])

    def offsets(self, position: Vector, points: Matrix) -> Matrix:
        return np.degrees(points @ self.axes(position).T)

    def distances(self, position: Vector, points: Matrix) -> Vector:
        return np.degrees(np.arccos(np.clip(points @ position, -1, 1)))

    def homogeneous(self, positions: Matrix) -> Matrix:
        return np.reshape(positions, (-1, 4))

    def across(self, position: Vector, viewpoints: Matrix) -> Matrix:
        return np.eye(2, 3)
