"""The model of a camera that turns, from its response cube.

A bin is a data bin at an attitude. Its column for sky direction n is t(v, Rᵀn) / S(n), where S is
the effective area averaged over the live time. Every row is then divided by the response's mean
over its field, which makes the column of unmodelled events 1, as for the cone response.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from conebin.estimation.operator import DenseOperator
from conebin.estimation.problem import Problem
from conebin.events.table import event_weights
from conebin.responses.budget import affordable_bins
from conebin.responses.cone.far_field import background_names
from conebin.responses.cone.field import Field, check_field, choose_grid, find_emission
from conebin.responses.cone.kernels import load_kernels
from conebin.responses.cube.dataset import Layout
from conebin.responses.cube.still import inside_bins
from conebin.responses.cube.turning.bins import bin_events
from conebin.responses.cube.turning.exposure import Exposure
from conebin.responses.cube.turning.response import TurningResponse, read_maps
from conebin.responses.cube.turning.stray_sources import stray_columns
from conebin.responses.projection import Model
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError

_MOST_PIXELS = 8_100


@dataclass(frozen=True, kw_only=True)
class TurningModel(Model):
    response: TurningResponse
    layout: Layout
    typical: Vector
    """Each occupied data bin's probability over the response's field, which divides its rows."""
    used: float
    """The share of the events that the problem counts, and so of the effective area."""

    def columns_at(self, points: Matrix) -> Matrix:
        """With several lines, all the points' columns for the first line, then for the next."""
        columns = np.empty((len(self.problem.counts), len(self.lines) * len(points)), np.float32)
        self._pooled.fill(points, columns)
        return columns.T

    @cached_property
    def _pooled(self) -> TurningResponse:
        """One raw column is so noisy that a fit would prefer a patch of sky to a point."""
        return replace(self.response, areas=[maps.pooled() for maps in self.response.areas])

    def sensitivity_at(self, points: Matrix) -> Vector:
        """The effective area in cm² of each of `columns_at`."""
        means = [self.response.exposure.mean(maps, points) for maps in self.response.sensitivity]
        return self.used * np.concatenate(means)


def turning_model(
    events: xr.Dataset,
    response: xr.Dataset,
    *,
    frame: str,
    centre: Sequence[float] | None = None,
    field: Field = None,
    seed: int = 0,
) -> TurningModel:
    """Image events with pointing in a sky frame. Fluences are those of the whole live time."""
    check_field(frame, centre, field)
    layout = Layout.from_dataset(response)
    seen = layout.binning.grid
    step = np.radians(min(seen.pixel_size)) / 4
    exposure = Exposure.of(events, frame, step, seed)
    events = inside_bins(events, layout)

    load_kernels()
    started = time.perf_counter()
    emission = find_emission(events, frame, seed)
    grid = choose_grid(
        emission.sources,
        max(response.attrs["arm_fwhm"], emission.profile.fwhm),
        frame=frame,
        centre=centre,
        field=field,
        pixel_size=min(seen.pixel_size),
        most_pixels=_MOST_PIXELS // len(layout.lines),
    )
    columns = grid.pixels * len(layout.lines)
    total = events.sizes["event"]
    most_bins = affordable_bins(total, columns, "Use a smaller --field.")
    events, bins = bin_events(events, layout, frame, step, most_bins, seed)

    sensitivity, areas, typical = read_maps(response, layout, bins.occupied, emission.sources)
    turning = TurningResponse(bins, exposure, sensitivity, areas)
    stray = stray_columns(events, frame, emission, grid, layout, turning)
    matrix = np.ones((len(bins.attitude), columns + len(stray) + 1), np.float32)
    mean_area = turning.fill(grid.points(), matrix, max(grid.pixel_size))
    if not mean_area.any():
        raise InputError(
            "The response's field never covered any part of this image as the camera turned. "
            "Check --centre and --frame, widen the response with --binning, or use --response cone."
        )
    for place, column in enumerate(stray, columns):
        matrix[:, place] = column / typical[bins.data_bin]

    counts = np.bincount(bins.of_event, event_weights(events)).astype(float)
    used = events.sizes["event"] / total
    return TurningModel(
        problem=Problem(DenseOperator(matrix), counts, len(stray) + 1, normalised=False),
        seconds=time.perf_counter() - started,
        grid=grid,
        events=events,
        response_method=response.attrs["method"],
        arm_fwhm=response.attrs["arm_fwhm"],
        sensitivity=used * mean_area,
        lines=layout.lines,
        windows=layout.windows,
        backgrounds=background_names(len(stray)),
        response=turning,
        layout=layout,
        typical=typical,
        used=used,
    )
