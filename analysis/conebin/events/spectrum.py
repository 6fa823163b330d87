"""The spectrum of total energy, and the lines in it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from conebin.events.table import ENERGIES, blocks
from conebin.physics.gaussian import FWHM_PER_SIGMA
from conebin.physics.kinematics import scattered_energy
from conebin.support.arrays import Vector

# Bins are even in ln E, so a width in bins is a share of the energy.
_LOWEST, _HIGHEST, _STEP = 5.0, 200_000.0, 2.5e-4
_BINS = round(np.log(_HIGHEST / _LOWEST) / _STEP)
_WIDTHS = np.unique(np.geomspace(0.002, 0.2, 21) / _STEP / 2).astype(int)  # Half widths in bins.
_SIGNIFICANCE = 4.5


class Line(NamedTuple):
    """A peak's centre and full width at half maximum in keV, and its events above the rest."""

    energy: float
    fwhm: float
    counts: float


def find_lines(events: xr.Dataset, *, least_share: float = 0.03) -> list[Line]:
    """The peaks in E₁ + E₂ up to about a third wide, strongest first. A continuum has none.

    Peaks with less than `least_share` of the events are left out. By default that passes over
    an instrument's own background lines, such as 511 keV, under a source's continuum.
    """
    counts = spectrum_of(events)
    peaks = peaks_in(counts)
    lines = [peak for peak in peaks if not any(is_edge_of(line, peak) for line in peaks)]
    return [line for line in lines if line.counts >= least_share * counts.sum()]


def counts_between(counts: Vector, low: float, high: float) -> float:
    """The events of a spectrum in a range of keV."""
    start, stop = np.rint(np.log(np.maximum([low, high], _LOWEST) / _LOWEST) / _STEP).astype(int)
    return float(counts[start:stop].sum())


def peaks_in(counts: Vector) -> list[Line]:
    """Strongest first, and whatever their cause."""
    return list(_peaks_in(counts.astype(float).tobytes()))


@lru_cache(maxsize=4)  # Several steps of a run ask about the same spectrum.
def _peaks_in(spectrum: bytes) -> list[Line]:
    counts = np.frombuffer(spectrum)
    running = np.concatenate([[0], np.cumsum(counts)])
    candidates = [peak for half in _WIDTHS for peak in _peaks(running, int(half))]
    lines: list[Line] = []
    # With nothing beside it, a peak is as significant in a wide window as in one that fits it.
    for _, centre, half in sorted(candidates, key=lambda each: (-each[0], each[2])):
        energy, reach = _energy(centre + 0.5), half * _STEP
        if all(abs(energy - line.energy) > line.fwhm + reach * energy for line in lines):
            line = _measure(counts, centre, half)
            if all(abs(line.energy - other.energy) > other.fwhm for other in lines):
                lines.append(line)
    return sorted(lines, key=lambda line: -line.counts)


def is_edge_of(line: Line, bump: Line) -> bool:
    """Photons that escape make a bump below a line's Compton edge, wider than the line itself."""
    edge = line.energy - scattered_energy(line.energy, -1.0)
    near = -0.25 < (edge - bump.energy) / bump.fwhm < 1.5
    return bool(near and bump.fwhm > 1.1 * line.fwhm and line.counts > 0.1 * bump.counts)


def _energy(position: float) -> float:
    return float(_LOWEST * np.exp(_STEP * position))


def spectrum_of(events: xr.Dataset) -> Vector:
    """Counts of E₁ + E₂, in bins that are even in ln E."""
    counts = np.zeros(_BINS)
    random = np.random.default_rng(0)
    for block in blocks(events[list(ENERGIES)]):
        with np.errstate(over="ignore", invalid="ignore"):
            total = block["e1"].to_numpy().astype(float) + block["e2"].to_numpy()
        total = total[(total > _LOWEST) & (total < _HIGHEST)]
        # Energies in whole channels form a comb, whose teeth are no lines.
        if channel := _channel_width(total):
            total = np.maximum(total + channel * (random.random(len(total)) - 0.5), _LOWEST)
        bins = (np.log(total / _LOWEST) / _STEP).astype(np.intp)
        counts += np.bincount(bins, minlength=_BINS)[:_BINS]
    return counts


