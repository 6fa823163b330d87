"""COMPTEL's event files, with the selection that its responses and cubes were made for."""

from collections.abc import Iterator

import numpy as np

from conebin.events.poses import attitudes
from conebin.events.table import AXIS, POINTING
from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.table import Table
from conebin.grids.directions import to_vector
from conebin.support.errors import InputError

_RANGES = {
    "E_D1": ("e1", 70, 20_000),
    "E_D2": ("e2", 650, 30_000),
    "TOF": ("time of flight", 115, 130),
    "PSD": ("pulse shape", 0, 110),
    "RC_REFLAG": ("rejection flag", 1, 1000),
    "RC_VETO": ("veto flag", 0, 0),
    "MODCOM": ("pair of modules", 1, 98),
}
_COLUMNS = (*_RANGES, "PHIBAR", "GLON_SCAT", "GLAT_SCAT", "ZENITH_SCAT", "EARTH_HORIZON", "TJD")
_POINTING = ("GLON_SCX", "GLAT_SCX", "GLON_SCZ", "GLAT_SCZ")
_WIDEST, _LAYER, _ABOVE_HORIZON = 50, 2, 5
"""Degrees."""
_PLANES_APART = 1580
"""mm."""
_TICS_PER_SECOND, _STEPS_PER_CHANNEL = 8000, 128


def is_comptel(table: Table) -> bool:
    return {*_COLUMNS, "TICS"} <= set(table.names)


def comptel_events(table: Table, reading: Reading) -> Iterator[Columns]:
    reading.has_fixed_layout("COMPTEL events")
    if lacking := [key for key in _POINTING if key not in table.header]:
        raise InputError(f"{table.place}: the header lacks {lacking[0]}, which is the pointing.")
    pointing = {ours: [float(table.header[k])] for ours, k in zip(POINTING, _POINTING, strict=True)}
    (attitude,) = attitudes(pointing)  # type: ignore[arg-type]
    for piece in table.pieces({name: table.names.index(name) for name in (*_COLUMNS, "TICS")}):
        kept = _selected(piece, reading)
        # The two names are swapped, and every angle is in radians whatever its unit says.
        axes = to_vector(np.degrees(kept["GLAT_SCAT"]), np.degrees(kept["GLON_SCAT"])) @ attitude
        yield {
            "e1": kept["E_D1"],
            "e2": kept["E_D2"],
            **dict(zip(AXIS, axes.T, strict=True)),
            "lever_arm": _PLANES_APART / np.cos(kept["ZENITH_SCAT"]),
            "time": 86_400 * kept["TJD"] + kept["TICS"] / _TICS_PER_SECOND,
            **{name: np.full(len(axes), angle) for name, (angle,) in pointing.items()},
        }


def _selected(piece: Columns, reading: Reading) -> Columns:
    # Some files hold whole channels, yet declare the scale of those that hold finer steps.
    if np.median(piece["TOF"]) < _RANGES["TOF"][1] / 10:
        piece |= {name: piece[name] * _STEPS_PER_CHANNEL for name in ("TOF", "PSD")}
    theta, horizon = np.degrees(piece["PHIBAR"]), np.degrees(piece["EARTH_HORIZON"])
    passes = {
        "no direction": piece["ZENITH_SCAT"] >= 0,
        **{
            f"{what} out of range": (low <= piece[name]) & (piece[name] <= high)
            for name, (what, low, high) in _RANGES.items()
        },
        "theta out of range": theta < _WIDEST,
        "near the Earth's horizon": horizon >= theta // _LAYER * _LAYER + _ABOVE_HORIZON,
    }
    kept = np.ones(len(theta), bool)
    for reason, passed in passes.items():
        reading.dropped[reason] += int(np.count_nonzero(kept & ~passed))
        kept &= passed
    return {name: values[kept] for name, values in piece.items()}
