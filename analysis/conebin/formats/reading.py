"""The state of reading one input: the user's options, the tallies, and the size limits."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from conebin.formats.confinement import current_confinement
from conebin.support.arrays import Vector
from conebin.support.errors import InputError, warn
from conebin.support.limits import format_bytes

# Measured events compress about tenfold. Only filler reaches this ratio.
MAX_EXPANSION = 500
FREE_EXPANSION_BYTES = 1 << 26

Columns = dict[str, Vector]


class Empty(InputError):
    """An input without events, which does not stop the reading of others."""


@dataclass(frozen=True)
class Options:
    """What the user said about the tables: names in order or by variable, and units."""

    columns: Sequence[str] | Mapping[str, str] | None = None
    length_unit: str | None = None
    energy_unit: str | None = None


@dataclass
class Reading:
    name: str
    options: Options = field(default_factory=Options)
    format: str = ""
    skipped: Counter[str] = field(default_factory=Counter)
    dropped: Counter[str] = field(default_factory=Counter)
    recorded: dict[str, Any] = field(default_factory=dict)
    lacking: set[str] = field(default_factory=set)
    files: set[Path] = field(default_factory=set)
    order: str = ""
    """Of a list of hits, what speaks for their order: its "format", "times", "rows", or "none"."""
    last_resort: bool = False
    """Whether the file has been searched for a better table already."""
    cut_off: bool = False
    stored_bytes: int = 0
    expanded_bytes: int = 0

    def admit(self, path: Path) -> None:
        """Check that `path` is a file that may be read, and allow for its size."""
        confinement = current_confinement()
        name = confinement.display(path)
        if not confinement.allows(path):
            raise InputError(f"{name}: lies outside the folder that may be read.")
        if not path.exists():
            raise InputError(f"{name}: no such file. Check the name and the folder.")
        if not path.is_file():
            raise InputError(f"{name}: not a regular file. Save the events to a file first.")
        if path.resolve() not in self.files:
            self.files.add(path.resolve())
            self.stored_bytes += path.stat().st_size

    def expand(self, size: int) -> None:
        """Count decompressed bytes, before allocating them where a format declares them."""
        self.expanded_bytes += size
        self.check_size(self.expanded_bytes)

    def check_size(self, size: int, stored: int | None = None) -> None:
        """Refuse `size` bytes made from `stored`, by default those of all the files read."""
        stored = self.stored_bytes if stored is None else stored
        limit = current_confinement().max_bytes
        if size > limit:
            raise InputError(
                f"{self.name}: holds at least {format_bytes(size)} once decompressed, "
                f"over the limit of {format_bytes(limit)}. Split it into parts."
            )
        if size > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * stored):
            raise InputError(
                f"{self.name}: {format_bytes(stored)} decompress to at least "
                f"{format_bytes(size)}, over the limit of {MAX_EXPANSION} to 1. "
                "If these really are events, save them without compression."
            )

    @contextmanager
    def library(self, format: str, path: Path) -> Iterator[None]:
        """Hand the file to a library, which raises errors of every kind if it is damaged."""
        self.format, self.expanded_bytes = format, 0
        try:
            yield
        except (InputError, Warning):
            raise
        except Exception as error:
            cause = str(error).replace(str(path), self.name).strip().split("\n")[0][:200]
            raise InputError(
                f"{self.name}: cannot be read as {format} ({cause or type(error).__name__}). "
                "It may be damaged or cut off: copy it again."
            ) from error

    def warn(self, message: str) -> None:
        warn(f"{self.name}: {message}")

    def has_fixed_layout(self, format: str) -> None:
        """Name a format that defines its own columns and units."""
        self.format = format
        if self.options != Options():
            self.warn(
                f"{format} fixes its columns and units, so --columns, --length-unit and "
                "--energy-unit do not apply to it."
            )

    def recall(self, record: str | bytes) -> None:
        """Take up the JSON attributes that our own exports carry, trusting none of it."""
        try:
            attrs = json.loads(record)
        except (ValueError, RecursionError):
            attrs = None
        if not isinstance(attrs, dict):
            self.warn("its record of the camera and the sky is damaged, and is ignored.")
            return
        if attrs.get("kind", "events") != "events":
            raise InputError(
                f"{self.name}: holds {attrs['kind']!s:.20}, not events. Give an event file; "
                "images and responses open from .zarr and .nc only."
            )
        self.recorded = {
            key: attrs[key]
            for key, valid in _RECORDED.items()
            if key in attrs and valid(attrs[key])
        }


def _list_of(value: Any, kind: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, kind) for item in value)


_RECORDED = {
    "camera": lambda value: isinstance(value, str),
    "line": lambda value: _list_of(value, int | float) and all(0 < v < math.inf for v in value),
    "live_time": lambda value: isinstance(value, int | float) and 0 < value < math.inf,
    "seed": lambda value: isinstance(value, int),
    "sky": lambda value: (
        _list_of(value, dict) and _list_of([v.get("flux") for v in value], int | float)
    ),
    "sky_frame": lambda value: value in ("camera", "icrs", "galactic", "horizon"),
    "events": lambda value: isinstance(value, int),
}
