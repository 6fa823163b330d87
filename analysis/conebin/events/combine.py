"""Events from several inputs as one table."""

import json
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from conebin.events.table import (
    AXIS,
    POSITIONS,
    VARIABLES,
    has_positions,
    is_lazy,
    make_events,
)
from conebin.support.errors import ConebinWarning

# What stands for a value that an event lacks, if not NaN.
_UNKNOWN: dict[str, Any] = {"weight": 1.0, "hits": np.int32(0)}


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


def combine(tables: Sequence[xr.Dataset], names: Sequence[str]) -> xr.Dataset:
    """Keep the variables that all have, and the camera and sky only if they still hold."""
    if len(tables) == 1:
        return tables[0]
    if any(map(is_lazy, tables)):
        tables = [table.chunk() for table in tables]
    pieces = [{str(name): column.data for name, column in table.items()} for table in tables]
    if not all(map(has_positions, tables)) and any(map(has_positions, tables)):
        _warn(f"{_lacking('x1', pieces, names)} has no positions, so only cone axes are kept.")
        pieces = [_as_axes(piece) if "x1" in piece else piece for piece in pieces]
    shared = set.intersection(*map(set, pieces)) | {"weight"}
    if partial := [
        name for name in VARIABLES if name not in shared and any(name in p for p in pieces)
    ]:
        _warn(
            f"Left out {', '.join(partial)}, which not every input has "
            f"({_lacking(partial[0], pieces, names)} has no {partial[0]})."
        )
    pieces = [{name: piece[name] for name in piece.keys() & shared} for piece in pieces]
    return make_events(join_pieces(pieces), **_attrs([table.attrs for table in tables]))


def _warn(message: str) -> None:
    warnings.warn(message, ConebinWarning, stacklevel=2)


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
    attrs: dict[str, Any] = {
        "read": sum(part["read"] for part in parts),
        "inputs": [name for part in parts for name in part.get("inputs", [])],
    }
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
