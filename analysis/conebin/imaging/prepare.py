"""From events and the user's settings to the projection that the estimators solve."""

import logging
from dataclasses import replace
from math import inf
from typing import Any, cast

import xarray as xr

from conebin.events.checks import as_events
from conebin.events.exposure import report_live_time, timed
from conebin.events.poses import default_frame, turns
from conebin.events.select import select_events, until_counted
from conebin.formats.path import read_path
from conebin.grids.grid import Grid
from conebin.grids.healpix import HealpixGrid
from conebin.imaging.activity import yields_of_lines
from conebin.imaging.bands import by_emitter, project_bands
from conebin.imaging.continuum import project_continuum
from conebin.imaging.gain import with_gain
from conebin.imaging.observations import project_counts, usual_frame
from conebin.imaging.responses import (
    Build,
    cached_response,
    choose_response,
    named_camera,
    stored_lines,
)
from conebin.imaging.settings import Settings
from conebin.imaging.solve import distributed
from conebin.physics.lines import ALL_LINES, Lines, parse_emitters
from conebin.responses.backgrounds import add_backgrounds
from conebin.responses.camera.response import CameraResponse
from conebin.responses.emitters import bands_of, emitters_of
from conebin.responses.lines import stated_lines, warn_if_absent
from conebin.responses.projection import EMITTED, Framing, Observation, Projection, Response
from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

# Stored events up to this size are read once. Larger ones stream through every step.
READ_WHOLE_BYTES = 200_000_000


def prepare(
    events: xr.Dataset, settings: Settings, build: Build = cached_response, grid: Grid | None = None
) -> Projection:
    """`build` gives a camera's cube. `grid` is that of the observations which this one joins."""
    framing = _framing(settings, settings.frame or usual_frame(events))
    if grid is not None:
        framing = replace(framing, grid=grid, voxels=grid.shape if framing.volume else None)
    if events.attrs.get("kind") == "counts":
        return project_counts(events, settings, framing)
    events = with_gain(as_events(events), settings)
    events = select_events(events.compute() if events.nbytes <= READ_WHOLE_BYTES else events)
    events = timed(
        events, None if settings.path is None else read_path(settings.path), settings.live_time
    )
    projection = _of_events(events, settings, build, framing)
    if projection.units == EMITTED and not projection.yields:
        lines = projection.observation.energies.lines
        projection = replace(projection, yields=yields_of_lines(events, lines, settings.line))
    if projection.sensitivity is not None or settings.live_time:
        report_live_time(projection.events)
    return distributed(projection, settings.engine)


def _of_events(
    events: xr.Dataset, settings: Settings, build: Build, framing: Framing
) -> Projection:
    settings = replace(settings, frame=_frame(events, settings))

    def choose(line: Any) -> Response:
        return choose_response(events, replace(settings, line=line), build)

    stored, camera = stored_lines(settings), named_camera(settings)
    if emitters := emitters_of(events, settings.line, settings.energy, stored, camera):
        counts: dict[float, float] = {}
        if stored:
            whole = _project(events, choose(None), replace(settings, line=None), framing)
        else:
            counts = dict(bands_of(events, emitters))
            leading = [
                next(line for line in counts if line in own)
                for own in emitters.values()
                if own.keys() & counts
            ]
            whole = project_bands(events, list(counts), leading, settings, framing, choose)
        with_axis = ALL_LINES in parse_emitters(cast(Lines, settings.line))
        return by_emitter(whole, emitters, counts, with_axis=with_axis)
    response = choose(settings.line)
    if isinstance(response, CameraResponse) and response.bands:
        return project_continuum(events, response, settings, framing)
    lines = () if settings.energy and settings.line is None else stated_lines(events, settings.line)
    if len(lines) > 1 and not response.takes_several_lines:
        return project_bands(events, lines, lines, settings, framing, choose)
    return _project(events, response, settings, framing)


def _project(
    events: xr.Dataset, response: Response, settings: Settings, framing: Framing
) -> Projection:
    energies = response.energies(events, settings.line, settings.energy)
    warn_if_absent(events, energies.lines)
    if settings.first:
        low, high = energies.keep or (None, None)
        windows = [
            (max(a or 0, low or 0), min(b or inf, high or inf))
            for a, b in energies.windows or [(0, inf)]
        ]
        events = until_counted(events, windows, settings.first)
    selected = select_events(events, energy=energies.keep)
    projection = response.project(
        Observation(selected, settings.frame or "camera", energies, settings.seed), framing
    )
    return add_backgrounds(projection, settings.background or response.usual_backgrounds, events)


def _framing(settings: Settings, frame: str) -> Framing:
    if settings.volume is None and settings.voxels is not None:
        raise InputError("--voxels divides a volume. Give its bounds with --volume.")
    far_only = ["centre", "field", "healpix", "binning"] + ["frame"] * (settings.frame != "camera")
    if settings.volume and (given := [f"--{name}" for name in far_only if name in settings.of()]):
        raise InputError(f"--volume images the near field. Leave out {' and '.join(given)}.")
    framing = Framing.of(settings.centre, settings.field, settings.volume, settings.voxels)
    if settings.healpix is None:
        return framing
    return Framing(grid=HealpixGrid.of_field(settings.healpix, frame, framing.centre, framing.size))


def _frame(events: xr.Dataset, settings: Settings) -> str:
    frame = settings.frame or ("camera" if settings.volume else default_frame(events))
    if turns(events, frame) and not settings.frame and frame != "camera":
        logger.info(
            "The events have pointing, so the image is in the %s frame. --frame changes that.",
            "ICRS" if frame == "icrs" else frame,
        )
    return frame
