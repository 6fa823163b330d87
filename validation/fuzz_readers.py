"""Feed damaged files to the text readers: `python -m validation.fuzz_readers [CASES] [SEED]`.

Each case must give events or an InputError, and warn with nothing but ConebinWarning. The compiled
.tra scanner checks no bounds, so it also runs on text that ends at a page it may not read. To check
its other arrays too, set NUMBA_BOUNDSCHECK=1, and NUMBA_CACHE_DIR to an empty folder.
"""

import ctypes
import gzip
import io
import mmap
import os
import random
import re
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import openpyxl

from conebin.events.select import select_events
from conebin.events.table import cone_axes, cone_cosines
from conebin.formats.confinement import confined
from conebin.formats.megalib import scanner
from conebin.formats.read import read_events
from conebin.support.errors import ConebinWarning, InputError

_NAMES = ["time", "x1", "y1", "z1", "e1", "x2", "y2", "z2", "e2"]
_ROWS = [[str(v) for v in (k / 4, k, -2.5, 0, 100.5 + k, 7, k / 8, -40, 561)] for k in range(8)]
_HITS = [[str(k), r[0], *r[at : at + 4]] for k, r in enumerate(_ROWS) for at in (1, 5)]
_LISTS = [[f'"[{", ".join(r[1:4])}]"', r[4], f"({' '.join(r[5:8])})", r[8]] for r in _ROWS]
_EVENT = """SE
ET CO
TI 0.5
GX 0 0
GZ 90 0
HX 0 0
HZ 90 0
RX 0 1 0
RZ 0 0 1
LC 0.5
OI 0 0 0 0 0 -1 1 0 0 662
SQ 2
CE 462 1 200 1
CD 1 2 3 0 0 0 4 5 -6 0 0 0 0 0 0 0 0 0
"""
_WORDS = (
    "SE|EN|IN|NF|IN case|IN part.tra|IN ../x|ET|ET CO|ET MT|CE|CD|BD|OI|GX|TI|OG|Type tra|nan|-inf|"
    "1e999|-1e308|1e-320|0|-|+|.|1e|e1|e3|x0|e_total|weight|hits|axis_x|[MeV]|(cm)|time [h]|keV|"
    '1,234|1.234,5|2024-02-30T12:00|#N/A|# conebin:|# conebin: {"line": [1]}|#column double x1|'
    "RX|HZ|LC|#separator 59|[1, 2]|[|(1 2 3)|sep=;|²|٣|−|\ufeff|\u2028|" + "9" * 400
)
_TOKENS = [
    *(word.encode() for word in _WORDS.split("|")),
    *(bytes([c]) for c in b'\0\t\n\r ",;|#\xff'),
]


def _table(rows: list[list[str]], separator: str) -> str:
    return "".join(separator.join(row) + "\n" for row in rows)


_SAMPLES = {
    "tra": f'Type tra\n# conebin: {{"line": [662]}}\n{_EVENT * 3}IN part.tra\nSE\nET PH\nEN\n',
    "csv": _table([_NAMES, *_ROWS], ","),
    "quoted": _table([[*_NAMES, "note"], *([*row, '"a,\nb"'] for row in _ROWS)], ","),
    "semicolons": "Run 7\n"
    + _table([_NAMES, ["s", *["cm", "cm", "cm", "keV"] * 2], *_ROWS], ";").replace(".", ","),
    "spaces": "# energies in keV\n# " + _table([_NAMES, *_ROWS], "  "),
    "no header": _table(_ROWS, "\t"),
    "coresi": _table([["2", "1", *r[1:5], "2", *r[5:], "3", *"0000"] for r in _ROWS], "\t"),
    "ori": "Type OrientationsGalactic\n"
    + "".join(f"OG {k} 0 {k} 90 0 5 0 0 1\n" for k in range(4)),
    "geant4": "#separator 44\n"
    + "".join(f"#column double {name}\n" for name in ("EventID", "Time", "X", "Y", "Z", "Edep"))
    + _table(_HITS, ","),
    "gate": "#coincID,time,globalPosX,globalPosY,globalPosZ,energy\n" + _table(_HITS, ","),
    "lists": _table([["pos1", "e1", "pos2", "e2"], *_LISTS], ","),
    "xlsx": _table([_NAMES, *_ROWS], ","),
}


