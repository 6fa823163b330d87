"""The cone response of a carried camera, which allows for its distance from a source.

A source's events come at a rate that falls as 1/r², and shuffled events at the observed rate. So
the ratio of the two gains a factor 1/r², and each cone's `pace`: the mean rate over its own.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from conebin.events.exposure import Poses, live_shares
from conebin.responses.cone.columns import ConeColumns
from conebin.responses.cone.cones import Cones
from conebin.responses.cone.kernels import Points, pair_values
from conebin.responses.cone.matrix_free import nearness
from conebin.support.arrays import Matrix, Vector

STRENGTH = "counts at 1 m"
"""What the camera would have recorded, had it stood 1 m from a source throughout."""

_NEIGHBOURS = 41
_PAIRS_AT_ONCE = 4_000_000
_POSES = 400


def paced(cones: Cones, events: xr.Dataset) -> Cones:
    """The cones of these events, with their paces."""
    from scipy.ndimage import uniform_filter1d

    order, paces = np.argsort(events["live_clock"].to_numpy(), kind="stable"), np.empty(len(cones))
    seconds, counts = (
        uniform_filter1d(each[order], _NEIGHBOURS) for each in (live_shares(events), cones.weights)
    )
    paces[order] = seconds / np.maximum(counts, 1e-6 * counts.mean())
    return replace(cones, paces=paces / np.average(paces, weights=cones.weights))


@dataclass(frozen=True)
class CarriedColumns(ConeColumns):
    def fill(
        self, cones: Cones, points: Points, out: Matrix, first: int, scales: Vector | None = None
    ) -> None:
        super().fill(cones, points, out, first, scales)
        out[:, first : first + len(points)] *= nearness(
            cones.apexes, points.coordinates, points.size
        )

    def factors(self, cones: Cones) -> Vector:
        assert cones.paces is not None
        return super().factors(cones) * cones.paces

    def _shuffled_means(self, points: Points, table: Matrix) -> Vector:
        axes, means = self.shuffled.axes, []
        assert axes.paces is not None
        step = max(1, _PAIRS_AT_ONCE // len(axes))
        for some in (points[start : start + step] for start in range(0, len(points), step)):
            out = np.empty((len(axes), len(some)), np.float32)
            pair_values(axes, some, table, axes.weights * axes.paces, np.ones(len(some)), out, 0)
            out *= nearness(axes.apexes, some.coordinates, some.size)
            means.append(out.sum(axis=0, dtype=float))
        return np.concatenate(means)


class Closeness:
    """The mean over the live time of (1 m / r)², from the middle of the camera's scatters."""

    def __init__(self, events: xr.Dataset) -> None:
        poses, middle = (
            Poses.of(events, most=_POSES),
            [float(events[f"{k}1"].mean()) for k in "xyz"],
        )
        self.places, self._shares = poses.origins + poses.rotations @ middle, 1e6 * poses.shares

    def __call__(self, points: Points) -> Vector:
        parts = np.array_split(points.coordinates, 1 + len(points) * _POSES // _PAIRS_AT_ONCE)
        return np.concatenate([self._shares @ nearness(self.places, p, points.size) for p in parts])
