"""Which line to image, and which energies to keep."""

import logging

import numpy as np
import xarray as xr

from conebin.events.spectrum import Line, find_lines
from conebin.events.table import BLOCK_EVENTS, ENERGIES
from conebin.physics.lines import ISOTOPES, Lines, parse_lines
from conebin.support.errors import InputError, warn
from conebin.support.typed import Span

logger = logging.getLogger(__name__)


WINDOW_FWHMS = 2.0
# The half width of the window, as a share of the energy, round a line that shows no peak.
UNSEEN_HALF_WIDTH = 0.05
_BEST_SCALE, WORST_SCALE = 0.005, 0.1
"""The errors of an energy scale that are worth a word, and that are still believable."""
_FEWEST_TO_SHOW = 50
"""A line of this many events would stand out as a peak."""


def stated_lines(events: xr.Dataset, line: Lines | None) -> tuple[float, ...]:
    """The lines that the user named, or else those that the events record, if any."""
    return parse_lines(line) if line is not None else tuple(events.attrs.get("line") or ())


def lines_for_camera(events: xr.Dataset, line: Lines | None) -> tuple[float, ...]:
    """The lines to build a camera's response for."""
    if lines := stated_lines(events, line):
        return lines
    peaks = find_lines(events)
    if not peaks:
        raise InputError(
            "The events show no spectral line, and --binning is for a line's response. Name the "
            "line with --line, or leave out --binning to image the continuum."
        )
    return (_announced(peaks[0]),)


def choose_window(
    events: xr.Dataset, line: Lines | None, energy: Span | None
) -> tuple[tuple[float, ...], Span | None]:
    """The line, if there is one, and the range of E₁ + E₂ to keep."""
    if energy is not None and line is None:
        return (), energy
    lines = stated_lines(events, line)
    if energy is not None:
        return lines, energy
    peaks = find_lines(events, least_share=0) if lines else find_lines(events)
    if lines:
        peaks = [peak for peak in peaks if abs(peak.energy - lines[0]) <= peak.fwhm]
    elif peaks:
        lines = (_announced(peaks[0]),)
    else:
        logger.info("The spectrum shows no line, so all energies are kept. --energy selects some.")
        return (), None
    centre = peaks[0].energy if peaks else lines[0]
    half_width = WINDOW_FWHMS * peaks[0].fwhm if peaks else UNSEEN_HALF_WIDTH * centre
    low, high = centre - half_width, centre + half_width
    logger.info("Keeping E₁ + E₂ from %.1f to %.1f keV. --energy changes that.", low, high)
    return lines, (low, high)


def warn_if_absent(events: xr.Dataset, lines: tuple[float, ...]) -> None:
    """Warn of each line that the spectrum does not show where it should."""
    events = events[list(ENERGIES)].isel(event=slice(BLOCK_EVENTS))
    peaks, total = find_lines(events, least_share=0), (events["e1"] + events["e2"]).to_numpy()
    for line in lines:
        # A peak that another of the lines accounts for is not this one, misplaced.
        free = [p for p in peaks if not any(is_at(p, each) for each in lines if each != line)]
        nearby = np.count_nonzero(np.abs(total / line - 1) < UNSEEN_HALF_WIDTH)
        if any(is_at(peak, line) for peak in peaks):
            continue
        if fault := scale_fault(free, line):
            warn(fault)
        elif nearby >= _FEWEST_TO_SHOW or (peaks and len(lines) == 1):
            warn(
                f"The spectrum shows no line at {line:g} keV, so the events there are a continuum, "
                "and a fluence of that line means nothing. `conebin info` lists the lines; "
                "--energy takes a range."
            )


def scale_fault(peaks: list[Line], line: float) -> str:
    """A sentence on the strongest peak that is near enough to be `line`, misplaced; or nothing."""
    for peak in peaks:
        if abs(off := peak.energy / line - 1) < WORST_SCALE:
            return (
                f"The spectrum has no peak at {line:g} keV, but one at {peak.energy:.1f} keV, so "
                f"the energy scale seems {abs(off):.1%} too {'high' if off > 0 else 'low'}. That "
                "moves every cone. --gain auto corrects it."
            )
    return ""


def is_at(peak: Line, line: float, parts: float = 3) -> bool:
    return abs(peak.energy - line) <= max(peak.fwhm / parts, _BEST_SCALE * line)


def _announced(peak: Line) -> float:
    """The peak's energy. Files of one isotope get the same number, and so share a response."""
    known = min(
        (energy for energies in ISOTOPES.values() for energy in energies),
        key=lambda energy: abs(energy - peak.energy),
    )
    close = abs(known - peak.energy) <= min(peak.fwhm / 4, 0.003 * known)
    energy = known if close else round(peak.energy, 1)
    logger.info("Using the strongest line, at %g keV. --line changes that.", energy)
    return energy
