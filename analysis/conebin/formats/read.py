"""Read events from files, stores and tables, one or many."""

import logging
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from conebin.events.combine import combine, join_pieces
from conebin.events.orientation import with_orientation
from conebin.events.table import BLOCK_EVENTS, POINTING, VARIABLES, make_events
from conebin.formats.confinement import current_confinement
from conebin.formats.detect import events_among, file_events
from conebin.formats.inputs import Source, list_sources, source_name
from conebin.formats.megalib.attitude import read_orientation
from conebin.formats.reading import Columns, Empty, Options, Reading
from conebin.formats.spool import Spool
from conebin.formats.tables.arrays import frame_table
from conebin.formats.tables.columns import parse_choice
from conebin.formats.tables.units import checked_unit
from conebin.storage.store import is_store, load_store
from conebin.support.errors import ConebinWarning, InputError
from conebin.support.limits import require_memory
from conebin.support.progress import track
from conebin.support.schema import require_kind
from conebin.support.words import counted, plural

logger = logging.getLogger(__name__)

Keeper = Callable[[Columns], dict[str, Any]]

# The user may not know of these records, unlike single hits and other event types.
_UNEXPECTED = {"incomplete": "incomplete record", "line of text": "text line"}
_NEGLIGIBLE_SHARE = 0.002


