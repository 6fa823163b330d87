"""CSV and Parquet tables of events, pixels or sources."""

import csv
import io
import logging
import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import xarray as xr

from conebin.formats.record import RECORD_KEY, record
from conebin.formats.tables.as_rows import Column, Rows, name_with_units
from conebin.formats.text.output import text_file

logger = logging.getLogger(__name__)

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def write_csv(dataset: xr.Dataset, path: Path) -> None:
    """A header and rows, nothing else. Every digit is kept, and an unknown is an empty cell."""
    if dataset.attrs["kind"] == "events" and "camera" in dataset.attrs:
        logger.info("CSV has no place for the events' camera. Image them with --camera.")
    rows = Rows(dataset)
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(
        _as_text(name_with_units(column)) for column in rows.columns
    )
    options = pyarrow.csv.WriteOptions(include_header=False)
    with text_file(path) as file:
        file.write(header.getvalue().encode())
        for piece in rows:
            text = pa.BufferOutputStream()
            cells = pa.table({name: _cells(values) for name, values in piece.items()})
            pyarrow.csv.write_csv(cells, text, options)
            file.write(text.getvalue())


def write_parquet(dataset: xr.Dataset, path: Path) -> None:
    rows = Rows(dataset)
    schema = pa.schema(map(_field, rows.columns), {RECORD_KEY: record(dataset)})
    with (
        path.open("wb") as file,
        pyarrow.parquet.ParquetWriter(file, schema, write_page_checksum=True) as writer,
    ):
        for piece in rows:
            writer.write_table(pa.table(piece, schema))


def _field(column: Column) -> pa.Field:
    is_number = column.dtype.kind in "fiub"
    data_type = pa.from_numpy_dtype(column.dtype) if is_number else pa.string()
    return pa.field(
        column.name, data_type, metadata={"units": column.units} if column.units else None
    )


def _cells(values: np.ndarray) -> pa.Array:
    if values.dtype.kind == "O":
        safe = {text: _as_text(str(text)) for text in set(values)}
        return pa.array([safe[text] for text in values], pa.string())
    # The shortest digits of a float32 would be read back as another float64.
    return pa.array(values.astype(float) if values.dtype.kind == "f" else values, from_pandas=True)


def _as_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text
