"""Where the camera was and faced for each event, and the frames that this places the events in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from conebin.events.table import HORIZON, POINTING, ROTATION, UNROTATED, stacked
from conebin.grids.directions import frame_rotation, to_vector
from conebin.support.arrays import Mask, Matrix, Vector
from conebin.support.errors import InputError

ORIGIN = ("origin_x", "origin_y", "origin_z")
"""With ROTATION, a carried camera's pose. The frame called "camera" is then the room's."""

# Degrees by which the x and z axes may miss a right angle, as when rounded to whole degrees.
_SKEW_TOLERANCE = 2.0


def recorded_poses(events: Any) -> list[tuple[str, ...]]:
    """Those of POINTING, HORIZON and ROTATION that events, or their columns, have."""
    return [pose for pose in (POINTING, HORIZON, ROTATION) if all(key in events for key in pose)]


def default_frame(events: xr.Dataset) -> str:
    poses = recorded_poses(events)
    return "icrs" if POINTING in poses else "horizon" if HORIZON in poses else "camera"


def turns(events: xr.Dataset, frame: str) -> bool:
    """Whether the camera's axes differ from the frame's. An InputError if that is unknown."""
    return bool(_poses_to(frame, events))


def rotations_to(frame: str, events: xr.Dataset) -> Matrix | None:
    """Rotations (events, 3, 3) from the camera's axes to the frame's; None if they are the same."""
    rotations = None
    for pose in _poses_to(frame, events):
        step = attitudes(events, pose)
        step = frame_rotation("galactic", frame) @ step if pose == POINTING else step
        rotations = step if rotations is None else step @ rotations
    return rotations


def origins_of(events: xr.Dataset) -> Matrix | None:
    """Where a carried camera's origin was at each event, in mm; None if it never moved."""
    return stacked(events, ORIGIN) if ORIGIN[0] in events else None


def placed(points: Matrix, events: xr.Dataset, frame: str = "camera") -> Matrix:
    """One point of the camera for each event, such as its scatter, where it then lay."""
    if (rotations := rotations_to(frame, events)) is not None:
        points = np.einsum("nij,nj->ni", rotations, points)
    return points if (origins := origins_of(events)) is None else points + origins


def _poses_to(frame: str, events: xr.Dataset) -> list[tuple[str, ...]]:
    """From the camera outward: as in MEGAlib, a turntable stands on what the pointing describes."""
    poses = recorded_poses(events)
    on_turntable = [ROTATION] if ROTATION in poses else []
    if frame == "camera":
        return on_turntable
    if frame == "horizon" and HORIZON not in poses:
        raise InputError(
            "The events have no azimuth and elevation of the camera (HX and HZ in a .tra file), so "
            f"they cannot be placed in the horizon frame. Use --frame {default_frame(events)}."
        )
    if frame != "horizon" and POINTING not in poses:
        raise InputError(
            f"The events have no pointing, so they cannot be placed in the {frame} frame. Give "
            f"the camera's attitude with --orientation, or use --frame {default_frame(events)}."
        )
    return [*on_turntable, HORIZON if frame == "horizon" else POINTING]


def without_idle_poses(events: xr.Dataset) -> xr.Dataset:
    """Remove a pose that says nothing of any event. For none, programs write x and z alike."""

    def is_idle(pose: Sequence[str], rows: slice) -> bool:
        x_lon, x_lat, z_lon, z_lat = angles = [events[key].data[rows] for key in pose]
        idle = (x_lon == z_lon) & (x_lat == z_lat) | np.isnan(x_lon) & np.isnan(z_lon)
        if pose == ROTATION and ORIGIN[0] not in events:  # A carried camera need not turn.
            idle |= sum(abs(a - b) for a, b in zip(angles, UNROTATED, strict=True)) == 0
        return bool(idle.all())

    for pose in recorded_poses(events):
        if is_idle(pose, slice(1)) and is_idle(pose, slice(None)):
            events = events.drop_vars(pose)
    return events


def pose_angles(events: Any, pose: Sequence[str]) -> Matrix:
    """Shape (4, events). An event without a rotation is unrotated."""
    angles = stacked(events, pose)
    return (np.where(np.isnan(angles), UNROTATED, angles) if pose == ROTATION else angles).T


def attitudes(events: xr.Dataset, pose: Sequence[str] = POINTING) -> Matrix:
    """Rotations (events, 3, 3) whose columns are the camera's axes; also for an attitude file."""
    x_lon, x_lat, z_lon, z_lat = pose_angles(events, pose)
    z = to_vector(z_lon, z_lat)
    y = np.cross(z, to_vector(x_lon, x_lat))
    with np.errstate(all="ignore"):
        y /= np.linalg.norm(y, axis=-1, keepdims=True)
    return np.stack([np.cross(y, z), y, z], axis=-1)


def at_right_angles(x_lon: Vector, x_lat: Vector, z_lon: Vector, z_lat: Vector) -> Mask:
    """Whether these angles of the x and z axes describe an attitude. False where one is missing."""
    with np.errstate(invalid="ignore"):
        x, z, apart = np.radians(x_lat), np.radians(z_lat), np.radians(x_lon - z_lon)
        cosine = np.sin(x) * np.sin(z) + np.cos(x) * np.cos(z) * np.cos(apart)
    return np.abs(cosine) <= np.sin(np.radians(_SKEW_TOLERANCE))
