"""A continuum as one image: a camera's bands of measured energy, tied to a power law."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from conebin.events.select import select_events, until_counted
from conebin.events.spectrum import find_lines
from conebin.events.table import ENERGIES, keep
from conebin.grids.domain import Domain
from conebin.imaging.bands import quiet
from conebin.imaging.settings import Settings
from conebin.responses.backgrounds import Choice, add_backgrounds
from conebin.responses.camera.continuum import LADDER, USUAL_INDEX, Band, bands_between
from conebin.responses.camera.response import CameraResponse
from conebin.responses.camera.rows import total_energies
from conebin.responses.cone.cones import sample_events
from conebin.responses.joint import join
from conebin.responses.projection import Framing, Observation, Projection
from conebin.responses.tied import tie
from conebin.support.arrays import Vector
from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

_SAMPLED_EVENTS = 300_000
_WIDE = 2.0
"""The ratio of the ends of a range that is more than a window round a line."""
_IN_LINE, _MOSTLY_LINES = 0.03, 0.25
"""A share of a line's energy, and of a range's events. Without a continuum, the other events are
the lines' photons, partly absorbed."""
_COVERED = (0.01, 0.999)
"""Quantiles of E₁ + E₂."""


def continuum_bands(events: xr.Dataset, settings: Settings) -> tuple[Band, ...]:
    """Those in which a camera images these events; none if it is a line that it images."""
    index = settings.photon_index
    if settings.line is not None or settings.binning is not None:
        if index is not None:
            raise InputError(
                "With a camera, --photon-index is for a continuum, and --line and --binning are "
                "for a line. Give one or the other."
            )
        return ()
    energies = total_energies(sample_events(events[list(ENERGIES)], _SAMPLED_EVENTS, 0))
    if index is None and _is_of_lines(events, energies, *settings.energy or (None, None)):
        return ()
    low, high = _range(energies, *settings.energy or (None, None))
    return bands_between(low, high, USUAL_INDEX if index is None else index, energies)


def project_continuum(
    events: xr.Dataset, response: CameraResponse, settings: Settings, framing: Framing
) -> Projection:
    """Each band has its own rows and backgrounds. The bands are the planes of its one part."""
    bands, energies = response.bands, response.energies(events, None, None)
    if settings.first:
        events = until_counted(events, energies.windows, settings.first)
    selected = select_events(events, energy=energies.keep)
    seen = Observation(selected, settings.frame or "camera", energies, settings.seed)
    total = events["e1"] + events["e2"]
    beside = keep(events, (total < bands[0].low) | (total > bands[-1].high), "in the bands")
    parts: Sequence[Projection] = response.project_each(seen, framing)
    with quiet():
        parts = _with_backgrounds(parts, settings.background or (), beside)
        whole = join({f"{band} keV": part for band, part in zip(bands, parts, strict=True)})
    # In the order of the rows.
    used = xr.concat([each.events for each in parts], "event", data_vars="all")
    seen = replace(seen, events=used.assign_attrs(selected.attrs))
    photons = np.array([[band.photons] for band in bands])
    tied = tie(replace(whole, observation=seen), photons / photons.sum(), Domain(whole.grid))
    note = (
        f"Images and fluences are of the photons from {bands[0].low:g} to {bands[-1].high:g} keV, "
        f"for a spectrum E^−{bands[0].index:g}. --photon-index changes that, and `conebin measure` "
        "fits the spectrum."
    )
    return replace(tied, windows=energies.windows, notes=(note, *tied.notes))  # type: ignore[arg-type]


def _with_backgrounds(
    parts: Sequence[Projection], choices: Sequence[Choice], beside: xr.Dataset
) -> list[Projection]:
    """A band in which a background has too few events for a shape has little of it."""
    done, refusals = [], []
    for part in parts:
        try:
            done.append(add_backgrounds(part, choices, beside))
        except InputError as refusal:
            done.append(part)
            refusals.append(refusal)
    if len(refusals) == len(parts):
        raise refusals[0]
    return done


def _is_of_lines(
    events: xr.Dataset, energies: Vector, low: float | None, high: float | None
) -> bool:
    lines = events.attrs.get("line") or [
        each.energy for each in find_lines(events) if (low or 0) <= each.energy <= (high or np.inf)
    ]
    if not lines or low is None or high is None or high <= _WIDE * low:
        return bool(lines)
    inside = energies[(low <= energies) & (energies <= high)]
    in_lines = np.any(np.abs(inside[:, None] / lines - 1) < _IN_LINE, axis=1)
    if in_lines.sum() >= _MOSTLY_LINES * len(inside):
        return True
    logger.info(
        "Most events in the range of --energy are a continuum, so that is imaged. --line %g images "
        "that line instead.",
        round(lines[0], 1),
    )
    return False


def _range(energies: Vector, low: float | None, high: float | None) -> tuple[float, float]:
    """An open end becomes the step of the ladder beyond the events."""
    inside = energies[
        (energies >= max(low or 0, LADDER[0])) & (energies <= min(high or np.inf, LADDER[-1]))
    ]
    if not len(inside):
        raise InputError(
            "No event lies in the range of --energy and in the {:g} to {:g} keV that a camera's "
            "response covers; most lie from {:.4g} to {:.4g} keV. Check --energy and "
            "--energy-unit, or use --response cone.".format(
                LADDER[0], LADDER[-1], *np.quantile(energies, _COVERED)
            )
        )
    least, most = np.quantile(inside, _COVERED)
    start = max(each for each in LADDER[:-1] if each <= least) if low is None else low
    stop = min(each for each in LADDER if each >= most and each > start) if high is None else high
    start, stop = max(start, LADDER[0]), min(stop, LADDER[-1])
    if start >= stop:
        raise InputError("A continuum needs a range of --energy. Give LOW:HIGH, with LOW < HIGH.")
    if (start, stop) != (low, high):
        logger.info(
            "Imaging a continuum from %g to %g keV, which %s. --energy changes that.",
            *(
                start,
                stop,
                "the events cover" if None in (low, high) else "photon transport covers",
            ),
        )
    return float(start), float(stop)
