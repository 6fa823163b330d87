"""The model of a camera that turns, from its response cube.

A bin is a data bin at an attitude. Its column for sky direction n is t(v, Rᵀn) / S(n), where S is
the effective area averaged over the live time. Every row is then divided by the response's mean
over its field, which makes the column of unmodelled events 1, as for the cone response.
"""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from conebin.arrays import Index, Mask, Matrix, Vector
from conebin.binning.grid import ImageGrid
from conebin.errors import InputError
from conebin.estimation.operator import DenseOperator
from conebin.estimation.problem import Problem
from conebin.limits import require_memory
from conebin.models.attitudes import group_attitudes, live_shares
from conebin.models.camera_maps import CameraMaps
from conebin.models.cone import FEWEST_BINS, MAX_CELLS, background_names, require_cells
from conebin.models.cone_kernels import Points
from conebin.models.cones import cones_of, rotations_to, sample_events, thin_events
from conebin.models.cube import inside_bins
from conebin.models.field import Field, check_field, choose_grid, find_emission
from conebin.models.model import Model
from conebin.models.search import Emission
from conebin.response.cube import Layout
from conebin.response.histogram import event_bins, event_weights

logger = logging.getLogger(__name__)

MAX_EVENTS = 2_000_000
"""A turning camera's image uses a random choice of this many events at most."""

_TIMED_EVENTS = 200_000
_MOST_ATTITUDES = 3_000
_MOST_PIXELS = 8_100
_LEAST_EXPOSURE = 0.05
"""Pixels with less of the best one's exposure stay empty: one stray event would outshine all."""
_FLOOR = 1e-10


@dataclass(frozen=True)
class Bins:
    """The occupied pairs of an attitude and a data bin, in the order of the attitudes."""

    rotations: Matrix
    occupied: Index
    """The flat data bins that hold events at any attitude."""
    attitude: Index
    """Each pair's place in `rotations`."""
    data_bin: Index
    """Each pair's place in `occupied`."""
    of_event: Index


@dataclass(frozen=True)
class Exposure:
    """The share of the live time at each of some `rotations`, from the camera to the sky."""

    rotations: Matrix
    shares: Vector

    def mean(self, maps: CameraMaps, points: Matrix) -> Vector:
        """The time average of a single map toward each point."""
        attitudes = np.arange(len(self.shares))
        seen = np.empty((len(attitudes), len(points)), np.float32)
        maps.fill(np.zeros_like(attitudes), self.rotations, attitudes, points, seen)
        return (self.shares.astype(np.float32) @ seen).astype(float)


@dataclass(frozen=True)
class TurningResponse:
    """For each line, the effective area in all (`sensitivity`) and in each occupied data bin."""

    bins: Bins
    exposure: Exposure
    sensitivity: list[CameraMaps]
    areas: list[CameraMaps]

    def fill(self, points: Matrix, out: Matrix, pixel_size: float = 0.0) -> Vector:
        """Write each line's columns for `points` into `out`, and return S for each column."""
        bins, means = self.bins, []
        for line, maps in enumerate(zip(self.sensitivity, self.areas, strict=True)):
            sensitivity, areas = (each.averaged(pixel_size) for each in maps)
            columns = out[:, line * len(points) : (line + 1) * len(points)]
            areas.fill(bins.data_bin, bins.rotations, bins.attitude, points, columns)
            mean = self.exposure.mean(sensitivity, points)
            if pixel_size:
                mean[mean < _LEAST_EXPOSURE * mean.max()] = 0
            columns *= np.divide(1, mean, np.zeros_like(mean), where=mean > 0).astype(np.float32)
            means.append(mean)
        return np.concatenate(means)


@dataclass(frozen=True, kw_only=True)
class TurningModel(Model):
    response: TurningResponse
    used: float
    """The share of the events that the problem counts, and so of the effective area."""

    def columns_at(self, points: Matrix) -> Matrix:
        """With several lines, all the points' columns for the first line, then for the next."""
        columns = np.empty((len(self.problem.counts), len(self.lines) * len(points)), np.float32)
        self.response.fill(points, columns)
        return columns.T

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
    exposure = _exposure(sample_events(events, _TIMED_EVENTS, seed), frame, step)
    events = inside_bins(events, layout)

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
    most_bins = max(MAX_CELLS // columns, FEWEST_BINS)
    total = events.sizes["event"]
    events, bins = _bin_events(events, layout, frame, step, most_bins, seed)
    require_cells(len(bins.attitude), columns, "Use a smaller --field.")

    sensitivity, areas, typical = _read_maps(response, layout, bins.occupied)
    turning = TurningResponse(bins, exposure, sensitivity, areas)
    stray = _stray_columns(events, frame, emission, grid, layout, turning)
    matrix = np.ones((len(bins.attitude), columns + len(stray) + 1), np.float32)
    mean_area = turning.fill(grid.points(), matrix, max(grid.pixel_size))
    if not mean_area.any():
        raise InputError(
            "The response's field never covered any part of this image as the camera turned. "
            "Check --centre and --frame, widen the response with --binning, or use --response cone."
        )
    for place, column in enumerate(stray, columns):
        matrix[:, place] = column / typical[bins.data_bin]

    counts = np.bincount(bins.of_event, event_weights(events))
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
        used=used,
    )


