"""Calibration runs: events together with the sky that made them."""

import math
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import xarray as xr
from dask.base import tokenize

from conebin.events.table import BLOCK_EVENTS, blocks, event_counts, has_pointing
from conebin.formats.read import read_events, spooled_events
from conebin.simulation.sky import disc, point
from conebin.storage.location import is_url
from conebin.storage.store import is_store, load_store
from conebin.support.errors import InputError, did_you_mean, warn
from conebin.support.schema import require_kind
from conebin.support.settings_file import read_settings
from conebin.support.typed import PathOrUrl, in_home

RunSource = xr.Dataset | PathOrUrl | Mapping[str, Any]

_FILE_BYTES_IN_MEMORY = 100_000_000
_READING = ("columns", "length_unit", "energy_unit")
_KEYS = ("events", "position", "fluence", "radius", *_READING)


@dataclass(frozen=True)
class Run:
    """`sky` holds a Sky's records, in which "flux" is the fluence in photons/cm²."""

    name: str
    events: xr.Dataset
    sky: list[dict[str, Any]]
    token: str  # Changes with the events, so that a build resumes only with the same ones.

    @property
    def points(self) -> list[dict[str, Any]]:
        return [record for record in self.sky if record["shape"] == "point" and record["flux"]]

    @property
    def floods(self) -> list[dict[str, Any]]:
        return [record for record in self.sky if record["shape"] != "point"]

    @property
    def is_one_point(self) -> bool:
        return len(self.points) == 1 and not self.floods

    @property
    def is_self_described(self) -> bool:
        """Whether the sky is the events' own record, rather than the user's word."""
        return self.sky is self.events.attrs.get("sky")

    def first_events(self, count: int = BLOCK_EVENTS) -> xr.Dataset:
        return self.events.isel(event=slice(count)).compute()


def describe_runs(sources: RunSource | Iterable[RunSource]) -> list[dict[str, Any]]:
    """One dictionary for each run, with manifests opened but no events read yet."""
    if isinstance(sources, xr.Dataset | str | os.PathLike | Mapping):
        sources = [sources]
    runs = [run for source in sources for run in _describe(source)]
    if not runs:
        raise InputError("A calibration needs events. Name their files with --from.")
    return runs


def run_files(runs: list[dict[str, Any]]) -> list[PathOrUrl]:
    """The files that the described runs come from."""
    files = [run["events"] for run in runs] + [run.get("manifest") for run in runs]
    files = [f.encoding.get("source") if isinstance(f, xr.Dataset) else f for f in files]
    return [file for file in files if isinstance(file, str | os.PathLike)]


@contextmanager
def opened_runs(described: list[dict[str, Any]], folder: Path | None) -> Iterator[list[Run]]:
    """The runs with their events. Those of large files wait on disk, in `folder`."""
    with ExitStack() as spools:
        runs, file_bytes = [], 0
        for number, run in enumerate(described, 1):
            source, token = run["events"], None
            reading = {key: run.get(key) for key in _READING}
            named = isinstance(source, str | os.PathLike)
            if isinstance(source, xr.Dataset):
                events = source
            elif named and is_store(source):
                events = load_store(source, lazy=True)  # Small ones too: there may be thousands.
            else:
                file_bytes += Path(source).stat().st_size if named and Path(source).is_file() else 0
                if file_bytes <= _FILE_BYTES_IN_MEMORY:
                    events = read_events(source, **reading)
                else:
                    events = spools.enter_context(spooled_events(source, folder=folder, **reading))
                    token = "".join(tokenize(block) for block in blocks(events))
            name = os.fspath(source) if named else f"run {number}"
            runs.append(_checked_run(run, name, events, token or tokenize(events)))
        yield runs


def _checked_run(described: dict[str, Any], name: str, events: xr.Dataset, token: str) -> Run:
    try:
        require_kind(events, "events")
        run = Run(name, events, _sky(described, events), token)
        if not run.is_one_point and not {"true_alpha", "true_delta"} <= set(events):
            raise InputError(
                "the photons came from more than one direction, but the events do not say which. "
                "Add the columns true_alpha and true_delta, or give a run for each position."
            )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if run.is_self_described:
        _warn_if_cut(run)
    return run


