"""Find a table among the first rows of a text file or a sheet: its names, units and start."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import NamedTuple

from conebin.formats.tables.columns import NotEvents
from conebin.formats.tables.names import hit_meanings, interpret, is_position
from conebin.formats.tables.units import parse_unit, stated_units
from conebin.formats.text.cells import (
    NumberStyle,
    holds_data,
    is_date,
    is_missing,
    is_number,
    vector_parts,
)

SAMPLE_ROWS = 300


class Row(NamedTuple):
    number: int
    cells: Sequence[str]
    is_comment: bool = False


@dataclass(frozen=True)
class Header:
    number: int
    names: Sequence[str]
    units: dict[int, str]
    stated_units: dict[str, str]
    data_start: int
    style: NumberStyle
    text_columns: frozenset[int]
    first_rows: Sequence[Sequence[str]]
    rows_above: int
    vectors: frozenset[int]
    """The file's columns that hold a position as a list. All else counts each as three."""


def recognised(cells: Sequence[str]) -> int:
    """How many different variables these cells name."""
    names = [cell for cell in cells[:500] if not is_number(cell)]
    variables = {interpret(name).variable for name in names} - {None}
    if {"e1", "e2"} <= variables:  # The deposits, perhaps beside positions as lists.
        variables |= {interpret(f"x {name}").variable for name in names if is_position(name)}
    return max(len(variables), len(hit_meanings(names)))


def filled_width(cells: Sequence[str]) -> int:
    return next((k for k in range(len(cells), 0, -1) if cells[k - 1].strip()), 0)


def spread(row: Row, vectors: frozenset[int]) -> Row:
    """The row with three cells for each of these columns: their numbers, unit or names."""

    def three(cell: str) -> list[str]:
        alike = is_missing(cell) or parse_unit(cell)
        return vector_parts(cell) or [cell if alike else f"{axis} {cell}" for axis in "xyz"]

    if not vectors or len(row.cells) == 1:
        return row
    cells = [three(cell) if k in vectors else [cell] for k, cell in enumerate(row.cells)]
    return row._replace(cells=[cell for group in cells for cell in group])


def find_header(rows: Sequence[Row], place: str) -> Header:
    """`rows` are the first that are not blank. Without a header, the names are empty."""
    data = [row for row in rows if not row.is_comment and holds_data(row.cells)]
    columns = enumerate(zip_longest(*(row.cells for row in data[:30]), fillvalue=""))
    vectors = frozenset(k for k, cells in columns if _holds_vectors(cells))
    rows, data = ([spread(row, vectors) for row in some] for some in (rows, data))
    numbered = {row.number for row in data}
    head, names = _names_row([row for row in rows if row.number not in numbered], data)
    if head is None and not data:
        raise NotEvents(
            f"{place}: holds no table of numbers, and is not a .tra file. "
            "An event needs two positions and two energies: x1, y1, z1, e1, x2, y2, z2, e2."
        )
    if head is None and _counts_columns(data[0].cells):
        head = data[0]
    start = head.number + 1 if head else data[0].number
    units_row = _units_row(rows, head, data)
    if units_row and units_row.number >= start:
        start = units_row.number + 1
    below = [row.cells for row in data if row.number >= start]
    widest = max(map(filled_width, below), default=0)
    if not names:
        names = [""] * widest
    elif widest == filled_width(names) + 1 and _starts_with_row_numbers(names, below):
        names = ["", *names]
    names = names[: max(filled_width(names), min(widest, len(names)))]
    above = [row for row in rows if row.number < start and row not in (head, units_row)]
    return Header(
        number=head.number if head else start,
        names=names,
        units=dict(enumerate(units_row.cells)) if units_row else {},
        stated_units=stated_units(" ".join(row.cells) for row in above),
        data_start=start,
        style=NumberStyle.of(cell for cells in below for cell in cells),
        text_columns=_text_columns(below),
        first_rows=below,
        rows_above=sum(
            row.number in numbered and filled_width(row.cells) == widest for row in above
        ),
        vectors=vectors,
    )


def _holds_vectors(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(vector_parts(cell) is not None for cell in filled) > len(filled)


def _names_row(texts: Sequence[Row], data: Sequence[Row]) -> tuple[Row | None, list[str]]:
    """The row that names most variables, else the last text above the data that spans them."""
    widths = Counter(filled_width(row.cells) for row in data)
    options = [(row, list(row.cells)) for row in texts]
    options += [(row, _under_groups(groups.cells, row.cells)) for groups, row in pairwise(texts)]
    # A comment may list the variables without being the header: it must also span the data.
    options = [
        (row, names)
        for row, names in options
        if not row.is_comment or not data or filled_width(names) in (*widths, len(data[0].cells))
    ]

    def merit(option: tuple[Row, list[str]]) -> tuple[int, bool]:
        return recognised(option[1]), not option[0].is_comment

    best = max(options, key=merit, default=None)
    spanning = [
        row
        for row in texts
        if data
        and row.number < data[0].number
        and not row.is_comment
        and filled_width(row.cells) >= max(widths) - 1
        and 2 * sum(not is_missing(cell) and not is_number(cell) for cell in row.cells)
        > max(widths)
        and not _holds_units(row.cells)
    ]
    if best and merit(best)[0] >= 3 and not (spanning and best[0].is_comment):
        return best[0], [name.strip() for name in best[1]]
    if spanning:
        return spanning[-1], [name.strip() for name in spanning[-1].cells]
    return None, []


def _under_groups(groups: Sequence[str], cells: Sequence[str]) -> list[str]:
    """Names such as "Scatter x", from a row of merged cells over a row of x, y, z and E."""
    names, group = [], ""
    for title, cell in zip_longest(groups[: len(cells)], cells, fillvalue=""):
        group = title.strip() or group
        names.append(cell if interpret(cell).variable else f"{group} {cell}")
    return names


def _holds_units(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    units = sum(
        bool(parse_unit(cell) or re.fullmatch(r"\s*[\[(].*[\])]\s*", cell)) for cell in filled
    )
    return 2 * units >= len(filled) and (units >= 2 or units == len(filled) == 1)


def _units_row(rows: Sequence[Row], head: Row | None, data: Sequence[Row]) -> Row | None:
    after = next((row.number for row in data if not head or row.number > head.number), None)
    near = [row for row in rows if after is None or row.number < after][-3:]
    spans = filled_width(head.cells if head else data[0].cells)
    for row in reversed(near):
        fits = len(row.cells) >= spans or (not row.is_comment and "" in row.cells)
        if row is not head and fits and _holds_units(row.cells):
            return row
    return None


def _counts_columns(cells: Sequence[str]) -> bool:
    """pandas heads columns that have no names with 0, 1, 2 and so on."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    return filled == [str(k) for k in range(len(filled))]


def _starts_with_row_numbers(names: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """R and pandas write no name over their row numbers. An event's number or time may have one."""
    firsts = [cells[0].strip() for cells in rows]
    counted = [str(k) for k in range(len(rows) + 1)]
    return (
        len(rows) > 2
        and firsts in (counted[:-1], counted[1:])
        and interpret(names[0]).variable not in (None, "time")
    )


def _text_columns(rows: Sequence[Sequence[str]]) -> frozenset[int]:
    return frozenset(
        index
        for index, cells in enumerate(zip_longest(*rows[:30], fillvalue=""))
        if 2 * sum(not (is_number(c) or is_missing(c) or is_date(c)) for c in cells) > len(cells)
    )
