"""The event table: its variables, and the bookkeeping of events that are dropped."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from conebin.cameras.camera import MAX_HITS
from conebin.physics.kinematics import cos_theta
from conebin.support.arrays import Matrix, Vector
from conebin.support.schema import Variable, label

# The x, y, z and deposit of a hit list's third and later hits. NaN where an event has no such hit.
LATER_HITS = tuple(tuple(f"later{k}_{key}" for key in "xyze") for k in range(3, MAX_HITS + 1))
VARIABLES = {
    "x1": Variable("x of the scatter", "mm"),
    "y1": Variable("y of the scatter", "mm"),
    "z1": Variable("z of the scatter", "mm"),
    "e1": Variable("E₁", "keV"),
    "x2": Variable("x of the second hit", "mm"),
    "y2": Variable("y of the second hit", "mm"),
    "z2": Variable("z of the second hit", "mm"),
    "e2": Variable("E₂", "keV"),
    "axis_x": Variable("x of the cone's axis", "1"),
    "axis_y": Variable("y of the cone's axis", "1"),
    "axis_z": Variable("z of the cone's axis", "1"),
    "lever_arm": Variable("lever arm", "mm"),
    "time": Variable("time", "s"),
    "weight": Variable("weight", "1"),
    "hits": Variable("number of hits", "1"),
    "order_chance": Variable("chance that the first two hits are in order", "1"),
    "true_alpha": Variable("true α", "deg"),
    "true_delta": Variable("true δ", "deg"),
    "true_energy": Variable("true energy", "keV"),
    "pointing_x_lon": Variable("galactic longitude of the camera's x axis", "deg"),
    "pointing_x_lat": Variable("galactic latitude of the camera's x axis", "deg"),
    "pointing_z_lon": Variable("galactic longitude of the camera's z axis", "deg"),
    "pointing_z_lat": Variable("galactic latitude of the camera's z axis", "deg"),
    "horizon_x_lon": Variable("azimuth of the camera's x axis", "deg"),
    "horizon_x_lat": Variable("elevation of the camera's x axis", "deg"),
    "horizon_z_lon": Variable("azimuth of the camera's z axis", "deg"),
    "horizon_z_lat": Variable("elevation of the camera's z axis", "deg"),
    "rotation_x_lon": Variable("α of the turned camera's x axis", "deg"),
    "rotation_x_lat": Variable("δ of the turned camera's x axis", "deg"),
    "rotation_z_lon": Variable("α of the turned camera's z axis", "deg"),
    "rotation_z_lat": Variable("δ of the turned camera's z axis", "deg"),
    "live_clock": Variable("live time since the start", "s"),
    **{
        name: Variable(f"{name[-1]} of hit {k}", "keV" if name[-1] == "e" else "mm")
        for k, hit in enumerate(LATER_HITS, 3)
        for name in hit
    },
}
ENERGIES = ("e1", "e2")
POSITIONS = ("x1", "y1", "z1", "x2", "y2", "z2")
AXIS = ("axis_x", "axis_y", "axis_z")
# A pose is where the camera's x and z axes point: on the sky, over the horizon, or in fixed axes.
POINTING, HORIZON, ROTATION = (
    tuple(f"{pose}_{axis}_{angle}" for axis in "xz" for angle in ("lon", "lat"))
    for pose in ("pointing", "horizon", "rotation")
)
UNROTATED = (90.0, 0.0, 0.0, 0.0)

BLOCK_EVENTS = 1 << 19


def make_events(columns: Mapping[str, Any], **attrs: Any) -> xr.Dataset:
    """Label columns (NumPy or Dask arrays, in mm, keV, s and degrees) as an event table."""
    if unknown := columns.keys() - VARIABLES.keys():
        raise ValueError(f"not variables of an event table: {sorted(unknown)}")
    events = xr.Dataset({name: ("event", columns[name]) for name in VARIABLES if name in columns})
    label(events, {name: VARIABLES[name] for name in columns})
    dropped = attrs.get("dropped", {})
    events.attrs = {
        "kind": "events",
        "read": events.sizes["event"] + sum(dropped.values()),
        "dropped": {},
        "skipped": {},
        "inputs": [],
        **attrs,
    }
    return events


def event_counts(events: xr.Dataset) -> dict[str, Any]:
    """How many events were read and are left, and why the others went. Also of binned counts."""
    return {
        "read": events.attrs["read"],
        "used": events.sizes["event"] if "event" in events.dims else events.attrs["used"],
        "dropped": dict(events.attrs["dropped"]),
        "skipped": dict(events.attrs.get("skipped", {})),
    }


def named(attrs: Mapping[str, Any], message: str) -> str:
    """The message behind the name of the events' input, or else as a sentence of its own."""
    inputs = attrs.get("inputs", [])
    if not inputs:
        return message[0].upper() + message[1:]
    return f"{', '.join(map(str, inputs[:3]))}{', …' * (len(inputs) > 3)}: {message}"


