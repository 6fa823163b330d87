"""The runs that a measurement times, and the on-time and off-times that the user gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import xarray as xr

from conebin.events.checks import as_events
from conebin.events.exposure import timed
from conebin.events.select import select_events
from conebin.events.table import keep, named
from conebin.formats.path import read_path
from conebin.imaging.gain import with_gain
from conebin.imaging.option import as_text
from conebin.imaging.pipeline import Selection
from conebin.imaging.settings import Settings
from conebin.inference.source.aperture import NET, ON_CONE, Aperture, FramedEvents
from conebin.inference.source.timeline import Timeline, outside
from conebin.inference.source.transient import Timing
from conebin.responses.projection import Window
from conebin.support.arrays import Vector
from conebin.support.errors import InputError
from conebin.support.limits import require_memory
from conebin.support.typed import Span

_BYTES_AN_EVENT = 400.0


@dataclass(frozen=True, eq=False)
class Run:
    """One observation, with its single events unless it is of binned counts."""

    selection: Selection
    seen: FramedEvents | None

    @classmethod
    def of(cls, selection: Selection, frame: str) -> "Run":
        data, settings = selection.data, selection.settings
        if data.attrs.get("kind") == "counts":
            return cls(selection, None)
        require_memory(
            _BYTES_AN_EVENT * data.sizes["event"],
            "measuring these events",
            "Select fewer with --time or --energy.",
        )
        events = select_events(with_gain(as_events(data), settings).compute())
        # It is fitted once, to all the events.
        settings = replace(settings, gain=events.attrs["gain"] if settings.gain else None)
        path = None if settings.path is None else read_path(settings.path)
        events = timed(events, path, settings.live_time)
        if settings.energy:
            total, (low, high) = events["e1"] + events["e2"], settings.energy
            is_inside = (total >= (low or 0)) & (total <= (high or np.inf))
            events = keep(events, is_inside, "energy out of range")
        return cls(selection._replace(settings=settings), FramedEvents(events, frame))

    @cached_property
    def timeline(self) -> Timeline | None:
        return Timeline.of(self.seen) if self.seen and self.seen.events.sizes["event"] else None

    def has_off(self, timing: Timing | None) -> bool:
        return bool(timing and self.timeline and self.timeline.seconds(*timing.off))

    def net_weights(self, aperture: Aperture, timing: Timing | None) -> Vector:
        """With these, a sum over all its events is one over the source's own, in the on-time."""
        assert self.seen is not None
        rings, weights, timeline = aperture.rings(self.seen), self.seen.weights, self.timeline
        if timing is None or timeline is None:
            return NET[rings] * weights
        on = timeline.during(timing.on)
        if not self.has_off(timing):
            return NET[rings] * weights * on
        ratio = timeline.seconds(timing.on) / timeline.seconds(*timing.off)
        return ON_CONE[rings] * weights * (on - ratio * timeline.during(*timing.off))

    def during(self, timing: Timing, *, with_background: bool) -> Selection | None:
        """Its events of the on-time, if it has any, with those of the off-time as a background."""
        assert self.timeline is not None
        if not self.timeline.during(timing.on).any():
            return None
        data, settings = self.selection.data, self.selection.settings
        backgrounds = settings.background or ()
        if with_background and (off := self.timeline.during(*timing.off)).any():
            backgrounds += (keep(self.timeline.seen.events, xr.DataArray(off, dims="event"), "on"),)
        own = {"live_time": self.timeline.seconds(timing.on), "live_time_origin": ""}
        return self.selection._replace(
            data=select_events(data, time=timing.on).assign_attrs(own),
            settings=replace(settings, background=backgrounds, live_time=None),
        )


def why_untimed(runs: Sequence[Run]) -> str:
    """A sentence, if any run's events cannot be followed in time."""
    for run in runs:
        if run.seen is None:
            return "Binned counts are read without their times."
        if run.timeline is None:
            events = run.seen.events
            cause = "the events have no times"
            if "time" in events and np.isfinite(events["time"]).any():
                cause = "the times are missing in part, all alike, or from clocks that overlap"
            return named(events.attrs, f"{cause}.")
    return ""


def given_timing(runs: Sequence[Run], settings: Settings) -> Timing | None:
    """From --on and --off. Without --on, it is the longest stretch that is not off."""
    if not (settings.on or settings.off):
        return None
    if cause := why_untimed(runs):
        raise InputError(
            f"{cause} Leave out --on and --off, or give events with times: "
            "in a table, as a column named time."
        )
    timelines = [run.timeline for run in runs if run.timeline]
    span = min(each.span[0] for each in timelines), max(each.span[1] for each in timelines)

    def checked(flag: str, given: Span) -> Window:
        start, stop = (end if own is None else own for own, end in zip(given, span, strict=True))
        window = max(start, span[0]), min(stop, span[1])
        if not any(each.during(window).any() and each.seconds(window) for each in timelines):
            raise InputError(
                f"{flag} {as_text(given, ':')} holds no events. They lie from {span[0]:.12g} to "
                f"{span[1]:.12g} s: give a stretch of that time."
            )
        return window

    off = sorted(checked("--off", each) for each in settings.off)
    if settings.on:
        on = checked("--on", settings.on)
    else:
        gaps = zip([span[0], *(b for _, b in off)], [*(a for a, _ in off), span[1]], strict=True)
        on = max(gaps, key=lambda gap: gap[1] - gap[0])
        if on[0] >= on[1]:
            raise InputError("--off leaves no time for the source. Shorten it.")
    stretches = sorted([(*on, "--on"), *((*each, "--off") for each in off)])
    for (a, b, first), (c, d, second) in pairwise(stretches):
        if c < b:
            raise InputError(
                f"{first} {a:.12g}:{b:.12g} and {second} {c:.12g}:{d:.12g} overlap, and an event "
                "cannot count twice. Give stretches that are apart."
            )
    # An event at a shared end is on.
    rest = [part for each in off or [span] for part in outside(each, on)]
    has_events = any(each.during(*rest).any() and each.seconds(*rest) for each in timelines)
    return Timing(on, tuple(rest) if has_events else ())
