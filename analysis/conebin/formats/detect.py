"""Tell a file's format from its content, and hand it to that format's reader."""

import re
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from copy import copy
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from conebin.formats.compression import CHUNK_BYTES, byte_chunks, seekable
from conebin.formats.comptel.events import comptel_events, is_comptel
from conebin.formats.comptonsoft import COMPTONSOFT
from conebin.formats.coresi import coresi_events, is_coresi
from conebin.formats.cosipy.events import cosipy_events, is_cosipy, other_cosipy_file
from conebin.formats.fits.read import FITS_START, fits_tables
from conebin.formats.gate import GATE_LAYOUTS
from conebin.formats.hdf5.read import hdf5_tables
from conebin.formats.megalib.attitude import is_attitude_table, is_attitude_text
from conebin.formats.megalib.read_tra import is_tra, read_tra
from conebin.formats.parquet import parquet_tables
from conebin.formats.reading import Columns, Empty, Reading
from conebin.formats.root import root_tables
from conebin.formats.tables.arrays import numpy_tables
from conebin.formats.tables.columns import NotEvents, SecondBest, assign, listed
from conebin.formats.tables.hit_rows import hit_list_events
from conebin.formats.tables.names import hit_columns
from conebin.formats.tables.table import Table, table_events
from conebin.formats.text.delimited import text_table
from conebin.formats.text.header import recognised
from conebin.formats.text.lines import gathered, line_chunks
from conebin.formats.workbook import workbook_tables
from conebin.support.errors import InputError
from conebin.support.text_encoding import wide_encoding

Container = Callable[[Path, Reading], Generator[Table]]

# Formats that hold tables, by their first bytes. HDF5 may follow a block of the user's.
Piece = TypeVar("Piece")

CONTAINERS: dict[bytes, tuple[str, Container]] = {
    rb"(?s)(?:.{512}|.{1024}|.{2048})?\x89HDF\r\n": ("HDF5", hdf5_tables),
    FITS_START: ("FITS", fits_tables),
    rb"root\x00": ("ROOT", root_tables),
    rb"\x93NUMPY": ("NumPy", numpy_tables),
    rb"PAR1": ("Parquet", parquet_tables),
    rb"PK\x03\x04": ("xlsx", workbook_tables),
}
_OTHER_FILES = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as .xlsx or CSV",
    rb"CDF[\x01\x02\x05]": "a classic NetCDF file. Save it as NetCDF-4",
    rb"(?s).{257}ustar": "a tar archive. Unpack it and give the event files",
    rb"\x1f\x8b": "compressed twice. Decompress it once",
    rb"MATLAB 5": "a MATLAB file. Save the table as CSV, with writetable",
    rb"ARROW1|SQLite format": "an Arrow or SQLite file. Save the table as Parquet or CSV",
    rb"\x80[\x02-\x05]": "a pickle, which is never opened. Save the table as Parquet or CSV",
    rb"\x89PNG|%PDF|\xff\xd8\xff": "a picture or a document, not events",
    rb"(?i)\s*<(?:!doctype|html|\?xml)": "a web page or XML, not events. Check the download",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Run git lfs pull",
    rb"(?ms).*^\[\[(?:layers|heads)\]\]": "a camera file, not events. Give it as --camera",
}
_LAYOUTS = (
    (is_cosipy, cosipy_events),
    (is_comptel, comptel_events),
    *((layout.fits, layout.events) for layout in (*GATE_LAYOUTS, COMPTONSOFT)),
    (is_coresi, coresi_events),
)
_ATTITUDES = "an attitude file, not events. Give it as --orientation, beside the events."
_OBSERVATIONS = (
    "an observation file, which makes no one table of events. Image it with `conebin image` or "
    "conebin.reconstruct, or give the event files that it lists."
)
_LISTED_TABLES = 8


def is_observation_text(text: str) -> bool:
    return bool(re.search(r"(?i)(?:^|[\r\n])\s*\[\[?\s*observations?\s*\]", text))


def file_events(path: Path, reading: Reading) -> Iterator[Columns]:
    """The complete Compton events in a file, in pieces of bounded size."""
    return by_content(path, reading, _contained, partial(_text_events, path))


def by_content(
    path: Path,
    reading: Reading,
    of_container: Callable[[Container, Any, Reading], Iterator[Piece]],
    of_text: Callable[[bytes, Iterator[bytes], Reading], Iterator[Piece]],
) -> Iterator[Piece]:
    """What one reader or the other yields. `of_text` gets the first chunk, and all the chunks."""
    with closing(byte_chunks(path, reading)) as raw:
        rest = gathered(raw)
        start = next(rest, b"")
        chunks = chain([start], rest)
        for magic, (name, container) in CONTAINERS.items():
            if re.match(magic, start):
                with seekable(path, chunks) as plain, reading.library(name, plain):
                    yield from of_container(container, plain, reading)
                return
        yield from of_text(start, chunks, reading)


