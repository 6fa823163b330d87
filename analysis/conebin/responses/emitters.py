"""What `--line` asks to be imaged: which emitters, and in which of their lines."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.events.identify import identify
from conebin.events.spectrum import counts_between, peaks_in, spectrum_of
from conebin.physics.lines import ALL_LINES, Lines, main_lines, parse_emitters
from conebin.physics.nuclides import imaged_lines
from conebin.responses.lines import UNSEEN_HALF_WIDTH, is_at
from conebin.support.arrays import Matrix
from conebin.support.errors import InputError
from conebin.support.typed import Span

logger = logging.getLogger(__name__)

Emitters = dict[str, dict[float, float]]
"""Each one's share of its photons in each line, by keV."""

_SAME_LINE = 0.011
"""Lines this near in ratio are one plane of a joint projection."""
_LEAST_SHARE = 0.02
"""Of an emitter's events. A fainter line is not worth a response of its own."""
_FEWEST_EVENTS = 10


class Band(NamedTuple):
    """A line that is imaged, and about how many events it has."""

    line: float
    counts: float


def emitters_of(
    events: xr.Dataset,
    line: Lines | None,
    energy: Span | None,
    stored: Sequence[float],
    camera: Camera | None,
) -> Emitters | None:
    """None where each line is an image by itself. `stored` are the lines of a given response."""
    named = () if line is None else parse_emitters(line)
    finds = ALL_LINES in named
    if finds:
        named = tuple(dict.fromkeys([*_found(events), *(e for e in named if e != ALL_LINES)]))
    elif camera and camera.is_layered and not stored and sum(len(main_lines(e)) for e in named) > 1:
        return None  # Programs rely on such a camera's `line` axis.
    # A simulation holds no other lines than it records, and a response knows no others.
    recorded = events.attrs.get("line") or ()
    low, high = energy or (None, None)

    emitters, is_plain = {}, not finds
    for each in named:
        yields = imaged_lines(each) if isinstance(each, str) else {each: 1.0}
        yields = {line: share for line, share in yields.items() if _among(line, recorded)}
        there = [e for e in yields if _among(e, stored) and (low or 0) <= e <= (high or np.inf)]
        is_main = all(_among(line, main_lines(each)) for line in there)
        is_plain &= is_main and bool(len(there) < 2 or recorded or stored)
        if there:
            label = each if isinstance(each, str) else f"{each:g} keV"
            emitters[label] = {line: yields[line] / sum(yields.values()) for line in there}
    if is_plain:
        return None
    if not emitters:
        raise InputError(
            f"The spectrum shows {', '.join(map(str, named))}, with no line that --energy or the "
            "--response allows. Leave that option out."
        )
    owned = [line for lines in emitters.values() for line in lines]
    spare = [line for line in stored if not _among(line, owned)]
    return emitters | {f"{line:g} keV": {line: 1.0} for line in spare}


def _found(events: xr.Dataset) -> list[str]:
    found = identify(events)
    unknown = ", ".join(f"{each.energy:.1f}" for each in found.lines if not found.owner(each))
    if not found.nuclides:
        seen = f"Its lines are at {unknown} keV" if unknown else "It shows no line"
        raise InputError(
            f"--line all finds no known nuclide in the spectrum. {seen}. Give --line in keV or as "
            "a nuclide, or a range with --energy."
        )
    logger.info("The spectrum shows %s.", ", ".join(found.nuclides))
    if unknown:
        logger.info(
            "No known nuclide has the lines at %s keV. To image one, add it to --line.", unknown
        )
    return list(found.nuclides)


def bands_of(events: xr.Dataset, emitters: Emitters) -> list[Band]:
    """A band for each peak that an emitter has a line in, strongest first.

    An emitter that shows no peak gets the band of its strongest line.
    """
    counts = spectrum_of(events)
    peaks, bands = peaks_in(counts), []
    for name, lines in emitters.items():
        by_yield = sorted(lines, key=lambda line: -lines[line])
        own = [
            Band(inside[0], peak.counts)
            for peak in peaks
            if (inside := [line for line in by_yield if is_at(peak, line, 2)])
        ]
        if not own:
            low, high = (by_yield[0] * (1 + sign * UNSEEN_HALF_WIDTH) for sign in (-1, 1))
            own = [Band(by_yield[0], counts_between(counts, low, high))]
            if own[0].counts < _FEWEST_EVENTS:
                raise InputError(
                    f"There are {own[0].counts:.0f} events near {name}'s line at {by_yield[0]:g} "
                    "keV. `conebin info` lists the lines that there are; give those as --line."
                )
        bands += [b for b in own if b.counts >= _LEAST_SHARE * sum(each.counts for each in own)]
    kept: list[Band] = []
    for band in sorted(bands, key=lambda band: -band.counts):
        shared = any(_among(band.line, [b.line]) or band.counts == b.counts for b in kept)
        kept += [] if shared else [band]
    return kept


def spectra_of(emitters: Emitters, lines: Sequence[float], reaches: Sequence[float]) -> Matrix:
    """(bands, emitters): the share of each one's photons that lies within each band's reach."""
    spectra = np.zeros((len(lines), len(emitters)))
    for column, shares in enumerate(emitters.values()):
        for line, share in shares.items():
            band = int(np.abs(np.subtract(lines, line)).argmin())
            spectra[band, column] += share * (abs(lines[band] - line) <= reaches[band])
    return spectra


def as_counts(spectra: Matrix, counts: Sequence[float]) -> Matrix:
    """Each emitter's events in each band, for a response that does not know its efficiency."""
    seen = np.reshape(counts, (-1, 1))
    most = np.divide(seen, spectra, out=np.full(spectra.shape, np.inf), where=spectra > 0)
    expected = spectra * np.nan_to_num(most.min(axis=0), posinf=0)
    return seen * expected / expected.sum(axis=1, keepdims=True)


def _among(line: float, others: Sequence[float]) -> bool:
    """With no others, any line will do."""
    return not others or any(abs(line / other - 1) < _SAME_LINE for other in others)
