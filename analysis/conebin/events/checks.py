"""What every event table goes through, whether it comes from a file or from the user's code."""

import warnings
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from conebin.events.poses import without_idle_poses
from conebin.events.repeats import without_repeats
from conebin.events.table import (
    AXIS,
    ENERGIES,
    POSITIONS,
    VARIABLES,
    cone_axes,
    has_positions,
    named,
    without_live_time,
)
from conebin.physics.kinematics import cos_theta
from conebin.support.errors import ConebinWarning, InputError
from conebin.support.schema import label, require_kind

_JUDGED_EVENTS = 5_000
_FEWEST_JUDGED = 10
# The axes' spread out of their plane, over the lesser spread within it: room for rounding.
_FLAT = 0.01


def as_events(dataset: xr.Dataset) -> xr.Dataset:
    """The table, with attributes that fit its rows also after xarray has cut or joined it."""
    if not (isinstance(dataset, xr.Dataset) and "e1" in dataset and "kind" not in dataset.attrs):
        require_kind(dataset, "events")
    needed = (*ENERGIES, *(AXIS if AXIS[0] in dataset and "x1" not in dataset else POSITIONS))
    for name in dict.fromkeys([*needed, *(name for name in VARIABLES if name in dataset)]):
        if name not in dataset or dataset[name].dims != ("event",):
            raise InputError(
                f"These events have no {name} along the one dimension 'event'. Join tables with "
                'xr.concat(tables, "event"), and choose events with .isel(event=...) or .where.'
            )
        # xarray's arithmetic hands on a unit, so another variable's says nothing of this one.
        units = dataset[name].attrs.get("units")
        if units not in (None, *(each.units for each in VARIABLES.values())):
            raise InputError(f"{name} is in {units}. Convert it to {VARIABLES[name].units}.")
    size = dataset.sizes["event"]
    events = label(dataset.copy(), VARIABLES)
    events.attrs = {"kind": "events", "dropped": {}, "skipped": {}, "inputs": []} | dataset.attrs
    dropped = Counter(events.attrs["dropped"])
    lost = events.attrs.setdefault("read", size + dropped.total()) - size - dropped.total()
    if lost > 0:
        events.attrs["dropped"] = dict(dropped + Counter({"removed beforehand": lost}))
    elif lost < 0:  # xr.concat keeps the attributes of the first table alone.
        events.attrs["read"] -= lost
        events.attrs.pop("sky", None)
    return without_live_time(events) if lost else events


def screened(events: xr.Dataset) -> xr.Dataset:
    return without_repeats(without_idle_poses(events))


def warn_if_implausible(events: Any, attrs: Any) -> None:
    """Judge the first events of a table, or of a mapping of columns, by Compton's formula."""
    geometry = POSITIONS if has_positions(events) else AXIS
    first = {name: np.asarray(events[name][:_JUDGED_EVENTS]) for name in (*ENERGIES, *geometry)}
    with np.errstate(all="ignore"):
        for finding in (_of_energies(first["e1"], first["e2"]), _of_geometry(first)):
            if finding:
                warnings.warn(named(attrs, finding), ConebinWarning, stacklevel=1)


def is_possible(e1: Any, e2: Any) -> Any:
    """Whether a Compton scatter can deposit e1 and leave e2."""
    with np.errstate(all="ignore"):
        return (e1 > 0) & (e2 > 0) & (cos_theta(e1, e2) >= -1)


def _of_energies(e1: Any, e2: Any) -> str | None:
    count = np.count_nonzero(np.isfinite(e1 + e2))
    as_given, swapped = (count - np.count_nonzero(is_possible(*e)) for e in ((e1, e2), (e2, e1)))
    if as_given > max(0.2 * count, 2 * swapped + 4):
        return (
            f"{as_given / count:.0%} of the events have an impossible angle, but "
            f"{swapped / count:.0%} with E₁ and E₂ swapped. E₁ is the deposit at the scatter: "
            "check which column is which (--columns)."
        )
    if count >= _FEWEST_JUDGED and 2 * as_given > count:
        cause = (
            "Many energies are not positive, so the columns are probably in the wrong order"
            if 5 * np.count_nonzero((e1 <= 0) | (e2 <= 0)) > count
            else "The columns are probably in the wrong order, or the energies in another unit"
        )
        return (
            f"{as_given / count:.0%} of the events are impossible for a Compton scatter. "
            f"{cause}: check --columns and --energy-unit."
        )
    return None


def _of_geometry(columns: Any) -> str | None:
    axes = cone_axes(columns)
    axes = axes[np.isfinite(axes).all(axis=1)]
    across, within, _ = np.linalg.eigvalsh(axes.T @ axes)
    if len(axes) >= _FEWEST_JUDGED and within > 1e-9 * len(axes) and across < _FLAT**2 * within:
        return (
            "the hits all lie in one plane, so a source cannot be told from its mirror image. "
            "A coordinate is probably constant, or named in the wrong order: check --columns."
        )
    return None
