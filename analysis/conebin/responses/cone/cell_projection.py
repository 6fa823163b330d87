"""The cone response on the cells of an image, for a camera that may be carried."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from conebin.estimation.operator import Operator
from conebin.grids.grid import Grid
from conebin.grids.volume import Volume
from conebin.responses.budget import dense_rows
from conebin.responses.components import Component
from conebin.responses.cone.carried import Closeness
from conebin.responses.cone.cells import Core, WithTails, cone_operator
from conebin.responses.cone.columns import ConeColumns
from conebin.responses.cone.cones import Cones
from conebin.responses.cone.kernels import Points
from conebin.responses.cone.projection import GLOW, ConeProjection
from conebin.support.arrays import Matrix, Vector

_PAIRS_FOR_Z = 300_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class CellProjection(ConeProjection):
    sky: Operator
    closeness: Closeness | None = None

    @cached_property
    def viewpoints(self) -> Matrix:
        return self.closeness.places if self.closeness else super().viewpoints

    def sensitivity_at(self, position: Vector) -> Vector:
        if self.closeness is None:
            return super().sensitivity_at(position)
        return self.closeness(Points.on(self.grid, position[None], 0))

    def squared_adjoint(self, weights: Vector) -> Vector | None:
        return self.sky.squared_adjoint(weights) if isinstance(self.sky, WithTails) else None

    def with_backgrounds(self, added: list[Component]) -> Self:
        kept = [each for each in self.backgrounds if each.name != GLOW]
        has_glow = bool(self.glow) or len(kept) < len(self.backgrounds)
        if not (has_glow and any(each.is_measured for each in added)):
            return super().with_backgrounds(added)
        # The glow has been fitted to these very events, so it would take all of the other's level.
        problem = replace(self.problem, operator=self.sky, background=0)
        bare = replace(self, problem=problem, backgrounds=(), glow=(), has_smooth_sky=False)
        return bare.with_backgrounds(kept + added)


def sky_operator(
    columns: ConeColumns,
    cones: Cones,
    grid: Grid,
    cells: Points,
    closeness: Closeness | None,
    sensitivity: Vector | None,
) -> Operator:
    """k/Z. In a fine volume Z is interpolated, since it varies slowly but for the distance."""
    most = max(_PAIRS_FOR_Z // len(columns.shuffled.axes), dense_rows(len(cones)))

    def scales(own: ConeColumns) -> Vector:
        if len(cells) <= most or not isinstance(grid, Volume):
            return own.scales(cells)

        def logarithm(coarse: Volume) -> Vector:
            points = replace(Points.of_cells(coarse), size=cells.size)
            return np.log(own.scales(points) * (closeness(points) if closeness else 1))

        return np.exp(grid.smoothly(logarithm, most)) / (1 if sensitivity is None else sensitivity)

    whole, sharpness = scales(columns), columns.sharpness(cones)
    return cone_operator(
        cones,
        cells,
        columns.profile,
        sharpness=sharpness,
        row_factor=columns.factors(cones) * sharpness,
        column_factor=whole,
        inverse_square=closeness is not None,
        core_shares=lambda: whole / scales(replace(columns, profile=Core(**vars(columns.profile)))),
    )
