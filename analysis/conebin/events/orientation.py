"""The camera's attitude: MEGAlib .ori files, and each event's rotation onto the sky."""

import os
import warnings

import numpy as np
import xarray as xr

from conebin.arrays import Mask, Matrix, Vector
from conebin.binning.directions import to_angles, to_vector
from conebin.errors import ConebinWarning, InputError
from conebin.events.confinement import current_confinement
from conebin.events.formats.attitude import ROW_FORM, attitude_rows
from conebin.events.formats.reading import Reading
from conebin.events.table import POINTING, VARIABLES, is_lazy, keep, stacked
from conebin.paths import in_home
from conebin.schema import label

# Degrees by which the x and z axes may miss a right angle, as when rounded to whole degrees.
_SKEW_TOLERANCE = 2.0


def read_orientation(path: str | os.PathLike[str]) -> xr.Dataset:
    """The rows of an attitude file: the four pointing variables along a sorted `time`."""
    path = in_home(path)
    name = current_confinement().display(path)
    rows = attitude_rows(path, Reading(name))
    if not len(rows.values):
        raise InputError(
            f"{name}: holds no galactic attitudes. --orientation takes a MEGAlib .ori file with "
            f"rows of the form {ROW_FORM}, or cosipy's FITS version of one."
        )
    time, *angles = rows.values.T
    for wrong, cause in (
        (~np.isfinite(rows.values).all(axis=1), "a value is not finite"),
        (np.maximum(abs(angles[1]), abs(angles[3])) > 90.001, "a latitude lies beyond 90°"),
        (~at_right_angles(*angles), "the x and z axes are not at right angles"),
    ):
        if wrong.any():
            raise InputError(
                f"{name}, {rows.counted_in} {rows.numbers[wrong.argmax()]}: {cause}. "
                f"In .ori files a row is {ROW_FORM}, in degrees, latitude first."
            )
    time, order = np.unique(time, return_index=True)
    pointing = {key: ("time", values[order]) for key, values in zip(POINTING, angles, strict=True)}
    orientation = xr.Dataset(pointing, {"time": time}, {"inputs": [name]})
    return label(orientation, VARIABLES)


def at_right_angles(x_lon: Vector, x_lat: Vector, z_lon: Vector, z_lat: Vector) -> Mask:
    """Whether these pointing variables describe an attitude. False where one is missing."""
    with np.errstate(invalid="ignore"):
        x, z, apart = np.radians(x_lat), np.radians(z_lat), np.radians(x_lon - z_lon)
        cosine = np.sin(x) * np.sin(z) + np.cos(x) * np.cos(z) * np.cos(apart)
    return np.abs(cosine) <= np.sin(np.radians(_SKEW_TOLERANCE))


def attitudes(events: xr.Dataset) -> Matrix:
    """Rotations (events, 3, 3) from camera to galactic vectors; also for an orientation's rows."""
    x_lon, x_lat, z_lon, z_lat = stacked(events, POINTING).T
    z = to_vector(z_lon, z_lat)
    y = np.cross(z, to_vector(x_lon, x_lat))
    with np.errstate(all="ignore"):
        y /= np.linalg.norm(y, axis=-1, keepdims=True)
    return np.stack([np.cross(y, z), y, z], axis=-1)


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
