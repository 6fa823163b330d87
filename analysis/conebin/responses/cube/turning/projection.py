"""The projection of a camera that turns, from its response cube.

A bin is a data bin at an attitude. Its column for sky direction n is t(v, Rᵀn) / S(n), where S is
the effective area averaged over the live time. Every row is then divided by the response's mean
over its field, which makes the column of unmodelled events 1, as for the cone response.
"""

import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from conebin.estimation.operator import DenseOperator, with_columns
from conebin.estimation.problem import Problem
from conebin.events.table import event_weights
from conebin.grids.domain import Domain
from conebin.grids.trials import AnyDirection
from conebin.responses.budget import dense_rows, held_events, keeps_matrix
from conebin.responses.classes import cone_classes
from conebin.responses.components import Component, Template
from conebin.responses.cone.causes import examine
from conebin.responses.cone.field import choose_grid
from conebin.responses.cone.kernels import load_kernels
from conebin.responses.cone.response import named_backgrounds
from conebin.responses.cone.survey import Emission, Survey
from conebin.responses.cube.binned import CubeProjection, inside_bins
from conebin.responses.cube.dataset import Layout
from conebin.responses.cube.turning.bins import bin_events
from conebin.responses.cube.turning.exposure import Exposure
from conebin.responses.cube.turning.response import TurningResponse, read_maps
from conebin.responses.cube.turning.stray_sources import stray_columns
from conebin.responses.projection import Examination, Framing, Observation, SourceFinder
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError

_MOST_PIXELS = 8_100


@dataclass(frozen=True, kw_only=True, eq=False)
class TurningProjection(CubeProjection):
    response: TurningResponse
    typical: Vector
    """Each row's probability over the response's field, which divides it."""

    emission: Emission

    def row_classes(self, position: Vector, events: Vector) -> Index:
        """By the cones' axes in the camera, where its faults are fixed."""
        space = self.layout.binning.space
        first, second, _ = np.unravel_index(self.occupied % space.bins, space.shape)
        w1, w2 = (space.coords()[dim].values for dim in space.dims[:2])
        axes = np.column_stack([w1[first], w2[second], np.ones(len(first))])
        return cone_classes(
            axes / np.linalg.norm(axes, axis=1)[:, None], np.eye(3)[2], None, events
        )

    def examination(self, find: SourceFinder, *, suspect: bool) -> Examination:
        return examine(self, find, self.emission, suspect=suspect)

    def component(self, template: Template) -> Component:
        return Component(template.smooth[self.occupied] / self.typical)

    def columns_at(self, positions: Matrix) -> Matrix:
        operator = self._pooled.operator(positions)[0]
        return operator.columns(np.arange(operator.shape[1])).T

    @cached_property
    def _pooled(self) -> TurningResponse:
        """One raw column is so noisy that a fit would prefer a patch of sky to a point."""
        return replace(self.response, areas=[maps.pooled() for maps in self.response.areas])

    def sensitivity_at(self, position: Vector) -> Vector:
        exposure = self.response.exposure
        means = [exposure.mean(maps, position[None]) for maps in self.response.sensitivity]
        return np.concatenate(means)


def project_turning(
    observation: Observation, response: xr.Dataset, framing: Framing, survey: Survey
) -> TurningProjection:
    """Fluences are those of the whole live time."""
    events, frame, seed = observation.events, observation.frame, observation.seed
    layout = Layout.from_dataset(response)
    seen = layout.binning.grid
    step = np.radians(min(seen.pixel_size)) / 4
    exposure = Exposure.of(events, frame, step, seed)
    events = inside_bins(events, layout)

    load_kernels()
    started = time.perf_counter()
    emission = survey.far(replace(observation, events=events))
    widest = max(response.attrs["arm_fwhm"], emission.columns.profile.fwhm)
    most_pixels = _MOST_PIXELS // len(layout.lines)
    grid = choose_grid(
        emission.outline(), widest, frame, framing, min(seen.pixel_size), most_pixels
    )
    events = held_events(events)
    bins = bin_events(events, layout, frame, step, dense_rows(grid.pixels * len(layout.lines)))

    sensitivity, areas, typical = read_maps(response, layout, bins.occupied, emission.sources)
    turning = TurningResponse(bins, exposure, sensitivity, areas)
    stray = stray_columns(events, frame, emission, grid, layout, turning)
    sky, mean_area = turning.operator(grid.points(), grid.cell_width)
    if not mean_area.any():
        raise InputError(
            "The response's field never covered any part of this image as the camera turned. "
            "Check --centre and --frame, widen the response with --binning, or use --response cone."
        )
    typical = typical[bins.data_bin]
    backgrounds = named_backgrounds([each / typical for each in stray], np.ones(len(typical)))
    shapes = np.column_stack([each.column for each in backgrounds])
    if keeps_matrix(*sky.shape):
        sky = DenseOperator(sky.columns(np.arange(sky.shape[1])))

    counts = np.bincount(bins.of_event, event_weights(events)).astype(float)
    return TurningProjection(
        problem=Problem(with_columns(sky, shapes), counts, len(stray) + 1, normalised=False),
        seconds=time.perf_counter() - started,
        domain=Domain.of_lines(grid, layout.lines),
        observation=replace(observation, events=events),
        name=response.attrs["method"],
        arm_fwhm=response.attrs["arm_fwhm"],
        sensitivity=mean_area,
        windows=layout.windows,
        backgrounds=backgrounds,
        searched=AnyDirection().sides,
        occupied=bins.occupied[bins.data_bin],
        response=turning,
        layout=layout,
        typical=typical,
        emission=emission,
    )
