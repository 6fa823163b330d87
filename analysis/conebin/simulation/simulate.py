"""Simulated observations."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.cameras.load import CameraLike, load_camera
from conebin.events.table import make_events
from conebin.formats.path import read_path
from conebin.grids.sky import FRAMES
from conebin.physics.lines import DEFAULT_LINE, Lines, parse_lines
from conebin.simulation.beams import make_beams
from conebin.simulation.carrying import Carrying, at_one_metre
from conebin.simulation.exposure import Setup, expose, expose_to, try_photons
from conebin.simulation.shapes import Point
from conebin.simulation.sky import Sky
from conebin.simulation.tables import require_line, require_spectrum
from conebin.simulation.turning import OrientationLike, Turning, load_orientation
from conebin.simulation.weighted_events import ANY_ENERGY
from conebin.storage.destination import check_destination, require_disk
from conebin.storage.store import load_store
from conebin.storage.writing import save_blocks
from conebin.support.errors import InputError, checked_seed, one_of
from conebin.support.limits import require_memory
from conebin.support.parallel import active_client, run_tasks, thread_count
from conebin.support.progress import silenced, track
from conebin.support.quantities import in_unit
from conebin.support.typed import PathOrUrl

MAX_EVENTS = 10**10
MAX_PHOTONS = 10**12
_DEFAULT_DURATION = 100.0  # s
_TRIAL_EVENTS, _TRIAL_PHOTONS = 100, 20_000_000
_BLOCK_EVENTS, _BLOCK_PHOTONS = 50_000, 4_000_000  # whichever is reached first
_BLOCKS_PER_THREAD = 4  # in flight at once
_EVENTS_IN_MEMORY = 2_000_000  # more go to a store block by block
_BYTES_IN_MEMORY, _BYTES_ON_DISK = 200, 20  # for each event


def simulate(
    camera: CameraLike,
    sky: Sky,
    *,
    line: Lines = DEFAULT_LINE,
    events: int | None = 100_000,
    seed: int = 0,
    orientation: OrientationLike | None = None,
    frame: str | None = None,
    path: Any = None,
    store: PathOrUrl | None = None,
    overwrite: bool = False,
    duration: float | None = None,
) -> xr.Dataset:
    """Observe `sky` until the camera has recorded exactly `events` events (mm, keV, degrees).

    `line` (keV or an isotope) serves the sources that have none of their own. An event is kept if
    its energy lies in the camera's window round any of the sky's lines. `attrs["sky"]` gives each
    source's true fluence, as its "flux" in photons/cm². With `events=None` the sky's fluxes are
    those fluences, and the number of events is left to chance.

    `Sky.emitting` gives sources a continuum, with which events of any energy are kept, a light
    curve or a polarisation. With a `duration` in s, a still camera's events get times from 0. It
    is 100 s by default if there is a light curve.

    With an `orientation` (a MEGAlib .ori file) the camera turns, the sky is in `frame` ("icrs" by
    default, or "galactic"), and events get a time and a pointing. With a `path` (a table of time
    x y z qx qy qz qw) the camera is carried past near sources, whose places are the room's and
    whose fluxes are those at 1 m; events get a time. With a `store`, events are
    written there as they come and returned lazily, so they need not fit in memory.

    >>> import conebin as cb
    >>> events = cb.simulate("reference", cb.point(8, 0), line="Cs-137", events=2000, seed=1)
    >>> events.sizes["event"], round(float((events.e1 + events.e2).mean()))
    (2000, 662)
    >>> area = 2000 / events.attrs["sky"][0]["flux"]  # cm²
    >>> 1.5 < area < 1.7
    True
    """
    count, seed = None if events is None else _checked_events(events), checked_seed(seed)
    if store is not None:
        check_destination(store, overwrite=overwrite, store=True)
    streamed = _is_streamed(count or 0, store)
    frame = one_of(frame or ("camera" if orientation is None else "icrs"), FRAMES, "frame")
    camera, sky = load_camera(camera), _with_lines(sky, line, frame)
    motion: Turning | Carrying | None = _turning(orientation, frame, sky)
    if path is not None:
        if motion:
            raise InputError("--path turns the camera too. Leave out --orientation.")
        motion = Carrying(read_path(path), camera, sky := at_one_metre(sky))
    setup, exposure_area = _set_up(camera, sky, motion, seed, _duration(duration, motion, sky))
    efficiency = _efficiency(setup, count, exposure_area)
    if count is None:
        streamed = _is_streamed(round(efficiency * exposure_area), store)
    blocks = _blocks(setup, sky, count, exposure_area, efficiency)
    if store is None:
        return _join(list(blocks))
    save_blocks(blocks if streamed else [_join(list(blocks))], store, overwrite=overwrite)
    return load_store(store)


def _is_streamed(count: int, store: PathOrUrl | None) -> bool:
    """Whether the events go to the store as they come. Refuses more than there is room for."""
    if store is not None:
        remedy = "Ask for fewer --events, or write them elsewhere."
        require_disk(count * _BYTES_ON_DISK, store, f"a store of {count:,} events", remedy)
        if count > _EVENTS_IN_MEMORY:
            return True
    remedy = "Ask for fewer, or pass store= to write them to disk as they come."
    require_memory(count * _BYTES_IN_MEMORY, f"simulating {count:,} events", remedy)
    return False


def _duration(given: Any, motion: Turning | Carrying | None, sky: Sky) -> float | None:
    if given is None:
        varies = any(each.emission.light_curve for each in sky.components)
        return _DEFAULT_DURATION if varies and not motion else None
    if motion:
        raise InputError("The run lasts as long as --orientation or --path. Leave out --duration.")
    given = in_unit(given, "s", "--duration")
    if not (isinstance(given, Real) and 1e-6 < float(given) < np.inf):
        raise InputError(f"--duration is {given}. Give the run's length in seconds.")
    return float(given)


def _checked_events(events: Any) -> int:
    if not (isinstance(events, Real) and 1 <= float(events) <= MAX_EVENTS and events % 1 == 0):
        raise InputError(f"--events is {events}. Give a whole number from 1 to {MAX_EVENTS:,}.")
    return round(float(events))


def _with_lines(sky: Sky, line: Lines, frame: str) -> Sky:
    """The sky in `frame`, with a line on every component but the continua."""
    if not isinstance(sky, Sky):
        raise InputError(f"A {type(sky).__name__} is no sky. Make one, as in point(0, 0).")
    lines = parse_lines(line)
    components = [
        replace(component, line=each)
        for component in sky.placed(frame).components
        for each in ([component.line] if component.line or component.emission.spectrum else lines)
    ]
    if not any(component.flux for component in components):
        raise InputError("The sky is dark. Give at least one source a flux above 0.")
    return Sky(tuple(components))


def _turning(orientation: OrientationLike | None, frame: str, sky: Sky) -> Turning | None:
    if (frame == "camera") != (orientation is None):
        raise InputError(
            f"A sky in the {frame} frame needs the camera's attitude. Give --orientation."
            if orientation is None
            else "With --orientation the sky is fixed to the stars. Give --frame icrs or galactic."
        )
    if orientation is None:
        return None
    if any(isinstance(each, Point) and each.distance for each in sky.components):
        raise InputError("A near source needs a camera at rest. Leave out --orientation.")
    return Turning(load_orientation(orientation), frame)


def _lines(sky: Sky) -> list[float]:
    return list(dict.fromkeys(each.line for each in sky.components if each.line))


def _set_up(
    camera: Camera, sky: Sky, motion: Turning | Carrying | None, seed: int, duration: float | None
) -> tuple[Setup, float]:
    """Also the photons to throw for a fluence, in photons/cm², equal to the sky's flux."""
    for line in _lines(sky):
        require_line(line)
    is_turning = motion is not None
    beams, rates = (
        motion.beams()
        if isinstance(motion, Carrying)
        else make_beams(camera, sky, turning=is_turning)
    )
    emissions = dict(enumerate(each.emission for each in sky.components))
    continua = {k: spectrum for k, each in emissions.items() if (spectrum := each.continuum())}
    for spectrum in continua.values():
        require_spectrum(spectrum)
    span = motion.span if isinstance(motion, Turning) else (0.0, duration or 0.0)
    curves = {k: table for k, each in emissions.items() if (table := each.clock(*span))}
    windows = np.array([ANY_ENERGY] if continua else [*map(camera.energy_window, _lines(sky))])
    shares = rates / rates.sum()
    setup = Setup(camera, beams, shares, windows, motion, seed, duration, continua, curves)
    return setup, rates.sum() / 100


