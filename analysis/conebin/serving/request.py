"""What a visitor's form asks for, in terms of the files served and uploaded."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from conebin.cameras.camera import Camera
from conebin.cameras.load import camera_from_toml, load_camera
from conebin.formats.confinement import confined
from conebin.imaging.settings import CONE, OPTIONS, Settings, option_names
from conebin.physics.lines import ALL_LINES, DEFAULT_LINE, parse_emitters, parse_lines
from conebin.serving import limits
from conebin.serving.catalogue import Catalogue, Entry
from conebin.serving.form import Form
from conebin.serving.named_files import REFERENCE, observations_among
from conebin.serving.upload import Batch
from conebin.simulation.simulate import simulate
from conebin.simulation.typed_sky import typed_sky
from conebin.support.errors import InputError, one_of
from conebin.support.typed import SHAPES, TypedSource, parse_source

UPLOADED = "upload"
"""The choice that stands for the visitor's own file."""
UPLOADS = {"background": "an off-source file", "response": "a camera file", "path": "a path file"}
"""The fields that offer it."""

_SERVED_KINDS = {
    "file": ("events", "images"),
    "response": ("response", "camera"),
    "background": ("events",),
    "path": ("events",),  # Only reading a table tells what it holds.
}


def asks_for_upload(value: Any) -> bool:
    return value in (UPLOADED, (UPLOADED,))


def served_kinds(name: str) -> tuple[str, ...]:
    """The kinds of served file that a field offers."""
    return _SERVED_KINDS.get(name, (name,))


def confined_to(folder: Path) -> AbstractContextManager[None]:
    return confined(folder, max_bytes=limits.MAX_UNPACKED_BYTES, max_events=limits.MAX_EVENTS)


def camera_of(choice: Any) -> Camera:
    """A served, uploaded or built-in one."""
    if isinstance(choice, Batch):
        return load_camera(choice.paths[0])
    return load_camera(choice.origin if isinstance(choice, Entry) else choice)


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
    files: Mapping[str, Batch] = field(default_factory=dict)
    """The other uploads, by the name of their field."""
    wants_measurement: bool = False

    @property
    def missing_upload(self) -> str | None:
        """What the visitor has yet to upload, if anything."""
        if self.form["source"] == "upload" and self.upload is None:
            return "an event file"
        wanted = (name for name in UPLOADS if asks_for_upload(self.form[name]))
        return next((UPLOADS[name] for name in wanted if name not in self.files), None)

    @cached_property
    def source(self) -> Entry | Batch | Simulation:
        form = self.form
        if form["source"] == "open":
            return self._served("file", form["file"])
        if form["source"] == "upload":
            assert self.upload is not None, "a request with a missing upload is not run"
            return self.upload
        return Simulation(
            typed_sources(form["sky"]), *self._simulated(), form["events"], form["seed"]
        )

    @cached_property
    def event_names(self) -> list[str]:
        if isinstance(self.source, Batch):
            with confined_to(self.source.folder):
                paths = observations_among(self.source.paths) or self.source.paths
            return [path.name for path in paths]
        return [self.source.name] if isinstance(self.source, Entry) else []

    @property
    def caption(self) -> str:
        """The input, and each setting that is not the usual one."""
        simulated = f"{self.form['events']:,} events simulated from {self.form['sky']}"
        settings = (
            f"{OPTIONS[name].label}: {'; '.join(OPTIONS[name].texts(value))}"
            for name, value in self.settings.of().items()
            if value != OPTIONS[name].default
        )
        return " · ".join([", ".join(self.event_names) or simulated, *settings])

    @cached_property
    def settings(self) -> Settings:
        """Each file in them is an Entry or a Batch, and prints as the visitor knows it."""
        form, source = self.form, self.form["source"]
        values = {name: form[name] for name in form if name in OPTIONS and name != "response"}
        if source == "simulate":  # Their fields are hidden.
            values = {k: v for k, v in values.items() if k not in ("first", *option_names("read"))}
        if source == "upload":
            values["orientation"] = self.files.get("orientation")
        for name, value in values.items():
            if OPTIONS[name].kind.is_path:
                values[name] = self._file(name, value)
        if values.get("binning") == "paper":  # It is the usual one, and goes with any response.
            del values["binning"]
        if (window := (form["energy_low"], form["energy_high"])) != (None, None):
            values["energy"] = window
        if entry := self.served_response:
            values[entry.kind] = entry
        elif form["response"] == UPLOADED:
            values["camera"] = self.files["response"]
        elif form["response"]:
            values["response" if form["response"] == CONE else "camera"] = form["response"]
        return Settings(**values)

    @property
    def served_response(self) -> Entry | None:
        """The response or camera picked from the catalogue, or the one that stands by default.

        An upload is seldom from the served camera, so it gets that one only on request.
        """
        if name := self.form["response"]:
            return None if name in (CONE, REFERENCE, UPLOADED) else self._served("response", name)
        if self.form["source"] == "upload" or self.form["volume"]:
            return None
        names = self.catalogue.names("response") + self.catalogue.names("camera")
        entries = (self._served("response", name) for name in names)
        return next((entry for entry in entries if entry.is_default), None)

    def _served(self, name: str, file: str) -> Entry:
        return self.catalogue.find(file, *served_kinds(name))

    def _file(self, name: str, value: Any) -> Any:
        """Text from a visitor is never taken for a path."""
        if isinstance(value, tuple):
            return tuple(self._file(name, each) for each in value)
        if not isinstance(value, str) or value in OPTIONS[name].kind.choices:
            return value
        if value == UPLOADED and name in self.files:
            return self.files[name]
        return self._served(name, value)

    def _simulated(self) -> tuple[Camera, tuple[float, ...]]:
        """The camera and the default lines of a simulation: the served response's, if any."""
        entry, line = self.served_response, self.form["line"]
        if line and ALL_LINES in parse_emitters(line):  # It says what to image, not what shines.
            line = None
        if entry and entry.kind == "response" and (attrs := entry.opened().attrs).get("camera"):
            return camera_from_toml(attrs["camera"]), parse_lines(line or attrs["line"])
        return camera_of(self.settings.camera or REFERENCE), parse_lines(line or DEFAULT_LINE)


def typed_sources(sky: str) -> tuple[TypedSource, ...]:
    """Sources between semicolons, in the words of `conebin simulate`."""
    words = [source.partition(" ") for source in limits.split_list(sky)]
    if not words:
        raise InputError("The sky is empty. Give its sources, as in: point 0,0; point 8,0,0.5")
    return tuple(parse_source(one_of(shape, SHAPES, "shape"), rest) for shape, _, rest in words)
