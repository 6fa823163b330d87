"""A response's tables at any place, averaged over the camera's poses."""

import numpy as np
import xarray as xr

from conebin.events.exposure import Poses
from conebin.responses.cone.kernels import Points
from conebin.responses.cone.matrix_free import nearness
from conebin.support.arrays import Matrix, Vector
from conebin.support.compiling import compiled
from conebin.support.parallel import thread_map

_STEPS = 60
"""Of the polar angle. The azimuth has twice as many."""
_MM2_PER_CM2 = 100
_SMALL = 0.1
"""A camera whose radius is this share of the distance is taken as one region."""
_LOOKS_AT_ONCE = 2_000_000


class Acceptance:
    def __init__(self, tables: xr.Dataset, poses: Poses, distance: float = np.inf) -> None:
        """For sources at about this `distance` in mm."""
        area, norm, centres = (tables[name].values for name in ("area", "norm", "centre"))
        middle = np.average(centres, axis=0, weights=area.sum(axis=(0, 2)))
        if np.linalg.norm(centres - middle, axis=1).max() < _SMALL * distance:
            area, norm = (each.sum(axis=1, keepdims=True) for each in (area, norm))
            centres = middle[None]
        both = np.concatenate(
            [_on_lattice(each, tables["toward"].values) for each in (area, norm)], -1
        )
        self._table = np.ascontiguousarray(both.transpose(2, 0, 1, 3), np.float32)
        self._centres, self.poses = centres, poses
        self.viewpoints = (
            centres @ poses.rotations.swapaxes(1, 2) + poses.origins[:, None]
        ).reshape(-1, 3)
        """Where the regions have been."""

    def __call__(self, points: Points) -> tuple[Matrix, Matrix]:
        """The sensitivity and Z of each part, both (3, points).

        From afar, the sensitivity is an area in cm². Nearby it is the chance of an event for each
        photon emitted, and Z holds the 1/r² in mm.
        """
        poses, places = self.poses, np.ascontiguousarray(points.coordinates, float)
        turns, origins, shares = [
            np.ascontiguousarray(each, float)
            for each in (poses.rotations, poses.origins, poses.shares)
        ]
        least = 1 / nearness(np.zeros((1, 3)), np.eye(4)[3:], points.size).item()
        parts = np.array_split(places, 1 + len(places) * len(self.viewpoints) // _LOOKS_AT_ONCE)
        sums = thread_map(
            lambda some: _summed(self._table, self._centres, turns, origins, shares, some, least),
            parts,
        )
        areas, norms = np.split(np.concatenate(sums).T, 2)
        return areas * np.where(places[:, 3] > 0, _MM2_PER_CM2 / (4 * np.pi), 1), norms


def _on_lattice(values: Matrix, directions: Matrix) -> Matrix:
    """From (parts, regions, directions) to (polar angle, azimuth, regions, parts)."""
    from scipy.interpolate import RBFInterpolator

    polar, azimuth = np.mgrid[: _STEPS + 1, -_STEPS : _STEPS + 1] * np.pi / _STEPS
    across = np.sin(polar)
    wanted = np.stack([across * np.cos(azimuth), across * np.sin(azimuth), np.cos(polar)], -1)
    found = RBFInterpolator(directions, values.reshape(-1, len(directions)).T)(
        wanted.reshape(-1, 3)
    )
    found = np.maximum(found, 1e-9 * values.max())
    return found.reshape(*polar.shape, *values.shape[:2]).swapaxes(2, 3)


@compiled(fastmath=True, error_model="numpy")
def _summed(
    table: Matrix,
    centres: Matrix,
    rotations: Matrix,
    origins: Matrix,
    shares: Vector,
    points: Matrix,
    least: float,
) -> Matrix:
    """Σ over poses and regions of share · table(direction) / r², with r² no less than `least`."""
    sums, own = np.zeros((len(points), table.shape[3])), np.empty(3)
    for u in range(len(points)):
        w = points[u, 3]
        for pose in range(len(shares)):
            own[:] = 0
            for i in range(3):
                for j in range(3):
                    own[j] += (points[u, i] - w * origins[pose, i]) * rotations[pose, i, j]
            for k in range(len(centres)):
                x, y, z = (
                    own[0] - w * centres[k, 0],
                    own[1] - w * centres[k, 1],
                    own[2] - w * centres[k, 2],
                )
                square = x * x + y * y + z * z + 1e-30
                down = np.arccos(min(max(z / np.sqrt(square), -1.0), 1.0)) * (_STEPS / np.pi)
                round_ = np.arctan2(y, x) * (_STEPS / np.pi) + _STEPS
                i, j = min(int(down), _STEPS - 1), min(int(round_), 2 * _STEPS - 1)
                a, b, weight = down - i, round_ - j, shares[pose] / max(square, w * least)
                for c in range(table.shape[3]):
                    upper = (1 - b) * table[k, i, j, c] + b * table[k, i, j + 1, c]
                    lower = (1 - b) * table[k, i + 1, j, c] + b * table[k, i + 1, j + 1, c]
                    sums[u, c] += weight * ((1 - a) * upper + a * lower)
    return sums
