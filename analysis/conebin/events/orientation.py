"""What an attitude file says of each event: its pointing, and whether the camera was live."""

import logging
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from conebin.events.poses import at_right_angles, attitudes
from conebin.events.table import POINTING, VARIABLES, has_pointing, keep, stacked
from conebin.grids.directions import separation, to_angles, to_vector
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError, warn
from conebin.support.schema import label

logger = logging.getLogger(__name__)

# The rules that each choice allows, the default first. MEGAlib's simulator holds the next row or,
# in later versions, the nearest.
ATTITUDES = {
    "auto": ("interpolated", "next", "nearest"),
    "interpolated": ("interpolated",),
    "stepped": ("next", "nearest"),
}
_COMPARED_EVENTS = 5_000
_AGREEMENT = 0.1  # degrees, which MEGAlib too allows an attitude to be off by
_CHANCE_WAIT = 10  # mean waits; chance makes a longer one once in 22,000 times


def pointing_at(time: Vector, orientation: xr.Dataset, rule: str = "interpolated") -> Matrix:
    """The pointing variables (times, 4): a row's own, or turning evenly from row to row."""
    known = orientation["time"].to_numpy()
    if rule != "interpolated" or len(known) == 1 or not len(time):
        rows = np.searchsorted((known[1:] + known[:-1]) / 2 if rule == "nearest" else known, time)
        return stacked(orientation.isel(time=rows.clip(max=len(known) - 1)), POINTING)
    from scipy.spatial.transform import Rotation, Slerp

    # Only the rows that these times need: a mission's file has millions.
    first, last = np.searchsorted(known, [time.min(), time.max()])
    near = orientation.isel(time=slice(max(min(first, len(known) - 1) - 1, 0), max(last, 1) + 1))
    known = near["time"].to_numpy()
    turn = Slerp(known - known[0], Rotation.from_matrix(attitudes(near)))
    matrices = turn(np.clip(time, known[0], known[-1]) - known[0]).as_matrix()
    (x_lon, x_lat), (z_lon, z_lat) = to_angles(matrices[:, :, 0]), to_angles(matrices[:, :, 2])
    return np.stack([x_lon % 360, x_lat, z_lon % 360, z_lat], axis=-1)


def with_orientation(
    events: xr.Dataset, orientation: xr.Dataset, attitude: str, runs: Sequence[tuple[float, float]]
) -> xr.Dataset:
    """Give the events their pointing. An orientation of one row holds at all times.

    `runs` are the first and last time of each input, between which the live time is counted.
    """
    name, known = orientation.attrs["inputs"][0], orientation["time"].to_numpy()
    if len(known) > 1:
        events = covered(events, known[0], known[-1], name, "orientation")
        if "live" in orientation:
            events = _while_live(events, known, orientation["live"].to_numpy()[:-1], runs, name)
    rule = _rule(events, orientation, ATTITUDES[attitude], name)
    pointing = at_times(events, lambda time: pointing_at(time, orientation, rule), angle=4)
    events = events.assign({key: pointing[:, k] for k, key in enumerate(POINTING)})
    return label(events, VARIABLES).assign_attrs(inputs=[*events.attrs["inputs"], name])


def at_times(
    events: xr.Dataset, function: Callable[[Vector], np.ndarray], **sizes: int
) -> xr.DataArray:
    """A function of each event's time, which stays lazy for events from a store."""
    return xr.apply_ufunc(
        function,
        events["time" if "time" in events else "e1"],
        output_core_dims=[list(sizes)],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": sizes},
        output_dtypes=[float],
        keep_attrs=False,
    )


def _rule(events: xr.Dataset, orientation: xr.Dataset, allowed: Sequence[str], name: str) -> str:
    """The allowed rule that agrees best with the pointing which the events already have."""
    if not has_pointing(events):
        return allowed[0]
    some = events.isel(event=slice(None, None, 1 + events.sizes["event"] // _COMPARED_EVENTS))
    angles = stacked(some, ("time" if "time" in events else "e1", *POINTING))
    angles = angles[at_right_angles(*angles[:, 1:].T)]
    if not len(angles):
        return allowed[0]
    own, misses = to_vector(angles[:, 1::2], angles[:, 2::2]), {}
    for rule in ATTITUDES["auto"]:
        ruled = pointing_at(angles[:, 0], orientation, rule)
        misses[rule] = separation(own, to_vector(ruled[:, ::2], ruled[:, 1::2])).max(axis=1).mean()
    if min(misses.values()) > _AGREEMENT:
        warn(
            f"{name} differs from the events' own pointing by {misses['interpolated']:.2g}° on "
            f"average when interpolated, and by {misses['next']:.2g}° when stepped. The file is "
            "used: check that it is this run's, or leave out --orientation."
        )
    agreeing = [rule for rule in allowed if misses[rule] <= _AGREEMENT]
    rule = min(agreeing, key=lambda rule: round(misses[rule], 3), default=allowed[0])
    if rule != allowed[0]:
        logger.info(
            "%s is read as stepped (the %s row holds), like the events' own pointing. "
            "--attitude changes that.",
            name,
            rule,
        )
    return rule


def _while_live(
    events: xr.Dataset, known: Vector, live: Vector, runs: Sequence[tuple[float, float]], name: str
) -> xr.Dataset:
    """Keep the events of the intervals with `live` seconds, and give them the live time so far."""
    alive = at_times(events, lambda time: live[np.searchsorted(known[1:-1], time, "right")]) > 0
    kept = keep(events, alive, "no live time")
    if not kept.sizes["event"]:
        raise InputError(
            f"{name} has no live time while these events came. Give the attitude file of this "
            "run, or remove its column of live times."
        )
    clock = np.append(0, np.cumsum(live))
    starts, stops = np.interp(sorted(runs), known, clock).T
    # Before, between and after the runs, the file's live time is not that of these events.
    pauses = (np.append(starts, clock[-1]) - np.append(0, np.maximum.accumulate(stops))).clip(0)
    wait = (clock[-1] - pauses.sum()) / kept.sizes["event"]
    unused = np.cumsum(np.where(pauses > _CHANCE_WAIT * wait, pauses, 0))

    def live_so_far(time: Vector) -> Vector:
        elapsed = np.interp(time, known, clock)
        return elapsed - unused[np.searchsorted(starts[1:], elapsed, "right")]

    live_time = float(clock[-1] - unused[-1])
    dead = events.sizes["event"] - kept.sizes["event"]
    logger.info("%s gives %.6g s of live time; %d events lie outside it.", name, live_time, dead)
    if not live_time:  # The events share one moment.
        return kept
    return kept.assign(live_clock=at_times(kept, live_so_far)).assign_attrs(live_time=live_time)


def covered(events: xr.Dataset, start: float, stop: float, name: str, option: str) -> xr.Dataset:
    """The events between these times, which are those of the file given as `option`."""
    if "time" not in events:
        raise InputError(
            f"The events have no times, so the poses in {name} cannot be matched to them. "
            f"Name the time column (--columns), or leave out --{option}."
        )
    time = events["time"]
    inside = keep(events, (time >= start) & (time <= stop), "no pointing")
    span = f"{name} covers {start:.12g} s to {stop:.12g} s"
    if not inside.sizes["event"]:
        raise InputError(
            f"{span}, but the events run from {float(time.min()):.12g} s to "
            f"{float(time.max()):.12g} s, so the times do not overlap. "
            f"Give the {option} of this run, with times on the events' clock and in their unit."
        )
    if outside := events.sizes["event"] - inside.sizes["event"]:
        warn(f"{span}; {outside:,} events outside that are dropped.")
    return inside
