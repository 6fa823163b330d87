"""How long a turning camera held each attitude."""

import warnings

import numpy as np
import xarray as xr

from conebin.arrays import Index, Matrix, Vector
from conebin.errors import ConebinWarning

_FINEST_STEP = 0.002
"""Radians. It leaves ten bits to each of six elements of a rotation."""
_NEIGHBOURS = 33
_LONGEST_WAIT = 30
"""Times the median of the neighbouring waits. Chance makes a longer one once in 10⁹ events."""


def group_attitudes(rotations: Matrix, step: float) -> tuple[Matrix, Index]:
    """The mean of each group of rotations within about `step` radians, and each one's group."""
    x_and_z = rotations[:, :, ::2].reshape(-1, 6)
    digits = np.rint((x_and_z + 1) / max(step, _FINEST_STEP)).astype(np.int64)
    _, groups = np.unique(digits @ 1024 ** np.arange(6, dtype=np.int64), return_inverse=True)
    sums = [np.bincount(groups, element) for element in rotations.reshape(-1, 9).T]
    return (np.transpose(sums) / np.bincount(groups)[:, None]).reshape(-1, 3, 3), groups


def live_shares(events: xr.Dataset) -> Vector:
    """The share of the live time that each event's attitude stands for.

    That is the time nearer to this event than to any other. Counting events instead would credit
    the attitudes at which the source is brightest. A wait too long for chance is dead time.
    """
    from scipy.ndimage import median_filter

    count = events.sizes["event"]
    known = "time" in events and np.isfinite(events["time"]).all()
    times, moment = np.unique(events["time"] if known else np.zeros(count), return_inverse=True)
    if len(times) < 2:
        warnings.warn(
            "The events have no times, so the time at each attitude is taken from their number. "
            "Fluences are off if the source's rate changed as the camera turned.",
            ConebinWarning,
            stacklevel=3,
        )
        return np.full(count, 1 / count)
    waits = np.diff(times)
    usual = median_filter(waits, min(_NEIGHBOURS, len(waits)), mode="reflect")
    waits = np.pad(np.where(waits > _LONGEST_WAIT * usual, usual, waits), 1, mode="edge")
    live = (waits[:-1] + waits[1:]) / np.bincount(moment)
    return live[moment] / live[moment].sum()
