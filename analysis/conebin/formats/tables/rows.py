"""Rows of cells to numbers, one cell at a time: the careful way, which can name a fault."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.table import Table
from conebin.formats.text.cells import is_date, is_missing, is_number, parse_date
from conebin.formats.text.header import Header, Row, filled_width, recognised, spread
from conebin.formats.text.lines import excerpt
from conebin.support.errors import InputError


def table_under(
    header: Header,
    where: str,
    pieces: Callable[[Mapping[str, int]], Iterator[Columns]],
    reading: Reading,
) -> Table:
    """`where` is a place that a number completes, such as "run7.csv, line"."""
    if header.rows_above:
        reading.warn(f"{header.rows_above} rows of numbers above the header are not read.")
    return Table(
        f"{where} {header.number}",
        header.names,
        pieces,
        units=header.units,
        stated_units=header.stated_units,
        text_columns=header.text_columns,
        first_rows=header.first_rows,
    )


def parse_rows(
    rows: Iterable[Row], header: Header, wanted: Mapping[str, int], where: str, reading: Reading
) -> Columns:
    width, indices, parse = len(header.names), list(wanted.values()), header.style.parse
    values = []
    for number, cells, is_comment in (spread(row, header.vectors) for row in rows):
        if is_comment or not "".join(cells).strip("-— \t\xa0"):
            continue
        filled = filled_width(cells)
        if len(cells) < width:
            cells = [*cells, *[""] * (width - len(cells))]
        try:
            if filled <= width:
                values.append([parse(cells[index]) for index in indices])
                continue
        except ValueError:
            pass
        row, place = Row(number, cells), f"{where} {number}"
        if any(map(is_number, cells)) and not _is_remark(row, indices):
            values.append(_unusual_row(row, header, wanted, place))
        else:
            _pass_over_text(row, header, place, reading)
    table = np.array(values, dtype=float).reshape(-1, len(indices))
    return dict(zip(wanted, table.T, strict=True))


def _is_remark(row: Row, indices: list[int]) -> bool:
    """Such as "Total events, 200": too few numbers for even one hit, after words."""
    first = next(cell for cell in row.cells if cell.strip())
    numbers = sum(is_number(row.cells[index]) for index in indices)
    return numbers <= 2 and not is_number(first) and not is_missing(first)


def _pass_over_text(row: Row, header: Header, place: str, reading: Reading) -> None:
    names = [cell.strip() for cell in row.cells[: filled_width(row.cells)]]
    if names == list(header.names[: filled_width(header.names)]):
        return  # Files joined end to end repeat their header.
    if recognised(names) >= 3:
        raise InputError(
            f"{place}: a second header, unlike the first. Save each table as a file of its own."
        )
    if any(character.isalnum() for cell in names for character in cell):
        reading.skipped["line of text"] += 1


def _unusual_row(row: Row, header: Header, wanted: Mapping[str, int], place: str) -> list[float]:
    if (filled := filled_width(row.cells)) > len(header.names):
        raise InputError(
            f"{place}: {filled} values, but the table has {len(header.names)} columns. "
            "Look for a decimal comma, a stray separator, or two rows run together."
        )
    values = []
    for key, index in wanted.items():
        cell = row.cells[index]
        try:
            dated = key == "time" and is_date(cell)
            values.append(parse_date(cell) if dated else header.style.parse(cell))
        except ValueError as error:
            column = excerpt(header.names[index]) if header.names[index] else index + 1
            cause = "is not a valid date" if dated else error
            raise InputError(
                f"{place}, column {column}: {excerpt(cell)} {cause}. Write it like -12.5, "
                "with any unit in the header, or empty the cell to skip the row."
            ) from None
    return values