def _efficiency(setup: Setup, count: int | None, exposure_area: float) -> float:
    """Events per photon, from a short trial. Refuses a run that would never end."""
    events, photons = try_photons(setup, _TRIAL_EVENTS, _TRIAL_PHOTONS)
    if not events:
        raise InputError(
            f"The camera {setup.camera.name!r} recorded no event from {photons:,} photons. Check "
            "its thresholds and thicknesses (keV and mm) against the energy of --line."
        )
    if (needed := count * photons / events if count else exposure_area) > MAX_PHOTONS:
        raise InputError(
            f"{round(needed * events / photons):,} events would take about {needed:.1e} photons in "
            f"this camera, and the limit is {MAX_PHOTONS:.0e}. Ask for "
            + ("fewer --events." if count else "less fluence.")
        )
    return events / photons


def _blocks(
    setup: Setup, sky: Sky, count: int | None, exposure_area: float, efficiency: float
) -> Iterator[xr.Dataset]:
    """Event tables, the last with the run's attributes. Workers do not change the partition."""
    size: Any = max(1, min(_BLOCK_EVENTS, round(_BLOCK_PHOTONS * efficiency)))
    total: Any = count or exposure_area
    work, size = (expose, size) if count else (expose_to, min(size / efficiency, _BLOCK_PHOTONS))
    numbers = range(math.ceil(total / size))
    client = active_client()
    at_once = _BLOCKS_PER_THREAD * max(
        1, sum(client.nthreads().values()) if client else thread_count()
    )
    done, thrown = 0, 0.0
    with track("Simulating", total=count or math.ceil(total * efficiency)) as advance:
        for start in range(0, len(numbers), at_once):
            blocks = [(n, min(size, total - n * size)) for n in numbers[start : start + at_once]]
            with silenced():
                results = run_tasks(partial(work, setup, efficiency), blocks, "Simulating")
            for (number, _), (columns, photons) in zip(blocks, results, strict=True):
                done, thrown = done + len(columns["e1"]), thrown + photons
                attrs = {}
                if number == numbers[-1]:
                    attrs = _attrs(setup, sky, done, thrown / exposure_area if count else 1)
                yield make_events(columns, **attrs)
                advance(len(columns["e1"]))


def _attrs(setup: Setup, sky: Sky, count: int, exposure: float) -> dict[str, Any]:
    if not count:
        raise InputError("The camera recorded no event. Give the sources more fluence.")
    observed = Sky(tuple(replace(each, flux=each.flux * exposure) for each in sky.components))
    attrs = {
        "read": count,
        "camera": setup.camera.to_toml(),
        "line": sorted(_lines(sky)),
        "seed": setup.seed,
        "sky": observed.to_records(),
    }
    attrs |= {"live_time": setup.duration} if setup.duration else {}
    return attrs | ({"sky_frame": setup.motion.frame} if isinstance(setup.motion, Turning) else {})


def _join(blocks: list[xr.Dataset]) -> xr.Dataset:
    """One table, in order of time if it has times."""
    columns = {
        str(name): np.concatenate([each[name].values for each in blocks]) for name in blocks[0]
    }
    if "time" in columns:
        order = np.argsort(columns["time"], kind="stable")
        columns = {name: values[order] for name, values in columns.items()}
    return make_events(columns, **blocks[-1].attrs)
