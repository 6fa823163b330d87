"""Choose events, and count those that each step removes."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from conebin.events.checks import as_events, screened, warn_if_implausible
from conebin.events.poses import at_right_angles, pose_angles, recorded_poses
from conebin.events.table import (
    AXIS,
    ENERGIES,
    POSITIONS,
    cone_cosines,
    drop,
    has_positions,
    is_lazy,
    lever_arms,
    named,
    stacked,
    without_live_time,
)
from conebin.support.arrays import Vector
from conebin.support.errors import InputError
from conebin.support.quantities import in_unit
from conebin.support.typed import Span

_FAULTS = (
    "missing value",
    "energy not positive",
    "impossible angle",
    "both hits in one place",
    "no pointing",
    "invalid weight",
)
# What each selection measures, and in which unit.
_MEASURES: dict[str, tuple[Callable[[Any], Vector], str]] = {
    "energy": (lambda block: block["e1"] + block["e2"], " keV"),
    "e1": (lambda block: block["e1"], " keV"),
    "e2": (lambda block: block["e2"], " keV"),
    "theta": (lambda block: np.degrees(np.arccos(cone_cosines(block))), "°"),
    "lever_arm": (lever_arms, " mm"),
    "hits": (lambda block: block["hits"], ""),
    "time": (lambda block: block["time"], " s"),
}


def select_events(
    events: xr.Dataset,
    *,
    energy: Span | None = None,
    e1: Span | None = None,
    e2: Span | None = None,
    theta: Span | None = None,
    lever_arm: Span | None = None,
    hits: Span | None = None,
    time: Span | None = None,
    first: int | None = None,
) -> xr.Dataset:
    """Keep the events that have a cone and lie within every range given.

    Parameters
    ----------
    events
        From `read_events` or `simulate`. Events from a store are not loaded into memory.
    energy, e1, e2
        The total energy, the deposit at the scatter and the rest, in keV. Each range is
        ``(low, high)``, ends included, with None for an open end. It may hold astropy Quantities.
    theta
        The scattering angle, in degrees.
    lever_arm
        The distance between the first two hits, in mm.
    hits, time
        The number of hits, which may also be one number, and the time in s.
    first
        Keep only so many of the events that pass these ranges, from the start. No line's window
        is implied: give `energy` to count within it.

    Returns
    -------
    xarray.Dataset
        The events that are left. ``attrs["dropped"]`` counts the others, each under the first
        step that removed it: duplicates, faults such as an impossible angle, then the ranges in
        this order.

    Examples
    --------
    >>> import conebin as cb
    >>> import pandas as pd
    >>> hits = {"x1": 0, "y1": 0, "z1": 0, "x2": 10, "y2": 0, "z2": -40}
    >>> table = pd.DataFrame({**hits, "e1": [200, 100, 600], "e2": [462, 411, 62]})
    >>> cb.select_events(cb.read_events(table), energy=(640, 680)).attrs["dropped"]
    {'impossible angle': 1, 'energy out of range': 1}
    """
    events = screened(as_events(events))
    given = dict(zip(_MEASURES, (energy, e1, e2, theta, lever_arm, hits, time), strict=True))
    ranges = {
        name: _checked(name, span, events) for name, span in given.items() if span is not None
    }
    selected = within(events, ranges)
    if not selected.sizes["event"]:
        raise InputError(_nothing_left(events, selected, ranges))
    warn_if_implausible(events, events.attrs)
    if "live_time" in events.attrs:
        selected = _with_live_time(selected, events, ranges.get("time"))
    return selected if first is None else _first(selected, first)


def within(events: xr.Dataset, ranges: Mapping[str, tuple[float, float]]) -> xr.Dataset:
    """The sound events inside checked ranges, even if that is none."""
    names = [*ENERGIES, *(POSITIONS if has_positions(events) else AXIS)]
    names += [name for pose in recorded_poses(events) for name in pose]
    names += [name for name in ("weight", *ranges) if name in events and name not in names]
    judge = partial(_codes, names, ranges)
    if is_lazy(events):
        import dask.array as da

        events = events.chunk().unify_chunks()
        codes = da.map_blocks(judge, *(events[name].data for name in names), meta=np.empty(0, "u1"))
    else:
        codes = judge(*(events[name].to_numpy() for name in names))
    reasons = [*_FAULTS, *(f"{name.replace('_', ' ')} out of range" for name in ranges)]
    return drop(events, codes, reasons)


def until_counted(events: xr.Dataset, windows: Sequence[Span], count: int) -> xr.Dataset:
    """The run up to the `count`th event in the energy windows, so that side bands end there too."""
    total = (events["e1"] + events["e2"]).to_numpy()
    inside = [(total >= (low or 0)) & (total <= (high or np.inf)) for low, high in windows]
    places = np.flatnonzero(np.any(inside, axis=0))
    return (
        select_events(events, first=int(places[count - 1]) + 1) if len(places) > count else events
    )


def _with_live_time(
    selected: xr.Dataset, events: xr.Dataset, span: tuple[float, float] | None
) -> xr.Dataset:
    """The live time that is left, if it can be told. `.where` may have blanked a stretch of it."""
    blanked = [table.attrs["dropped"].get("missing value") for table in (selected, events)]
    if blanked[0] != blanked[1] or (span and "live_clock" not in events):
        return without_live_time(selected)
    if not span:
        return selected
    some = events.isel(event=slice(None, None, 1 + events.sizes["event"] // 1_000_000))
    time, clock = np.sort(stacked(some, ("time", "live_clock")), axis=0).T
    start, stop = np.interp(span, time, clock, left=0, right=events.attrs["live_time"])
    since = selected["live_clock"].copy(data=selected["live_clock"].data - start)
    return selected.assign(live_clock=since).assign_attrs(live_time=float(stop - start))


def _first(events: xr.Dataset, count: int) -> xr.Dataset:
    if not (
        isinstance(count, int | float | np.integer)
        and 1 <= count < math.inf
        and count == int(count)
    ):
        raise InputError(f"--first takes a whole number above zero, not {count!r}.")
    total = events.sizes["event"]
    if count >= total:
        return events
    dropped = Counter(events.attrs["dropped"]) + Counter({"after the first": total - int(count)})
    attrs: dict[str, Any] = {"dropped": dict(dropped)}
    if "sky" in events.attrs:  # A shorter run has had less fluence.
        attrs["sky"] = [
            {**source, "flux": source["flux"] * count / total} for source in events.attrs["sky"]
        ]
    events = events.isel(event=slice(int(count))).assign_attrs(attrs)
    if "live_time" in events.attrs and "live_clock" in events:
        return events.assign_attrs(live_time=float(events["live_clock"].max()))
    return without_live_time(events)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _checked(name: str, span: Any, events: xr.Dataset) -> tuple[float, float]:
    span = in_unit(span, _MEASURES[name][1].strip().replace("°", "deg"), _flag(name))
    if name == "hits" and isinstance(span, Integral):
        span = (span, span)
    try:
        start, stop = [span] if isinstance(span, str) else span
        low = -math.inf if start is None else float(start)
        high = math.inf if stop is None else float(stop)
    except (TypeError, ValueError):
        raise InputError(
            f"{_flag(name)} takes a range (low, high), with None for an open end, not {span!r}."
        ) from None
    if not low <= high:
        raise InputError(f"{_flag(name)} {low:g}:{high:g} is no range. Give LOW:HIGH, lower first.")
    known = name in events or (name == "lever_arm" and has_positions(events))
    if name in ("lever_arm", "hits", "time") and not known:
        raise InputError(f"These events do not record {name}. Leave out {_flag(name)}.")
    return low, high


def _codes(
    names: Sequence[str], ranges: Mapping[str, tuple[float, float]], *columns: Vector
) -> Any:
    """0 for an event to keep, else the number of the first step that it fails."""
    block: Any = dict(zip(names, columns, strict=True))
    geometry = POSITIONS if has_positions(block) else AXIS

    def finite(keys: Sequence[str]) -> Any:
        return np.logical_and.reduce([np.isfinite(block[key]) for key in keys])

    with np.errstate(all="ignore"):
        apart = (
            [block[f"{axis}1"] != block[f"{axis}2"] for axis in "xyz"]
            if has_positions(block)
            else [block[key] != 0 for key in AXIS]
        )
        passes = [
            finite((*ENERGIES, *geometry)),
            (block["e1"] > 0) & (block["e2"] > 0),
            np.abs(cone_cosines(block)) <= 1,
            np.logical_or.reduce(apart),
            np.logical_and.reduce(
                [at_right_angles(*pose_angles(block, pose)) for pose in recorded_poses(block)]
            ),
            finite(["weight"]) & (block["weight"] >= 0) if "weight" in block else True,
        ]
        for name, (low, high) in ranges.items():
            values = _MEASURES[name][0](block)
            passes.append((values >= low) & (values <= high))
    codes = np.zeros(len(block["e1"]), np.uint8)
    for step in range(len(passes), 0, -1):
        np.putmask(codes, np.broadcast_to(np.logical_not(passes[step - 1]), codes.shape), step)
    return codes


def _nothing_left(
    events: xr.Dataset, selected: xr.Dataset, ranges: Mapping[str, tuple[float, float]]
) -> str:
    dropped = selected.attrs["dropped"]
    counts = ", ".join(f"{reason} ({n:,})" for reason, n in dropped.items()) or "there were none"
    message = named(events.attrs, f"no events are left of {sum(dropped.values()):,}: {counts}.\n")
    culprits = [name for name in ranges if f"{name.replace('_', ' ')} out of range" in dropped]
    if not culprits and "no pointing" in dropped:
        return message + "The camera's x and z axes must be at right angles. Try --orientation."
    if not culprits:
        return message + (
            "No Compton scatter gives such events. Check that E₁ is the deposit at the scatter "
            "and E₂ the rest (--columns), and their unit (--energy-unit)."
        )
    measure, unit = _MEASURES[name := culprits[-1]]
    with np.errstate(all="ignore"):
        values = np.asarray(measure(events.isel(event=slice(100_000))), dtype=float)
    message += f"Widen {_flag(name)} {ranges[name][0]:.12g}:{ranges[name][1]:.12g}"
    if not np.isfinite(values).any():
        return message + "."
    low, high = np.percentile(values[np.isfinite(values)], [1, 99])
    digits = 12 if name == "time" else 4
    return message + f"; most events lie between {low:.{digits}g} and {high:.{digits}g}{unit}."
