"""How long the camera was live, and in which poses. Still, turning and carried differ only here."""

import logging
from dataclasses import dataclass

import numpy as np
import xarray as xr

from conebin.events.orientation import at_times
from conebin.events.path import CameraPath, on_path
from conebin.events.poses import rotations_to
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import warn

logger = logging.getLogger(__name__)

_TIMED_EVENTS = 200_000
_NEIGHBOURS = 33
_LONGEST_WAIT = 30
"""Times the median of the neighbouring waits. Chance makes a longer one once in 10⁹ events."""


@dataclass(frozen=True)
class Poses:
    """A point p of the camera lies at rotation · p + origin, for a share of the live time."""

    rotations: Matrix
    origins: Matrix
    shares: Vector

    @classmethod
    def of(cls, events: xr.Dataset, frame: str = "camera", most: int = 1000) -> "Poses":
        """At even steps of the live time, in order. A still camera has one."""
        steps = (np.arange(most) + 0.5) / most
        if "path" in events.attrs:
            path, times, clock = events.attrs["path"]
            turned, moved = path.at(np.interp(steps * events.attrs["live_time"], clock, times))
            return cls(turned, moved, np.full(most, 1 / most))
        if (rotations := rotations_to(frame, some := _some(events))) is None:
            return cls(np.eye(3)[None], np.zeros((1, 3)), np.ones(1))
        chosen = np.searchsorted(np.cumsum(live_shares(some)), steps)
        chosen, counts = np.unique(chosen, return_counts=True)
        return cls(rotations[chosen], np.zeros((len(chosen), 3)), counts / most)


def timed(events: xr.Dataset, path: CameraPath | None, live_time: float | None) -> xr.Dataset:
    """With their poses on the `path`, and attrs["live_time"] wherever it can be told.

    A `live_time` that is given or recorded is the whole run's, so gaps in the path shorten it.
    attrs["live_time_origin"] says where it came from.
    """
    recorded = events.attrs.get("live_time_origin", "as the input records")
    origin = "as given" if live_time else recorded
    live_time = live_time or events.attrs.get("live_time")
    placed = events if path is None else on_path(events, path)
    if path is None and "live_clock" in events and "live_time" in events.attrs:
        clock = events["live_clock"] * (live_time / events.attrs["live_time"])
        placed = events.assign(live_clock=clock)
    elif len(ends := _runs(events, path)):
        times = np.unique(np.append(ends, [] if path is None else path.time))
        middles = (times[1:] + times[:-1]) / 2
        live = np.diff(times) * (np.searchsorted(ends, middles) % 2)
        scale = live_time / live.sum() if live_time else 1.0
        origin = origin if live_time else "from the events' times, with no dead time but pauses"
        if path is not None and (unknown := live[~(known := path.is_known(middles))].sum()):
            origin += f", less {scale * unknown:.3g} s for which {path.name} has no pose"
            live = live * known
        seconds = scale * np.append(0, np.cumsum(live))
        placed = placed.assign(live_clock=at_times(placed, lambda t: np.interp(t, times, seconds)))
        placed = placed if path is None else placed.assign_attrs(path=(path, times, seconds))
        live_time = float(seconds[-1])
    if not live_time:
        return placed
    return placed.assign_attrs(live_time=live_time, live_time_origin=origin)


def report_live_time(events: xr.Dataset) -> None:
    if origin := events.attrs.get("live_time_origin"):
        seconds = events.attrs.get("live_time")
        if seconds:
            logger.info("The live time is %.6g s, %s. --live-time sets it.", seconds, origin)


def live_shares(events: xr.Dataset) -> Vector:
    """The share of the live time that each event's pose stands for.

    That is the time nearer to this event than to any other. Counting events instead would credit
    the poses in which the source is brightest. Where nothing has told the live time, a wait too
    long for chance is dead time.
    """
    count = events.sizes["event"]
    clock = events.get("live_clock", events.get("time", np.zeros(count)))
    times, moment = np.unique(clock, return_inverse=True)
    if len(times) < 2 or not np.isfinite(times).all():
        warn(
            "The events have no times, so the time at each attitude is taken from their number. "
            "Fluences are off if the source's rate changed as the camera turned."
        )
        return np.full(count, 1 / count)
    waits = np.diff(times)
    if "live_clock" not in events:
        usual = _usual(waits)
        waits = np.where(waits > _LONGEST_WAIT * usual, usual, waits)
    waits = np.pad(waits, 1, mode="edge")
    live = (waits[:-1] + waits[1:]) / np.bincount(moment)
    return live[moment] / live[moment].sum()


def _runs(events: xr.Dataset, path: CameraPath | None) -> Vector:
    """The start and the stop of each stretch between pauses, in turn; none if times cannot tell."""
    if "time" not in events:
        return np.empty(0)
    times = _some(events[["time"]])["time"].to_numpy().astype(float)
    times = times[np.isfinite(times)]
    # Inputs whose clocks overlap may have been recorded together, or one after another.
    joined = len(events.attrs.get("inputs", ())) > 1 and len(times) > 1
    is_ambiguous = joined and np.diff(times).min() < -np.ptp(times) / 4
    if len(times := np.unique(times)) < 2 or is_ambiguous:
        return np.empty(0) if path is None else path.time[[0, -1]]
    usual = _usual(waits := np.diff(times))
    pauses = np.flatnonzero(waits > _LONGEST_WAIT * usual)
    starts = times[np.append(0, pauses + 1)] - usual[np.append(0, pauses)] / 2
    stops = times[np.append(pauses, -1)] + usual[np.append(pauses, -1)] / 2
    return np.column_stack([starts, stops]).ravel()


def _usual(waits: Vector) -> Vector:
    from scipy.ndimage import median_filter

    return median_filter(waits, min(_NEIGHBOURS, len(waits)), mode="reflect")


def _some(events: xr.Dataset) -> xr.Dataset:
    return events.isel(
        event=slice(None, None, 1 + events.sizes["event"] // _TIMED_EVENTS)
    ).compute()
