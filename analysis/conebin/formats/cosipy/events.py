"""cosipy's unbinned data: each event's cone, without the positions of its hits."""

from collections.abc import Iterator

import numpy as np

from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.table import Table, complete_rows
from conebin.formats.tables.units import MM_PER_CM
from conebin.physics.kinematics import scattered_energy

_COLUMNS = {"energy": "energies", "theta": "phi", "colatitude": "psi local", "azimuth": "chi local"}
_OPTIONAL = {
    "time": "timetags",
    "distance": "distance",
    "hits": "compton seq",
    "x": "xpointings",
    "z": "zpointings",
}


def _names(table: Table) -> list[str]:
    return [name.lower().removesuffix(" (glon,glat)").replace("_", " ") for name in table.names]


def is_cosipy(table: Table) -> bool:
    return set(_COLUMNS.values()) <= set(_names(table))


def other_cosipy_file(table: Table) -> str | None:
    """What the file is, if this table shows it to be one of cosipy's that hold no events."""
    for group, kind, remedy in (
        ("/hist/", "binned data", "Image them by themselves, with --response"),
        ("/DRM/", "detector response", "Give it as --response, beside the events"),
    ):
        if f", group {group}" in table.place:
            return f"cosipy's {kind}, not events. {remedy}."
    return None


def cosipy_events(table: Table, reading: Reading) -> Iterator[Columns]:
    reading.has_fixed_layout("cosipy unbinned data")
    names = _names(table)
    wanted = {
        key: names.index(name) for key, name in (_COLUMNS | _OPTIONAL).items() if name in names
    }
    for piece in table.pieces(wanted):
        # cosipy keeps events that have no angle, but their two deposits are lost with it.
        impossible = np.isnan(piece["theta"]) & (piece["energy"] > 0)
        reading.dropped["impossible angle"] += int(impossible.sum())
        with np.errstate(all="ignore"):
            columns = _columns({key: values[~impossible] for key, values in piece.items()})
        yield complete_rows(columns, reading)


def _columns(piece: Columns) -> Columns:
    energy, colatitude, azimuth = piece["energy"], piece["colatitude"], piece["azimuth"]
    e2 = scattered_energy(energy, np.cos(piece["theta"]))  # type: ignore[arg-type]
    columns = {
        "e1": energy - e2,
        "e2": e2,
        "axis_x": np.sin(colatitude) * np.cos(azimuth),
        "axis_y": np.sin(colatitude) * np.sin(azimuth),
        "axis_z": np.cos(colatitude),
    }
    columns |= {name: piece[name] for name in ("time", "hits") if name in piece}
    if "distance" in piece:
        columns["lever_arm"] = MM_PER_CM * piece["distance"]
    for axis in piece.keys() & {"x", "z"}:
        longitude, latitude = np.degrees(piece[axis]).T
        columns |= {f"pointing_{axis}_lon": longitude % 360, f"pointing_{axis}_lat": latitude}
    return columns
