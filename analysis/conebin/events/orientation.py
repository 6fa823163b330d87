"""The camera's attitude: each event's rotation onto the sky."""

import warnings

import numpy as np
import xarray as xr

from conebin.events.poses import attitudes as attitudes
from conebin.events.table import POINTING, VARIABLES, is_lazy, keep, stacked
from conebin.grids.directions import to_angles
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import ConebinWarning, InputError
from conebin.support.schema import label


def pointing_at(time: Vector, orientation: xr.Dataset) -> Matrix:
    """The pointing variables (times, 4), turning evenly from each row to the next."""
    from scipy.spatial.transform import Rotation, Slerp

    known = orientation["time"].to_numpy()
    if len(known) == 1 or not len(time):
        return np.tile(stacked(orientation, POINTING)[0], (len(time), 1))
    # Only the rows that these times need: a mission's file has millions.
    first, last = np.searchsorted(known, [time.min(), time.max()])
    near = orientation.isel(time=slice(max(min(first, len(known) - 1) - 1, 0), max(last, 1) + 1))
    known = near["time"].to_numpy()
    turn = Slerp(known - known[0], Rotation.from_matrix(attitudes(near)))
    matrices = turn(np.clip(time, known[0], known[-1]) - known[0]).as_matrix()
    (x_lon, x_lat), (z_lon, z_lat) = to_angles(matrices[:, :, 0]), to_angles(matrices[:, :, 2])
    return np.stack([x_lon % 360, x_lat, z_lon % 360, z_lat], axis=-1)


def with_orientation(events: xr.Dataset, orientation: xr.Dataset) -> xr.Dataset:
    """Give the events their pointing. An orientation of one row holds at all times."""
    name, known = orientation.attrs["inputs"][0], orientation["time"].to_numpy()
    if len(known) > 1:
        events = _within(events, known[0], known[-1], name)
    time = events["time" if "time" in events else "e1"].data
    if is_lazy(events):
        pointing = time.map_blocks(
            _Pointing(orientation), new_axis=1, chunks=(time.chunks[0], 4), meta=np.empty((0, 4))
        )
    else:
        pointing = pointing_at(time, orientation)
    events = events.assign({key: ("event", pointing[:, k]) for k, key in enumerate(POINTING)})
    label(events, {key: VARIABLES[key] for key in POINTING})
    return events.assign_attrs(inputs=[*events.attrs["inputs"], name])


class _Pointing:
    """Hides the orientation from Dask, which would take a Dataset for a collection to compute."""

    def __init__(self, orientation: xr.Dataset) -> None:
        self.orientation = orientation

    def __call__(self, time: Vector) -> Matrix:
        return pointing_at(time, self.orientation)


def _within(events: xr.Dataset, start: float, stop: float, name: str) -> xr.Dataset:
    if "time" not in events:
        raise InputError(
            f"The events have no times, so the attitudes in {name} cannot be matched to them. "
            "Name the time column (--columns), or leave out --orientation."
        )
    time = events["time"]
    inside = keep(events, (time >= start) & (time <= stop), "no pointing")
    span = f"{name} covers {start:.12g} s to {stop:.12g} s"
    if not inside.sizes["event"]:
        raise InputError(
            f"{span}, but the events run from {float(time.min()):.12g} s to "
            f"{float(time.max()):.12g} s. Give the attitude file of this run."
        )
    if outside := events.sizes["event"] - inside.sizes["event"]:
        warnings.warn(
            f"{span}; {outside:,} events outside that are dropped.", ConebinWarning, stacklevel=2
        )
    return inside
