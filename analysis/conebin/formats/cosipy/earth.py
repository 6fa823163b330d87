"""Where an attitude file puts the Earth."""

import re
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path

import numpy as np

from conebin.formats.compression import byte_chunks, seekable
from conebin.formats.fits.read import FITS_START, fits_tables
from conebin.formats.megalib.attitude import is_attitude_text
from conebin.formats.reading import Reading
from conebin.formats.text.lines import gathered, line_chunks
from conebin.support.arrays import Matrix

_FITS_COLUMNS = ("timestamp", "altitude", "earthzenith")


def read_earth(path: Path) -> Matrix:
    """Rows of time, altitude (km) and the zenith's galactic l and b, in order of time.

    There are none unless this is an attitude file that gives them. An altitude of 0 is a filler.
    """
    reading = Reading(str(path))
    parts: list[Matrix] = [np.empty((0, 4))]
    with closing(byte_chunks(path, reading)) as raw:
        rest = gathered(raw)
        start = next(rest, b"")
        chunks = chain([start], rest)
        if start.startswith(FITS_START):
            with seekable(path, chunks) as plain, reading.library("FITS", plain):
                for table in fits_tables(plain, reading):
                    names = [name.lower() for name in table.names]
                    if set(_FITS_COLUMNS) <= set(names):
                        pieces = table.pieces({key: names.index(key) for key in _FITS_COLUMNS})
                        parts += [np.column_stack([p[k] for k in _FITS_COLUMNS]) for p in pieces]
        elif is_attitude_text(start[:4096]):
            parts += [_rows(lines.text) for lines in line_chunks(chunks, reading.name)]
    rows = np.concatenate(parts)
    rows = rows[np.isfinite(rows).all(axis=1) & (rows[:, 1] > 0)]
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _rows(text: bytes) -> Matrix:
    rows = []
    for first, rest in re.findall(rb'(?im)^[ \t"]*OG[ "]*([,;\t]?)([^#\n]*)', text):
        words = re.sub(rb'[;"]', b" ", rest).replace(b",", b" " if first == b"," else b".").split()
        with suppress(IndexError, ValueError):
            rows.append([float(words[place]) for place in (0, 5, 7, 6)])
    return np.reshape(rows, (-1, 4))
