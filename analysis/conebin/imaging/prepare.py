"""From events and the user's settings to the projection that the estimators solve."""

import logging
from dataclasses import replace

import numpy as np
import xarray as xr

from conebin.events.checks import as_events
from conebin.events.poses import default_frame, turns
from conebin.events.select import select_events
from conebin.grids.grid import Grid
from conebin.imaging.observations import project_counts
from conebin.imaging.responses import Build, cached_response, choose_response
from conebin.imaging.settings import Settings
from conebin.inference.survey import find_clear_sources
from conebin.responses.backgrounds import add_backgrounds
from conebin.responses.cone.nearness import warn_if_near
from conebin.responses.lines import warn_if_absent
from conebin.responses.projection import Energies, Framing, Observation, Projection
from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

# Stored events up to this size are read once. Larger ones stream through every step.
READ_WHOLE_BYTES = 200_000_000


def prepare(
    events: xr.Dataset, settings: Settings, build: Build = cached_response, grid: Grid | None = None
) -> Projection:
    """`build` gives a camera's cube. `grid` is that of the observations which this one joins."""
    framing = _framing(settings)
    if grid is not None:
        framing = replace(framing, grid=grid, voxels=grid.shape if framing.volume else None)
    if events.attrs.get("kind") == "counts":
        return project_counts(events, settings, framing)
    events = as_events(events)
    events = select_events(events.compute() if events.nbytes <= READ_WHOLE_BYTES else events)
    frame = _frame(events, settings)
    response = choose_response(events, replace(settings, frame=frame), build)
    energies = response.energies(events, settings.line, settings.energy)
    warn_if_absent(events, energies.lines)
    if settings.first:
        events = _until_counted(events, energies, settings.first)
    selected = select_events(events, energy=energies.keep)
    projection = response.project(Observation(selected, frame, energies, settings.seed), framing)
    if framing.volume is None:
        warn_if_near(projection.observation, find_clear_sources)
    return add_backgrounds(projection, settings.background or response.usual_backgrounds, events)


def _framing(settings: Settings) -> Framing:
    if settings.volume is None and settings.voxels is not None:
        raise InputError("--voxels divides a volume. Give its bounds with --volume.")
    far_only = ("centre", "field", "binning", *(["frame"] if settings.frame != "camera" else []))
    if settings.volume and (given := [f"--{name}" for name in far_only if name in settings.of()]):
        raise InputError(f"--volume images the near field. Leave out {' and '.join(given)}.")
    return Framing.of(settings.centre, settings.field, settings.volume, settings.voxels)


def _frame(events: xr.Dataset, settings: Settings) -> str:
    frame = settings.frame or ("camera" if settings.volume else default_frame(events))
    if turns(events, frame) and not settings.frame and frame != "camera":
        logger.info(
            "The events have pointing, so the image is in the %s frame. --frame changes that.",
            "ICRS" if frame == "icrs" else frame,
        )
    return frame


def _until_counted(events: xr.Dataset, energies: Energies, count: int) -> xr.Dataset:
    """The run up to the `count`th event that is imaged, so that side bands end with it too."""
    total = (events["e1"] + events["e2"]).to_numpy()

    def inside(low: float | None, high: float | None) -> np.ndarray:
        return (total >= (low or 0)) & (total <= (high or np.inf))

    counted = np.any([inside(*each) for each in energies.windows or [(None, None)]], axis=0)
    places = np.flatnonzero(counted & inside(*energies.keep or (None, None)))
    return (
        select_events(events, first=int(places[count - 1]) + 1) if len(places) > count else events
    )
