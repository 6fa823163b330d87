"""Tables as text: separated by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice

from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.rows import parse_rows, table_under
from conebin.formats.tables.table import Table
from conebin.formats.tables.units import parse_unit
from conebin.formats.text.cells import SPREADSHEET_ERRORS, holds_data, is_number, vector_parts
from conebin.formats.text.geant4 import GEANT4_UNITS, geant4_header
from conebin.formats.text.header import SAMPLE_ROWS, Header, Row, find_header, recognised
from conebin.formats.text.lines import Lines, one_line_a_row
from conebin.support.errors import InputError
from conebin.support.text_encoding import decode

_SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", _SPACES)
_SAMPLE_LINES = 20_000
_SAMPLE_CHARACTERS = 200_000

_NOT_AN_ERROR_CELL = "(?!" + "|".join(map(re.escape, SPREADSHEET_ERRORS)) + ")"
_COMMENT_MARK = rf"[ \t]*{_NOT_AN_ERROR_CELL}(?:[#%!]+|//|```)"
_COMMENT = re.compile(_COMMENT_MARK)
_COMMENT_LINES = re.compile(f"^{_COMMENT_MARK}.*".encode(), re.M)
_TRAILING_COMMENT = re.compile(r'\s#\s[^"]*$')
_LABEL = re.compile(r"^\s*(?:columns?|fields|format|header|units?)\s*[:=]\s*", re.I)
_WHOLE_LINE_QUOTED = re.compile(r'"([^"]*)"')
_BARE_LIST = re.compile(r'("[^"]*")|\[[^][]{1,200}\]|\([^()]{1,200}\)')
_SPACED_CELL = re.compile(r'"[^"]*"|\S+')


def text_table(chunks: Iterator[Lines], reading: Reading) -> Table:
    chunks = one_line_a_row(chunks)
    # A last line without its end comes apart from the others.
    opening = list(islice(chunks, 2))
    start = Lines(b"".join(lines.text for lines in opening), 1)
    sample = _sample(start)
    body = [line for _, line in sample if not _COMMENT.match(line)]
    if geant4 := geant4_header(sample):
        # The separator that it names, unless the file was saved again with another.
        sample, width = [pair for pair in sample if pair[0] > geant4.last_line], len(geant4.names)
        separator = max(
            (geant4.separator, *_SEPARATORS),
            key=lambda mark: sum(len(_split_leniently(line, mark)) == width for line in body[-20:]),
        )
    else:
        separator = _separator(body)
    rows = [_sample_row(number, line, separator) for number, line in sample]
    if geant4:
        rows.insert(0, Row(geant4.last_line, geant4.names))
    header = find_header([row for row in rows if any(map(str.strip, row.cells))], reading.name)
    where = f"{reading.name}, line"
    reading.format = "Geant4 CSV" if geant4 else "text table"

    def pieces(wanted: Mapping[str, int]) -> Iterator[Columns]:
        for lines in chain(opening, chunks):
            lines = _from_line(lines, header.data_start)
            if not lines.text.strip():
                continue
            if reading.cut_off and not lines.text.endswith(b"\n"):
                reading.skipped["incomplete"] += 1  # Its last number may have lost digits.
            else:
                yield _parse_quickly(lines.text, separator, header, wanted) or parse_rows(
                    _rows(lines, separator, header, where), header, wanted, where, reading
                )

    table = table_under(header, where, pieces, reading)
    return replace(table, likely_units=GEANT4_UNITS) if geant4 else table


def _sample(lines: Lines) -> list[tuple[int, str]]:
    """The numbered lines at the start that are not blank, up to a fixed amount of work."""
    sample, rows, characters = [], 0, 0
    for number, line in enumerate(lines.text.split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES], 1):
        if line.strip():
            sample.append((number, decode(line)[:_SAMPLE_CHARACTERS]))
            rows += not _COMMENT.match(sample[-1][1])
            characters += len(line)
            if rows == SAMPLE_ROWS or characters > _SAMPLE_CHARACTERS:
                break
    return sample


def _split(line: str, separator: str) -> list[str]:
    """Raises csv.Error for a quotation mark that is not closed."""
    if "#" in line:
        line = _TRAILING_COMMENT.sub("", line)
    if whole := _WHOLE_LINE_QUOTED.fullmatch(line):
        line = whole[1]  # A spreadsheet took the row for one cell, and saved it so.
    if "[" in line or "(" in line:
        line = _BARE_LIST.sub(_quoted_if_vector, line)
    if '"' not in line:
        return line.rstrip(",; ").split() if separator == _SPACES else line.split(separator)
    if separator == _SPACES:
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    return next(
        csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True, strict=True)
    )


def _quoted_if_vector(found: re.Match[str]) -> str:
    return f'"{found[0]}"' if not found[1] and vector_parts(found[0]) else found[0]


def _split_leniently(line: str, separator: str) -> list[str]:
    try:
        return _split(line, separator)
    except csv.Error:
        return line.replace('"', "").split(separator)


def _separator(lines: Sequence[str]) -> str:
    """The one that lays bare most digits as numbers, or most names if there are no numbers."""

    def merit(separator: str) -> tuple[int, int, int]:
        rows = [_split_leniently(line, separator) for line in (*lines[:20], *lines[20:][-20:])]
        data = [cells for cells in rows if holds_data(cells)]
        numbers = [cell for row in data for cell in row if is_number(cell) or vector_parts(cell)]
        digits = sum(map(str.isdigit, "".join(numbers)))
        # Tabs that merely align the columns leave rows of differing lengths.
        ragged = len({len(cells) for cells in data})
        return digits, -ragged, 0 if data else max(map(recognised, rows), default=0)

    return max(_SEPARATORS, key=merit)


def _sample_row(number: int, line: str, separator: str) -> Row:
    """A header, above all in a comment, need not be separated as the numbers are."""
    comment = _COMMENT.match(line)
    text = _LABEL.sub("", line[comment.end() :]) if comment else line
    cells = _split_leniently(text, separator)
    if holds_data(cells):
        return Row(number, cells, bool(comment))
    ways = [cells] if separator != _SPACES else []
    ways.append(_with_units_joined(_split_leniently(text, _SPACES)))
    ways += [_split_leniently(text, other) for other in _SEPARATORS[:-1]]
    ways.append(re.split(r"\s{2,}", text.strip()))
    best = max(ways, key=recognised)
    return Row(number, best if recognised(best) >= 3 else cells, bool(comment))


def _with_units_joined(words: Sequence[str]) -> list[str]:
    """ "x1", "[mm]" is one name."""
    names: list[str] = []
    for word in words:
        if names and (parse_unit(word) or re.fullmatch(r"[\[(].*[\])]", word)):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _from_line(lines: Lines, number: int) -> Lines:
    if lines.first >= number:
        return lines
    parts = lines.text.split(b"\n", number - lines.first)
    return Lines(parts[-1] if len(parts) > number - lines.first else b"", number)


def _rows(lines: Lines, separator: str, header: Header, where: str) -> Iterator[Row]:
    width = len(header.names) - 2 * len(header.vectors)
    for number, raw in enumerate(lines.text.split(b"\n"), lines.first):
        line = decode(raw).removeprefix("\ufeff")
        if not line.strip() or _COMMENT.match(line):
            continue
        try:
            cells = _split(line, separator)
        except csv.Error as error:
            raise InputError(
                f"{where} {number}: the quotation marks do not enclose whole cells ({error}). "
                "Keep each row on one line."
            ) from None
        if separator == _SPACES and not any(map(is_number, cells)):
            cells = _with_units_joined(cells)
        elif separator == _SPACES and width - 4 < len(cells) < width:
            cells = ["nan"]  # Spaces do not show which cell is the empty one.
        elif not lines.text.endswith(b"\n") and len(cells) < width:
            cells[-1] = "nan"  # The file stops in the middle of a row.
        yield Row(number, cells)


def _parse_quickly(
    text: bytes, separator: str, header: Header, wanted: Mapping[str, int]
) -> Columns | None:
    """Arrow's parser, for rows in which nothing is unusual. None if anything is."""
    import pyarrow as pa
    import pyarrow.csv

    if header.vectors:
        return None
    if any(mark in text for mark in (b"#", b"%", b"!", b"//", b"```")):
        text = _COMMENT_LINES.sub(b"", text)
    if separator == _SPACES:
        text = b"\n".join([b" ".join(line.split()) for line in text.split(b"\n")])
    names = [str(index) for index in range(len(header.names))]
    used = [names[index] for index in wanted.values()]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 23),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(used, pa.float64()),
                include_columns=used,
                decimal_point=header.style.decimal,
                null_values=["", "NA", "nan", "NaN"],
            ),
        )
    except pa.ArrowException:
        return None
    # An open quotation mark swallows rows, and a row of bare separators is no event.
    if b'"' in text and table.num_rows != sum(map(bool, text.split(b"\n"))):
        return None
    if all(column.null_count for column in table.columns):
        return None
    return {key: table[name].to_numpy() for key, name in zip(wanted, used, strict=True)}
