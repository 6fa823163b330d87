"""One run's events in time: its live clock, and the stretches in which the camera held still."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conebin.events.poses import origins_of, rotations_to
from conebin.inference.source.aperture import FramedEvents
from conebin.responses.projection import Window
from conebin.support.arrays import Mask, Vector

_STILL = np.radians(10)
"""Within this turn, or a move that looks as large from the source, areas change by little."""
_POSES = 2000


@dataclass(frozen=True, eq=False)
class Timeline:
    """`times` are the events' own, and `clock` is the live time so far. Both are in their order."""

    seen: FramedEvents
    times: Vector
    clock: Vector

    @classmethod
    def of(cls, seen: FramedEvents) -> "Timeline | None":
        """If `events.exposure.timed` could tell the live time from the events' times."""
        if not {"time", "live_clock"} <= seen.events.keys():
            return None
        times, clock = (seen.events[name].values.astype(float) for name in ("time", "live_clock"))
        if not (np.isfinite(times).all() and np.ptp(clock) > 0 and np.ptp(times) > 0):
            return None
        # A recorded live time may include a stretch before or after all the events.
        return cls(seen, times, clock * min(np.ptp(times) / np.ptp(clock), 1))

    @cached_property
    def _knots(self) -> tuple[Vector, Vector]:
        return np.sort(self.times), np.sort(self.clock)

    @property
    def span(self) -> Window:
        """In the events' own time."""
        return float(self._knots[0][0]), float(self._knots[0][-1])

    def clock_at(self, times: Sequence[float] | Vector) -> Vector:
        return np.interp(times, *self._knots)

    def time_at(self, clock: Sequence[float] | Vector) -> Vector:
        return np.interp(clock, *self._knots[::-1])

    def seconds(self, *intervals: Window) -> float:
        """The live time in them."""
        return float(sum(np.ptp(self.clock_at(each)) for each in intervals))

    def during(self, *intervals: Window) -> Mask:
        inside = np.zeros(len(self.times), bool)
        for start, stop in intervals:
            inside |= (start <= self.times) & (self.times <= stop)
        return inside

    def rate(self, weights: Vector, *intervals: Window) -> tuple[float, float]:
        """The events' `weights` for each live second in the intervals, and its error."""
        own, seconds = weights[self.during(*intervals)], self.seconds(*intervals)
        return float(own.sum() / seconds), float(np.linalg.norm(own) / seconds)

    def still_round(self, moment: float, place: Vector) -> Window:
        """The stretch round a moment in which the camera saw `place`, (x, y, z, w), as then."""
        some = np.argsort(self.times)[:: 1 + len(self.times) // _POSES]
        events, times = self.seen.events.isel(event=some), self.times[some]
        now, turns = min(int(np.searchsorted(times, moment)), len(some) - 1), np.zeros(len(some))
        if (rotations := rotations_to(self.seen.frame, events)) is not None:
            traces = np.einsum("nij,ij->n", rotations, rotations[now])
            turns += np.arccos(np.clip((traces - 1) / 2, -1, 1))
        if (origins := origins_of(events)) is not None and place[3]:
            distance = np.linalg.norm(place[:3] / place[3] - origins[now])
            turns += np.linalg.norm(origins - origins[now], axis=1) / distance
        away = times[turns > _STILL]
        first, last = self.span
        return max(away[away < moment], default=first), min(away[away > moment], default=last)


def outside(span: Window, inner: Window) -> tuple[Window, ...]:
    """What is left of `span`."""
    start, stop = np.nextafter(inner, [-np.inf, np.inf]).tolist()
    sides = (span[0], min(start, span[1])), (max(stop, span[0]), span[1])
    return tuple((low, high) for low, high in sides if low < high)
