"""Attitude files: MEGAlib's .ori text, and the FITS table that cosipy makes of it."""

import os
from array import array
from collections.abc import Iterator
from contextlib import closing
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
from conebin.formats.text.lines import excerpt, gathered, line_chunks
from conebin.support.arrays import Index, Matrix
from conebin.support.errors import InputError
from conebin.support.schema import label
from conebin.support.text_encoding import decode
from conebin.support.typed import in_home

ROW_FORM = "OG time lat_x lon_x lat_z lon_z"

_FITS_COLUMNS = ("TimeStamp", "XPointings", "ZPointings")


class AttitudeRows(NamedTuple):
    """Rows of time, lon_x, lat_x, lon_z and lat_z, and the line or row that each comes from."""

    values: Matrix
    numbers: Index
    counted_in: str


def read_orientation(path: str | os.PathLike[str]) -> xr.Dataset:
    """The rows of an attitude file: the four pointing variables along a sorted `time`."""
    path = in_home(path)
    name = current_confinement().display(path)
    rows = attitude_rows(path, Reading(name))
    if not len(rows.values):
        raise InputError(
            f"{name}: holds no galactic attitudes. --orientation takes a MEGAlib .ori file with "
            f"rows of the form {ROW_FORM}, or cosipy's FITS version of one."
        )
    time, *angles = rows.values.T
    for wrong, cause in (
        (~np.isfinite(rows.values).all(axis=1), "a value is not finite"),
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
    orientation = xr.Dataset(pointing, {"time": time}, {"inputs": [name]})
    return label(orientation, VARIABLES)


def attitude_rows(path: Path, reading: Reading) -> AttitudeRows:
    with closing(byte_chunks(path, reading)) as raw:
        rest = gathered(raw)
        start = next(rest, b"")
        chunks = chain([start], rest)
        if not start.startswith(FITS_START):
            return _text_rows(chunks, reading.name)
        with seekable(path, chunks) as plain, reading.library("FITS", plain):
            return _fits_rows(plain, reading)


def _text_rows(chunks: Iterator[bytes], name: str) -> AttitudeRows:
    numbers, values = array("q"), array("d")
    for lines in line_chunks(chunks, name):
        for number, line in enumerate(lines.text.split(b"\n"), lines.first):
            words = line.split(None, 6)
            if not words or words[0].upper() != b"OG":
                continue
            try:
                time, x_lat, x_lon, z_lat, z_lon = map(float, words[1:6])
            except ValueError:
                raise InputError(
                    f"{name}, line {number}: {excerpt(decode(line))} does not hold five "
                    f"numbers. A row is {ROW_FORM}."
                ) from None
            numbers.append(number)
            values.extend((time, x_lon, x_lat, z_lon, z_lat))
    return AttitudeRows(np.array(values).reshape(-1, 5), np.array(numbers), "line")


def _fits_rows(path: Path, reading: Reading) -> AttitudeRows:
    parts = [np.empty((0, 5))]
    for table in fits_tables(path, reading):
        if set(_FITS_COLUMNS) <= set(table.names):
            wanted = {name: table.names.index(name) for name in _FITS_COLUMNS}
            parts += [np.column_stack(list(piece.values())) for piece in table.pieces(wanted)]
    values = np.concatenate(parts)
    return AttitudeRows(values, 1 + np.arange(len(values)), "row")
