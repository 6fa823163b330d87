"""How long a turning camera held each attitude."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from conebin.events.exposure import live_shares
from conebin.events.poses import rotations_to
from conebin.responses.cone.cones import sample_events
from conebin.responses.cube.turning.attitudes import group_attitudes
from conebin.responses.cube.turning.camera_maps import CameraMaps
from conebin.support.arrays import Matrix, Vector

_TIMED_EVENTS = 200_000
_MOST_ATTITUDES = 3_000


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
