"""The pipeline as a visitor runs it: on served files, within limits, and keeping its messages."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, cast

import xarray as xr

from conebin.cameras.camera import Camera
from conebin.events.select import select_events
from conebin.formats.confinement import confined
from conebin.formats.observations import observation_files, read_observations
from conebin.formats.read import read_events
from conebin.grids.binning import Binning, load_binning
from conebin.grids.grid import Grid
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
from conebin.serving.request import Request, Simulation
from conebin.serving.upload import Batch
from conebin.support.errors import InputError
from conebin.support.limits import available_memory
from conebin.support.progress import track
from conebin.views.style import method_title

_DOING = {
    "read": "Getting events",
    "select": "Selecting events",
    "project": "Preparing the response",
    "infer": "Finding sources",
}
_MOST_HELD = 3
_LARGEST_SHARE_OF_FREE_MEMORY = 0.3

# The one thing that visitors share: responses held in memory, read-only.
_held: OrderedDict[str, xr.Dataset] = OrderedDict()
_loading = threading.Lock()
_asked_for: set[Hashable] = set()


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
            is_table = "event" in analysis.read.dims  # and not the tree of an observation file
            yield Snapshot(
                title=", ".join(request.event_names) or request.form["sky"],
                images=with_notes(analysis.images(), for_visitors),
                methods=request.settings.methods,
                store=STORE,
                commands=image_commands(request),
                read=analysis.read.isel(event=slice(limits.MAX_EVENTS)) if is_table else None,
                used=analysis.projection.events if is_table else None,
                response=self._cube,
                notices=tuple(dict.fromkeys(n for step in steps for n in self._notices[step])),
            )

    def perform(self, step: str, work: Callable[[], Value]) -> Value:
        with collecting_notices() as notices, track(_DOING.get(step) or method_title(step)):
            self._notices[step] = notices
            return work()

    def read(self, source: Entry | Batch | Simulation | str, settings: Settings) -> xr.Dataset:
        if isinstance(source, Simulation):
            return source.run()
        reading = settings.of("read")
        if isinstance(orientation := reading.get("orientation"), Batch):
            # It has a folder of its own, so it is applied in a second step.
            events = self.read(source, replace(settings, orientation=None, attitude=None))
            with _confined_to(orientation):
                path, attitude = orientation.paths[0], settings.attitude or "auto"
                return read_events(events, orientation=path, attitude=attitude)
        reading |= _served_files(reading)
        if isinstance(source, str):  # Only a served observation file names a path.
            return read_events(source, **reading)
        if isinstance(source, Entry):
            if files := observation_files(source.origin):
                return cast(xr.Dataset, read_observations(files, **reading))
            return read_events(source.origin, **reading)
        with _confined_to(source):
            return read_events(source.paths, **reading)

    def select(self, events: xr.Dataset, settings: Settings) -> xr.Dataset:
        return super().select(events, replace(settings, **_served_files(settings.of("project"))))

    def project(self, events: xr.Dataset, settings: Settings, grid: Grid | None) -> Projection:
        if (size := events.sizes.get("event", 0)) > limits.MAX_EVENTS:
            if settings.first is None:
                raise InputError(
                    f"These are {size:,} events, and the dashboard's limit is "
                    f"{limits.MAX_EVENTS:,}. Set --first, or serve the result of conebin image."
                )
            events = select_events(events, energy=settings.energy, first=limits.MAX_EVENTS)
        self._cube = None
        files = _served_files(settings.of("project"))
        if "response" in files:
            files["response"] = self._cube = _shared(settings.response.opened())
        return super().project(events.compute(), replace(settings, **files), grid)

    def cube(self, camera: Camera, **choices: Any) -> xr.Dataset:
        _allow_response(camera, choices["line"], choices["binning"])
        self._cube = _shared(super().cube(camera, **choices))
        return self._cube


def _served_files(options: dict[str, Any]) -> dict[str, Any]:
    return {name: each.origin for name, each in options.items() if isinstance(each, Entry)}


def _confined_to(upload: Batch) -> AbstractContextManager[None]:
    folder = upload.folder
    return confined(folder, max_bytes=limits.MAX_UNPACKED_BYTES, max_events=limits.MAX_EVENTS)


def _allow_response(camera: Camera, lines: tuple[float, ...], binning: Binning) -> None:
    """Refuse a response that is too large, or one more once visitors have had their share."""
    limits.require_within(len(lines), limits.MAX_LINES, "lines")
    size, most = (each.grid.pixels * each.space.bins for each in (binning, load_binning("fine")))
    if len(lines) * size > most:
        raise InputError(
            "This response would be larger than the dashboard's limit, which is one line in fine "
            "bins. Use a smaller --field, a coarser --binning, fewer lines or --response cone."
        )
    recipe = (camera.fingerprint(), lines, repr(binning))
    if recipe not in _asked_for and len(_asked_for) >= limits.MAX_RESPONSES:
        raise InputError(
            f"This dashboard has built its limit of {limits.MAX_RESPONSES} responses. "
            "Use one of those or the cone response, or have it restarted."
        )
    _asked_for.add(recipe)


def _shared(response: xr.Dataset) -> xr.Dataset:
    """The process's one copy of a stored response. One too large for memory stays on disk."""
    cube = response["probability"]
    if cube.chunks is None:
        return response
    key = cube.data.name  # A store names its arrays after their content.
    with _loading:
        if key not in _held:
            if cube.nbytes > _LARGEST_SHARE_OF_FREE_MEMORY * available_memory():
                return response
            _held[key] = response.compute()
            _held[key]["probability"].values.flags.writeable = False
        _held.move_to_end(key)
        while len(_held) > _MOST_HELD:
            _held.popitem(last=False)
        return _held[key].assign_attrs(response.attrs)