def _exposure(events: xr.Dataset, frame: str, step: float) -> Exposure:
    rotations = rotations_to(frame, events)
    while len((grouped := group_attitudes(rotations, step))[0]) > _MOST_ATTITUDES:
        step *= 1.5
    return Exposure(grouped[0], np.bincount(grouped[1], live_shares(events)))


def _bin_events(
    events: xr.Dataset, layout: Layout, frame: str, step: float, most_bins: int, seed: int
) -> tuple[xr.Dataset, Bins]:
    """Group attitudes more coarsely, up to a pixel, and then thin the events, to fit the bins."""
    sample = sample_events(events, MAX_EVENTS, seed)
    for coarser in (1, 2, 4):
        bins = _bins(sample, layout, frame, coarser * step)
        if len(bins.attitude) <= most_bins:
            return thin_events(events, MAX_EVENTS, seed, "a turning camera's response"), bins
    events = thin_events(events, most_bins, seed, "a turning camera's response on this field")
    return events, _bins(events, layout, frame, step)


def _bins(events: xr.Dataset, layout: Layout, frame: str, step: float) -> Bins:
    rotations, attitude = group_attitudes(rotations_to(frame, events), step)
    occupied, data_bin = np.unique(event_bins(events, layout), return_inverse=True)
    pairs, of_event = np.unique(attitude * len(occupied) + data_bin, return_inverse=True)
    return Bins(rotations, occupied, *np.divmod(pairs, len(occupied)), of_event)


def _read_maps(
    response: xr.Dataset, layout: Layout, occupied: Index
) -> tuple[list[CameraMaps], list[CameraMaps], Vector]:
    """Each line's s and t, with t divided by the third: each bin's probability over the field."""
    grid, lines = layout.binning.grid, len(layout.lines)
    require_memory(
        12.0 * lines * grid.pixels * len(occupied),
        "the response of a turning camera",
        "Use a coarser --binning.",
    )
    cube = response["probability"].transpose(*layout.cube.dims).data
    probability = np.asarray(cube.reshape(lines * grid.pixels, layout.bins)[:, occupied])
    sensitivity = response["sensitivity"].transpose(*layout.pixel_sizes).values.astype(np.float32)
    areas = np.multiply(probability.T, sensitivity.ravel(), order="C")
    typical = np.maximum(areas.sum(axis=1) / sensitivity.sum(), _FLOOR)
    areas /= typical[:, None]
    by_line = areas.reshape(-1, lines, *grid.shape).swapaxes(0, 1)
    return (
        [CameraMaps(grid, each) for each in sensitivity.reshape(lines, 1, *grid.shape)],
        [CameraMaps(grid, np.ascontiguousarray(each)) for each in by_line],
        typical,
    )


def _stray_columns(
    events: xr.Dataset,
    frame: str,
    emission: Emission,
    grid: ImageGrid,
    layout: Layout,
    response: TurningResponse,
) -> list[Vector]:
    """Columns for clear sources where the sky's cannot hold them: outside either field.

    They come from the cone response, times the density of the shuffled events of those times.
    """
    bins, seen, columns = response.bins, layout.binning.grid, []
    angles = layout.binning.space.shape[-1]

    def unseen(source: Vector, rotations: Matrix) -> Mask:
        return (seen.locate(source @ rotations) < 0) | (grid.locate(source) < 0)

    for source in emission.sources:
        stray = unseen(source, bins.rotations)[bins.attitude[bins.of_event]]
        time_share = response.exposure.shares @ unseen(source, response.exposure.rotations)
        if not stray.any() or not time_share:
            continue
        cones, rows = cones_of(events.isel(event=stray), frame), bins.of_event[stray]
        density = emission.response(cones).columns(cones, Points.far(source))[:, 0] / time_share
        for marginal in np.divmod(bins.occupied[bins.data_bin[rows]], angles):
            density *= np.bincount(marginal)[marginal] / len(rows)
        count = np.bincount(rows, minlength=len(bins.attitude))
        columns.append(np.bincount(rows, density, len(count)) / np.maximum(count, 1))
        if grid.locate(source) >= 0:
            logger.info(
                "The source near (%.1f°, %.1f°) was outside the response's field for %.0f%% of "
                "the time. Its events of then count as background, and its fluence is scaled to "
                "the whole time. A wider --binning would use them.",
                *(*grid.to_absolute(source), 100 * time_share),
            )
    return columns
