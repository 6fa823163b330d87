"""Cones projected onto any grid. Columns are ratios to the density of shuffled events."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import xarray as xr

from conebin.responses.classes import cone_classes
from conebin.responses.components import Component
from conebin.responses.cone import backgrounds
from conebin.responses.cone.columns import ConeColumns
from conebin.responses.cone.cones import Cones
from conebin.responses.cone.kernels import Points
from conebin.responses.projection import Examination, Projection, SourceFinder
from conebin.support.arrays import Index, Matrix, Vector

if TYPE_CHECKING:
    from conebin.responses.cone.survey import Emission

_VIEWPOINTS = 500
GLOW = "glow"


@dataclass(frozen=True, kw_only=True, eq=False)
class ConeProjection(Projection):
    """Over shuffled events, each column has a mean of 1."""

    columns: ConeColumns
    cones: Cones
    """One for each of the problem's rows."""
    bin_size: float = 0.0
    """Radians; zero where every event is its own row."""
    emission: "Emission | None" = None
    glow: tuple[Component, ...] = ()
    """A smooth glow that the image is left to show, and so is not among the backgrounds."""

    @cached_property
    def viewpoints(self) -> Matrix:
        return np.zeros((1, 3)) if self.cones.apexes is None else self.cones.apexes[:_VIEWPOINTS]

    def columns_at(self, positions: Matrix) -> Matrix:
        return self.discs_at(positions, 0.0)

    def discs_at(self, positions: Matrix, radius: float) -> Matrix:
        return self.columns.at(
            self.cones, Points.on(self.grid, positions, radius * np.sqrt(3), self.bin_size)
        ).T

    def row_classes(self, position: Vector, events: Vector) -> Index | None:
        if self.bin_size:  # Classes would see the bins. The examination has single events.
            return None
        cones, (*place, w) = self.cones, self.grid.homogeneous(position)[0]
        lines = place - w * (np.zeros((1, 3)) if cones.apexes is None else cones.apexes)
        towards = lines / np.linalg.norm(lines, axis=1, keepdims=True).clip(1e-30)
        return cone_classes(cones.axes, towards, cones.levers, events)

    def examination(self, find: SourceFinder, *, suspect: bool) -> Examination:
        from conebin.responses.cone.causes import examine

        return examine(self, find, self.emission, suspect=suspect)

    def beyond_grid(self) -> list[Component]:
        return list(self.glow)

    def retuned(self, values: Vector) -> Self:
        assert self.tuning is not None
        columns, tuning = self.columns.reshaped(values), self.tuning._replace(values=values)
        return replace(self, columns=columns, tuning=tuning, arm_fwhm=columns.profile.fwhm)

    def flat_background(self, band: int) -> Component:
        return Component(backgrounds.flat_column(self.cones, self.observation.seed))

    def shuffled_background(self, band: int) -> Component:
        return Component(np.ones(len(self.cones)))

    def measured_background(
        self, band: int, events: list[xr.Dataset], require: Callable[[float], None]
    ) -> Component:
        joined = xr.concat(events, "event")
        require(joined.sizes["event"])
        column = backgrounds.measured_column(self.cones, self.observation, joined)
        return Component(column, is_measured=True)
