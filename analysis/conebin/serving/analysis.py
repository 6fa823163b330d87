"""The pipeline as a visitor runs it: on served files, within limits, and keeping its messages."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from conebin.cameras.camera import Camera
from conebin.events.select import select_events
from conebin.formats.confinement import confined
from conebin.formats.read import read_events
from conebin.grids.regrid import on_whole_grid
from conebin.imaging.pipeline import Pipeline, Value
from conebin.imaging.settings import Settings
from conebin.imaging.wording import with_notes
from conebin.responses.projection import Projection
from conebin.serving import limits
from conebin.serving.catalogue import Entry
from conebin.serving.commands import STORE, image_commands
from conebin.serving.form import for_visitors
from conebin.serving.notices import Notice, collecting_notices
from conebin.serving.request import Request, Simulation, Uploaded
from conebin.serving.shared import allow_response, shared_response
from conebin.support.errors import InputError
from conebin.support.progress import track
from conebin.views.style import method_title

_DOING = {
    "read": "Getting events",
    "select": "Selecting events",
    "project": "Preparing the response",
    "infer": "Finding sources",
}


@dataclass(frozen=True)
class Snapshot:
    """The images so far. `methods` also names those still to come."""

    title: str
    images: xr.Dataset
    methods: tuple[str, ...]
    store: str
    commands: Sequence[str] = ()
    """The commands that write these images to `store`; none if they are there already."""
    read: xr.Dataset | None = None
    """The events before selection, as many as the dashboard holds. They may be on disk."""
    used: xr.Dataset | None = None
    response: xr.Dataset | None = None
    notices: tuple[Notice, ...] = ()


class VisitorPipeline(Pipeline):
    def __init__(self) -> None:
        super().__init__()
        self._notices: dict[str, list[Notice]] = {}
        self._cube: xr.Dataset | None = None

    def snapshots(self, request: Request) -> Iterator[Snapshot]:
        """Yield the images again each time that a method ends, and once more with the sources."""
        if isinstance(source := request.source, Entry) and source.kind == "images":
            images, entry = on_whole_grid(source.opened()), request.served_response
            methods = tuple(images["method"].values.tolist())
            cube = entry.opened() if entry and entry.kind == "response" else None
            images = with_notes(images, for_visitors)
            yield Snapshot(source.name, images, methods, source.name, response=cube)
            return
        for analysis in self.run(source, request.settings):
            steps = ["read", "select", "project", *analysis.estimates]
            steps += [] if analysis.findings is None else ["infer"]
            yield Snapshot(
                title=", ".join(request.event_names) or request.form["sky"],
                images=with_notes(analysis.images(), for_visitors),
                methods=request.settings.methods,
                store=STORE,
                commands=image_commands(request),
                read=analysis.read.isel(event=slice(limits.MAX_EVENTS)),
                used=analysis.projection.events,
                response=self._cube,
                notices=tuple(dict.fromkeys(n for step in steps for n in self._notices[step])),
            )

    def perform(self, step: str, work: Callable[[], Value]) -> Value:
        with collecting_notices() as notices, track(_DOING.get(step) or method_title(step)):
            self._notices[step] = notices
            return work()

    def read(self, source: Entry | Uploaded | Simulation, settings: Settings) -> xr.Dataset:
        if isinstance(source, Simulation):
            return source.run()
        reading = settings.of("read")
        if isinstance(orientation := reading.get("orientation"), Uploaded):
            # It has a folder of its own, so it is applied in a second step.
            events = self.read(source, replace(settings, orientation=None, attitude=None))
            with _confined_to(orientation):
                path, attitude = orientation.batch.paths[0], settings.attitude or "auto"
                return read_events(events, orientation=path, attitude=attitude)
        reading |= {name: each.origin for name, each in reading.items() if isinstance(each, Entry)}
        with _confined_to(source):
            return read_events(_origin(source), **reading)

    def project(self, events: xr.Dataset, settings: Settings) -> Projection:
        if (size := events.sizes["event"]) > limits.MAX_EVENTS:
            if settings.first is None:
                raise InputError(
                    f"These are {size:,} events, and the dashboard's limit is "
                    f"{limits.MAX_EVENTS:,}. Set --first, or serve the result of conebin image."
                )
            events = select_events(events, energy=settings.energy, first=limits.MAX_EVENTS)
        self._cube = None
        files = {k: _origin(v) for k, v in settings.of("project").items() if isinstance(v, Entry)}
        if "response" in files:
            files["response"] = self._cube = shared_response(settings.response.opened())
        return super().project(events.compute(), replace(settings, **files))

    def cube(self, camera: Camera, **choices: Any) -> xr.Dataset:
        allow_response(camera, choices["line"], choices["binning"])
        self._cube = shared_response(super().cube(camera, **choices))
        return self._cube


def _origin(file: Entry | Uploaded) -> Any:
    return file.batch.paths if isinstance(file, Uploaded) else file.origin


def _confined_to(file: Entry | Uploaded) -> AbstractContextManager[None]:
    if not isinstance(file, Uploaded):
        return nullcontext()
    folder = file.batch.folder
    return confined(folder, max_bytes=limits.MAX_UNPACKED_BYTES, max_events=limits.MAX_EVENTS)
