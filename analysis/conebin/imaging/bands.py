"""Several lines as one projection: each line's window is projected alone, and then they stack."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from conebin.events.select import select_events, until_counted, within
from conebin.events.table import keep
from conebin.grids.domain import Axis, Domain
from conebin.imaging.activity import yield_of_emitter
from conebin.imaging.settings import Settings
from conebin.responses.backgrounds import FEWEST_EVENTS, add_backgrounds
from conebin.responses.budget import affordable_pixels
from conebin.responses.components import Component
from conebin.responses.cone.field import choose_grid
from conebin.responses.emitters import Emitters, as_counts, spectra_of
from conebin.responses.joint import join
from conebin.responses.lines import warn_if_absent
from conebin.responses.projection import (
    Energies,
    Framing,
    Observation,
    Projection,
    Response,
    Window,
)
from conebin.responses.tied import tie
from conebin.support.errors import InputError
from conebin.support.progress import holding
from conebin.support.schema import Variable

logger = logging.getLogger(__name__)

_ABOVE = 1.25
"""The continuum under a line is measured up to this multiple of its energy."""
_PIXEL_RANGE = (3_300, 8_100)
_TALKERS = (
    *(
        f"responses.{name}"
        for name in ("lines", "backgrounds", "joint", "cone.field", "cone.response")
    ),
    "imaging.responses",
)
_is_quiet = ContextVar("whether one line of several is being projected", default=False)


class _Band(NamedTuple):
    line: float
    response: Response
    energies: Energies
    window: Window


def project_bands(
    events: xr.Dataset,
    lines: Sequence[float],
    leading: Sequence[float],
    settings: Settings,
    framing: Framing,
    choose: Callable[[float], Response],
) -> Projection:
    """With an image for each line. The field holds what the `leading` lines show."""
    bands = _bands(events, lines, settings, choose)
    windows = [band.window for band in bands]
    warn_if_absent(events, tuple(band.line for band in bands))
    if settings.first:
        events = until_counted(events, windows, settings.first)
    between = keep(events, ~_inside(events, windows), "in another line's window")
    logger.info("Keeping E₁ + E₂ in %s keV.", ", ".join(f"{a:.1f} to {b:.1f}" for a, b in windows))

    def project(band: _Band, framing: Framing) -> Projection:
        own = select_events(events, energy=band.window)
        seen = Observation(own, settings.frame or "camera", band.energies, settings.seed)
        with quiet():
            return band.response.project(seen, framing)

    leaders = [band for band in bands if band.line in leading] or bands[:1]
    parts = {band.line: project(band, framing) for band in leaders[: 1 if framing.volume else None]}
    framing = _common(list(parts.values()), framing, events.sizes["event"] - between.sizes["event"])
    parts = {line: part for line, part in parts.items() if part.grid == framing.grid}
    for band in bands:
        part = parts.get(band.line) or project(band, framing)
        part = replace(part, windows=(band.window,))
        with quiet():
            part = add_backgrounds(
                part, settings.background or band.response.usual_backgrounds, between
            )
        if not settings.background:
            part = part.with_backgrounds(_continuum(part, between, band is not bands[-1]))
        parts[band.line] = part
    with quiet():
        joint = join({f"{band.line:.1f} keV": parts[band.line] for band in bands})
    used = _used(events, windows, [part.events for part in parts.values()])
    energies = Energies(tuple(band.line for band in bands), None, tuple(windows))
    seen = Observation(used, settings.frame or "camera", energies, settings.seed)
    if framing.volume is None and len(bands) > 1:
        logger.info("All lines share one field. --centre and --field change it.")
    return replace(joint, observation=seen, faults=max(part.faults for part in parts.values()))


def by_emitter(
    whole: Projection, emitters: Emitters, counts: dict[float, float], *, with_axis: bool
) -> Projection:
    """With the lines' images tied into one for each emitter. `counts` are the lines' events."""
    lines, _, windows = whole.observation.energies
    reaches = [
        max((max(line - a, b - line) for a, b in windows if a and b and a <= line <= b), default=1)
        for line in lines
    ]
    spectra = spectra_of(emitters, lines, reaches)
    names = [name for name, seen in zip(emitters, spectra.sum(axis=0), strict=True) if seen]
    spectra = spectra[:, spectra.any(axis=0)]
    if whole.sensitivity is None:
        spectra = as_counts(spectra, [counts.get(line, 1) for line in lines])
    axes = (Axis("nuclide", tuple(names), Variable("nuclide")),)
    tied = tie(whole, spectra, Domain(whole.grid, axes if with_axis or len(names) > 1 else ()))
    events = tied.events.copy()
    if len(names) > 1 or len(events.attrs.get("line") or ()) != len(lines):
        events.attrs.pop("sky", None)  # A simulation's truth is by line.
    yields = tuple(yield_of_emitter(name, emitters) for name in names)
    return replace(tied, observation=replace(tied.observation, events=events), yields=yields)


def _bands(
    events: xr.Dataset,
    lines: Sequence[float],
    settings: Settings,
    choose: Callable[[float], Response],
) -> list[_Band]:
    """In rising energy. Windows that would overlap meet half way, so that no event counts twice."""
    least, most = settings.energy or (None, None)
    lines = [line for line in sorted(lines) if (least or 0) <= line <= (most or np.inf)]
    if not lines:
        raise InputError("None of the lines lies in the range of --energy. Widen it.")
    edges = [least or 0, *np.convolve(lines, [0.5, 0.5])[1:-1], most or np.inf]
    bands: list[_Band] = []
    for line, start, stop in zip(lines, edges, edges[1:], strict=False):
        with quiet() if bands else nullcontext():
            response = choose(line)
        with quiet():
            energies = response.energies(events, line, None)
        low, high = energies.windows[0]
        window = max(low or 0, float(np.nextafter(start, np.inf))), min(high or np.inf, float(stop))
        bands.append(_Band(line, response, energies._replace(lines=(line,)), window))
    return bands


def _inside(events: xr.Dataset, windows: Sequence[Window]) -> xr.DataArray:
    total = events["e1"] + events["e2"]
    return sum((total >= low) & (total <= high) for low, high in windows) > 0  # type: ignore[return-value]


def _common(parts: Sequence[Projection], framing: Framing, events: int) -> Framing:
    """With one grid for all, which holds those that the parts chose for themselves."""
    grid = parts[0].grid
    if any(part.grid != grid for part in parts):
        points = np.vstack([part.grid.points()[part.grid.pixels // 2 :][:1] for part in parts])
        points = np.vstack([points, *(part.grid.points() for part in parts)])
        width = min(part.grid.cell_width for part in parts)
        with quiet():
            grid = choose_grid(
                points, 0, grid.frame, framing, width, affordable_pixels(events, *_PIXEL_RANGE)
            )
    return replace(framing, grid=grid, voxels=grid.shape if framing.volume else None)


def _continuum(part: Projection, between: xr.Dataset, has_higher: bool) -> list[Component]:
    """The shape of what photons of higher energy leave in the window, from the events above it.

    The events below it would bring the line's own sources, whose photons lost a little.
    """

    def require(count: float) -> None:
        if count < FEWEST_EVENTS:
            raise InputError("too few")

    high = part.windows[0][1]
    with suppress(InputError):
        above = within(between, {"energy": (high, _ABOVE * high)})
        return [replace(part.measured_background(0, [above], require), name="continuum")]
    with suppress(InputError):
        if has_higher and part.sensitivity is not None:
            return [replace(part.shuffled_background(0), name="continuum")]
    return []


def _used(events: xr.Dataset, windows: Sequence[Window], parts: list[xr.Dataset]) -> xr.Dataset:
    """The parts' events together, with each of the others counted once."""
    reason = "energy out of range"
    attrs = keep(events, _inside(events, windows), reason).attrs
    dropped = Counter(attrs["dropped"])
    for part in parts:
        own = Counter(part.attrs["dropped"]) - Counter(events.attrs["dropped"])
        dropped += Counter({key: count for key, count in own.items() if key != reason})
    used = xr.concat(parts, "event", data_vars="all")
    used.attrs = attrs | {"dropped": dict(dropped)}
    return used


def quiet() -> AbstractContextManager[None]:
    """What is said of one band's window, field and backgrounds would not hold for the whole."""
    for name in _TALKERS:
        logging.getLogger(f"conebin.{name}").addFilter(_is_heard)
    return holding(_is_quiet, True)


def _is_heard(record: logging.LogRecord) -> bool:
    return not _is_quiet.get()
