"""Cones projected onto any grid. Columns are ratios to the density of shuffled events."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from conebin.responses.components import Component
from conebin.responses.cone import backgrounds
from conebin.responses.cone.columns import ConeColumns
from conebin.responses.cone.cones import Cones
from conebin.responses.cone.kernels import Points
from conebin.responses.projection import Projection
from conebin.support.arrays import Matrix, Vector

_VIEWPOINTS = 500


@dataclass(frozen=True, kw_only=True, eq=False)
class ConeProjection(Projection):
    """Over shuffled events, each column has a mean of 1."""

    columns: ConeColumns
    cones: Cones
    """One for each of the problem's rows."""
    bin_size: float = 0.0
    """Radians; zero where every event is its own row."""

    @cached_property
    def viewpoints(self) -> Matrix:
        return np.zeros((1, 3)) if self.cones.apexes is None else self.cones.apexes[:_VIEWPOINTS]

    def columns_at(self, positions: Matrix) -> Matrix:
        points = Points(self.grid.homogeneous(positions), self.bin_size)
        return self.columns.at(self.cones, points).T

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
        return Component(backgrounds.measured_column(self.cones, self.observation, joined))
