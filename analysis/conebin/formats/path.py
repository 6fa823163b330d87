"""Read a camera's path: any table of time x y z qx qy qz qw."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from conebin.events.path import CameraPath
from conebin.formats.reading import Reading
from conebin.formats.tables.arrays import frame_table
from conebin.formats.tables.columns import NotEvents, listed
from conebin.formats.tables.table import Table
from conebin.formats.tables.units import FACTORS, parse_unit
from conebin.formats.text.delimited import text_table
from conebin.formats.text.lines import line_chunks
from conebin.support.errors import InputError
from conebin.support.text_encoding import decode

logger = logging.getLogger(__name__)

_COLUMNS = ("time", "x", "y", "z", "qx", "qy", "qz", "qw")
_UNITS = {"time": "s", "x": "mm", "y": "mm", "z": "mm"}
_SPELLINGS = {
    "time": "t|time|timestamp|stamp|timetag",
    **{axis: f"(?:t|p|pos|position|origin|translation)?{axis}" for axis in "xyz"},
    **{f"q{axis}": f"(?:q|quat|quaternion|rot|rotation|orientation){axis}" for axis in "xyzw"},
}
_FORM = "A path is a table of time, x, y, z, qx, qy, qz and qw."
_NORM_TOLERANCE = 0.02


def read_path(source: Any) -> CameraPath:
    """From a file or a pandas DataFrame. Times are in s and lengths in mm, unless it says."""
    if isinstance(source, CameraPath):
        return source
    if hasattr(source, "iloc"):
        return _path_in(frame_table(source, "the path"), Reading("the path"))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"--path takes a file or a DataFrame, not a {type(source).__name__}.")
    faults = []
    reading = Reading(os.fspath(source))
    with closing(_tables(Path(source).expanduser(), reading)) as tables:
        try:
            for table in tables:
                try:
                    return _path_in(table, reading)
                except NotEvents as fault:
                    faults.append(str(fault))
        except NotEvents:
            pass
    raise InputError(faults[0] if faults else f"{reading.name}: holds no table. {_FORM}")


def _tables(file: Path, reading: Reading) -> Any:
    from conebin.formats.detect import by_content

    return by_content(file, reading, lambda container, *rest: container(*rest), _text_tables)


def _text_tables(_: bytes, chunks: Iterator[bytes], reading: Reading) -> Any:
    lines = line_chunks(chunks, reading.name)
    if first := next(lines, None):
        table = text_table(chain([first], lines), reading)
        if not any(table.names):
            table.names = next(_commented(first.text, len(table.names)), table.names)
        yield table


def _commented(text: bytes, width: int) -> Iterator[list[str]]:
    """Headers in comments, as trackers write them."""
    for line in re.findall(rb"(?m)^\W*[#%](.*)", text[:10_000]):
        names = re.findall(r"[^\s,;|#\[(]+(?:\s*[\[(].*?[\])])?", decode(line).split(":")[-1])
        if len(names) == width and "qw" in _meanings(names):
            yield names


def _meanings(names: Sequence[str]) -> dict[str, tuple[int, str | None]]:
    """The column of each of _COLUMNS that is named, and the unit in its name."""
    found: dict[str, tuple[int, str | None]] = {}
    for index, name in enumerate(names):
        words = re.findall(r"[^\W_]+", name[:100].lower())
        bracketed = len(words) > 1 and name.rstrip().endswith((")", "]"))
        unit = words.pop() if bracketed or (len(words) > 1 and parse_unit(words[-1])) else None
        for key, spelling in _SPELLINGS.items():
            if re.fullmatch(f"(?:field|pose|camera)*(?:{spelling})(?:in)?", "".join(words)):
                found.setdefault(key, (index, unit))
    return found


def _path_in(table: Table, reading: Reading) -> CameraPath:
    is_bare = not any(table.names) and len(table.names) == len(_COLUMNS)
    found = _meanings(_COLUMNS if is_bare else table.names)
    if missing := [key for key in _COLUMNS if key not in found]:
        raise NotEvents(
            f"{table.place}: found no column for {', '.join(missing)} among "
            f"{listed(table.names)}. {_FORM} Name the columns so."
        )
    if is_bare:
        logger.info("%s has no header, so it is read as %s.", reading.name, " ".join(_COLUMNS))
    pieces = table.pieces({key: found[key][0] for key in _COLUMNS})
    rows = np.vstack(
        [np.empty((0, 8)), *(np.column_stack([p[key] for key in _COLUMNS]) for p in pieces)]
    )
    units = {key: _unit(table, key, *found[key]) for key in _UNITS}
    length = units["x"] or units["y"] or units["z"] or table.stated_units.get("mm")
    rows[:, 0] *= FACTORS["s"][units["time"] or "s"]
    rows[:, 1:4] *= [FACTORS["mm"][units[axis] or length or "mm"] for axis in "xyz"]
    if not length:
        logger.info("%s states no unit, so it is read in mm (x_m says metres).", reading.name)

    # A tracker that is lost writes nothing, or zeros.
    whole = np.isfinite(rows).all(axis=1) & rows[:, 4:].any(axis=1)
    if not whole.all():
        reading.warn(f"{np.count_nonzero(~whole):,} rows without a whole pose are left out.")
    rows = rows[whole][np.argsort(rows[whole, 0], kind="stable")]
    if len(rows) < 2 or not np.ptp(rows[:, 0]):
        raise InputError(f"{reading.name}: a path needs poses at two times or more. {_FORM}")
    norms = np.linalg.norm(rows[:, 4:], axis=1)
    if abs(norms[worst := np.abs(norms - 1).argmax()] - 1) > _NORM_TOLERANCE:
        raise InputError(
            f"{reading.name}: the quaternion at {rows[worst, 0]:.12g} s has a length of "
            f"{norms[worst]:.3g}, not 1. {_FORM} Check the order of the columns."
        )
    return CameraPath(reading.name, rows[:, 0], rows[:, 1:4], rows[:, 4:], bool(length))


def _unit(table: Table, key: str, index: int, named: str | None) -> str | None:
    if not (spelt := named or table.units.get(index, "").strip("-1 ")):
        return None
    if (unit := parse_unit(spelt)) not in FACTORS[_UNITS[key]]:
        raise InputError(
            f"{table.place}: the unit of {key} is {spelt[:20]!r}. "
            f"Convert it to one of {', '.join(FACTORS[_UNITS[key]])}."
        )
    return unit
