"""Whether a source is a transient, when it shone, and which times show its background."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from conebin.inference.source.aperture import NET, Aperture, FramedEvents
from conebin.inference.source.blocks import Flare, brightest_moment, find_flare
from conebin.inference.source.timeline import Timeline, outside
from conebin.responses.projection import Projection, Window

_MARGINS = np.array([-0.1, 0.4])
"""Of a flare's length: blocks end where its wings sink into the background, not where they end."""
_LEAST_OFF = 0.1
"""The share of the time below which what is left shows too little of the background."""
_RISE = 4.0
"""The σ by which the source itself, and not just the background, must be brighter in a flare."""
_MOST_EVENTS, _MOST_SOURCES = 300_000, 10
_FADED = 0.2
"""Outside it, a transient has at most this share of its rate."""


class Timing(NamedTuple):
    """In the events' own time. Without `off`, the background comes from side bands of the ARM."""

    on: Window
    off: tuple[Window, ...]
    flare: Flare | None = None


def burst_of_all_events(timeline: Timeline) -> Timing | None:
    """A rise in the whole rate. It shows a source that the whole run's image could bury."""
    clock, span = np.sort(timeline.clock), _on_clock(timeline, timeline.span)
    if brightest_moment(clock, span) is None or not (flare := find_flare(clock, span)):
        return None
    timing = _timing(timeline, flare, timeline.span)
    return timing if timing.off else None


def find_transient(timeline: Timeline, aperture: Aperture) -> Timing | None:
    """From the events whose cones fit the source."""
    rings = aperture.rings(timeline.seen)
    clock = np.sort(timeline.clock[rings == 0])
    if (moment := brightest_moment(clock, _on_clock(timeline, timeline.span))) is None:
        return None
    still = timeline.still_round(float(timeline.time_at([moment])[0]), aperture.place)
    first, last = span = _on_clock(timeline, still)
    if first == last or not (flare := find_flare(clock[(first <= clock) & (clock <= last)], span)):
        return None
    # A camera that moves can make a step of a steady source, but not a rise and a fall.
    if still != timeline.span and (flare.start == first or flare.stop == last):
        return None
    timing = _timing(timeline, flare, still)
    assert timing.flare is not None
    bright = timing.flare[:2]
    if not (quiet := outside(still, bright)) or not timeline.seconds(*quiet):
        return None
    net = NET[rings] * timeline.seen.weights
    (on, on_error), (off, off_error) = timeline.rate(net, bright), timeline.rate(net, *quiet)
    rises = on - off > _RISE * np.hypot(on_error, off_error)
    return timing if rises and off - 2 * off_error < _FADED * on else None


def transient_notes(projection: Projection, findings: xr.Dataset) -> list[str]:
    """A sentence for each of the brightest listed sources that is one."""
    events, grid = projection.events, projection.grid
    if "live_clock" not in events or not findings.sizes.get("source"):
        return []
    some = events.isel(event=slice(None, None, 1 + events.sizes["event"] // _MOST_EVENTS))
    if not (timeline := Timeline.of(FramedEvents(some.compute(), grid.frame))):
        return []
    places = np.transpose([findings[f"source_{name}"] for name in grid.coordinate_names])
    notes = []
    for position in map(grid.position, places[:_MOST_SOURCES]):
        if (timing := find_transient(timeline, Aperture.of(projection, position))) and timing.flare:
            start, stop = _neat(timing.flare[:2])
            notes.append(
                f"The source at {grid.describe(position)} is a transient, from {start:.14g} to "
                f"{stop:.14g} s, so its flux here is a mean over the whole time. `conebin measure` "
                "takes it in its own time."
            )
    return notes


def _on_clock(timeline: Timeline, interval: Window) -> Window:
    first, last = timeline.clock_at(interval).tolist()
    return first, last


def _neat(ends: Any) -> list[float]:
    """Rounded to under a hundredth of the time between them."""
    return np.round(ends, 2 - math.floor(math.log10(np.ptp(ends) or 1))).tolist()


def _timing(timeline: Timeline, flare: Flare, span: Window) -> Timing:
    """`flare` is on the live clock."""
    ends = np.array(flare[:2])
    start, stop = timeline.time_at(ends).tolist()
    first, last = np.clip(_neat(timeline.time_at(ends + _MARGINS * np.ptp(ends))), *span).tolist()
    off, flare = outside(span, (first, last)), flare._replace(start=start, stop=stop)
    if timeline.seconds(*off) < _LEAST_OFF * timeline.seconds(span):
        return Timing(span, (), flare)
    return Timing((first, last), off, flare)
