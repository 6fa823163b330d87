"""Events as a MEGAlib .tra file."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from conebin.events.poses import recorded_poses
from conebin.events.table import HORIZON, POINTING, POSITIONS, ROTATION, has_positions
from conebin.formats.compression import text_file
from conebin.formats.record import record_comment
from conebin.formats.tables.as_rows import Piece, Rows
from conebin.formats.tables.units import MM_PER_CM
from conebin.grids.directions import to_vector
from conebin.support.errors import InputError

_NONE = "0 0 0"  # Uncertainties, the electron's track and polarisation are not known.
_POSE_KEYS = {POINTING: "G", HORIZON: "H", ROTATION: "R"}


def write_tra(events: xr.Dataset, path: Path) -> None:
    remedy = "Save them as .csv, .parquet, .fits, .nc or .zarr."
    if not has_positions(events):
        raise InputError(
            f"{path.name}: .tra needs the hits' positions, which these events lack. {remedy}"
        )
    written = 0
    with text_file(path) as file:
        file.write(b"Type      tra\nVersion   1\n" + record_comment(events) + b"\n")
        for piece in Rows(events):
            if "weight" in piece and (piece["weight"] != 1).any():
                raise InputError(
                    f"{path.name}: .tra has no place for these events' weights. {remedy}"
                )
            numbers = written + 1 + np.arange(len(piece["e1"]))
            lines = pc.binary_join_element_wise(*_lines(piece, numbers), "", null_handling="skip")
            file.write("".join(lines.to_pylist()).encode())
            written += len(numbers)
        file.write(b"EN\n")


def _lines(piece: Piece, numbers: np.ndarray) -> list[Any]:
    """Each line of the events' records, as one array of texts."""
    lines = ["SE\nET CO\n", _line("ID", numbers)]
    if "time" in piece:
        # MEGAlib reads seconds and nanoseconds, and no exponent.
        stamps = pa.array([f"{time:.9f}" for time in piece["time"].tolist()])
        lines.append(_line("TI", stamps, where=np.isfinite(piece["time"])))
    for pose in recorded_poses(piece):
        for axis, names in (("X", pose[:2]), ("Z", pose[2:])):
            angles = [piece[name] for name in names]
            values = to_vector(*angles).T.round(12) if pose == ROTATION else angles
            lines.append(_line(_POSE_KEYS[pose] + axis, *values, where=np.isfinite(sum(angles))))
    if "live_clock" in piece:  # Our own key. MEGAlib passes over those that it does not know.
        lines.append(_line("LC", piece["live_clock"]))
    if "true_alpha" in piece and "true_delta" in piece:
        travel = -to_vector(piece["true_alpha"], piece["true_delta"]).T.round(12)
        energy = piece.get("true_energy", "nan")
        lines.append(_line("OI", _NONE, *travel, _NONE, energy, where=np.isfinite(travel[0])))
    hits = piece.get("hits", np.full(len(numbers), 2))
    # Rounding keeps the change of unit from adding digits, as in 0.30000000000000004.
    cm = [_text((piece[name].astype(float) / MM_PER_CM).round(12)) for name in POSITIONS]
    e1, e2 = _text(piece["e1"]), _text(piece["e2"])
    return [
        *lines,
        _line("SQ", hits, where=hits > 0),
        _line("CE", e2, "0", e1, "0"),
        _line("CD", *cm[:3], _NONE, *cm[3:], _NONE, _NONE, _NONE),
        # cosipy takes the positions from these, and reads no event without them.
        _line("CH 0", *cm[:3], e1, _NONE, _NONE),
        _line("CH 1", *cm[3:], e2, _NONE, _NONE),
    ]


def _line(key: str, *values: Any, where: np.ndarray | None = None) -> pa.Array:
    texts = [_text(value) if isinstance(value, np.ndarray) else value for value in values]
    line = pc.binary_join_element_wise(pc.binary_join_element_wise(key, *texts, " "), "\n", "")
    return line if where is None else pc.if_else(where, line, None)


def _text(values: np.ndarray) -> pa.Array:
    return pa.array(values.astype(float) if values.dtype.kind == "f" else values).cast(pa.string())
