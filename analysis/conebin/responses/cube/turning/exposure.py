"""How long a turning camera held each attitude."""

import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

from conebin.events.poses import rotations_to
from conebin.responses.cone.cones import sample_events
from conebin.responses.cube.turning.attitudes import group_attitudes
from conebin.responses.cube.turning.camera_maps import CameraMaps
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import ConebinWarning

_TIMED_EVENTS = 200_000
_MOST_ATTITUDES = 3_000
_NEIGHBOURS = 33
_LONGEST_WAIT = 30
"""Times the median of the neighbouring waits. Chance makes a longer one once in 10⁹ events."""


@dataclass(frozen=True)
class Exposure:
    """The share of the live time at each of some `rotations`, from the camera to the sky."""

    rotations: Matrix
    shares: Vector

    @classmethod
    def of(cls, events: xr.Dataset, frame: str, step: float, seed: int) -> "Exposure":
        """From the events' times and pointing, in steps of `step` radians or as few more as fit."""
        events = sample_events(events, _TIMED_EVENTS, seed)
        rotations = rotations_to(frame, events)
        if rotations is None:
            return cls(np.eye(3)[None], np.ones(1))
        while len((grouped := group_attitudes(rotations, step))[0]) > _MOST_ATTITUDES:
            step *= 1.5
        return cls(grouped[0], np.bincount(grouped[1], live_shares(events)).astype(float))

    def mean(self, maps: CameraMaps, points: Matrix) -> Vector:
        """The time average of a single map toward each point."""
        attitudes = np.arange(len(self.shares))
        seen = np.empty((len(attitudes), len(points)), np.float32)
        maps.fill(np.zeros_like(attitudes), self.rotations, attitudes, points, seen)
        return (self.shares.astype(np.float32) @ seen).astype(float)


def live_shares(events: xr.Dataset) -> Vector:
    """The share of the live time that each event's attitude stands for.

    That is the time nearer to this event than to any other. Counting events instead would credit
    the attitudes at which the source is brightest. Where no attitude file has told the live time,
    a wait too long for chance is dead time.
    """
    from scipy.ndimage import median_filter

    count = events.sizes["event"]
    clock = events.get("live_clock", events.get("time", np.zeros(count)))
    times, moment = np.unique(clock, return_inverse=True)
    if len(times) < 2 or not np.isfinite(times).all():
        warnings.warn(
            "The events have no times, so the time at each attitude is taken from their number. "
            "Fluences are off if the source's rate changed as the camera turned.",
            ConebinWarning,
            stacklevel=3,
        )
        return np.full(count, 1 / count)
    waits = np.diff(times)
    if "live_clock" not in events:
        usual = median_filter(waits, min(_NEIGHBOURS, len(waits)), mode="reflect")
        waits = np.where(waits > _LONGEST_WAIT * usual, usual, waits)
    waits = np.pad(waits, 1, mode="edge")
    live = (waits[:-1] + waits[1:]) / np.bincount(moment)
    return live[moment] / live[moment].sum()
