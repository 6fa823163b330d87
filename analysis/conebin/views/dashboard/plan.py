"""What a visitor's settings ask for, in terms of the files served and uploaded."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from conebin.binning.volume import Bounds, checked_bounds
from conebin.cameras.camera import Camera
from conebin.cameras.load import camera_from_toml, load_camera
from conebin.errors import InputError
from conebin.events.confinement import confined
from conebin.events.read import read_events
from conebin.exports.load import load
from conebin.imaging.responses import CONE, choose_response
from conebin.physics.lines import DEFAULT_LINE, parse_lines
from conebin.simulation.simulate import simulate
from conebin.views.dashboard import limits
from conebin.views.dashboard.catalogue import Catalogue, Entry
from conebin.views.dashboard.settings import Settings
from conebin.views.dashboard.shared import shared_response
from conebin.views.dashboard.skies import parse_sky
from conebin.views.dashboard.upload import Batch

REFERENCE = "reference"


@dataclass(frozen=True)
class Plan:
    settings: Settings
    catalogue: Catalogue
    upload: Batch | None = None
    orientation: Batch | None = None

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
    def volume(self) -> Bounds | None:
        if not self.settings.volume:
            return None
        axes = self.settings.volume.replace("\N{MINUS SIGN}", "-").split(",")
        return checked_bounds([axis.split(":") for axis in axes])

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
        reading = settings.values("columns", "length_unit", "energy_unit")
        return (self.served_file or self.upload, self.orientation_path, reading)

    def load_events(self) -> xr.Dataset:
        """The events in memory, before any selection."""
        settings = self.settings
        if settings.source == "simulate":
            sky, (camera, lines) = parse_sky(settings.sky), self.simulated_with()
            _check_lines({each for r in sky.to_records() for each in _own(r.get("line"), lines)})
            return simulate(camera, sky, line=lines, events=settings.events, seed=settings.seed)
        reading = {
            name: getattr(settings, name) or None
            for name in ("columns", "length_unit", "energy_unit")
        }
        if self.served_file:
            return read_events(
                self.served_file.origin, orientation=self.orientation_path, **reading
            )
        return self._read_upload(reading)

    def _read_upload(self, reading: dict) -> xr.Dataset:
        assert self.upload is not None
        limit = {"max_bytes": limits.MAX_UNPACKED_BYTES, "max_events": limits.MAX_EVENTS}
        with confined(self.upload.folder, **limit):
            events = read_events(self.upload.paths, **reading)
        if self.orientation is None:
            return events
        with confined(self.orientation.folder, **limit):
            return read_events(events, orientation=self.orientation_path)

    def load_response(self, events: xr.Dataset) -> xr.Dataset | None:
        """The shared cube that images `events`, or None for the cone response."""
        settings, entry = self.settings, self.served_response
        if settings.response == CONE or (settings.volume and not settings.response):
            return None
        lines = parse_lines(settings.line) if settings.line else events.attrs.get("line") or ()
        _check_lines(lines)
        if settings.binning == "fine" and len(lines) > 1:
            raise InputError("The dashboard builds a fine response for one line at a time.")
        choice: dict = {"camera": REFERENCE} if settings.response == REFERENCE else {}
        if entry:
            choice = (
                {"camera": entry.origin} if entry.kind == "camera" else {"response": opened(entry)}
            )
        binning = None if settings.binning == "paper" else settings.binning
        response = choose_response(events, line=settings.line or None, binning=binning, **choice)
        return None if response is None else shared_response(response)


def opened(entry: Entry) -> xr.Dataset:
    return entry.origin if isinstance(entry.origin, xr.Dataset) else load(entry.origin)


def _own(line: float | None, default: tuple[float, ...]) -> tuple[float, ...]:
    return (line,) if line else default


def _check_lines(lines: Collection[float]) -> None:
    if len(lines) > limits.MAX_LINES:
        raise InputError(
            f"These are {len(lines)} lines, and the dashboard's limit is {limits.MAX_LINES}. "
            "Use fewer, or run conebin from the command line."
        )
