"""The pipeline as a visitor runs it: on served files, within limits, and keeping its messages."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import xarray as xr

from conebin.cameras.camera import Camera
from conebin.events.select import select_events
from conebin.formats.observations import observation_files, read_observations
from conebin.formats.path import read_path
from conebin.formats.read import read_events
from conebin.grids.grid import Grid
from conebin.grids.regrid import on_whole_grid
from conebin.imaging.measuring.measure import measure_source
from conebin.imaging.pipeline import Pipeline, Value
from conebin.imaging.settings import Settings
from conebin.imaging.wording import with_notes
from conebin.responses.projection import Projection
from conebin.serving import limits, responses
from conebin.serving.catalogue import Entry
from conebin.serving.commands import STORE, image_commands, measure_command
from conebin.serving.form import Form, for_visitors
from conebin.serving.named_files import REFERENCE, observations_among, require_confined
from conebin.serving.notices import Notice, collecting_notices
from conebin.serving.request import Request, Simulation, camera_of, confined_to
from conebin.serving.upload import Batch
from conebin.support.errors import InputError
from conebin.support.progress import track
from conebin.views.style import method_title

_DOING = {
    "read": "Getting events",
    "select": "Selecting events",
    "project": "Preparing the response",
    "infer": "Finding sources",
    "measure": "Measuring",
}


@dataclass(frozen=True)
class Snapshot:
    """The images so far. `methods` also names those still to come."""

    form: Form
    caption: str
    images: xr.Dataset
    methods: tuple[str, ...]
    store: str
    commands: Sequence[str] = ()
    """The commands that write these images to `store`; none if they are there already."""
    read: xr.Dataset | None = None
    """The events before selection, as many as the dashboard holds. They may be on disk."""
    used: xr.Dataset | None = None
    response: xr.Dataset | None = None
    measurement: xr.Dataset | None = None
    notices: tuple[Notice, ...] = ()


class VisitorPipeline(Pipeline):
    def __init__(self) -> None:
        super().__init__()
        self._notices: dict[str, list[Notice]] = {}
        self._cube: xr.Dataset | None = None
        self._is_measuring = False
        self._folder: Path | None = None
        """That of the observation file that was read last, if one was."""

    def snapshots(self, request: Request) -> Iterator[Snapshot]:
        """Yield the images as each method ends, then with the sources and a measurement."""

        def tidied(text: str) -> str:
            return for_visitors(request.catalogue.without_paths(text))

        def notices(steps: list[str]) -> tuple[Notice, ...]:
            heard = dict.fromkeys(each for step in steps for each in self._notices[step])
            return tuple(each._replace(text=tidied(each.text)) for each in heard)

        if isinstance(source := request.source, Entry) and source.kind == "images":
            images, entry = _by_energy(on_whole_grid(source.opened())), request.served_response
            methods = tuple(images["method"].values.tolist())
            cube = entry.opened() if entry and entry.kind == "response" else None
            images = with_notes(images, tidied)
            yield Snapshot(request.form, source.name, images, methods, source.name, response=cube)
            return
        for analysis in self.run(source, request.settings):
            steps = ["read", "select", "project", *analysis.estimates]
            steps += [] if analysis.findings is None else ["infer"]
            is_table = "event" in analysis.read.dims  # and not the tree of an observation file
            snapshot = Snapshot(
                form=request.form,
                caption=request.caption,
                images=with_notes(_by_energy(analysis.images()), tidied),
                methods=request.settings.methods,
                store=STORE,
                commands=image_commands(request),
                read=analysis.read.isel(event=slice(limits.MAX_EVENTS)) if is_table else None,
                used=analysis.projection.events if is_table else None,
                response=self._cube if is_table else None,
                notices=notices(steps),
            )
            yield snapshot
        settings = request.settings
        inputs = settings.of("measure") | {"threshold": settings.threshold}
        if request.wants_measurement or self._has("measure", inputs):
            found = self._keep("measure", inputs, partial(self._measure, source, settings))
            left_out = {part: tidied(why) for part, why in found.attrs["left_out"].items()}
            yield replace(
                snapshot,
                commands=[*snapshot.commands, measure_command(request)],
                measurement=with_notes(found, tidied).assign_attrs(left_out=left_out),
                notices=notices([*steps, "measure"]),
            )

    def perform(self, step: str, work: Callable[[], Value]) -> Value:
        with track(_DOING.get(step) or method_title(step)):
            if self._is_measuring:  # Its steps are not those of the images.
                return work()
            if step == "read":
                self._folder = None
            with collecting_notices() as self._notices[step]:
                return work()

    def _measure(self, source: Any, settings: Settings) -> xr.Dataset:
        self._is_measuring, cube = True, self._cube
        try:
            return measure_source(self, source, settings)
        finally:
            self._is_measuring, self._cube = False, cube

    def read(self, source: Entry | Batch | Simulation | str, settings: Settings) -> xr.Dataset:
        if isinstance(source, Simulation):
            return source.run()
        reading = settings.of("read")
        if isinstance(orientation := reading.get("orientation"), Batch):
            # It has a folder of its own, so it is applied in a second step.
            events = self.read(source, replace(settings, orientation=None, attitude=None))
            if "event" not in events.dims:
                raise InputError(
                    "An observation file names its own --orientation. Remove this one."
                )
            with confined_to(orientation.folder):
                path, attitude = orientation.paths[0], settings.attitude or "auto"
                return read_events(events, orientation=path, attitude=attitude)
        reading |= {name: each.origin for name, each in reading.items() if isinstance(each, Entry)}
        if isinstance(source, str):  # Only an observation file names a path.
            with self._within_observations():
                return read_events(source, **reading)
        if isinstance(source, Batch):
            with confined_to(source.folder):
                if not (files := observations_among(source.paths)):
                    return read_events(source.paths, **reading)
        elif not (files := observation_files(source.origin)):
            return read_events(source.origin, **reading)
        self._folder = files[0].parent
        with self._within_observations():
            for file in files:
                require_confined(file)
            return cast(xr.Dataset, read_observations(files, **reading))

    def select(self, events: xr.Dataset, settings: Settings) -> xr.Dataset:
        settings = _with_files_opened(settings, "camera", "response")
        with self._within_observations():
            return super().select(events, settings)

    def project(self, events: xr.Dataset, settings: Settings, grid: Grid | None) -> Projection:
        if (size := events.sizes.get("event", 0)) > limits.MAX_EVENTS:
            if settings.first is None:
                raise InputError(
                    f"These are {size:,} events, and the dashboard's limit is "
                    f"{limits.MAX_EVENTS:,}. Set --first, or serve the result of conebin image."
                )
            events = select_events(events, energy=settings.energy, first=limits.MAX_EVENTS)
        self._cube = None
        opened = _with_files_opened(settings, "camera", "response", "path")
        if isinstance(settings.response, Entry):
            self._cube = responses.shared(opened.response)
            opened = replace(opened, response=self._cube)
        if settings.camera not in (None, REFERENCE) and not isinstance(settings.camera, Entry):
            responses.count(camera_of(opened.camera).fingerprint())  # Its tables are cached too.
        with self._within_observations():
            return super().project(events.compute(), opened, grid)

    def cube(self, camera: Camera, **choices: Any) -> xr.Dataset:
        self._cube = responses.cube_of(camera, choices["line"], choices["binning"])
        return self._cube

    def _within_observations(self) -> AbstractContextManager[None]:
        return confined_to(self._folder) if self._folder else nullcontext()


def _with_files_opened(settings: Settings, *names: str) -> Settings:
    """With the content of each served or uploaded file, which may lie in any folder."""

    def opened(name: str, file: Entry | Batch) -> Any:
        if name == "camera":
            return camera_of(file)
        if isinstance(file, Entry):
            return read_path(file.origin) if name == "path" else file.opened()
        with confined_to(file.folder):
            return read_path(file.paths[0])

    files = {name: getattr(settings, name) for name in names}
    return replace(
        settings, **{k: opened(k, v) for k, v in files.items() if isinstance(v, Entry | Batch)}
    )


def _by_energy(images: xr.Dataset) -> xr.Dataset:
    return images.sortby("line") if "line" in images.dims else images
