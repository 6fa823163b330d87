"""Events from several inputs as one table."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from conebin.events.table import (
    AXIS,
    LATER_HITS,
    POSITIONS,
    ROTATION,
    VARIABLES,
    has_positions,
    make_events,
)
from conebin.support.errors import warn

# What stands for a value that an event lacks, if not NaN.
_UNKNOWN: dict[str, Any] = {"weight": 1.0, "hits": np.int32(0)}


class Part(NamedTuple):
    """One input's events. A Dataset for each would take longer than reading a small file."""

    name: str
    columns: dict[str, Any]
    attrs: dict[str, Any]

    def span(self) -> tuple[float, float]:
        """The first and last time."""
        time = self.columns.get("time", np.empty(0))
        if np.isnan(time).all():
            return np.nan, np.nan
        return float(np.nanmin(time)), float(np.nanmax(time))


def join_pieces(pieces: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Concatenate columns, NumPy's or Dask's. This empties the pieces, to spare memory."""
    sizes = [len(piece["e1"]) for piece in pieces]
    columns = {}
    for name in [name for name in VARIABLES if any(name in piece for piece in pieces)]:
        parts = [
            piece.pop(name) if name in piece else np.broadcast_to(_UNKNOWN.get(name, np.nan), size)
            for piece, size in zip(pieces, sizes, strict=True)
        ]
        columns[name] = np.concatenate(parts) if len(parts) > 1 else parts[0]
    return columns


def combine(parts: Sequence[Part], optional: Sequence[str] = ()) -> xr.Dataset:
    """Keep the variables that all have or can do without, and the attributes that still hold."""
    if len(parts) == 1:
        return make_events(parts[0].columns, **parts[0].attrs)
    live = _joined_live_time(parts)
    names, pieces = [part.name for part in parts], [part.columns for part in parts]
    if not all(map(has_positions, pieces)) and any(map(has_positions, pieces)):
        _warn(f"{_lacking('x1', pieces, names)} has no positions, so only cone axes are kept.")
        pieces = [_as_axes(piece) if "x1" in piece else piece for piece in pieces]
    shared = set.intersection(*map(set, pieces)) | {"weight", *ROTATION, *optional}
    if "order_chance" in shared:
        shared |= {name for hit in LATER_HITS for name in hit}
    if partial := [
        name for name in VARIABLES if name not in shared and any(name in p for p in pieces)
    ]:
        _warn(
            f"Left out {', '.join(partial)}, which not every input has "
            f"({_lacking(partial[0], pieces, names)} has no {partial[0]})."
        )
    pieces = [{name: piece[name] for name in piece.keys() & shared} for piece in pieces]
    return make_events(join_pieces(pieces), **_attrs([part.attrs for part in parts]), **live)


def _joined_live_time(parts: Sequence[Part]) -> dict[str, float]:
    """Runs that follow each other add their live times, and each one's clock is set on."""
    if all("live_time" in part.attrs and "live_clock" in part.columns for part in parts):
        runs = sorted(((part.span(), part) for part in parts), key=lambda run: run[0])
        if all(before[0][1] <= after[0][0] for before, after in pairwise(runs)):
            total = 0.0
            for _, part in runs:
                part.columns["live_clock"] = part.columns["live_clock"] + total
                total += part.attrs["live_time"]
            return {"live_time": total}
    if [part.columns.pop("live_clock") for part in parts if "live_clock" in part.columns]:
        _warn("The inputs' live times overlap or are not all known. Give --orientation again.")
    return {}


def _warn(message: str) -> None:
    warn(message)


def _lacking(variable: str, pieces: Sequence[Mapping[str, Any]], names: Sequence[str]) -> str:
    return next(name for name, piece in zip(names, pieces, strict=True) if variable not in piece)


def _as_axes(piece: dict[str, Any]) -> dict[str, Any]:
    offsets = [piece[f"{axis}1"] - piece[f"{axis}2"] for axis in "xyz"]
    length = np.sqrt(sum(offset**2 for offset in offsets))
    divisor = np.where(length > 0, length, 1.0)
    rest = {name: values for name, values in piece.items() if name not in POSITIONS}
    return (
        rest | {name: offsets[k] / divisor for k, name in enumerate(AXIS)} | {"lever_arm": length}
    )


def _attrs(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    attrs: dict[str, Any] = {"inputs": [name for part in parts for name in part.get("inputs", [])]}
    for key in ("dropped", "skipped"):
        attrs[key] = dict(sum((Counter(part.get(key, {})) for part in parts), Counter()))
    if formats := [part["format"] for part in parts if "format" in part]:
        attrs["format"] = ", ".join(dict.fromkeys(formats))
    cameras = {part.get("camera") for part in parts}
    if len(cameras - {None}) > 1:
        _warn("The inputs record different cameras, so none of them is assumed.")
    elif len(cameras) == 1 and None not in cameras:
        attrs["camera"] = cameras.pop()
    if all("line" in part for part in parts):
        attrs["line"] = sorted({line for part in parts for line in part["line"]})
    frames = {part.get("sky_frame", "camera") for part in parts}
    if all("sky" in part for part in parts) and len(frames) == 1:
        attrs["sky_frame"] = frames.pop()
        attrs["sky"] = _summed_sky([record for part in parts for record in part["sky"]])
    return attrs


def _summed_sky(records: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Runs on the same source add their fluences."""
    summed: dict[str, dict[str, Any]] = {}
    for record in records:
        source = json.dumps({**record, "flux": None}, sort_keys=True)
        before = summed.get(source, {}).get("flux", 0)
        summed[source] = {**record, "flux": before + record.get("flux", 0)}
    return list(summed.values())
