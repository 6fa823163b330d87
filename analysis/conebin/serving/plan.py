"""What a visitor's settings ask for, in terms of the files served and uploaded."""

from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from conebin.cameras.camera import Camera
from conebin.cameras.load import camera_from_toml, load_camera
from conebin.events.select import select_events
from conebin.formats.confinement import confined
from conebin.formats.load import load
from conebin.formats.read import read_events
from conebin.imaging.lines import lines_for_camera
from conebin.imaging.responses import CONE, choose_response
from conebin.inference.background import KINDS
from conebin.physics.lines import DEFAULT_LINE, parse_lines
from conebin.serving import limits
from conebin.serving.catalogue import Catalogue, Entry
from conebin.serving.settings import Settings
from conebin.serving.shared import count_response, shared_response
from conebin.serving.skies import parse_sky
from conebin.serving.upload import Batch
from conebin.simulation.simulate import simulate
from conebin.support.errors import InputError

REFERENCE = "reference"
UPLOADED = "upload"
"""The background that is the visitor's own off-source file."""


@dataclass(frozen=True)
class Plan:
    settings: Settings
    catalogue: Catalogue
    upload: Batch | None = None
    orientation: Batch | None = None
    off_source: Batch | None = None

    @property
    def served_file(self) -> Entry | None:
        if self.settings.source != "open":
            return None
        return self.catalogue.find(self.settings.file, "events", "images")

    @property
    def served_response(self) -> Entry | None:
        """The response or camera picked from the catalogue, or the one that stands by default.

        An upload is seldom from the served camera, so it gets that one only on request.
        """
        settings = self.settings
        if settings.response in (CONE, REFERENCE):
            return None
        if settings.response:
            return self.catalogue.find(settings.response, "response", "camera")
        names = self.catalogue.names("response") + self.catalogue.names("camera")
        if not names or settings.source == "upload" or settings.volume:
            return None
        return self.catalogue.find(names[0], "response", "camera")

    @property
    def event_names(self) -> list[str]:
        if self.served_file:
            return [self.served_file.name]
        if self.settings.source == "upload" and self.upload:
            return [path.name for path in self.upload.paths]
        return []

    @property
    def orientation_path(self) -> Path | None:
        if self.settings.source == "upload" and self.orientation:
            return self.orientation.paths[0]
        if self.settings.source == "open" and self.settings.orientation:
            return Path(str(self.catalogue.find(self.settings.orientation, "orientation").origin))
        return None

    @property
    def background_name(self) -> str:
        """A kind of background, or the name of the off-source file."""
        if self.settings.background == UPLOADED and self.off_source:
            return self.off_source.paths[0].name
        return self.settings.background

    @property
    def missing_upload(self) -> str | None:
        """What the visitor has yet to upload, if anything."""
        if self.settings.source == "upload" and self.upload is None:
            return "an event file"
        if self.settings.background == UPLOADED and self.off_source is None:
            return "an off-source file"
        return None

    def simulated_with(self) -> tuple[Camera, tuple[float, ...]]:
        """The camera and the default lines of a simulation: the served response's, if any."""
        entry, line = self.served_response, self.settings.line
        if entry and entry.kind == "response":
            attrs = opened(entry).attrs
            if attrs.get("camera"):
                return camera_from_toml(attrs["camera"]), parse_lines(line or attrs["line"])
        camera = str(entry.origin) if entry and entry.kind == "camera" else REFERENCE
        return load_camera(camera), parse_lines(line or DEFAULT_LINE)

    def events_key(self) -> tuple[object, ...]:
        """Equal for two plans when `load_events` would give the same."""
        settings = self.settings
        if settings.source == "simulate":
            return (settings.sky, settings.events, settings.seed, self.simulated_with())
        return (self.served_file or self.upload, self.orientation_path, settings.reading)

    def load_events(self) -> xr.Dataset:
        """The events in memory, before any selection."""
        settings = self.settings
        if settings.source == "simulate":
            sky, (camera, lines) = parse_sky(settings.sky), self.simulated_with()
            _check_lines({each for one in sky.to_records() for each in _own(one, lines)})
            return simulate(camera, sky, line=lines, events=settings.events, seed=settings.seed)
        return self._read(self.served_file or self.upload)

    def load_background(self) -> str | xr.Dataset | None:
        """A kind, or off-source events that are chosen like the others, at any time."""
        name = self.settings.background
        if not name or name in KINDS:
            return name or None
        source = self.off_source if name == UPLOADED else self.catalogue.find(name, "events")
        cuts = {key: span for key, span in self.settings.cuts.items() if key != "time"}
        return select_events(self._read(source), **cuts)

    def _read(self, source: Entry | Batch | None) -> xr.Dataset:
        assert source is not None, "a plan with a missing upload is not run"
        reading = {} if self.settings.source == "simulate" else self.settings.reading
        if isinstance(source, Entry):
            events = read_events(source.origin, **reading)
        else:
            with _confined(source.folder):
                events = read_events(source.paths, **reading)
        if (orientation := self.orientation_path) is None:
            return events
        with _confined(orientation.parent) if self.settings.source == "upload" else nullcontext():
            return read_events(events, orientation=orientation)

    def load_response(self, events: xr.Dataset) -> xr.Dataset | None:
        """The shared cube that images `events`, or None for the cone response."""
        settings, entry = self.settings, self.served_response
        if settings.response == CONE or (settings.volume and not settings.response):
            return None
        line = settings.line or None
        choice: dict[str, Any] = {}
        if entry:
            choice[entry.kind] = entry.origin if entry.kind == "camera" else opened(entry)
        elif settings.response == REFERENCE:
            choice["camera"] = REFERENCE
        camera = choice.get("camera") or events.attrs.get("camera")
        if camera and "response" not in choice:
            lines = lines_for_camera(events, line)
            _check_lines(lines)
            if settings.binning == "fine" and len(lines) > 1:
                raise InputError("The dashboard builds a fine response for one line at a time.")
            count_response((camera, lines, settings.binning))
        binning = None if settings.binning == "paper" else settings.binning
        response = choose_response(events, line=line, binning=binning, **choice)
        return None if response is None else shared_response(response)


def _confined(folder: Path) -> AbstractContextManager[None]:
    return confined(folder, max_bytes=limits.MAX_UNPACKED_BYTES, max_events=limits.MAX_EVENTS)


def opened(entry: Entry) -> xr.Dataset:
    return entry.origin if isinstance(entry.origin, xr.Dataset) else load(entry.origin)


def _own(source: dict[str, Any], default: tuple[float, ...]) -> tuple[float, ...]:
    return (source["line"],) if source.get("line") else default


def _check_lines(lines: Collection[float]) -> None:
    if len(lines) > limits.MAX_LINES:
        raise InputError(
            f"These are {len(lines)} lines, and the dashboard's limit is {limits.MAX_LINES}. "
            "Use fewer, or run conebin from the command line."
        )
