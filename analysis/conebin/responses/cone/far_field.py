"""The model of far-field events from a camera that has no response of its own."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from conebin.estimation.operator import DenseOperator
from conebin.estimation.problem import Problem
from conebin.grids.volume import Volume
from conebin.responses.budget import affordable_bins, affordable_pixels
from conebin.responses.cone.cones import Cones, cone_blocks, cones_of, sample_events
from conebin.responses.cone.field import Field, cap_round, check_field, choose_grid, find_emission
from conebin.responses.cone.kernels import Points, load_kernels
from conebin.responses.cone.merging import merge_cones
from conebin.responses.cone.response import ConeResponse
from conebin.responses.cone.search import Emission
from conebin.responses.cone.unmodelled import Unmodelled
from conebin.responses.projection import Model
from conebin.support.arrays import Matrix
from conebin.support.errors import InputError
from conebin.support.progress import track

logger = logging.getLogger(__name__)

UNMODELLED = "unmodelled"

_ARM_RANGE = (0.1, 60.0)
_UNBINNED_EVENTS = 40_000
_SHUFFLED_EVENTS = 120_000
_PIXELS_PER_FWHM = 4
_PIXEL_RANGE = (3_300, 8_100)
_CELLS_PER_REPORT = 30_000_000


@dataclass(frozen=True, kw_only=True)
class ConeModel(Model):
    """Columns are ratios to the density of shuffled events, over which each has a mean of 1."""

    response: ConeResponse
    cones: Cones
    """One cone for each of the problem's bins."""
    bin_size: float
    """Radians; zero where every event is its own bin."""

    def columns_at(self, points: Matrix) -> Matrix:
        place = Points.near if isinstance(self.grid, Volume) else Points.far
        return self.response.columns(self.cones, place(points, self.bin_size)).T


def cone_model(
    events: xr.Dataset,
    *,
    frame: str = "camera",
    centre: Sequence[float] | None = None,
    field: Field = None,
    arm_fwhm: float | None = None,
    seed: int = 0,
) -> ConeModel:
    """The cone response of selected events, on a grid that by default holds the emission.

    `centre` and `field`, the full width or "all-sky", are in degrees in `frame`. Without an
    `arm_fwhm`, in degrees, it is fitted.
    """
    check_arm(arm_fwhm)
    check_field(frame, centre, field)
    load_kernels()
    started = time.perf_counter()
    total = events.sizes["event"]
    emission = find_emission(events, frame, seed, arm_fwhm)
    report_profile(emission, given=arm_fwhm is not None)
    profile = emission.profile
    grid = choose_grid(
        emission.sources,
        profile.fwhm,
        frame=frame,
        centre=centre,
        field=field,
        pixel_size=profile.fwhm / _PIXELS_PER_FWHM,
        most_pixels=affordable_pixels(total, *_PIXEL_RANGE),
    )
    most_bins = affordable_bins(total, grid.pixels, "Use a smaller --field.")

    outside = emission.sources[grid.locate(emission.sources) < 0]
    pixel_size = np.radians(max(grid.pixel_size))
    sample = cones_of(sample_events(events, _SHUFFLED_EVENTS, seed), frame)
    cones, bin_size = sample, 0.0
    if total > min(most_bins, _UNBINNED_EVENTS):
        cones, bin_size = merge_cones(
            cone_blocks(events, frame), cap_round(grid, outside), profile.half_width / 2, most_bins
        )
    return assemble_model(
        emission.response(sample),
        emission.unmodelled,
        cones,
        pixels=Points.far(grid.points(), float(np.hypot(pixel_size, bin_size))),
        outside=Points.far(outside, bin_size),
        started=started,
        grid=grid,
        events=events,
        bin_size=bin_size,
    )


def check_arm(fwhm: float | None) -> None:
    if fwhm is not None and not (isinstance(fwhm, Real) and _ARM_RANGE[0] <= fwhm <= _ARM_RANGE[1]):
        raise InputError(
            "--arm is {}. Give the camera's ARM as a FWHM from {:g}° to {:g}°, which `conebin arm` "
            "measures on a point source.".format(fwhm, *_ARM_RANGE)
        )


def report_profile(emission: Emission, *, given: bool) -> None:
    if given:
        origin = "is as given"
    elif len(emission.sources):
        origin = "is fitted to the sources as points; for extended ones, give it with --arm"
    else:
        origin = "is assumed, with no source to fit it to; --arm changes that"
    logger.info(
        "Using the cone response, so images are in counts. Its ARM, %.1f° FWHM, %s.",
        *(emission.profile.fwhm, origin),
    )


def background_names(outside_sources: int) -> tuple[str, ...]:
    return (*(f"outside source {n + 1}" for n in range(outside_sources)), UNMODELLED)


def assemble_model(
    response: ConeResponse,
    unmodelled: Unmodelled,
    cones: Cones,
    *,
    pixels: Points,
    outside: Points,
    started: float,
    **fields: Any,
) -> ConeModel:
    """Columns for the pixels, for clear sources `outside` them, and for all other events."""
    matrix = np.empty((len(cones), len(pixels) + len(outside) + 1), np.float32)
    step = max(1, _CELLS_PER_REPORT // len(cones))
    with track("Computing the cone response", total=len(pixels)) as advance:
        for start in range(0, len(pixels), step):
            part = Points(pixels.coordinates[start : start + step], pixels.size)
            response.fill(cones, part, matrix, start)
            advance(len(part))
    response.fill(cones, outside, matrix, len(pixels))
    matrix[:, -1] = unmodelled.column(cones)
    names = background_names(len(outside))
    return ConeModel(
        problem=Problem(DenseOperator(matrix), cones.weights, len(names), normalised=False),
        response_method="cone",
        arm_fwhm=response.profile.fwhm,
        backgrounds=names,
        response=response,
        cones=cones,
        seconds=time.perf_counter() - started,
        **fields,
    )
