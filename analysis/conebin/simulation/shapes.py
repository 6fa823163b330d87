"""The components of a sky: how each is thrown as photons, and how it is drawn on a grid."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from conebin.grids.directions import rotation_to, separation, to_vector
from conebin.grids.sky import ImageGrid
from conebin.physics.lattice import even_points
from conebin.simulation.emission import Emission
from conebin.simulation.patches import (
    Patches,
    directions_in,
    make_patches,
    pixel_patches,
    ring_patch,
    solid_angles,
)
from conebin.support.arrays import Matrix, Vector

_SAMPLES = 400_000  # directions that draw an edge or an image on a grid


@dataclass(frozen=True)
class Component(ABC):
    """A source with its centre in degrees. With no `line` or continuum it takes the run's."""

    alpha: float
    delta: float
    flux: float
    line: float | None
    emission: Emission = field(default=Emission(), kw_only=True)

    @abstractmethod
    def patches(self) -> tuple[Patches, Vector]:
        """Evenly bright patches, and each one's share of the flux."""

    def render(self, grid: ImageGrid) -> Vector:
        """The share of the flux in each pixel, from directions spread evenly over each patch."""
        patches, shares = self.patches()
        each = max(1, _SAMPLES // len(patches))
        pixels = grid.locate(directions_in(patches[:, None], *even_points(each, 2)[::-1]))
        sums = np.bincount(pixels.ravel() + 1, np.repeat(shares / each, each), grid.pixels + 1)
        return sums[1:].astype(float)

    @property
    def rotation(self) -> Matrix:
        return rotation_to((self.alpha, self.delta))

    def to_record(self) -> dict[str, Any]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        del values["emission"]
        plain = {name: np.asarray(value).tolist() for name, value in values.items()}
        given = {
            name: value for name, value in plain.items() if value is not None or name == "line"
        }
        return {"shape": type(self).__name__.lower(), **given, **self.emission.to_record()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        given: dict[str, Any] = {"line": None, **record}
        del given["shape"]
        emission = Emission.taken_from(given)
        return cls(**given, emission=emission)


@dataclass(frozen=True)
class Point(Component):
    distance: float | None = None  # mm from the camera's origin

    def patches(self) -> tuple[Patches, Vector]:
        return make_patches(self.rotation, [0, 0], [0, 0]), np.ones(1)

    def render(self, grid: ImageGrid) -> Vector:
        """A near source has no one direction, so it is in no pixel."""
        pixel = -1 if self.distance else grid.locate(to_vector(self.alpha, self.delta))
        return (np.arange(grid.pixels) == pixel) * 1.0


class _Round(Component):
    @property
    @abstractmethod
    def radii(self) -> tuple[float, float]: ...

    def patches(self) -> tuple[Patches, Vector]:
        return ring_patch(self.rotation, *self.radii), np.ones(1)

    def render(self, grid: ImageGrid) -> Vector:
        """Exact for pixels wholly inside or outside, which calibration with a flood relies on."""
        (inner, outer), centre = self.radii, to_vector(self.alpha, self.delta)
        if outer - inner < max(grid.pixel_size):
            return super().render(grid)
        radius, margin = separation(grid.points(), centre), np.hypot(*grid.pixel_size) / 2
        covered = ((radius >= inner) & (radius <= outer)) * 1.0
        edge = np.flatnonzero((abs(radius - inner) < margin) | (abs(radius - outer) < margin))
        if len(edge):
            patches = pixel_patches(grid.rotation, grid.alpha_edges, grid.delta_edges, edge)
            down, across = even_points(max(16, _SAMPLES // len(edge)), 2)
            samples = directions_in(patches[:, None], across, down)
            highest, lowest = np.cos(np.radians([inner, outer]))
            covered[edge] = np.mean((samples @ centre <= highest) & (samples @ centre >= lowest), 1)
        return covered * grid.cell_sizes() / solid_angles(self.patches()[0])


@dataclass(frozen=True)
class Ring(_Round):
    inner: float
    outer: float

    @property
    def radii(self) -> tuple[float, float]:
        return self.inner, self.outer


@dataclass(frozen=True)
class Disc(_Round):
    radius: float

    @property
    def radii(self) -> tuple[float, float]:
        return 0.0, self.radius


@dataclass(frozen=True, eq=False)
class Image(Component):
    size: tuple[float, float]
    values: Matrix = field(repr=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Image) and self.to_record() == other.to_record()

    __hash__ = Component.__hash__

    def patches(self) -> tuple[Patches, Vector]:
        values = np.asarray(self.values) / np.max(self.values)
        grid, lit = ImageGrid(values.shape, self.size), np.flatnonzero(values)
        patches = pixel_patches(self.rotation, grid.alpha_edges, grid.delta_edges, lit)
        return patches, values.ravel()[lit] / values.sum()


SHAPES: dict[str, type[Component]] = {
    shape.__name__.lower(): shape for shape in (Point, Ring, Disc, Image)
}
