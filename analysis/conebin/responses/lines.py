"""Which line to image, and which energies to keep."""

import logging

import xarray as xr

from conebin.events.spectrum import Line, find_lines
from conebin.physics.lines import ISOTOPES, Lines, parse_lines
from conebin.support.errors import InputError
from conebin.support.typed import Span

logger = logging.getLogger(__name__)


WINDOW_FWHMS = 2.0
# The half width of the window, as a share of the energy, round a line that shows no peak.
_UNSEEN_HALF_WIDTH = 0.05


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
            "The events show no spectral line, and a camera's response is built for one. "
            "Name it with --line, or image the continuum with --response cone."
        )
    return (_announced(peaks[0]),)


def choose_window(
    events: xr.Dataset, line: Lines | None, energy: Span | None
) -> tuple[tuple[float, ...], Span | None]:
    """The line, if there is one, and the range of E₁ + E₂ to keep."""
    if energy is not None and line is None:
        return (), energy
    lines = stated_lines(events, line)
    if len(lines) > 1:
        raise InputError(
            f"The cone response images one line at a time, and there are {len(lines)}: "
            f"{', '.join(f'{each:g}' for each in lines)} keV. Pick one with --line, take a range "
            "with --energy, or fit them together in the far field with --camera."
        )
    if energy is not None:
        return lines, energy
    peaks = find_lines(events)
    if lines:
        peaks = [peak for peak in peaks if abs(peak.energy - lines[0]) <= peak.fwhm]
    elif peaks:
        lines = (_announced(peaks[0]),)
    else:
        logger.info("The spectrum shows no line, so all energies are kept. --energy selects some.")
        return (), None
    centre = peaks[0].energy if peaks else lines[0]
    half_width = WINDOW_FWHMS * peaks[0].fwhm if peaks else _UNSEEN_HALF_WIDTH * centre
    low, high = centre - half_width, centre + half_width
    logger.info("Keeping E₁ + E₂ from %.1f to %.1f keV. --energy changes that.", low, high)
    return lines, (low, high)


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