def _text_events(
    path: Path, start: bytes, chunks: Iterator[bytes], reading: Reading
) -> Iterator[Columns]:
    _require_text(start, reading.name)
    lines = line_chunks(chunks, reading.name)
    first = next(lines, None)
    if first is None or (len(start) < CHUNK_BYTES and start.isspace()):
        raise Empty(f"{reading.name}: the file is empty. Check the run or the export.")
    if is_tra(first.text[: 1 << 18]):
        yield from read_tra(path, chain([first], lines), reading)
    elif is_observation_text(first.text[: 1 << 16].decode(errors="replace")):
        raise InputError(f"{reading.name}: {_OBSERVATIONS}")
    elif is_attitude_text(first.text[:4096]):
        raise InputError(f"{reading.name}: {_ATTITUDES}")
    else:
        yield from events_among([text_table(chain([first], lines), reading)], reading)


def _contained(container: Container, path: Path, reading: Reading) -> Iterator[Columns]:
    try:
        with closing(container(path, reading)) as tables:
            yield from events_among(tables, reading)
    except SecondBest:
        reading.last_resort = True
        yield from _contained(container, path, reading)


def _require_text(start: bytes, name: str) -> None:
    for magic, description in _OTHER_FILES.items():
        if re.match(magic, start[:4096]):
            raise InputError(f"{name}: {description}.")
    sample = start[:4096].rstrip(b"\x00") or start[:4096]
    controls = len(re.findall(rb"[\x00-\x08\x0e-\x19]", sample))
    if controls > 0.03 * len(sample) and wide_encoding(start) is None:
        raise InputError(
            f"{name}: a binary file of unknown format. Events can be in .tra, CSV or other text, "
            "xlsx, Parquet, HDF5, FITS or ROOT."
        )


def events_among(tables: Iterable[Table], reading: Reading) -> Iterator[Columns]:
    """The events of the first table that has any. If none has, what each holds instead."""
    used, empty = None, None
    faults: list[tuple[Table, NotEvents]] = []
    for table in tables:
        try:
            pieces = _events_of(table, copy(reading) if used else reading)
        except NotEvents as fault:
            faults.append((table, fault))
            continue
        if used:
            reading.warn(f"only {used} is read. Save {table.place} apart to read it too.")
            continue
        for piece in pieces:
            used = table.place
            yield piece
        empty = Empty(f"{table.place}: a header, but no events below it.")
    if not used:
        raise empty or _refusal(faults, reading)


def _refusal(faults: list[tuple[Table, NotEvents]], reading: Reading) -> InputError:
    """The fault of the table that comes closest to events, then a line for each of the others."""
    if not faults:
        return NotEvents(
            f"{reading.name}: this {reading.format} file holds no table of events. Images and "
            "histograms are not read: give a file with a row for each event, or list a mission's "
            "binned counts in an observation file."
        )
    if second := [fault for _, fault in faults if isinstance(fault, SecondBest)]:
        return second[0]
    faults.sort(
        key=lambda pair: (any(fits(pair[0]) for fits, _ in _LAYOUTS), recognised(pair[0].names)),
        reverse=True,
    )
    lines = [str(faults[0][1])] + [
        f"Nor are there events in {table.place.removeprefix(f'{reading.name}, ')}, "
        f"which has {listed(table.names)}."
        for table, _ in faults[1:_LISTED_TABLES]
    ]
    more = [f"Nor in {len(faults) - len(lines)} more tables."] if len(faults) > len(lines) else []
    return NotEvents("\n".join(lines + more))


def _events_of(table: Table, reading: Reading) -> Iterator[Columns]:
    choice = reading.options.columns
    for recognises, events in _LAYOUTS:
        if recognises(table) and (any(table.names) or choice is None):
            return events(table, reading)
    try:
        return table_events(table, assign(table.names, choice, table.place), reading)
    except NotEvents:
        if other := _ATTITUDES if is_attitude_table(table) else other_cosipy_file(table):
            raise NotEvents(f"{reading.name}: {other}") from None
        names = [*table.names, *choice] if isinstance(choice, Mapping) else choice or table.names
        found = hit_columns(names).keys() & {"event", "x", "y", "z", "e"}
        if len(found) < 4 or not (isinstance(choice, Mapping) or len(names) == len(table.names)):
            raise
        return hit_list_events(table, choice, reading)
