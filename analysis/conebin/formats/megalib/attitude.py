"""Attitude files: MEGAlib's .ori text, and the FITS table that cosipy makes of it."""

import os
import re
from array import array
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from conebin.events.poses import at_right_angles
from conebin.events.table import POINTING, VARIABLES
from conebin.formats.compression import byte_chunks, seekable
from conebin.formats.confinement import current_confinement
from conebin.formats.fits.read import FITS_START, fits_tables
from conebin.formats.reading import Reading
from conebin.formats.tables.table import Table
from conebin.formats.text.lines import excerpt, gathered, line_chunks
from conebin.support.arrays import Index, Matrix
from conebin.support.errors import InputError
from conebin.support.schema import label
from conebin.support.text_encoding import decode
from conebin.support.typed import in_home

ROW_FORM = "OG time lat_x lon_x lat_z lon_z"

_FITS_COLUMNS = ("timestamp", "xpointings", "zpointings")
_OPTIONAL_FITS_COLUMNS = {"livetime": 1, "altitude": 1, "earthzenith": 2}  # and their widths
_SIGNS = re.compile(rb'^[ \t"]*(?:type\W+orientations|O[GL][ \t",;]+-?\d)', re.I | re.M)
_SPACED = bytes.maketrans(b';"', b"  ")
_EARTH_WORDS, _LIVE_WORD = slice(6, 9), 9
_WIDTH = 9


class AttitudeRows(NamedTuple):
    """A file's rows, and where each stands.

    They hold time, lon_x, lat_x, lon_z and lat_z; then the live seconds, the altitude and the
    zenith's l and b, which are NaN unless given.
    """

    values: Matrix
    numbers: Index
    counted_in: str


def is_attitude_text(start: bytes) -> bool:
    return _SIGNS.search(start) is not None


def is_attitude_table(table: Table) -> bool:
    return set(_FITS_COLUMNS) <= {name.lower() for name in table.names}


def read_orientation(path: str | os.PathLike[str]) -> xr.Dataset:
    """The rows of an attitude file: the four pointing variables along a sorted `time`.

    `live`, if the file gives it, is the live seconds from each row to the next.
    """
    path = in_home(path)
    name = current_confinement().display(path)
    reading = Reading(name)
    rows = _rows(path, reading)
    if not len(rows.values):
        raise InputError(
            f"{name}: holds no galactic attitudes. --orientation takes a MEGAlib .ori file with "
            f"rows of the form {ROW_FORM}, or cosipy's FITS version of one."
        )
    time, *angles, live = rows.values[:, :6].T
    for wrong, cause in (
        (~np.isfinite(rows.values[:, :5]).all(axis=1), "a value is not finite"),
        (live < 0, "the live time is negative"),
        (np.maximum(abs(angles[1]), abs(angles[3])) > 90.001, "a latitude lies beyond 90°"),
        (~at_right_angles(*angles), "the x and z axes are not at right angles"),
    ):
        if wrong.any():
            raise InputError(
                f"{name}, {rows.counted_in} {rows.numbers[wrong.argmax()]}: {cause}. "
                f"In .ori files a row is {ROW_FORM}, in degrees, latitude first."
            )
    time, order = np.unique(time, return_index=True)
    pointing = {key: ("time", values[order]) for key, values in zip(POINTING, angles, strict=True)}
    live = live[order]
    if len(live) > 1 and not live[:-1].any():
        reading.warn("every live time is 0, so that column is taken for unused.")
    elif np.isfinite(live[:-1]).any():
        pointing["live"] = ("time", np.fmin(live, np.diff(time, append=time[-1])))
    return label(xr.Dataset(pointing, {"time": time}, {"inputs": [name]}), VARIABLES)


def read_earth(path: Path) -> Matrix:
    """Rows of time, altitude (km) and the zenith's galactic l and b, in order of time.

    There are none unless this is an attitude file that gives them. An altitude of 0 is a filler.
    """
    rows = _rows(path, Reading(str(path)), may_be_events=True).values[:, [0, 6, 7, 8]]
    rows = rows[np.isfinite(rows).all(axis=1) & (rows[:, 1] > 0)]
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _rows(path: Path, reading: Reading, *, may_be_events: bool = False) -> AttitudeRows:
    with closing(byte_chunks(path, reading)) as raw:
        rest = gathered(raw)
        start = next(rest, b"")
        chunks = chain([start], rest)
        if not start.startswith(FITS_START):
            is_other = may_be_events and not is_attitude_text(start[:4096])
            return _text_rows(iter(()) if is_other else chunks, reading.name)
        with seekable(path, chunks) as plain, reading.library("FITS", plain):
            return _fits_rows(plain, reading)


def _text_rows(chunks: Iterator[bytes], name: str) -> AttitudeRows:
    numbers, values = array("q"), array("d")
    for lines in line_chunks(chunks, name):
        for number, line in enumerate(lines.text.split(b"\n"), lines.first):
            # A spreadsheet may have saved it with commas, or with semicolons and decimal commas.
            commas = b" " if line.lstrip(b' "')[2:].lstrip(b' "').startswith(b",") else b"."
            words = line.partition(b"#")[0].translate(_SPACED).replace(b",", commas).split()
            if not words or words[0].upper() != b"OG":
                continue
            try:
                time, x_lat, x_lon, z_lat, z_lon = map(float, words[1:6])
                live = float(words[_LIVE_WORD]) if len(words) > _LIVE_WORD else np.nan
            except ValueError:
                raise InputError(
                    f"{name}, line {number}: {excerpt(decode(line))} does not hold five "
                    f"numbers. A row is {ROW_FORM}, then perhaps altitude lat lon live_seconds."
                ) from None
            altitude = zenith_lat = zenith_lon = np.nan
            with suppress(ValueError):
                altitude, zenith_lat, zenith_lon = map(float, words[_EARTH_WORDS])
            numbers.append(number)
            values.extend((time, x_lon, x_lat, z_lon, z_lat, live))
            values.extend((altitude, zenith_lon, zenith_lat))
    return AttitudeRows(np.array(values).reshape(-1, _WIDTH), np.array(numbers), "line")


def _fits_rows(path: Path, reading: Reading) -> AttitudeRows:
    parts = [np.empty((0, _WIDTH))]
    keys = (*_FITS_COLUMNS, *_OPTIONAL_FITS_COLUMNS)
    for table in fits_tables(path, reading):
        if is_attitude_table(table):
            names = [name.lower() for name in table.names]
            for piece in table.pieces({key: names.index(key) for key in keys if key in names}):
                for key, width in _OPTIONAL_FITS_COLUMNS.items():
                    piece.setdefault(key, np.full((len(piece["timestamp"]), width), np.nan))
                parts.append(np.column_stack([piece[key] for key in keys]))
    values = np.concatenate(parts)
    return AttitudeRows(values, 1 + np.arange(len(values)), "row")
