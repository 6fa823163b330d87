"""The stages from events to images: read, select, project, solve, infer and assemble."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.estimation.estimate import Estimate
from conebin.events.checks import as_events
from conebin.events.hits import is_hit_list, ordered_for
from conebin.events.select import select_events
from conebin.formats.observations import naming, observation_files, read_observations
from conebin.formats.read import read_events
from conebin.grids.grid import Grid
from conebin.imaging.images import assemble_images
from conebin.imaging.observations import observations_in, own_settings, usual_frame
from conebin.imaging.option import STAGES
from conebin.imaging.prepare import prepare
from conebin.imaging.responses import cached_response, named_camera
from conebin.imaging.settings import BACK_PROJECTION, BACKGROUNDS, Settings
from conebin.imaging.solve import solve, warn_if_on_edge
from conebin.inference.bands import infer_fluxes, with_sources_out_of_background
from conebin.inference.requests import check_requests
from conebin.inference.source.transient import transient_notes
from conebin.responses.joint import join
from conebin.responses.projection import Projection
from conebin.support.errors import one_of
from conebin.support.parallel import reporting_closed_client
from conebin.support.schema import require_kind

logger = logging.getLogger(__name__)

Value = TypeVar("Value")


@dataclass(frozen=True)
class Analysis:
    """What the stages have given so far."""

    settings: Settings
    read: xr.Dataset
    projection: Projection
    estimates: Mapping[str, Estimate]
    findings: xr.Dataset | None = None

    def images(self) -> xr.Dataset:
        asked = recorded(self.settings.of())
        return assemble_images(self.projection, self.estimates, asked, self.findings)


class Selection(NamedTuple):
    """One observation's events or counts, with its settings, and its `place` in its file."""

    name: str
    place: str
    data: xr.Dataset
    settings: Settings


