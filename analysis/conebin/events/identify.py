"""Which nuclides a spectrum holds, and which of its peaks are no lines at all."""

import math
from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
import xarray as xr

from conebin.events.spectrum import Line, counts_between, is_edge_of, peaks_in, spectrum_of
from conebin.physics.kinematics import ELECTRON_MASS, scattered_energy
from conebin.physics.lines import main_lines
from conebin.physics.nuclides import nuclides
from conebin.support.arrays import Vector

_SCALE_ERROR = 0.005
_LOWEST_JUDGED = 150.0
"""keV. Thresholds and shields can hide any line below this."""
_SELECTED = 0.9
"""With this share of the events in its peaks, a spectrum has been cut to them."""
_X_RAYS = (9.0, 80.0)
"""keV: the K lines of detectors' elements, from germanium to bismuth."""


class Identified(NamedTuple):
    lines: list[Line]
    """Strongest first."""
    nuclides: dict[str, dict[Line, float]]
    """Each one's peaks, with the keV of the strongest of its lines in each."""
    others: dict[Line, str]
    """The peaks that lines make elsewhere, with their cause."""

    def owner(self, line: Line) -> str | None:
        return " and ".join(name for name, seen in self.nuclides.items() if line in seen) or None


def identify(events: xr.Dataset) -> Identified:
    """The fewest nuclides that explain the lines; among equals, the commonest."""
    counts = spectrum_of(events)
    peaks = peaks_in(counts)
    suspects = {peak: cause for peak in peaks if (cause := next(_causes(peak, peaks), None))}
    selected = sum(peak.counts for peak in peaks) > _SELECTED * counts.sum()
    candidates = {}
    for name, yields in nuclides().items():
        seen = {p: line for p in peaks if (line := _explaining(p, yields, counts, selected))}
        # A weak line alone is a coincidence, and a suspect peak calls for no nuclide.
        if seen.keys() - suspects.keys() and any(
            abs(peak.energy - line) <= max(peak.fwhm, _SCALE_ERROR * line)
            for peak in seen
            for line in main_lines(name)
        ):
            candidates[name] = seen
    names = _fewest({name: seen.keys() - suspects.keys() for name, seen in candidates.items()})
    names.sort(key=lambda name: -sum(peak.counts for peak in candidates[name]))
    others = {p: c for p, c in suspects.items() if not any(p in candidates[n] for n in names)}
    lines = [peak for peak in peaks if peak not in others]
    return Identified(lines, {name: candidates[name] for name in names}, others)


def _fewest(explained: dict[str, set[Line]]) -> list[str]:
    """The first of the smallest sets that leave out no line."""
    names: list[str] = []
    for name, lines in explained.items():
        if not any(lines <= explained[earlier] for earlier in names):
            names.append(name)

    def covered(some: tuple[str, ...] | list[str]) -> set[Line]:
        return set().union(*(explained[name] for name in some))

    needed = [name for name in names if covered([n for n in names if n != name]) != covered(names)]
    rest = [name for name in names if name not in needed]
    choices = ([*needed, *more] for k in range(len(rest) + 1) for more in combinations(rest, k))
    return next(some for some in choices if covered(some) == covered(names))


def _tolerance(peak: Line) -> float:
    """How far from its line a peak may lie: a lopsided shape, the energy scale, and chance."""
    return max(peak.fwhm / 5, _SCALE_ERROR * peak.energy) + peak.fwhm / math.sqrt(peak.counts)


def _explaining(peak: Line, yields: dict[float, float], counts: Vector, selected: bool) -> float:
    """The nuclide's line at the peak, if its other lines leave room for so many events; else 0."""
    reach = max(0.75 * peak.fwhm, _tolerance(peak))
    blend = {line: each for line, each in yields.items() if abs(line - peak.energy) <= reach}
    if not blend:
        return 0.0
    strongest = max(blend, key=blend.__getitem__)
    low, high = sorted([strongest, np.average(list(blend), weights=list(blend.values()))])
    if not low - _tolerance(peak) <= peak.energy <= high + _tolerance(peak):
        return 0.0
    for line, each in yields.items():
        ratio = line / peak.energy
        width = 1.5 * peak.fwhm * max(1, math.sqrt(ratio))
        inside, *sides = (
            counts_between(counts, line + (k - 0.5) * width, line + (k + 0.5) * width)
            for k in (0, -2, -1, 1, 2)
        )
        if line in blend or line < _LOWEST_JUDGED or (selected and not inside):
            continue
        most = max(inside - min(sides), 0) + 3 * math.sqrt(2 * inside + 1)
        # The camera is not known, so its efficiency may go as steeply as E³ or E⁻³.
        least = peak.counts * each / sum(blend.values()) * min(ratio, 1 / ratio) ** 3 / 2
        if least > most:
            return 0.0
    return strongest


def _causes(peak: Line, peaks: list[Line]) -> Iterator[str]:
    """The ways in which other peaks may have made this one."""
    others = [each for each in peaks if each != peak]

    def is_at(energy: float) -> bool:
        return abs(peak.energy - energy) <= 2 * _tolerance(peak)

    for line in others:
        share, of = peak.counts / line.counts, f"of {line.energy:.1f} keV"
        # Pair production starts slowly: 662 keV beside Co-60's 1,173 keV is Cs-137.
        pairs = max(line.energy / (2 * ELECTRON_MASS) - 1, 0) ** 2
        for lost, kind in enumerate(("single", "double"), 1):
            if share < pairs and is_at(line.energy - lost * ELECTRON_MASS):
                yield f"the {kind} escape peak {of}"
        if share < min(pairs, 0.3) and is_at(ELECTRON_MASS):
            yield f"from the pairs {of}"
        back = scattered_energy(line.energy, -1.0)
        is_wide = peak.fwhm > min(line.fwhm, 0.1 * peak.energy)
        if (share < 0.2 and is_at(back)) or (
            share < 1 and is_wide and back - peak.fwhm / 2 < peak.energy < 1.3 * back
        ):
            yield f"the backscatter peak {of}"
        # Where lines are wide themselves, an edge is no wider than they are.
        is_faint_edge = share < 0.3 and 0 < line.energy - back - peak.energy < line.fwhm
        if is_edge_of(line, peak) or (is_faint_edge and peak.fwhm > 0.02 * peak.energy):
            yield f"the Compton edge {of}"
        if share < 0.1 and _X_RAYS[0] < line.energy - peak.energy < _X_RAYS[1]:
            yield f"an X-ray escape peak {of}"
    for one, other in combinations_with_replacement(others, 2):
        if peak.counts < 0.2 * min(one.counts, other.counts) and is_at(one.energy + other.energy):
            yield f"the sum of {one.energy:.1f} and {other.energy:.1f} keV"