def _warn_if_cut(run: Run) -> None:
    """Slicing or joining tables with xarray keeps a fluence that no longer holds."""
    counts = event_counts(run.events)
    expected = counts["read"] - sum(counts["dropped"].values())
    if counts["used"] != expected:
        warn(
            f"{run.name}: its recorded fluence is that of {expected:,} events, but it holds "
            f"{counts['used']:,}, so the effective area will be wrong. Give the run's fluence."
        )


def _describe(source: RunSource) -> Iterator[dict[str, Any]]:
    if isinstance(source, Mapping) and not isinstance(source, xr.Dataset):
        given = _checked(source, "A run")
    else:
        given = {"events": source}
    path = given.get("events")
    if path is None:
        raise InputError('A run has no "events". Give a path or an event table under that key.')
    if isinstance(path, str | os.PathLike) and Path(path).suffix.lower() == ".toml":
        yield from ({**given, **run} for run in _read_manifest(Path(path)))
    else:
        yield given


def _read_manifest(path: Path) -> Iterator[dict[str, Any]]:
    """Keys outside the [[run]] sections serve every run."""
    shared = read_settings(path)
    runs = shared.pop("run", None)
    if not (isinstance(runs, list) and runs and all(isinstance(run, dict) for run in runs)):
        raise InputError(
            f"{path}: no [[run]] sections. Give one for each event file, with the keys "
            'events = "FILE", position = [ALPHA, DELTA] and fluence = PHOTONS_PER_CM2.'
        )
    for number, own in enumerate(runs, 1):
        run = _checked(shared, str(path)) | _checked(own, f"{path}, run {number}")
        events = run.get("events")
        if not isinstance(events, str):
            raise InputError(f'{path}, run {number}: no file. Add events = "FILE".')
        if not is_url(events):
            events = path.parent / in_home(events)
        yield run | {"events": events, "manifest": path}


def _checked(run: Mapping[str, Any], place: str) -> dict[str, Any]:
    given = {key.replace("-", "_"): value for key, value in run.items() if value is not None}
    for key in given:
        if key not in _KEYS:
            raise InputError(f"{place} has an unknown key {key!r}. {did_you_mean(key, _KEYS)}")
    if not isinstance(given.get("columns", ""), Iterable):
        raise InputError(f'{place}: columns must be names, such as "x1,y1,z1,e1,x2,y2,z2,e2".')
    return given


def _sky(described: dict[str, Any], events: xr.Dataset) -> list[dict[str, Any]]:
    position, fluence, radius = (described.get(key) for key in ("position", "fluence", "radius"))
    if position is None and fluence is None and radius is None and events.attrs.get("sky"):
        if has_pointing(events):
            raise InputError(
                "the camera turned under this sky, so the exposure of each of its pixels is "
                "unknown. Calibrate with a camera at rest."
            )
        return events.attrs["sky"]
    if fluence is None or (position is None and radius is None):
        raise InputError(
            "the source's direction or strength is unknown. Give --position ALPHA,DELTA and "
            "--fluence in photons/cm² (and --radius for a flood), or list the runs in a manifest."
        )
    if not (_is_number(fluence) and fluence > 0):
        raise InputError(f"the fluence is {fluence!r}. Give photons/cm², above 0.")
    position = (0, 0) if position is None else position
    if not (isinstance(position, Collection) and [*map(_is_number, position)] == [True, True]):
        raise InputError(f"the position is {position!r}. Give α and δ in degrees, such as [10, 0].")
    alpha, delta = position
    if radius is None:
        return point(alpha, delta, flux=fluence).to_records()
    if not _is_number(radius):
        raise InputError(f"the radius is {radius!r}. Give degrees, such as 45.")
    return disc(radius, centre=(alpha, delta), flux=fluence).to_records()


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
