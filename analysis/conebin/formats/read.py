"""Read events from files, stores and tables, one or many."""

import logging
import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.cameras.load import CameraLike, load_camera
from conebin.events.checks import as_events, screened, warn_if_implausible
from conebin.events.combine import Part, combine, join_pieces
from conebin.events.hits import CHANCE, is_hit_list, ordered, ordered_for
from conebin.events.orientation import ATTITUDES, with_orientation
from conebin.events.table import HORIZON, LATER_HITS, POINTING, ROTATION, VARIABLES, make_events
from conebin.formats.blocks import InMemory, Keeper, Spool, in_blocks
from conebin.formats.confinement import current_confinement
from conebin.formats.detect import events_among, file_events
from conebin.formats.inputs import Source, list_sources, source_name
from conebin.formats.megalib.attitude import read_orientation
from conebin.formats.reading import Columns, Empty, Options, Reading
from conebin.formats.tables.arrays import frame_table
from conebin.formats.tables.columns import parse_choice
from conebin.formats.tables.hit_rows import is_in_order
from conebin.formats.tables.units import checked_unit
from conebin.storage.store import is_store, load_store
from conebin.support.errors import InputError, one_of, warn
from conebin.support.progress import track
from conebin.support.words import counted, plural

logger = logging.getLogger(__name__)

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
    attitude: str | None = "auto",
    camera: CameraLike | None = None,
) -> xr.Dataset:
    """Read Compton events, telling the format from the content.

    Parameters
    ----------
    source
        A file, a store or its URL, a pandas DataFrame, or a list of these. Files are MEGAlib
        .tra, cosipy, GATE, Geant4, ComptonSoft or CoReSi data, or tables in text, xlsx, Parquet,
        HDF5, FITS, ROOT or .npy, compressed or not. Files are read into memory; a store stays on
        disk until it is needed.
    columns
        For a table whose names are missing or unusual: every column's name in order, with "-"
        for those to leave out, or a mapping such as ``{"e1": "EnergyA"}``.
    length_unit, energy_unit
        A table's units: um, mm, cm or m, and eV, keV, MeV or GeV. By default those that it
        states, else mm and keV.
    orientation
        A MEGAlib .ori file, or cosipy's FITS version of one, which gives each event the
        camera's pointing at its time. If it has live times, events outside them are dropped, and
        ``attrs["live_time"]`` gives the seconds.
    attitude
        Between that file's rows the camera turns evenly ("interpolated") or holds the next row,
        as MEGAlib simulates it ("stepped"). "auto" goes by the events' own pointing, and
        interpolates if they have none.
    camera
        A camera, its name or its file. Its materials then decide the order of a hit list's hits,
        and events that it cannot have recorded are dropped. Other events are left as they are.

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
    table = columns, length_unit, energy_unit
    return _read(source, InMemory(), *table, orientation, attitude, camera)


@contextmanager
def spooled_events(
    source: Source | Iterable[Source], *, folder: str | Path | None = None, **reading: Any
) -> Iterator[xr.Dataset]:
    """`read_events` in bounded memory: lazy events that last until the block ends.

    They wait in a temporary folder inside `folder`, by default the system's.
    """
    with TemporaryDirectory(prefix=".conebin-", dir=folder) as temporary:
        yield _read(source, Spool(Path(temporary)), **reading)


def _read(
    source: Source | Iterable[Source],
    keeper: Keeper,
    columns: str | Sequence[str] | Mapping[str, str] | None = None,
    length_unit: str | None = None,
    energy_unit: str | None = None,
    orientation: str | os.PathLike[str] | None = None,
    attitude: str | None = "auto",
    camera: CameraLike | None = None,
) -> xr.Dataset:
    options = Options(
        parse_choice(columns),
        checked_unit(length_unit, "mm", "--length-unit"),
        checked_unit(energy_unit, "keV", "--energy-unit"),
    )
    attitude = one_of(attitude or "auto", ATTITUDES, "attitude")
    if attitude != "auto" and orientation is None:
        raise InputError(f"--attitude {attitude} says how to read an attitude file: --orientation.")
    rows = None if orientation is None else read_orientation(orientation)
    model = None if camera is None else load_camera(camera)
    sources = [
        ordered_for(as_events(item), model) if model and isinstance(item, xr.Dataset) else item
        for item in list_sources(source)
    ]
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
                inputs.append((item, reading, _part(item, reading, keeper, count, model)))
            except Empty as fault:
                empty.append((fault, reading))
    if not inputs:
        raise empty[0][0]
    parts = list(_without_included(inputs))
    runs = []
    if rows is not None:
        runs = [span for part in parts if not math.isnan((span := part.span())[0])]
        for part in parts:
            part.columns.pop("live_clock", None)
            part.attrs.pop("live_time", None)
    events = combine(parts, optional=() if rows is None else POINTING)
    if len(sources) == 1 and isinstance(own := sources[0], xr.Dataset):
        events = events.merge(own.drop_vars(VARIABLES, errors="ignore"))  # The user's additions.
    # One store is left unread, and is screened when its events are selected.
    if len(parts) > 1 or readings[0].format != "a store":
        events = screened(events)
    for emptiness, reading in empty:
        warn(str(emptiness))
        events = _with_counts_of(reading, events)
    return events if rows is None else with_orientation(events, rows, attitude, runs)


def _with_counts_of(reading: Reading, events: xr.Dataset) -> xr.Dataset:
    return events.assign_attrs(
        read=events.attrs["read"] + reading.dropped.total(),
        dropped=dict(Counter(events.attrs["dropped"]) + reading.dropped),
        skipped=dict(Counter(events.attrs.get("skipped")) + reading.skipped),
    )


def _without_included(inputs: Sequence[tuple[Any, Reading, Part]]) -> Iterator[Part]:
    """A wildcard catches a .tra file together with those that it includes: count them once."""
    readers = Counter(path for _, reading, _ in inputs for path in reading.files)
    for item, reading, part in inputs:
        if isinstance(item, Path) and readers[item.resolve()] > 1:
            logger.info("%s is included by another input, and counts once.", reading.name)
        else:
            yield part


def _part(
    item: Any, reading: Reading, keeper: Keeper, count: Callable[[int], None], camera: Camera | None
) -> Part:
    if isinstance(item, pd.DataFrame):
        reading.format = "DataFrame"
        pieces = events_among([frame_table(item, reading.name)], reading)
    elif isinstance(item, Path) and not item.is_dir():
        pieces = file_events(item, reading)
    else:
        events = as_events(item if isinstance(item, xr.Dataset) else _stored(item, reading))
        events = ordered_for(events, camera)
        count(events.sizes["event"])
        if isinstance(item, xr.Dataset):
            warn_if_implausible(events, events.attrs)
        columns = {name: events[name].data for name in VARIABLES if name in events}
        return Part(reading.name, columns, events.attrs)
    kept: list[dict[str, Any]] = []
    for block in _in_order(in_blocks(pieces, count), reading, camera):
        if not kept:
            warn_if_implausible(block, {"inputs": [reading.name]})
        kept.append(keeper(block))
    return _with_attrs(join_pieces(kept), reading)


def _in_order(
    blocks: Iterator[Columns], reading: Reading, camera: Camera | None
) -> Iterator[Columns]:
    """The first block decides whether a list of hits is in order as it stands."""
    stands = None
    for block in blocks:
        if stands is None:
            stands = not reading.order or is_in_order(block, reading.order)
            if not stands:
                logger.info(
                    "%s: its hits show no order, so they are given the likeliest.", reading.name
                )
        if stands and reading.order == "format":  # The program's own order is final.
            unused = {CHANCE, *(name for hit in LATER_HITS for name in hit)}
            block = {name: values for name, values in block.items() if name not in unused}
        elif not stands or (camera and is_hit_list(block)):
            size = len(block["e1"])
            events = make_events(
                {"hits": np.full(size, 2, np.int32), CHANCE: np.ones(size)} | block
            )
            events = ordered(events, camera)
            reading.dropped.update(events.attrs["dropped"])
            reading.recorded |= {"ordered_for": camera.fingerprint()} if camera else {}
            block = {str(name): column.to_numpy() for name, column in events.items()}
        if len(block["e1"]):
            yield block


def _with_attrs(columns: dict[str, Any], reading: Reading) -> Part:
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
    for pose in (POINTING, HORIZON, ROTATION):
        if not set(pose) <= columns.keys():
            columns = {name: values for name, values in columns.items() if name not in pose}
    attrs = dict(reading.recorded)
    # These no longer hold once someone has cut or joined the exported rows.
    if attrs.pop("events", len(columns["e1"])) != len(columns["e1"]):
        attrs = {key: value for key, value in attrs.items() if key not in ("sky", "live_time")}
    attrs |= {"dropped": dropped, "skipped": skipped, "inputs": [reading.name]}
    return Part(reading.name, columns, attrs | {"format": reading.format})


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
    return events.assign_attrs(inputs=[reading.name], format="store")