def _channel_width(total: Vector) -> float:
    sample = total[:20_000]
    distinct = np.unique(sample.round(3))
    if not 12 <= len(distinct) < 0.9 * len(sample):
        return 0.0
    gaps = np.diff(distinct)
    width = float(np.quantile(gaps, 0.25, method="lower"))
    # The sharp lines of an ideal detector repeat values too, but not at even steps.
    return width if np.mean(np.abs(gaps / width - np.rint(gaps / width)) < 0.1) > 0.7 else 0.0


def _peaks(running: Vector, half: int) -> list[tuple[float, int, int]]:
    """(significance, bin, half) of windows that stand above their neighbours on both sides.

    An edge or a threshold stands above one side only.
    """
    centres = np.arange(0, _BINS, max(1, half // 4))

    def between(start: int, stop: int) -> Vector:
        return running.take(centres + stop, mode="clip") - running.take(
            centres + start, mode="clip"
        )

    width = 2 * half + 1
    inside = between(-half, half + 1)
    gap = half + half // 2
    # Narrow sides follow a steep continuum; wide ones lend weight to a handful of events.
    significance = np.zeros(len(centres))
    near = np.maximum(between(-gap - width, -gap), between(gap + 1, gap + 1 + width))
    for ratio in (1, 3):
        reach = ratio * width
        side = np.maximum(between(-gap - reach, -gap), between(gap + 1, gap + 1 + reach))
        significance = np.maximum(
            significance, _excess(inside, np.maximum(side, ratio * near), ratio)
        )
    # The hump of a continuum is significant too, but shallow for its width.
    sharp = inside > near * (1 + 5 * width * _STEP)
    alone = (inside >= 3) & (inside >= 0.75 * running[-1])
    score = np.where(sharp & ((significance > _SIGNIFICANCE) | alone), significance, 0)
    highest = (score > np.roll(score, 1)) & (score >= np.roll(score, -1))
    return [(float(score[k]), int(centres[k]), half) for k in np.flatnonzero(highest)]


def _excess(on: Vector, off: Vector, ratio: int) -> Vector:
    """Li and Ma's significance of `on` over `off`, which was counted `ratio` times as wide."""
    mean = np.maximum((on + off) / (1 + ratio), 1e-300)
    twice_log = 2 * on * np.log(np.maximum(on, 1e-300) / mean)
    twice_log += 2 * off * np.log(np.maximum(off, 1e-300) / (ratio * mean))
    return np.where(on * ratio > off, np.sqrt(np.maximum(twice_log, 0)), 0)


def _measure(counts: Vector, centre: int, half: int) -> Line:
    """Where the smoothed peak falls to half its height over a straight baseline."""
    reach = 5 * half
    part = np.pad(counts, reach)[centre : centre + 2 * reach + 1]
    offsets = np.arange(-reach, reach + 1)
    (before, low), (after, high) = (
        _foot(part[: 4 * half], half),
        _foot(part[::-1][: 4 * half], half),
    )
    baseline = np.interp(offsets, [before - reach, reach - after], [low, high])
    window = np.abs(offsets) <= half
    # Enough smoothing to quieten the counts, and no more.
    sigma = half * float(np.clip(1.5 * part[window].sum() ** -0.3, 0.08, 0.8))
    kernel = np.exp(-0.5 * (offsets / sigma) ** 2)
    smooth = np.convolve(part - baseline, kernel / kernel.sum(), "same")
    top = int(np.argmax(np.where(window, smooth, -np.inf)))
    below = np.flatnonzero(smooth < smooth[top] / 2)
    left = below[below < top].max(initial=-1) + 0.5
    right = below[below > top].min(initial=len(part)) - 0.5
    width = np.sqrt(max((right - left) ** 2 - (FWHM_PER_SIGMA * sigma) ** 2, (half / 2) ** 2))
    middle = (left + right) / 2 - reach
    energy = _energy(centre + middle + 0.5)
    net = (part - baseline)[np.abs(offsets - middle) <= 1.25 * width].sum()
    return Line(energy, float(energy * width * _STEP), max(float(net), 1.0))


def _foot(side: Vector, half: int) -> tuple[float, float]:
    """The place and level of the baseline in the bins that lead up to a peak.

    That is their outer half, unless another peak lies there: then it is the valley between.
    """
    sums = side.reshape(4, half).sum(axis=1)
    outer, valley = sums[:2].mean(), int(sums.argmin())
    if outer - sums[valley] > 4 * np.sqrt(outer):
        return (valley + 0.5) * half, sums[valley] / half
    return half, outer / half