def read_events(
    source: Source | Iterable[Source],
    *,
    columns: str | Sequence[str] | Mapping[str, str] | None = None,
    length_unit: str | None = None,
    energy_unit: str | None = None,
    orientation: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Read Compton events, telling the format from the content.

    Parameters
    ----------
    source
        A file, a store or its URL, a pandas DataFrame, or a list of these. Files are MEGAlib
        .tra, cosipy, GATE or CoReSi data, or tables in text, xlsx, Parquet, HDF5, FITS or ROOT,
        compressed or not. Files are read into memory; a store stays on disk until it is needed.
    columns
        For a table whose names are missing or unusual: every column's name in order, with "-"
        for those to leave out, or a mapping such as ``{"e1": "EnergyA"}``.
    length_unit, energy_unit
        A table's units: um, mm, cm or m, and eV, keV, MeV or GeV. By default those that it
        states, else mm and keV.
    orientation
        A MEGAlib .ori file, or cosipy's FITS version of one, which gives each event the
        camera's pointing at its time.

    Returns
    -------
    xarray.Dataset
        Along ``event``: the scatter ``x1 y1 z1`` and the second hit ``x2 y2 z2`` in mm, the
        deposits ``e1 e2`` in keV, and what else is known. ``attrs["read"]`` counts the complete
        Compton events, and ``attrs["skipped"]`` the other records, by reason.

    Examples
    --------
    >>> import conebin as cb
    >>> from pathlib import Path
    >>> _ = Path("run7.txt").write_text("0 0 0 0.2 1 0 -4 0.462")
    >>> events = cb.read_events(
    ...     "run7.txt", columns="x1,y1,z1,e1,x2,y2,z2,e2", length_unit="cm", energy_unit="MeV"
    ... )
    >>> events.z2.item(), events.e1.item()
    (-40.0, 200.0)
    """
    return _read(source, _InMemory(), columns, length_unit, energy_unit, orientation)


@contextmanager
def spooled_events(
    source: Source | Iterable[Source], *, folder: str | Path | None = None, **reading: Any
) -> Iterator[xr.Dataset]:
    """`read_events` in bounded memory: lazy events that last until the block ends.

    They wait in a temporary folder inside `folder`, by default the system's.
    """
    with TemporaryDirectory(prefix=".conebin-", dir=folder) as temporary:
        yield _read(source, Spool(Path(temporary)), **reading)


class _InMemory:
    def __init__(self) -> None:
        self.size = 0

    def __call__(self, block: Columns) -> Columns:
        self.size += sum(values.nbytes for values in block.values())
        if len(block["e1"]) >= BLOCK_EVENTS:
            remedy = (
                "Turn the files into a store, which is read in pieces: conebin convert IN OUT.zarr"
            )
            require_memory(self.size, "Working on these events", remedy)
        return block


def _read(
    source: Source | Iterable[Source],
    keeper: Keeper,
    columns: str | Sequence[str] | Mapping[str, str] | None = None,
    length_unit: str | None = None,
    energy_unit: str | None = None,
    orientation: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    options = Options(
        parse_choice(columns),
        checked_unit(length_unit, "mm", "--length-unit"),
        checked_unit(energy_unit, "keV", "--energy-unit"),
    )
    attitude = None if orientation is None else read_orientation(orientation)
    sources = list_sources(source)
    readings = [Reading(source_name(item), options) for item in sources]
    limit, total = current_confinement().max_events, 0
    with track("Reading events", total=None) as advance:

        def count(events: int) -> None:
            nonlocal total
            total += events
            if limit is not None and total > limit:
                raise InputError(f"More events than the limit of {limit:,}. Give a part of them.")
            advance(events)

        inputs, empty = [], []
        for item, reading in zip(sources, readings, strict=True):
            try:
                inputs.append((item, reading, _table(item, reading, keeper, count)))
            except Empty as fault:
                empty.append((fault, reading))
    if not inputs:
        raise empty[0][0]
    names, tables = zip(*_without_included(inputs), strict=True)
    if attitude is not None:
        tables = tuple(table.drop_vars(POINTING, errors="ignore") for table in tables)
    events = combine(tables, names)
    for emptiness, reading in empty:
        warnings.warn(str(emptiness), ConebinWarning, stacklevel=3)
        events = _with_counts_of(reading, events)
    return events if attitude is None else with_orientation(events, attitude)


def _with_counts_of(reading: Reading, events: xr.Dataset) -> xr.Dataset:
    return events.assign_attrs(
        read=events.attrs["read"] + reading.dropped.total(),
        dropped=dict(Counter(events.attrs["dropped"]) + reading.dropped),
        skipped=dict(Counter(events.attrs.get("skipped")) + reading.skipped),
    )


def _without_included(
    inputs: Sequence[tuple[Any, Reading, xr.Dataset]],
) -> Iterator[tuple[str, xr.Dataset]]:
    """A wildcard catches a .tra file together with those that it includes: count them once."""
    readers = Counter(path for _, reading, _ in inputs for path in reading.files)
    for item, reading, table in inputs:
        if isinstance(item, Path) and readers[item.resolve()] > 1:
            logger.info("%s is included by another input, and counts once.", reading.name)
        else:
            yield reading.name, table


def _table(item: Any, reading: Reading, keeper: Keeper, count: Callable[[int], None]) -> xr.Dataset:
    if isinstance(item, pd.DataFrame):
        reading.format = "DataFrame"
        pieces = events_among([frame_table(item, reading.name)], reading)
    elif isinstance(item, Path) and not item.is_dir():
        pieces = file_events(item, reading)
    else:
        events = item if isinstance(item, xr.Dataset) else _stored(item, reading)
        require_kind(events, "events")
        count(events.sizes["event"])
        return events
    kept = [keeper(block) for block in _blocks(pieces, count)]
    return _labelled(join_pieces(kept), reading)


def _blocks(pieces: Iterator[Columns], count: Callable[[int], None]) -> Iterator[Columns]:
    """Gather the readers' pieces into blocks of a useful size."""
    waiting: list[Columns] = []
    size = 0
    for piece in pieces:
        count(len(piece["e1"]))
        if "hits" in piece:
            hits = np.nan_to_num(piece["hits"]).clip(0, np.iinfo(np.int32).max)
            piece["hits"] = hits.astype(np.int32)
        if "time" in piece:
            piece["time"] = np.where(np.isinf(piece["time"]), np.nan, piece["time"])
        waiting.append(piece)
        size += len(piece["e1"])
        if size >= BLOCK_EVENTS:
            yield join_pieces(waiting)
            waiting, size = [], 0
    if size:
        yield join_pieces(waiting)


def _labelled(columns: dict[str, Any], reading: Reading) -> xr.Dataset:
    skipped, dropped = dict(+reading.skipped), dict(+reading.dropped)
    lacking = f" (no number for {', '.join(sorted(reading.lacking))})" if reading.lacking else ""
    if not columns:
        others = counted(skipped | dropped)
        raise Empty(
            f"{reading.name}: holds no complete Compton events"
            f"{f', only these: {others}' if others else ''}{lacking}. Check the run or the export."
        )
    for reason, record in _UNEXPECTED.items():
        if n := skipped.get(reason):
            note = f"skipped {plural(n, record)}{lacking * (reason == 'incomplete')}."
            if n > _NEGLIGIBLE_SHARE * len(columns["e1"]):
                reading.warn(note)
            else:
                logger.info("%s: %s", reading.name, note)
    if not set(POINTING) <= columns.keys():
        columns = {name: values for name, values in columns.items() if name not in POINTING}
    recorded = dict(reading.recorded)
    # The true fluence no longer holds once someone has cut or joined the exported rows.
    if recorded.pop("events", len(columns["e1"])) != len(columns["e1"]):
        recorded.pop("sky", None)
    return make_events(
        columns,
        dropped=dropped,
        skipped=skipped,
        inputs=[reading.name],
        format=reading.format,
        **recorded,
    )


def _stored(location: Path | str, reading: Reading) -> xr.Dataset:
    confinement = current_confinement()
    if confinement.folder and not (isinstance(location, Path) and confinement.allows(location)):
        raise InputError(f"{reading.name}: lies outside the folder that may be read.")
    if isinstance(location, Path) and not is_store(location):
        raise InputError(
            f"{reading.name}: a folder, but not a conebin store. "
            f"Give the event files in it, for example {Path(reading.name) / '*.tra'}"
        )
    events = load_store(location)
    if (kind := events.attrs.get("kind")) != "events":
        remedy = "Give it as --response" if kind == "response" else "Give an event file"
        raise InputError(f"{reading.name}: a store of kind {kind!r}, not events. {remedy}.")
    reading.has_fixed_layout("a store")
    events = events[[name for name in VARIABLES if name in events]]
    return events.assign_attrs(inputs=[reading.name], format="store")
