"""Events that are there more than once, from a copied file or a stuck read-out."""

import numpy as np
import pandas as pd
import xarray as xr

from conebin.events.table import AXIS, POSITIONS, VARIABLES, blocks, is_lazy, keep, named
from conebin.support.arrays import Index, Vector
from conebin.support.errors import warn
from conebin.support.words import plural

_JUDGED_ON_DISK = 100_000


def without_repeats(events: xr.Dataset) -> xr.Dataset:
    """Drop events equal in every value, time included. Without times they may be real: warn."""
    if "time" in events:
        time = events["time"].data
        if (time[1:] > time[:-1]).all():
            return events
        if events["time"].min() < events["time"].max():
            return _without_copies(events)
    judged = events.isel(event=slice(_JUDGED_ON_DISK)).compute() if is_lazy(events) else events
    if repeats := _unexplained_repeats(judged):
        _warn(
            events,
            f"{repeats:,} of {judged.sizes['event']:,} events repeat another in every value, more "
            "than the data's coarseness explains. Without times they are kept, and make sources "
            "look too strong. Look for a file given twice, or a stuck read-out.",
        )
    return events


def _warn(events: xr.Dataset, message: str) -> None:
    warn(named(events.attrs, message))


def _has_ties(values: Vector) -> bool:
    values = np.sort(values)
    return bool((values[1:] == values[:-1]).any())


def _keys(events: xr.Dataset) -> Index:
    """A 64-bit hash of each event."""
    names = [name for name in VARIABLES if name in events]
    frames = (pd.DataFrame({name: block[name].data for name in names}) for block in blocks(events))
    return np.concatenate([pd.util.hash_pandas_object(frame, index=False) for frame in frames])


def _without_copies(events: xr.Dataset) -> xr.Dataset:
    time = events["time"].to_numpy()
    if not _has_ties(time):
        return events
    copies = pd.Index(_keys(events)).duplicated() & np.isfinite(time)
    if copies.any():
        _warn(
            events,
            f"dropped {plural(int(copies.sum()), 'duplicate')}, equal to an earlier event in every "
            "value, time included. Look for a file given twice, or a stuck read-out.",
        )
    return keep(events, ~copies, "duplicate")


def _unexplained_repeats(events: xr.Dataset) -> int:
    """The number of repeats, or 0 if chance may have made them, as with pixels and ADC steps."""
    geometry = [name for name in (*POSITIONS, *AXIS) if name in events]
    # Quicker than the hash, and as a rule enough to show that all events differ.
    mixed = events["e1"].data + sum(events[n].data / (k + np.pi) for k, n in enumerate(geometry))
    if not _has_ties(mixed):
        return 0
    events = events.isel(event=np.isfinite(mixed))
    _, firsts, times_seen = np.unique(_keys(events), return_index=True, return_counts=True)
    repeats = int(times_seen.sum()) - len(firsts)
    # Chance matches a part of an event much more often than all of it.
    distinct = events.isel(event=firsts)
    partial = min(_equal_pairs(_keys(distinct[part])) for part in (geometry, ["e1"]))
    # Chance fills each cell by Poisson's law, whatever its rate. So f(k), the number of cells that
    # hold k events, has no hump, k·f(k)² ≤ (k + 1)·f(k − 1)·f(k + 1), and thins out with no gap.
    f = np.append(np.bincount(times_seen), 0)
    k = np.arange(2, len(f) - 1)
    least, most = f - 3 * np.sqrt(f), f + 3 * np.sqrt(f) + 5
    hump = least[k] > np.sqrt((k + 1) / k * most[k - 1] * most[k + 1])
    seen = np.union1d(times_seen, 1)
    gap = seen[1:] > 3 * seen[:-1] + 10
    return repeats if f[2:].sum() > 2 * partial + 5 or hump.any() or gap.any() else 0


def _equal_pairs(keys: Index) -> int:
    counts = np.unique(keys, return_counts=True)[1]
    return int(np.sum(counts * (counts - 1) // 2))
