"""Events that keep all their hits, so that they can be put in order again for another camera."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from conebin.cameras.camera import MAX_HITS, Camera
from conebin.events.table import LATER_HITS, drop, is_lazy, stacked
from conebin.support.arrays import Matrix

HITS = (("x1", "y1", "z1", "e1"), ("x2", "y2", "z2", "e2"), *LATER_HITS)
CHANCE = "order_chance"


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
    return drop(events.assign(new), table[:, -1].astype(np.uint8), REASONS)


def ordered_for(events: xr.Dataset, camera: Camera | None) -> xr.Dataset:
    """A hit list as the camera's response would order it. Other events stay as they are."""
    if not (camera and is_hit_list(events)):
        return events
    if events.attrs.get("ordered_for") == camera.fingerprint():
        return events
    return ordered(events, camera).assign_attrs(ordered_for=camera.fingerprint())


def _ordered(camera: Camera | None, table: Matrix) -> Matrix:
    """From rows of each hit's x, y, z and e and their number, to hits, chance and a fault's code."""
    from conebin.events.ordering import REASONS, order_hits

    hits = np.array(table[:, :-1], float).reshape(len(table), table.shape[1] // 4, 4)
    counts = np.nan_to_num(table[:, -1]).clip(2)
    present = np.arange(hits.shape[1]) < counts[:, None]
    _add_later(hits, present, -1)
    rows, offsets = hits[present], np.append(0, present.sum(axis=1).cumsum())
    order = order_hits(rows[:, :3], rows[:, 3], offsets, camera)
    hits[present] = rows[order.rows]
    _add_later(hits, present, 1)
    too_many = counts > (camera.most_hits if camera else MAX_HITS)
    codes = np.where(too_many, REASONS.index("too many hits") + 1, order.codes)
    return np.column_stack([hits.reshape(len(table), table.shape[1] - 1), order.chance, codes])


def _add_later(hits: Matrix, present: Any, sign: int) -> None:
    """E₂ is all that follows the scatter, and not the second hit's own deposit."""
    hits[:, 1, 3] += sign * hits[:, 2:, 3].sum(axis=1, where=present[:, 2:])
