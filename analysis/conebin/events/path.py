"""A carried camera: where it was over time, and the pose that this gives each event."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from conebin.events.orientation import at_times, covered
from conebin.events.poses import ORIGIN
from conebin.events.table import ROTATION, keep
from conebin.grids.directions import to_angles
from conebin.support.arrays import Mask, Matrix, Vector
from conebin.support.errors import InputError, warn

_LONGEST_STEP = 5
"""Times the usual time between rows. A longer one is a gap, unless the camera stood still."""


@dataclass(frozen=True, eq=False)
class CameraPath:
    """Rows that rise in `time`: `origins` in mm, and rotations from its axes to the room's."""

    name: str
    time: Vector
    origins: Matrix
    quaternions: Matrix
    """x, y, z, w."""
    states_unit: bool = True

    def at(self, time: Vector) -> tuple[Matrix, Matrix]:
        """Rotations (times, 3, 3) and origins. From row to row it moves and turns evenly."""
        from scipy.spatial.transform import Rotation

        row = self._rows(time)
        steps = self.time[row + 1] - self.time[row]
        part = np.clip((time - self.time[row]) / np.where(steps > 0, steps, 1), 0, 1)[:, None]
        start, stop = (Rotation.from_quat(self.quaternions[each]) for each in (row, row + 1))
        turned = start * Rotation.from_rotvec(part * (start.inv() * stop).as_rotvec())
        return turned.as_matrix(), self.origins[row] * (1 - part) + self.origins[row + 1] * part

    def is_known(self, time: Vector) -> Mask:
        """False in a gap, and beyond the ends."""
        steps = np.diff(self.time)
        moved = np.diff(np.hstack([self.origins, self.quaternions]), axis=0).any(axis=1)
        gaps = moved & (steps > _LONGEST_STEP * np.median(steps[steps > 0]))
        return ~gaps[self._rows(time)] & (self.time[0] <= time) & (time <= self.time[-1])

    def misreadings(self) -> dict[str, Self]:
        """What the file would mean under the other conventions for a quaternion."""
        orders = {
            "have w first, or are not named in their order": self.quaternions[:, [1, 2, 3, 0]],
            "have w last, but are named as if it were first": self.quaternions[:, [3, 0, 1, 2]],
            "turn the room's axes to the camera's": self.quaternions * [-1, -1, -1, 1],
        }
        return {fault: replace(self, quaternions=each) for fault, each in orders.items()}

    def _rows(self, time: Vector) -> np.ndarray:
        return np.searchsorted(self.time[1:-1], time, "right")


def on_path(events: xr.Dataset, path: CameraPath) -> xr.Dataset:
    """Those of the events whose pose is known, with it."""
    events = covered(events, path.time[0], path.time[-1], path.name, "path")
    _check_clock(events, path)
    known = keep(events, at_times(events, path.is_known).astype(bool), "in a gap of the path")
    if not known.sizes["event"]:
        raise InputError(f"All the events came during gaps in {path.name}. Give this run's path.")
    if lost := events.sizes["event"] - known.sizes["event"]:
        warn(
            f"{path.name} has gaps, which count as dead time; {lost:,} events in them are dropped."
        )
    return with_poses(known, path).assign_attrs(inputs=[*events.attrs["inputs"], path.name])


def with_poses(events: xr.Dataset, path: CameraPath) -> xr.Dataset:
    def columns(time: Vector) -> Matrix:
        rotations, origins = path.at(time)
        return np.column_stack(
            [*to_angles(rotations[..., 0]), *to_angles(rotations[..., 2]), origins]
        )

    poses = at_times(events, columns, pose=7)
    return events.assign({key: poses[:, k] for k, key in enumerate((*ROTATION, *ORIGIN))})


def _check_clock(events: xr.Dataset, path: CameraPath) -> None:
    """A path in a smaller unit of time covers the events too, if both clocks start at 0."""
    span = float(events["time"].max() - events["time"].min())
    for unit, factor in (("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if 0.7 < span * factor / np.ptp(path.time) < 1.4 and span < 5 * np.diff(path.time).max():
            raise InputError(
                f"{path.name} lasts {factor:,.0f} times as long as the events, so its unit of time "
                f"seems to be {unit}. Say so in its header, as in time_{unit}."
            )