def without_live_time(events: xr.Dataset) -> xr.Dataset:
    """For events that were cut or joined in a way that leaves their live time unknown."""
    events = events.drop_vars("live_clock", errors="ignore")
    events.attrs = {key: value for key, value in events.attrs.items() if key != "live_time"}
    return events


def has_positions(events: Mapping[Any, Any]) -> bool:
    return all(name in events for name in POSITIONS)


def has_pointing(events: Mapping[Any, Any]) -> bool:
    return all(name in events for name in POINTING)


def _column(events: Mapping[Any, Any], name: str) -> Any:
    """Without making a DataArray, which takes longer than most arithmetic on it."""
    return np.asarray(getattr(events, "variables", events)[name])


def stacked(events: Mapping[Any, Any], names: Sequence[str]) -> Matrix:
    """The named variables side by side, in memory and in float64."""
    return np.stack([_column(events, name) for name in names], axis=-1, dtype=float)


def _offsets(events: xr.Dataset) -> Matrix:
    pairs = zip(POSITIONS[:3], POSITIONS[3:], strict=True)
    columns = [np.subtract(*(_column(events, n) for n in pair), dtype=float) for pair in pairs]
    return np.stack(columns, axis=-1)


def _lengths(vectors: Matrix) -> Vector:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def cone_axes(events: xr.Dataset) -> Matrix:
    """Unit vectors along r₁ − r₂, shape (events, 3); NaN where the two hits coincide."""
    axes = _offsets(events) if has_positions(events) else stacked(events, AXIS)
    with np.errstate(all="ignore"):
        return axes / _lengths(axes)[:, None]


def cone_cosines(events: xr.Dataset) -> Vector:
    """cos θ from the two deposits; outside [−1, 1] where no Compton scatter gives them."""
    with np.errstate(all="ignore"):
        return cos_theta(*(_column(events, name).astype(float) for name in ENERGIES))


def event_weights(events: xr.Dataset) -> Vector:
    """1 for events that have no weight."""
    if "weight" in events:
        return np.asarray(events["weight"], float)
    return np.ones(events.sizes["event"])


def lever_arms(events: xr.Dataset) -> Vector:
    """|r₁ − r₂| in mm."""
    if not has_positions(events):
        return np.asarray(events["lever_arm"], dtype=float)
    with np.errstate(all="ignore"):
        return _lengths(_offsets(events))


def is_lazy(events: xr.Dataset) -> bool:
    return any(variable.chunks is not None for variable in events.variables.values())


def blocks(events: xr.Dataset) -> Iterator[xr.Dataset]:
    """The events in order, in pieces that are in memory: a chunk at a time from a store."""
    total = events.sizes["event"]
    if lazy := is_lazy(events):
        events = events.unify_chunks()
        edges = np.cumsum((0, *events.chunksizes["event"]))
    else:
        edges = np.append(np.arange(0, total, BLOCK_EVENTS), total)
    for start, stop in pairwise(edges):
        if stop > start:
            block = events.isel(event=slice(start, stop))
            yield block.compute() if lazy else block


def keep(events: xr.Dataset, mask: Any, reason: str) -> xr.Dataset:
    """The events where `mask` is true; the others are counted as dropped for `reason`."""
    mask = mask.data if isinstance(mask, xr.DataArray) else mask
    return drop(events, (~mask).astype(np.uint8), [reason])


def drop(events: xr.Dataset, codes: Any, reasons: Sequence[str]) -> xr.Dataset:
    """Keep the events whose code is 0; code k counts as dropped for `reasons[k − 1]`.

    Events from a store stay lazy: one pass over the codes gives the size of every chunk.
    """
    if is_lazy(events):
        kept, counts = _drop_lazily(events, codes, len(reasons) + 1)
    else:
        codes = np.asarray(codes)
        counts = np.bincount(codes, minlength=len(reasons) + 1)
        kept = events.isel(event=codes == 0) if counts[1:].any() else events.copy()
    dropped = dict(events.attrs.get("dropped", {}))
    for reason, count in zip(reasons, counts[1:], strict=True):
        if count:
            dropped[reason] = dropped.get(reason, 0) + int(count)
    kept.attrs = {**events.attrs, "dropped": dropped}
    return kept


def _drop_lazily(events: xr.Dataset, codes: Any, kinds: int) -> tuple[xr.Dataset, Any]:
    import dask.array as da

    events = events.chunk().unify_chunks()
    codes = da.asarray(codes).rechunk((events.chunksizes["event"],))
    counts = codes.map_blocks(
        np.bincount, minlength=kinds, chunks=(kinds,), meta=np.empty(0, np.intp)
    )
    counts = counts.compute().reshape(-1, kinds)
    if not counts[:, 1:].any():
        return events, counts.sum(axis=0)
    sizes = (tuple(counts[:, 0].tolist()),)
    kept = {
        name: (
            "event",
            da.map_blocks(_kept, column.data, codes, chunks=sizes, meta=np.empty(0, column.dtype)),
            column.attrs,
        )
        for name, column in events.data_vars.items()
    }
    return xr.Dataset(kept), counts.sum(axis=0)


def _kept(values: Any, codes: Any) -> Any:
    return values[codes == 0]
