"""Observation files: TOML that lists events or binned counts, each with options of its own."""

import math
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from conebin.events.table import event_counts
from conebin.formats.comptel import cubes as comptel
from conebin.formats.cosipy import binned as cosi
from conebin.formats.detect import is_observation_text
from conebin.formats.read import read_events
from conebin.formats.reading import Reading
from conebin.storage.location import is_url
from conebin.support.errors import InputError, did_you_mean, one_of
from conebin.support.settings_file import read_settings
from conebin.support.text_encoding import decode_file
from conebin.support.typed import in_home

INSTRUMENTS = {"comptel": comptel, "cosi": cosi}
"""Readers of binned counts. Each has `read_cubes`, and the keys of its `FILES` and `NUMBERS`."""

_READING = ("columns", "length_unit", "energy_unit", "orientation", "attitude")


def observation_files(source: Any) -> list[Path]:
    """The paths in `source` if they are observation files, and none if it is anything else."""
    items = list(source) if isinstance(source, list | tuple) else [source]
    paths = [in_home(each) for each in items if isinstance(each, str | os.PathLike)]
    found = [path for path in paths if _lists_observations(path)]
    if found and len(found) < len(items):
        raise InputError(
            f"{found[0]}: an observation file, or binned counts, cannot be joined to event files. "
            "Give each of those an [[observation]] table in it."
        )
    return found


def _lists_observations(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        if cosi.is_binned(path):
            return True
        with path.open("rb") as file:
            return is_observation_text(decode_file(file.read(1 << 16)))
    except (OSError, ValueError):
        return False


def read_observations(paths: list[Path], **reading: Any) -> xr.DataTree:
    """A child for each observation: its events or counts, with the `options` that are left.

    Options of `reading` hold for the observations that do not give their own.
    """
    children: dict[str, xr.Dataset] = {}
    seen: dict[str, str] = {}
    for path in paths:
        for number, table in enumerate(_tables(path), 1):
            place = f"{path}, observation {number}"
            with naming(place):
                data = _read(dict(table), path.parent, reading)
                files = data.attrs["inputs"][: 1 if "counts" in data else None]
                cuts = data.attrs["options"]
                if "counts" in data:
                    cuts = {key: cuts[key] for key in ("energy", "line") if key in cuts}
                key = repr([sorted(map(os.path.realpath, files)), sorted(cuts.items())])
                if key in seen:
                    raise InputError(f"repeats {seen[key]}, which would double its events.")
            seen[key] = place
            children[f"observation {len(children) + 1}"] = data.assign_attrs(
                place=place, folder=str(path.parent)
            )
    inputs = [*map(str, paths), *(name for each in children.values() for name in each.inputs)]
    attrs = {"kind": "observations", "inputs": list(dict.fromkeys(inputs))}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **children})


def summarise_observations(tree: xr.DataTree) -> dict[str, Any]:
    """What `conebin info` says."""
    listed = [
        {key: data.attrs.get(key, []) for key in ("kind", "format", "inputs", "bands")}
        | {"events": event_counts(data)}
        for data in (each.to_dataset() for each in tree.children.values())
    ]
    return {
        "kind": "observations",
        "format": "observation file",
        "inputs": tree.attrs["inputs"],
        "observations": listed,
    }


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Say in which observation a fault lies."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def beside(folder: Path, value: Any, key: str) -> str:
    """A path as an observation file means it."""
    if not isinstance(value, str):
        raise InputError(f"{key} is {value!r}. Give a path in quotes.")
    return value if is_url(value) else str(folder / in_home(value))


def require_known(keys: Collection[str], known: Collection[str]) -> None:
    for key in keys:
        if key not in known:
            raise InputError(f"{key!r} is no key of this observation. {did_you_mean(key, known)}")


def _tables(path: Path) -> list[dict[str, Any]]:
    Reading(str(path)).admit(path)
    if cosi.is_binned(path):
        return [{"counts": path.name, "instrument": "cosi"}]
    content = read_settings(path)
    tables = content.pop("observation", None)
    tables = [tables] if isinstance(tables, dict) else tables
    if content or not isinstance(tables, list):
        raise InputError(
            f"{path}: {next(iter(content), 'observation')!r} stands outside every observation. "
            "Start each one with the line [[observation]], and put its keys below that."
        )
    return [{key.replace("-", "_"): value for key, value in each.items()} for each in tables]


def _read(table: dict[str, Any], folder: Path, reading: Mapping[str, Any]) -> xr.Dataset:
    if ("events" in table) == ("counts" in table):
        raise InputError('Give either events = "FILE" or counts = "FILE".')
    instrument = table.pop("instrument", None)
    if "events" in table:
        files = table.pop("events")
        own = {key: table.pop(key) for key in _READING if key in table}
        if "orientation" in own:
            own["orientation"] = beside(folder, own["orientation"], "orientation")
        files = [
            beside(folder, f, "events") for f in (files if isinstance(files, list) else [files])
        ]
        return read_events(files, **{**reading, **own}).assign_attrs(options=table)
    if instrument is None:
        raise InputError(f'Say whose counts these are, as in instrument = "{min(INSTRUMENTS)}".')
    reader = INSTRUMENTS[instrument := one_of(instrument, INSTRUMENTS, "instrument")]
    options = ["background", *getattr(reader, "OPTIONS", ())]
    require_known(table, [*reader.FILES, *reader.NUMBERS, *options])
    given = {key: Path(beside(folder, table.pop(key), key)) for key in reader.FILES if key in table}
    given = {key: in_home(reading[key]) for key in reader.FILES if reading.get(key)} | given
    for key in table.keys() & set(reader.NUMBERS):
        given[key] = value = table.pop(key)
        if type(value) not in (int, float) or not 0 < value < math.inf:
            raise InputError(f"{key} is {value!r}. Give a number above zero, without quotes.")
    return reader.read_cubes(given).assign_attrs(
        instrument=instrument, options=table, takes=options
    )
