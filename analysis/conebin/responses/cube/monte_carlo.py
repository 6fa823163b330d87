"""A response from weighted photon transport."""

import logging
import math
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.grids.binning import Binning
from conebin.responses.cube.assembly import PendingBuild, Workplace, assemble_response
from conebin.responses.cube.dataset import Block, Layout
from conebin.responses.cube.model_camera import arm_attrs, camera_attrs
from conebin.responses.cube.recipe import digest, fingerprint
from conebin.simulation.weighted import Tally, tally_pixels
from conebin.support.errors import InputError
from conebin.support.limits import format_bytes

logger = logging.getLogger(__name__)

MAX_EVENTS = 10**13
# About an hour on one core. A longer build is never started on a default.
MAX_DEFAULT_EVENTS = 10**10

_PILOT_PIXELS = 12  # Along each axis.
_PILOT_EVENTS = (2_000, 300_000)
_MAX_PILOT_PHOTONS = 100_000  # From each pixel.
_LONG_RUN, _MARGIN_PER_DECADE = 30_000, 0.04  # Photons from each pixel; a share of them.
# Keep these photons apart from each other, and from a simulation's with the same seed.
_PILOT_STREAM, _RESPONSE_STREAM = 1_000_001, 1_000_002


def plan_monte_carlo(
    camera: Camera, layout: Layout, *, events: float | None, seed: int, earlier: xr.Dataset | None
) -> PendingBuild:
    """At least `events` effective events for each line, on top of the `earlier` response's.

    By default the binning's number, or as many again as the earlier response was asked for.
    """
    if events is None:
        events = _default_events(layout) if earlier is None else _asked_so_far(earlier)
    if not 1 <= events <= MAX_EVENTS:
        raise InputError(f"--events is {events:g}. Give a number from 1 to {MAX_EVENTS:.0e}.")
    recipe = digest(
        "monte-carlo", camera.to_toml(), repr(layout), float(events), seed, fingerprint(earlier)
    )
    build = partial(_build, camera, layout, math.ceil(events), seed, earlier)
    return PendingBuild(layout, recipe, build, events * len(layout.lines))


def _build(
    camera: Camera,
    layout: Layout,
    events: int,
    seed: int,
    earlier: xr.Dataset | None,
    place: Workplace,
) -> xr.Dataset:
    logger.info(
        "Building the response of %s at %s keV from %s effective events.",
        camera.name,
        ", ".join(f"{line:g}" for line in layout.lines),
        f"{events:,}",
    )
    photons = np.array(
        [_photons_needed(camera, layout, line, events, seed) for line in layout.lines]
    )
    attrs = camera_attrs("monte-carlo", camera) if earlier is None else dict(earlier.attrs)
    arm = partial(arm_attrs, camera, layout) if earlier is None else dict
    rounds = attrs["settings"].get("rounds", [])
    before = 0 if earlier is None else _effective_events(earlier)
    while True:
        this_round = {"events": events, "photons_per_pixel": photons.tolist()}
        settings = {"seeds": [*attrs["seeds"], seed], "settings": {"rounds": [*rounds, this_round]}}
        # The round's number is part of the stream, so extending with the same seed is no repeat.
        tally = partial(_tally, camera, layout, photons.tolist(), seed, len(rounds))
        response = assemble_response(layout, tally, place, attrs | settings, earlier, arm)
        gained = _effective_events(response) - before
        if (gained >= events).all():
            return response
        # The pilot run promised too much, which its margin makes rare.
        more = np.where(gained >= events, 1, 1.1 * events / np.maximum(gained, events / 4))
        photons = np.ceil(photons * more).astype(int)


def _default_events(layout: Layout) -> int:
    events = layout.binning.events
    if events > MAX_DEFAULT_EVENTS:
        raise InputError(
            f"This response has {format_bytes(layout.cube_bytes)} of bins and needs {events:.1e} "
            f"effective events, and the limit by default is {MAX_DEFAULT_EVENTS:.0e}. Use a "
            "coarser --binning, or ask for that many with `conebin response --events`."
        )
    return events


def _asked_so_far(response: xr.Dataset) -> int:
    return sum(each["events"] for each in response.attrs["settings"]["rounds"])


def _effective_events(response: xr.Dataset) -> np.ndarray:
    return np.atleast_1d(response["effective_events"].sum(("alpha", "delta")).values)


def _tally(
    camera: Camera, layout: Layout, photons: list[int], seed: int, round_: int, block: Block
) -> Tally:
    from conebin.responses.cube.klein_nishina.template import quieten  # SciPy loads slowly.

    stream = np.random.SeedSequence(seed, spawn_key=(_RESPONSE_STREAM, round_, block.line))
    line, windows = layout.lines[block.line], np.array(layout.windows)
    pixels = camera, line, windows, layout.binning, block.pixels
    return quieten(tally_pixels(*pixels, photons[block.line], stream), *pixels)


def _photons_needed(camera: Camera, layout: Layout, line: float, events: int, seed: int) -> int:
    """Photons for each pixel, from a short run over the same field with all data bins as one."""
    grid, space = layout.binning.grid, layout.binning.space
    rows, columns = (min(count, _PILOT_PIXELS) for count in grid.shape)
    coarse = Binning(replace(grid, shape=(rows, columns)), replace(space, shape=(1, 1, 1)))
    pixels, windows = np.arange(coarse.grid.pixels), np.array(layout.windows)
    stream = np.random.SeedSequence(seed, spawn_key=(_PILOT_STREAM,))
    wanted, photons = np.clip(events / 300, *_PILOT_EVENTS), 200
    while True:
        tally = tally_pixels(camera, line, windows, coarse, pixels, photons, stream)
        seen = tally.total > 0
        effective = float(np.sum(tally.total[seen] ** 2 / tally.squares[seen]))
        if effective >= wanted or photons >= _MAX_PILOT_PHOTONS:
            break
        photons = min(math.ceil(1.2 * photons * wanted / max(effective, 10)), _MAX_PILOT_PHOTONS)
    if effective < 10:
        raise InputError(
            f"At {line:g} keV, the camera {camera.name} records next to nothing from this field "
            "in these data bins. It must look along +z, with scatterers above absorbers; "
            "check the camera's file, --line and --binning."
        )
    needed = events * (photons * len(pixels) / effective) / grid.pixels
    margin = 1 + 6 / math.sqrt(min(effective, events))
    # A long run meets heavier histories than the pilot did, and falling short means a second build.
    margin += _MARGIN_PER_DECADE * math.log10(max(1, needed / _LONG_RUN))
    return math.ceil(margin * needed)
