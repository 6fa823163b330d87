"""Events that keep all their hits, so that they can be put in order again for another camera."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from conebin.cameras.camera import MAX_HITS, Camera
from conebin.events.checks import is_possible
from conebin.events.table import LATER_HITS, drop, is_lazy, stacked
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError, warn
from conebin.support.words import counted

HITS = (("x1", "y1", "z1", "e1"), ("x2", "y2", "z2", "e2"), *LATER_HITS)
CHANCE = "order_chance"
_FOREIGN_WARNING, _FOREIGN_ERROR = 0.02, 0.5
_FEWEST_DECIDED = 30
_ACROSS, _ONE_WAY = 0.9, 0.75
"""In a camera of two layers, these shares of the flights cross between them, and do so one way."""


def is_hit_list(events: Mapping[Any, Any]) -> bool:
    return all(name in events for name in (CHANCE, "hits", *HITS[0], *HITS[1]))


def ordered(events: xr.Dataset, camera: Camera | None) -> xr.Dataset:
    """With each event's hits in their likeliest order. Those that have none are counted."""
    from conebin.events.ordering import REASONS

    names = [name for hit in HITS if all(name in events for name in hit) for name in hit]
    results, work = [*names, CHANCE], partial(_ordered, camera)
    if is_lazy(events):
        import dask.array as da

        events = events.chunk().unify_chunks()
        table = da.stack([events[name].data for name in (*names, "hits")], 1).rechunk({1: -1})
        chunks = (table.chunks[0], (len(results) + 1,))
        table = table.map_blocks(work, chunks=chunks, meta=np.empty((0, 0)))
    else:
        table = work(stacked(events, [*names, "hits"]))
    new = {name: events[name].copy(data=table[:, k]) for k, name in enumerate(results)}
    kept = drop(events.assign(new), table[:, -1].astype(np.uint8), REASONS)
    lost = Counter(kept.attrs["dropped"]) - Counter(events.attrs.get("dropped"))
    misfits = REASONS[REASONS.index("a hit outside the camera") :]
    foreign = sum(lost[reason] for reason in misfits) / max(events.sizes["event"], 1)
    if camera and foreign > _FOREIGN_WARNING:
        message = (
            f"The camera {camera.name!r} cannot have recorded {foreign:.0%} of the events "
            f"({counted(lost)}). Check --camera and --length-unit, and the origin of the positions."
        )
        if foreign > _FOREIGN_ERROR:
            raise InputError(message)
        warn(message)
    return kept


def ordered_for(events: xr.Dataset, camera: Camera | None) -> xr.Dataset:
    """A hit list as the camera's response would order it. Other events stay as they are."""
    if not (camera and is_hit_list(events)):
        return events
    if events.attrs.get("ordered_for") == camera.fingerprint():
        return events
    return ordered(events, camera).assign_attrs(ordered_for=camera.fingerprint())


def _ordered(camera: Camera | None, table: Matrix) -> Matrix:
    """Rows of the hits' x, y, z and e, and then their number, which becomes chance and code."""
    from conebin.events.ordering import REASONS, order_hits

    hits = np.array(table[:, :-1], float).reshape(len(table), table.shape[1] // 4, 4)
    counts = np.nan_to_num(table[:, -1]).clip(2)
    present = np.arange(hits.shape[1]) < counts[:, None]
    _add_later(hits, present, -1)
    rows, offsets = hits[present], np.append(0, present.sum(axis=1).cumsum())
    order = order_hits(rows[:, :3], rows[:, 3], offsets, camera)
    hits[present] = rows[order.rows]
    _add_later(hits, present, 1)
    if camera is None:
        _follow_layers(hits, order.chance, np.flatnonzero((counts == 2) & (order.codes == 0)))
    too_many = counts > (camera.most_hits if camera else MAX_HITS)
    codes = np.where(too_many, REASONS.index("too many hits") + 1, order.codes)
    return np.column_stack([hits.reshape(len(table), table.shape[1] - 1), order.chance, codes])


def _follow_layers(hits: Matrix, chance: Vector, pairs: Index) -> None:
    """Start each pair in the scatterer, if those that Compton's formula decides show one."""
    one, two = hits[pairs, 0], hits[pairs, 1]
    given, swapped = is_possible(one[:, 3], two[:, 3]), is_possible(two[:, 3], one[:, 3])
    if (decided := given != swapped).sum() < _FEWEST_DECIDED:
        return
    scatters = np.where(given[:, None], one, two)[decided, :3]
    ends = np.where(given[:, None], two, one)[decided, :3]
    # Layers lie along an axis, or else perhaps across Fisher's discriminant.
    spread = np.cov(scatters.T) + np.cov(ends.T) + 1e-6 * np.eye(3)
    normals = [*np.eye(3), np.linalg.solve(spread, np.mean(scatters - ends, axis=0))]
    crossing = max(
        (_crossing(one[:, :3] @ n, two[:, :3] @ n) for n in normals), key=np.count_nonzero
    )
    usual = np.where(given, crossing, -crossing)[decided].mean()
    if np.mean(crossing != 0) > _ACROSS and abs(usual) > 2 * _ONE_WAY - 1:
        back = pairs[(crossing * usual < 0) & swapped]
        hits[back, :2] = hits[back, 1::-1]
        chance[back] = chance[pairs[crossing * usual > 0]] = (1 + abs(usual)) / 2


def _crossing(starts: Vector, ends: Vector) -> Vector:
    """1, −1 or 0: the way in which each flight crosses the level that most of them cross."""
    low, high = np.sort(np.minimum(starts, ends)), np.sort(np.maximum(starts, ends))
    level = low[np.argmax(np.searchsorted(low, low, "right") - np.searchsorted(high, low, "right"))]
    return (ends > level).astype(float) - (starts > level)


def _add_later(hits: Matrix, present: Any, sign: int) -> None:
    """E₂ is all that follows the scatter, and not the second hit's own deposit."""
    hits[:, 1, 3] += sign * hits[:, 2:, 3].sum(axis=1, where=present[:, 2:])