def mutated(text: bytes, chance: random.Random) -> bytes:
    """A few changes, each to a byte, a word or a line."""
    for _ in range(chance.choice((1, 1, 2, 3, 8))):
        parts = re.findall(chance.choice((rb"(?s).", rb"[\w.]+|[^\w.]", rb".*\n?")), text) or [b""]
        at, token = chance.randrange(len(parts)), chance.choice(_TOKENS)
        changes = [b"", token, token + parts[at], chance.choice(parts), chance.randbytes(1)]
        parts[at] = chance.choice([*changes, parts[at] * chance.choice((2, 40))])
        text = b"".join(parts[: at + 1] if chance.random() < 0.08 else parts)
    return text


def _saved(kind: str, text: bytes, chance: random.Random) -> bytes:
    if kind == "xlsx":
        book, file = openpyxl.Workbook(), io.BytesIO()
        for line in re.sub("[\0-\t\v-\x1f]", "", text.decode("latin-1")).split("\n"):
            book.active.append([float(c) if c.isdecimal() else c for c in line.split(",")])
        book.save(file)
        return file.getvalue()
    form = chance.random()
    if form < 0.05:
        return mutated(text.decode("latin-1").encode("utf-16"), chance)
    if form < 0.1:
        return mutated(gzip.compress(text, mtime=0), chance)
    return text


def guarded_scanner() -> Callable[[bytes], None]:
    """Scans text that ends where readable memory ends, so one byte too far ends the process."""
    size = 64 * mmap.PAGESIZE
    memory = np.frombuffer(mmap.mmap(-1, size + mmap.PAGESIZE), np.uint8)
    if os.name == "posix":
        guard = ctypes.c_void_p(memory.ctypes.data + size)
        assert ctypes.CDLL(None).mprotect(guard, ctypes.c_size_t(mmap.PAGESIZE), 0) == 0

    def scan(text: bytes) -> None:
        placed = memory[size - len(text[:size]) : size]
        placed[:] = np.frombuffer(text[:size], np.uint8)
        placed.flags.writeable = False
        event, at = np.zeros(scanner.STATE), 0
        rows, tallies = np.empty((1, scanner.FIELDS)), np.zeros(scanner.TALLIES, np.int64)
        while at < len(placed):
            status, at, _ = scanner.scan(placed, at, event, rows, tallies)
            at += status != scanner.FULL

    return scan


def _outcome(kind: str, path: Path) -> str:
    try:
        if kind == "ori":
            events = read_events(path.with_name("part.tra"), orientation=path)
        else:
            events = read_events(path, columns=_NAMES if kind == "no header" else None)
        events = select_events(events)
    except InputError as error:
        assert path.name in str(error), "the message does not name the file"
        return "refused"
    assert np.isfinite(cone_axes(events)).all()
    assert (np.abs(cone_cosines(events)) <= 1).all()
    return "read"


def fuzz(cases: int, seed: int, folder: Path) -> Counter[tuple[str, str]]:
    """How often each kind of sample was read and refused. Anything else is raised."""
    outcomes: Counter[tuple[str, str]] = Counter()
    scan, path = guarded_scanner(), folder / "case"
    (folder / "part.tra").write_text(_EVENT)
    with confined(folder), warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ConebinWarning)
        for number in range(cases):
            chance = random.Random(f"{seed} {number}")
            kind = chance.choice([*_SAMPLES, "tra", "tra"])
            text = mutated(_SAMPLES[kind].encode(), chance)
            path.write_bytes(_saved(kind, text, chance))
            try:
                if kind == "tra":
                    scan(text)
                    scan(text[: chance.randrange(len(text) + 1)])
                outcomes[kind, _outcome(kind, path)] += 1
            except Exception as error:
                error.add_note(f"Case {number} of seed {seed}, from the {kind} sample: {text!r}")
                raise
    return outcomes


def main(cases: int = 50_000, seed: int = 0) -> None:
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        outcomes = fuzz(cases, seed, Path(folder))
    print("| Sample | Read | Refused with a message |\n|---|---|---|")
    for kind in _SAMPLES:
        print(f"| {kind} | {outcomes[kind, 'read']:,} | {outcomes[kind, 'refused']:,} |")
    print(f"{cases:,} cases in {time.process_time() - start:.0f} s, and no other outcome.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
