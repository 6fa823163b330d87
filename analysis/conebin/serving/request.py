"""What a visitor's form asks for, in terms of the files served and uploaded."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import xarray as xr

from conebin.cameras.camera import Camera
from conebin.cameras.load import camera_from_toml, load_camera
from conebin.imaging.settings import CONE, OPTIONS, Settings, option_names
from conebin.physics.lines import DEFAULT_LINE, parse_lines
from conebin.serving import limits
from conebin.serving.catalogue import Catalogue, Entry
from conebin.serving.form import Form
from conebin.serving.upload import Batch
from conebin.simulation.simulate import simulate
from conebin.simulation.typed_sky import typed_sky
from conebin.support.errors import InputError, one_of
from conebin.support.typed import SHAPES, TypedSource, parse_source

REFERENCE = "reference"
UPLOADED = "upload"
"""The background that is the visitor's own off-source file."""

_SERVED_KINDS = {
    "file": ("events", "images"),
    "response": ("response", "camera"),
    "background": ("events",),
}


def served_kinds(name: str) -> tuple[str, ...]:
    """The kinds of served file that a field offers."""
    return _SERVED_KINDS.get(name, (name,))


@dataclass(frozen=True)
class Simulation:
    sources: tuple[TypedSource, ...]
    camera: Camera
    lines: tuple[float, ...]
    events: int
    seed: int

    def run(self) -> xr.Dataset:
        first, *others = map(typed_sky, self.sources)
        sky = sum(others, first)
        own = ([each["line"]] if each.get("line") else self.lines for each in sky.to_records())
        limits.require_within(len(set().union(*own)), limits.MAX_LINES, "lines")
        return simulate(self.camera, sky, line=self.lines, events=self.events, seed=self.seed)


@dataclass(frozen=True)
class Request:
    form: Form
    catalogue: Catalogue
    upload: Batch | None = None
    orientation: Batch | None = None
    off_source: Batch | None = None

    @property
    def missing_upload(self) -> str | None:
        """What the visitor has yet to upload, if anything."""
        if self.form["source"] == "upload" and self.upload is None:
            return "an event file"
        if self.form["background"] == (UPLOADED,) and self.off_source is None:
            return "an off-source file"
        return None

    @cached_property
    def source(self) -> Entry | Batch | Simulation:
        form = self.form
        if form["source"] == "open":
            return self._served("file", form["file"])
        if form["source"] == "upload":
            assert self.upload is not None, "a request with a missing upload is not run"
            return self.upload
        return Simulation(_sources(form["sky"]), *self._simulated(), form["events"], form["seed"])

    @property
    def event_names(self) -> list[str]:
        if isinstance(self.source, Batch):
            return [path.name for path in self.source.paths]
        return [self.source.name] if isinstance(self.source, Entry) else []

    @cached_property
    def settings(self) -> Settings:
        """Each file in them is an Entry or a Batch, and prints as the visitor knows it."""
        form, source = self.form, self.form["source"]
        values = {name: form[name] for name in form if name in OPTIONS and name != "response"}
        if source == "simulate":  # Their fields are hidden.
            values = {k: v for k, v in values.items() if k not in ("first", *option_names("read"))}
        if source == "upload":
            values["orientation"] = self.orientation
        for name, value in values.items():
            if OPTIONS[name].kind.is_path:
                values[name] = self._file(name, value)
        if values.get("binning") == "paper":  # It is the usual one, and goes with any response.
            del values["binning"]
        if (window := (form["energy_low"], form["energy_high"])) != (None, None):
            values["energy"] = window
        if entry := self.served_response:
            values[entry.kind] = entry
        elif form["response"]:
            values["response" if form["response"] == CONE else "camera"] = form["response"]
        return Settings(**values)

    @property
    def served_response(self) -> Entry | None:
        """The response or camera picked from the catalogue, or the one that stands by default.

        An upload is seldom from the served camera, so it gets that one only on request.
        """
        if name := self.form["response"]:
            return None if name in (CONE, REFERENCE) else self._served("response", name)
        names = self.catalogue.names("response") + self.catalogue.names("camera")
        if not names or self.form["source"] == "upload" or self.form["volume"]:
            return None
        return self._served("response", names[0])

    def _served(self, name: str, file: str) -> Entry:
        return self.catalogue.find(file, *served_kinds(name))

    def _file(self, name: str, value: Any) -> Any:
        """Text from a visitor is never taken for a path."""
        if isinstance(value, tuple):
            return tuple(self._file(name, each) for each in value)
        if not isinstance(value, str) or value in OPTIONS[name].kind.choices:
            return value
        if name == "background" and value == UPLOADED and self.off_source:
            return self.off_source
        return self._served(name, value)

    def _simulated(self) -> tuple[Camera, tuple[float, ...]]:
        """The camera and the default lines of a simulation: the served response's, if any."""
        entry, line = self.served_response, self.form["line"]
        if entry and entry.kind == "response" and (attrs := entry.opened().attrs).get("camera"):
            return camera_from_toml(attrs["camera"]), parse_lines(line or attrs["line"])
        camera = str(entry.origin) if entry and entry.kind == "camera" else REFERENCE
        return load_camera(camera), parse_lines(line or DEFAULT_LINE)


def _sources(sky: str) -> tuple[TypedSource, ...]:
    """Sources between semicolons, in the words of `conebin simulate`."""
    words = [source.partition(" ") for source in limits.split_list(sky)]
    if not words:
        raise InputError("The sky is empty. Give its sources, as in: point 0,0; point 8,0,0.5")
    return tuple(parse_source(one_of(shape, SHAPES, "shape"), rest) for shape, _, rest in words)
