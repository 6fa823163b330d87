"""Single events as seen from one place: which cones fit it, and at what azimuth round it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from conebin.events.poses import placed, rotations_to
from conebin.events.table import POSITIONS, cone_axes, cone_cosines, event_weights, stacked
from conebin.grids.grid import Grid
from conebin.responses.projection import Projection, Window
from conebin.support.arrays import Index, Matrix, Vector

ON_CONE = np.array([1.0, 0.0, 0.0, 0.0])
"""The weight of each ring of |ARM|. The last holds all other events."""
NET = np.array([1.0, -1.5, 0.5, 0.0])
"""These cancel any background whose density is a cubic in the ARM."""

_FWHMS, _WIDEST = 1.5, 15.0
"""The width of a ring, and its limit in degrees."""


@dataclass(frozen=True, eq=False)
class FramedEvents:
    """Selected events in memory, with their cones in the frame of an image."""

    events: xr.Dataset
    frame: str

    @cached_property
    def axes(self) -> Matrix:
        axes, rotations = cone_axes(self.events), rotations_to(self.frame, self.events)
        return axes if rotations is None else np.einsum("nij,nj->ni", rotations, axes)

    @cached_property
    def apexes(self) -> Matrix:
        return placed(stacked(self.events, POSITIONS[:3]), self.events, self.frame)

    @cached_property
    def theta(self) -> Vector:
        return np.arccos(np.clip(cone_cosines(self.events), -1, 1))

    @cached_property
    def energy(self) -> Vector:
        return self.events["e1"].values + self.events["e2"].values

    @cached_property
    def weights(self) -> Vector:
        return event_weights(self.events)


class Aperture(NamedTuple):
    """Rings of |ARM| round a position, with a width in degrees for each window of energy."""

    grid: Grid
    position: Vector
    widths: dict[Window, float]

    @classmethod
    def of(cls, projection: Projection, position: Vector) -> "Aperture":
        widths = {
            window: min(_FWHMS * leaf.arm_fwhm, _WIDEST)
            for leaf in projection.leaves()
            for window in leaf.kept_windows()
        }
        return cls(projection.grid, position, widths)

    @property
    def place(self) -> Vector:
        """As (x, y, z, w)."""
        return self.grid.homogeneous(self.position)[0]

    def rings(self, seen: FramedEvents) -> Index:
        if self.place[3]:
            lines = self.place[:3] - self.place[3] * seen.apexes
            cosines = np.sum(seen.axes * lines, axis=1) / np.linalg.norm(lines, axis=1).clip(1e-30)
        else:
            cosines = seen.axes @ self.place[:3]
        arms = np.degrees(np.abs(seen.theta - np.arccos(np.clip(cosines, -1, 1))))
        rings = np.full(len(arms), last := len(NET) - 1)
        for (low, high), width in self.widths.items():
            inside = (low <= seen.energy) & (seen.energy <= high)
            rings[inside] = np.minimum(arms[inside] // width, last)
        return rings

    def basis(self) -> Matrix:
        """The unit vectors toward +δ and toward +α, at a distant source."""
        east = np.cross([0.0, 1.0, 0.0], self.place[:3])
        east = east / np.linalg.norm(east) if east.any() else np.array([1.0, 0.0, 0.0])
        return np.array([np.cross(self.place[:3], east), east])

    def azimuths(self, seen: FramedEvents) -> Vector:
        """Of the scatters, in radians from +δ toward +α. Opposite ones are alike."""
        north, east = self.basis() @ seen.axes.T
        return np.arctan2(east, north) % np.pi
