"""Where the rate of some events changes. Times here are live seconds, in rising order."""

from typing import NamedTuple

import numpy as np

from conebin.responses.projection import Window
from conebin.support.arrays import Vector

_FALSE_ALARMS = 0.005
"""How often chance alone may give a flare, or a block."""
_FEWEST = 4
_MOST_CELLS = 1500
_ABOVE = 3.0
"""A block belongs to a flare if it is this many σ above the quiet rate."""
_QUIET_SHARE = 0.1
"""The quiet rate is that of the lowest block which lasts this share of the time."""


class Flare(NamedTuple):
    start: float
    stop: float
    start_error: float
    stop_error: float


def brightest_moment(times: Vector, span: Window) -> float | None:
    """The middle of the stretch that most exceeds a steady rate, if chance cannot explain it.

    Every run of 4, 8, 16... events is tried, which is much quicker than finding blocks.
    """
    count, gaps = len(times), np.diff(times)
    if count < 2 * _FEWEST or not gaps.any():
        return None
    tick, best, moment = gaps[gaps > 0].min(), 2 * np.log(count / _FALSE_ALARMS), None
    for size in 2 ** np.arange(np.log2(_FEWEST), np.log2(count - 1)).astype(int):
        first = int(np.argmin(times[size:] - times[:-size]))
        share = (times[first + size] - times[first] + tick) / (np.ptp(span) + tick)
        if share * count < size:
            rest = count - size
            gain = 2 * (
                size * np.log(size / count / share) + rest * np.log(rest / count / (1 - share))
            )
            if gain > best:
                best, moment = gain, float(times[first + size // 2])
    return moment


def block_edges(times: Vector, span: Window) -> Vector:
    """Scargle's Bayesian blocks. Many events are taken in groups, and each edge is then refined."""
    moments, counts = np.unique(times, return_counts=True)
    if len(moments) < _FEWEST:
        return np.array(span)
    size = -(-len(moments) // _MOST_CELLS)
    firsts = np.arange(0, len(moments), size)
    between = (moments[firsts[1:] - 1] + moments[firsts[1:]]) / 2
    edges = _best_edges(np.array([span[0], *between, span[1]]), np.add.reduceat(counts, firsts))
    rates = np.histogram(times, edges)[0] / np.diff(edges)
    for k in range(1, len(edges) - 1):
        at = np.searchsorted(moments, edges[k])
        near = np.arange(max(at - 2 * size, 0), min(at + 2 * size, len(moments)))
        near = near[(edges[k - 1] < moments[near]) & (moments[near] < edges[k + 1])]
        if len(near) and rates[k - 1] and rates[k]:
            # The events at an edge go to the brighter side.
            falls = rates[k - 1] > rates[k]
            before = np.cumsum(counts[near]) - counts[near] * (not falls)
            gains = before * np.log(rates[k - 1] / rates[k]) - moments[near] * (
                rates[k - 1] - rates[k]
            )
            edges[k] = np.nextafter(moments[near[gains.argmax()]], np.inf if falls else -np.inf)
    # The group that straddles a step can be left as a block, with next to nothing in it.
    counts = np.histogram(times, edges := np.unique(edges))[0]
    rates = counts / np.diff(edges)
    before, after = np.append(np.inf, rates[:-1]), np.append(rates[1:], np.inf)
    is_sliver = (counts < max(size, 2)) & (rates >= np.minimum(before, after))
    return np.delete(edges, (np.arange(len(rates)) + (after < before))[is_sliver])


def _best_edges(edges: Vector, counts: Vector) -> Vector:
    """Scargle's recursion, with his prior. astropy's is 20 times slower, and takes no cells."""
    cost = 4 - np.log(73.53 * _FALSE_ALARMS * len(counts) ** -0.478)
    sums, best = np.append(0, np.cumsum(counts)), np.zeros(len(edges))
    starts = np.zeros(len(edges), int)
    for stop in range(1, len(edges)):
        inside, widths = sums[stop] - sums[:stop], edges[stop] - edges[:stop]
        gains = best[:stop] + inside * np.log(inside / (widths + 1e-300))
        starts[stop] = gains.argmax()
        best[stop] = gains[starts[stop]] - cost
    chosen = [len(counts)]
    while chosen[-1]:
        chosen.append(starts[chosen[-1]])
    return np.unique(edges[chosen])


def find_flare(times: Vector, span: Window) -> Flare | None:
    """From the first to the last block that stands above the quiet rate."""
    edges = block_edges(times, span)
    counts, widths = np.histogram(times, edges)[0], np.diff(edges)
    rates, is_long = counts / widths, widths >= min(_QUIET_SHARE * widths.sum(), widths.max())
    quiet = int(np.where(is_long, rates, np.inf).argmin())
    noise = np.sqrt((counts + counts[quiet]) / (widths * widths[quiet]))  # Were both alike.
    if not len(above := np.flatnonzero(rates - rates[quiet] > _ABOVE * noise)):
        return None
    ends = above[[0, -1]]
    errors = np.minimum(2 * rates[ends] / (rates[ends] - rates[quiet]) ** 2, widths[ends])
    return Flare(float(edges[ends[0]]), float(edges[ends[1] + 1]), *errors.tolist())
