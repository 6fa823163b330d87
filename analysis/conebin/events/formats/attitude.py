"""Attitude files: MEGAlib's .ori text, and the FITS table that cosipy makes of it."""

from array import array
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from conebin.arrays import Index, Matrix
from conebin.errors import InputError
from conebin.events.formats.compression import byte_chunks, seekable
from conebin.events.formats.fits import FITS_START, fits_tables
from conebin.events.formats.reading import Reading
from conebin.events.formats.text import excerpt, gathered, line_chunks
from conebin.text_encoding import decode

ROW_FORM = "OG time lat_x lon_x lat_z lon_z"

_FITS_COLUMNS = ("TimeStamp", "XPointings", "ZPointings")


class AttitudeRows(NamedTuple):
    """Rows of time, lon_x, lat_x, lon_z and lat_z, and the line or row that each comes from."""

    values: Matrix
    numbers: Index
    counted_in: str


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
