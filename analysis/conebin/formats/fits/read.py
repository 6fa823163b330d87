"""FITS files: each table extension is a table."""

import warnings
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from conebin.formats.reading import Reading
from conebin.formats.tables.arrays import Array, array_table
from conebin.formats.tables.table import Table
from conebin.support.errors import InputError

FITS_START = b"SIMPLE  ="


def fits_tables(path: Path, reading: Reading) -> Generator[Table]:
    from astropy.io import fits

    with path.open("rb") as stream:
        with without_advice():
            file = fits.open(stream, memmap=False, lazy_load_hdus=False)
        with file:
            for number, extension in enumerate(file):
                if "CONEBIN" in extension.header:
                    reading.recall(str(extension.header["CONEBIN"]))
                if isinstance(extension, fits.BinTableHDU | fits.TableHDU):
                    place = f"{reading.name}, extension {extension.name or number}"
                    start = extension.fileinfo()["datLoc"]
                    if start + extension.size > path.stat().st_size:
                        raise InputError(f"{place}: the file is cut off. Copy it again.")
                    yield _table(extension, path, start, place, reading)


@contextmanager
def without_advice() -> Iterator[None]:
    """astropy's is for the file's writer. What matters to a reader, we report ourselves."""
    from astropy.utils.exceptions import AstropyWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        yield


def _table(extension: Any, path: Path, start: int, place: str, reading: Reading) -> Table:
    with without_advice():
        columns = extension.columns
    row_type = columns.dtype.newbyteorder(">")
    held: dict[int, Any] = {}

    def column(index: int, rows: slice) -> Any:
        if extension.header["XTENSION"] != "BINTABLE":
            return extension.data.field(index)[rows]
        # Mapping the file would keep every page that was read; this holds one piece.
        if rows.start not in held:
            held.clear()
            offset = start + rows.start * extension.header["NAXIS1"]
            held[rows.start] = np.fromfile(path, row_type, rows.stop - rows.start, offset=offset)
        values, about = held[rows.start][row_type.names[index]], columns[index]
        if "P" in about.format or "Q" in about.format:
            raise InputError(f"{place}: {about.name} holds several values a row. Give it one.")
        if values.dtype.kind not in "fiu":
            return values
        numbers = values if about.null is None else np.where(values == about.null, np.nan, values)
        return numbers.astype(float) * (about.bscale or 1.0) + (about.bzero or 0.0)

    arrays = [
        Array(about.name, partial(column, index), about.unit or "", row_type[index])
        for index, about in enumerate(columns)
    ]
    table = array_table(place, arrays, extension.header["NAXIS2"], reading)
    return replace(table, header=extension.header)