class Pipeline:
    """Keeps each stage's latest result, and redoes only those whose inputs have changed.

    Only one thread may run it at a time. A server overrides the stages to impose its limits.
    """

    def __init__(self) -> None:
        self._kept: dict[str, tuple[Any, Any]] = {}

    def images(self, source: Any, settings: Settings) -> xr.Dataset:
        """Run to the end."""
        return deque(self.run(source, settings), maxlen=1)[0].images()

    def run(self, source: Any, settings: Settings) -> Iterator[Analysis]:
        """Yield all that is known each time that a method or the source list has been worked out.

        It yields once even if nothing had to be redone.
        """
        check_requests(
            settings.upper_limits, settings.regions, in_volume=settings.volume is not None
        )
        read, events, settings = self.selected(source, settings)
        work = partial(self._project, events, settings)
        projection = self._keep("project", settings.of("project"), work)

        def find_sources() -> xr.Dataset:
            if fitted := [method for method in settings.methods if method != BACK_PROJECTION]:
                warn_if_on_edge(projection, self._kept[fitted[0]][1].share)
            return self.infer(projection, settings)

        steps: dict[str, tuple[dict[str, Any], Callable[[], Any]]] = {}
        for method in settings.methods:
            own = settings.for_method(method)
            steps[method] = (own.of("solve"), partial(self.solve, projection, method, own))
        steps["infer"] = (settings.of("infer"), find_sources)

        def done() -> dict[str, Any]:
            return {step: self._kept[step][1] for step in steps if self._has(step, steps[step][0])}

        for step in [step for step in steps if step not in done()] or ["infer"]:
            self._keep(step, *steps[step])
            estimates = done()
            findings = estimates.pop("infer", None)
            yield Analysis(settings, read, projection, estimates, findings)

    def events(self, source: Any, settings: Settings) -> xr.Dataset:
        """The first stage alone."""
        inputs = {"source": source, **settings.of("read")}
        return self._keep("read", inputs, partial(self.read, source, settings))

    def selected(self, source: Any, settings: Settings) -> tuple[xr.Dataset, xr.Dataset, Settings]:
        """What is read, what is selected of it, and the settings with places in its frame."""
        read = self.events(source, settings)
        settings = settings.placed(settings.frame or usual_frame(read))
        ordering = (
            {"camera": settings.camera, "response": settings.response} if is_hit_list(read) else {}
        )
        work = partial(self.select, read, settings)
        return read, self._keep("select", settings.of("select") | ordering, work), settings

    def observations(self, events: xr.Dataset, settings: Settings) -> Iterator[Selection]:
        """Those of an observation file, or else the selected events as the only one."""
        if not (listed := observations_in(events)):
            yield Selection("", "", events, settings)
        for name, data in listed.items():
            with naming(data.attrs["place"]):
                own = own_settings(data, settings)
                data = self.select(data, own)
            yield Selection(name, listed[name].attrs["place"], data, own)

    def joined(self, observations: Iterable[Selection]) -> Projection:
        """One projection of them all, on the grid of the first."""
        parts: dict[str, Projection] = {}
        grid, place = None, ""
        for name, place, data, own in observations:
            with naming(place) if place else nullcontext():
                parts[name] = self._project_one(data, own, grid)
            grid = grid or parts[name].grid
        with naming(place.rpartition(",")[0]) if place else nullcontext():
            return join(parts)

    def read(self, source: Any, settings: Settings) -> xr.Dataset:
        """Events, or the tree of an observation file."""
        if files := observation_files(source):
            source = read_observations(files, **settings.of("read"))
        if isinstance(source, xr.DataTree):
            return cast(xr.Dataset, source)
        if not (isinstance(source, str | list | tuple) or settings.of("read")):
            require_kind(source, "events")
            return cast(xr.Dataset, source)
        return read_events(source, **settings.of("read"))

    def select(self, events: xr.Dataset, settings: Settings) -> xr.Dataset:
        if is_hit_list(events):
            events = ordered_for(as_events(events), named_camera(settings))
        cuts = settings.of("select") if events.attrs.get("kind") == "events" else {}
        return select_events(events, **cuts) if cuts else events

    def project(self, events: xr.Dataset, settings: Settings, grid: Grid | None) -> Projection:
        return prepare(events, settings, self.cube, grid)

    def cube(self, camera: Camera, **choices: Any) -> xr.Dataset:
        return cached_response(camera, **choices)

    def solve(self, projection: Projection, method: str, settings: Settings) -> Estimate:
        return solve(projection, method, settings)

    def infer(self, projection: Projection, settings: Settings) -> xr.Dataset:
        findings = infer_fluxes(projection, **settings.of("infer"))
        notes = [*findings.attrs["notes"], *transient_notes(projection, findings)]
        return findings.assign_attrs(notes=notes)

    def perform(self, step: str, work: Callable[[], Value]) -> Value:
        """Do one step, which is named for its stage or its method."""
        return work()

    def _project(self, events: xr.Dataset, settings: Settings) -> Projection:
        if settings.first:
            logger.info(
                "--first counts the events that pass the selections and lie in the energy window."
            )
        projection = self.joined(self.observations(events, settings))
        return with_sources_out_of_background(projection)

    def _project_one(self, data: xr.Dataset, settings: Settings, grid: Grid | None) -> Projection:
        if data.attrs.get("kind") != "counts":
            given = settings.background or ()
            backgrounds = tuple(self._background(each, settings) for each in given)
            settings = replace(settings, background=backgrounds)
        return self.project(data, settings, grid)

    def _background(self, given: Any, settings: Settings) -> str | xr.Dataset:
        """A kind of background, or an off-source run's events, chosen like the others."""
        if isinstance(given, str) and (
            given.lower() in BACKGROUNDS or not (Path(given).suffix or Path(given).exists())
        ):
            return one_of(given, BACKGROUNDS, "background")
        read = given if isinstance(given, xr.Dataset) else self.read(given, settings)
        require_kind(read, "events")
        return self.select(read, replace(settings, time=None))

    def _has(self, step: str, inputs: dict[str, Any]) -> bool:
        return step in self._kept and _same(self._kept[step][0], tuple(inputs.items()))

    def _keep(self, step: str, inputs: dict[str, Any], work: Callable[[], Value]) -> Value:
        if not self._has(step, inputs):
            # What follows from it is stale too, and its memory is needed now.
            early = STAGES[: STAGES.index("solve")]
            valid = early[: early.index(step)] if step in early else set(self._kept) - {step}
            self._kept = {name: kept for name, kept in self._kept.items() if name in valid}
            with reporting_closed_client():
                self._kept[step] = (tuple(inputs.items()), self.perform(step, work))
        value: Value = self._kept[step][1]
        return value


def _same(one: Any, other: Any) -> bool:
    """Data are compared by identity, and plain values by equality."""
    if one is other:
        return True
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    is_data = any(hasattr(each, "__array__") for each in (one, other))
    return not is_data and bool(one == other)


def recorded(setting: Any) -> Any:
    """A setting as plain values, for the store's attributes."""
    if isinstance(setting, xr.Dataset):
        keys = ("kind", "inputs", "method", "camera", "seeds")
        return {key: setting.attrs[key] for key in keys if key in setting.attrs}
    if hasattr(setting, "iloc"):
        return f"a table of {len(setting):,} rows"
    if isinstance(setting, Camera):
        return setting.to_toml()
    if isinstance(setting, np.ndarray | np.generic):
        return setting.tolist()
    if isinstance(setting, Mapping):
        return {key: recorded(each) for key, each in setting.items()}
    if isinstance(setting, list | tuple):
        return [recorded(each) for each in setting]
    if isinstance(setting, str | int | float | None):
        return setting
    return getattr(setting, "__name__", None) or str(setting)
