"""Excel workbooks: each sheet is a table."""

import warnings
import zipfile
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.columns import NotEvents
from conebin.formats.tables.rows import parse_rows, table_under
from conebin.formats.tables.table import Table
from conebin.formats.text.header import SAMPLE_ROWS, Header, Row, filled_width, find_header
from conebin.support.errors import InputError

_EXCEL_ROWS = 1 << 20
_PIECE_ROWS = 4096


def workbook_tables(path: Path, reading: Reading) -> Generator[Table]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
            raise InputError(f"{reading.name}: not an .xlsx workbook. Save it as .xlsx or CSV.")
        reading.expand(sum(member.file_size for member in archive.infolist()))
    # openpyxl judges a path by its suffix, so it gets an open file.
    with path.open("rb") as file:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles, not values.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs record too small a range.
                place = f"{reading.name}, sheet {sheet.title!r}"
                try:
                    header = find_header(list(islice(_rows(sheet), SAMPLE_ROWS)), place)
                except NotEvents:
                    continue
                where = f"{place}, row"
                pieces = partial(_pieces, sheet, header, where, reading)
                yield table_under(header, where, pieces, reading)


def _rows(sheet: Any) -> Iterator[Row]:
    for number, values in enumerate(islice(sheet.iter_rows(values_only=True), _EXCEL_ROWS), 1):
        cells = [_as_text(value) for value in values]
        if filled_width(cells):
            yield Row(number, cells, cells[0].startswith("# "))


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        # With an exponent, a true number cannot be taken for one with a thousands point.
        return text if "e" in (text := repr(value)) or "n" in text else f"{text}e0"
    return "" if value is None else str(value)


def _pieces(
    sheet: Any, header: Header, where: str, reading: Reading, wanted: Mapping[str, int]
) -> Iterator[Columns]:
    width = len(header.names) - 2 * len(header.vectors)
    # Cells beside the table are notes: a sheet's columns cannot slip as a text file's can.
    rows = (
        row._replace(cells=row.cells[:width])
        for row in _rows(sheet)
        if row.number >= header.data_start
    )
    while piece := list(islice(rows, _PIECE_ROWS)):
        yield parse_rows(piece, header, wanted, where, reading)
