"""A source's rate over time, and a transient's T90."""

import numpy as np

from conebin.inference.source.aperture import NET, ON_CONE, Aperture
from conebin.inference.source.blocks import block_edges
from conebin.inference.source.timeline import Timeline
from conebin.inference.source.transient import Timing
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError

MOST_BINS = 100_000
_FINE_BINS, _RESAMPLES = 1000, 200


def light_curve(
    timeline: Timeline, aperture: Aperture, timing: Timing | None, bin_width: float | None
) -> dict[str, Vector]:
    """Columns over even bins of this many seconds, or else over Bayesian blocks."""
    rings, (first, last) = aperture.rings(timeline.seen), timeline.span
    if bin_width is None:
        start, stop = timeline.clock_at(timeline.span)
        edges = timeline.time_at(block_edges(timeline.clock[rings == 0], (start, stop)))
    elif (last - first) / bin_width > MOST_BINS:
        raise InputError(
            f"--bin-width {bin_width:g} would cut {last - first:.4g} s into more than "
            f"{MOST_BINS:,} bins. Give a wider one, or select a stretch with --time."
        )
    else:
        steps = np.arange(np.floor(first / bin_width), np.ceil(last / bin_width) + 1)
        edges = bin_width * steps
    seconds, (counts, net, variance) = _binned(timeline, rings, timing, edges)
    if timing and timing.off:
        variance += (seconds * _quiet_rate(timeline, rings, timing)[1]) ** 2
    live = seconds > 0
    return {
        "start": edges[:-1][live],
        "stop": edges[1:][live],
        "seconds": seconds[live],
        "counts": counts[live],
        "background": (counts - net)[live],
        "rate": net[live] / seconds[live],
        "rate_error": np.sqrt(variance.clip(1))[live] / seconds[live],
    }


def duration(
    timeline: Timeline, aperture: Aperture, timing: Timing, seed: int
) -> tuple[float, float]:
    """T90, from 5% to 95% of the net counts in the on-time, and its error by resampling."""
    rings, random = aperture.rings(timeline.seen), np.random.default_rng(seed)
    start, stop = np.clip(timing.on, *timeline.span)
    edges = np.linspace(start, stop, _FINE_BINS + 1)
    seconds, (_, net, variance) = _binned(timeline, rings, timing, edges)
    noise = np.sqrt(variance) * random.normal(size=(_RESAMPLES, _FINE_BINS))
    if timing.off:
        level = _quiet_rate(timeline, rings, timing)[1] * random.normal(size=(_RESAMPLES, 1))
        noise += level * seconds
    sums = np.cumsum(np.vstack([net, net + noise]), axis=1)
    # A noisy sum crosses a level many times. The time spent below it lies amid those crossings.
    below = [np.sum(sums < share * sums[:, -1:], axis=1) for share in (0.05, 0.95)]
    best, *others = (below[1] - below[0]) * (edges[1] - edges[0])
    return float(best), float(np.std(others))


def _binned(
    timeline: Timeline, rings: Index, timing: Timing | None, edges: Vector
) -> tuple[Vector, Matrix]:
    """Each bin's live time; and its events on the cone, their excess, and the variance of that."""
    has_off, weights = bool(timing and timing.off), timeline.seen.weights
    net = (ON_CONE if has_off else NET)[rings] * weights
    sums = np.array(
        [
            np.histogram(timeline.times, edges, weights=each)[0]
            for each in (ON_CONE[rings] * weights, net, net**2)
        ]
    )
    seconds = np.diff(timeline.clock_at(edges))
    if timing and timing.off:
        sums[1] -= seconds * _quiet_rate(timeline, rings, timing)[0]
    return seconds, sums


def _quiet_rate(timeline: Timeline, rings: Index, timing: Timing) -> tuple[float, float]:
    """On the cone, with its error."""
    return timeline.rate(ON_CONE[rings] * timeline.seen.weights, *timing.off)
