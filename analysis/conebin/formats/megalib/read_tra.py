"""MEGAlib's .tra files of reconstructed events, and the files that they include."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from conebin.events.table import HORIZON, POINTING, POSITIONS, ROTATION
from conebin.formats.compression import byte_chunks
from conebin.formats.confinement import current_confinement
from conebin.formats.megalib import scanner
from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.units import MM_PER_CM
from conebin.formats.text.lines import RECORD_PREFIX, Lines, excerpt, line_chunks
from conebin.grids.directions import to_angles
from conebin.support.arrays import Index, Matrix
from conebin.support.errors import InputError
from conebin.support.text_encoding import decode

MAX_INCLUDE_DEPTH = 16
MAX_REPEATED_INCLUDES = 100

_ROWS = 8192
_AS_THEY_ARE = {
    "e1": scanner.E1,
    "e2": scanner.E2,
    "time": scanner.TIME,
    "hits": scanner.HITS,
    "true_energy": scanner.TRUE_ENERGY,
    "live_clock": scanner.LIVE_CLOCK,
    **{name: scanner.GX + k for k, name in enumerate(POINTING)},
    **{name: scanner.HX + k for k, name in enumerate(HORIZON)},
}
_SKIPPED = {
    scanner.PHOTO: "photoabsorption",
    scanner.PAIR: "pair production",
    scanner.MUON: "muon",
    scanner.UNKNOWN: "unidentified",
    scanner.OTHER: "other event type",
    scanner.INCOMPLETE: "incomplete",
}
_FAULTS = {
    scanner.NOT_A_NUMBER: "holds a value that is not a number",
    scanner.TOO_FEW: "has too few values",
    scanner.REPEATED: "comes a second time in one event, so an SE line is missing above it",
}
_SIGNS = re.compile(rb"^[ \t]*(?:SE[ \t]*$|(?i:type[ \t]+tra)\b|IN[ \t]+\S+\.\S+[ \t]*$)", re.M)
_HITS_ONLY = re.compile(rb"\n(?:(?i:type[ \t]+(?:sim|evta|roa))\b|HTsim |IA INIT )")


def is_tra(start: bytes) -> bool:
    return _SIGNS.search(start) is not None


def read_tra(path: Path, chunks: Iterator[Lines], reading: Reading) -> Iterator[Columns]:
    reading.has_fixed_layout("MEGAlib .tra")
    reader = _Reader(reading)
    yield from reader.file(path, chunks, ())
    tallies = reader.tallies.tolist()
    reading.skipped.update({why: tallies[k] for k, why in _SKIPPED.items() if tallies[k]})
    if flagged := tallies[scanner.FLAGGED]:
        reading.dropped["flagged bad"] += flagged


@dataclass
class _Reader:
    reading: Reading
    tallies: Index = field(default_factory=lambda: np.zeros(scanner.TALLIES, np.int64))
    rows: Matrix = field(default_factory=lambda: np.empty((_ROWS, scanner.FIELDS)))
    included: Counter[Path] = field(default_factory=Counter)

    def file(
        self, path: Path, chunks: Iterator[Lines], parents: tuple[Path, ...]
    ) -> Iterator[Columns]:
        name = current_confinement().display(path)
        event = np.full(scanner.STATE, np.nan)
        event[[scanner.SEEN, scanner.ENDED]] = 0
        for lines in chunks:
            if lines.first == 1:
                _require_events(lines.text[:16384], name)
                if not parents and (at := lines.text.find(RECORD_PREFIX, 0, 4096)) >= 0:
                    self.reading.recall(_line_at(lines, at + len(RECORD_PREFIX)))
            text, at = np.frombuffer(lines.text, np.uint8), 0
            while at < len(text):
                status, at, count = scanner.scan(text, at, event, self.rows, self.tallies)
                if count:
                    yield _columns(self.rows[:count])
                if status in (scanner.FINISHED, scanner.FULL):
                    continue
                line, place = _line_at(lines, at), f"{name}, line {lines.number_at(at)}"
                if status != scanner.INCLUDE:
                    raise InputError(
                        f"{place}: {excerpt(decode(line.strip()))} {_FAULTS[status]}. "
                        "Mend the line or remove its event."
                    )
                target = decode(line.strip()[2:].strip()).strip('"')
                yield from self._include(target, place, (*parents, path))
                at += len(line) + 1
        if scanner.close_event(event, self.rows, 0, self.tallies):
            yield _columns(self.rows[:1])

    def _include(self, target: str, place: str, parents: tuple[Path, ...]) -> Iterator[Columns]:
        confinement = current_confinement()
        path = _find_include(target, place, parents[-1].parent, self.reading)
        if path.resolve() in [parent.resolve() for parent in parents]:
            circle = " → ".join(file.name for file in (*parents, path))
            raise InputError(f"{place}: the includes are circular ({circle}). Remove this line.")
        if len(parents) > MAX_INCLUDE_DEPTH:
            raise InputError(
                f"{place}: includes are nested deeper than the limit of {MAX_INCLUDE_DEPTH}. "
                "List the files in one file, or give them all on the command line."
            )
        self.included[path.resolve()] += 1
        repeats = self.included.total() - len(self.included)
        if repeats > MAX_REPEATED_INCLUDES:
            raise InputError(
                f"{place}: files are included again more often than the limit of "
                f"{MAX_REPEATED_INCLUDES} times. Include each file once."
            )
        if self.included[path.resolve()] == 2:
            self.reading.warn(f"{path.name} is included again. Include each file once.")
        with closing(byte_chunks(path, self.reading)) as chunks:
            lines = line_chunks(chunks, confinement.display(path))
            yield from self.file(path, _checked_as_tra(lines, place, target), parents)


def _require_events(start: bytes, name: str) -> None:
    if _HITS_ONLY.search(b"\n" + start):
        raise InputError(
            f"{name}: a MEGAlib file of hits (.sim, .evta or .roa), not of reconstructed "
            "events. Run MEGAlib's revan on it, and give the .tra file that it writes."
        )


def _find_include(target: str, place: str, folder: Path, reading: Reading) -> Path:
    """Since the list was written, its files may have been moved beside it, or (de)compressed."""
    named = folder / target.replace("\\", "/")
    allows = current_confinement().allows
    try:
        for path in (named, folder / named.name) if target else ():
            for candidate in (path, Path(f"{path}.gz"), Path(str(path).removesuffix(".gz"))):
                if allows(candidate) and candidate.is_file():
                    if path != named:
                        reading.warn(f"reading {candidate.name} beside it for {target[:300]!r}.")
                    return candidate
        outside = not allows(named)
    except (OSError, ValueError, RuntimeError):  # No file can have this name.
        outside = False
    if outside:
        raise InputError(
            f"{place}: includes {target[:300]!r}, which lies outside the folder that may be read."
        )
    raise InputError(
        f"{place}: the included file {target[:300]!r} is missing. "
        "Its name is taken relative to the including file; put it there."
    )


def _checked_as_tra(chunks: Iterator[Lines], place: str, target: str) -> Iterator[Lines]:
    for lines in chunks:
        if lines.first == 1 and not is_tra(lines.text) and lines.text.split() not in ([], [b"EN"]):
            raise InputError(f"{place}: {target!r} is not a .tra file. Give it as another input.")
        yield lines


def _line_at(lines: Lines, start: int) -> bytes:
    end = lines.text.find(b"\n", start)
    return lines.text[start : end if end >= 0 else None]


def _columns(rows: Matrix) -> Columns:
    """The variables that any of these events has, in our units."""
    known = set(np.flatnonzero(~np.isnan(np.fmax.reduce(rows))))
    columns = {name: rows[:, k].copy() for name, k in _AS_THEY_ARE.items() if k in known}
    if known & {scanner.RX, scanner.RZ}:
        x, z = (to_angles(rows[:, k : k + 3]) for k in (scanner.RX, scanner.RZ))
        columns |= zip(ROTATION, (*x, *z), strict=True)
    with np.errstate(all="ignore"):
        columns |= {name: MM_PER_CM * rows[:, scanner.R1 + k] for k, name in enumerate(POSITIONS)}
        if scanner.TRAVEL in known:
            towards_source = -rows[:, scanner.TRAVEL : scanner.TRAVEL + 3]
            towards_source /= np.linalg.norm(towards_source, axis=1, keepdims=True)
            columns["true_alpha"], columns["true_delta"] = to_angles(towards_source)
    return columns
