"""CSV and Parquet tables of events, pixels, sources or a measurement."""

import csv
import io
import json
import logging
import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import xarray as xr

from conebin.formats.compression import text_file
from conebin.formats.measurement_table import measurement_table
from conebin.formats.record import RECORD_KEY, record
from conebin.formats.tables.as_rows import Column, Rows, name_with_units

logger = logging.getLogger(__name__)

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def write_csv(dataset: xr.Dataset, path: Path) -> None:
    """A header and rows, nothing else. Every digit is kept, and an unknown is an empty cell."""
    if dataset.attrs["kind"] == "events" and "camera" in dataset.attrs:
        logger.info("CSV has no place for the events' camera. Image them with --camera.")
    rows = _rows(dataset)
    # The frame is in a column's name, as units are, so that a table of numbers holds no text.
    # Events need none: they are always in their camera's own axes.
    frames = [] if dataset.attrs["kind"] == "events" else [f"frame_{_frame(dataset)}"]
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(
        [*(_as_text(name_with_units(column)) for column in rows.columns), *frames]
    )
    options = pyarrow.csv.WriteOptions(include_header=False)
    with text_file(path) as file:
        file.write(header.getvalue().encode())
        for piece in rows:
            text = pa.BufferOutputStream()
            cells = pa.table({name: _cells(values) for name, values in piece.items()})
            for name in frames:
                cells = cells.append_column(name, pa.repeat(1, len(cells)))
            pyarrow.csv.write_csv(cells, text, options)
            file.write(text.getvalue())


def write_parquet(dataset: xr.Dataset, path: Path) -> None:
    rows = _rows(dataset)
    units = {column.name: column.units for column in rows.columns if column.units}
    # pandas drops the columns' own metadata, and makes PANDAS_ATTRS a table's attrs.
    attrs = json.dumps({"frame": _frame(dataset), "units": units})
    notes = {RECORD_KEY: record(dataset), "PANDAS_ATTRS": attrs}
    schema = pa.schema(map(_field, rows.columns), notes)
    with (
        path.open("wb") as file,
        pyarrow.parquet.ParquetWriter(file, schema, write_page_checksum=True) as writer,
    ):
        for piece in rows:
            writer.write_table(pa.table(piece, schema))


def _rows(dataset: xr.Dataset) -> Rows:
    if dataset.attrs["kind"] == "measurement":
        return Rows(measurement_table(dataset), ["row"])
    return Rows(dataset)


def _frame(dataset: xr.Dataset) -> str:
    return "camera" if dataset.attrs["kind"] == "events" else str(dataset.attrs.get("frame", ""))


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
