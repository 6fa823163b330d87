"""The comment lines in which Geant4's CSV names its columns and its separator."""

import re
from collections.abc import Sequence
from typing import NamedTuple

# Geant4's own units, which hold unless its user divided by others.
GEANT4_UNITS = {"keV": "MeV", "s": "ns"}

# A spreadsheet may have put these lines in quotation marks, and padded them with separators.
_COLUMN = re.compile(r'"?#column\s+\S+\s+(.+?)[\s",;|]*')
_SEPARATOR = re.compile(r'"?#separator\s+(\d{1,3})[\s",;|]*')


class Geant4Header(NamedTuple):
    last_line: int
    names: list[str]
    separator: str


def geant4_header(lines: Sequence[tuple[int, str]]) -> Geant4Header | None:
    """From the numbered lines at a file's start. Files joined end to end repeat the header."""
    columns: dict[str, int] = {}
    separator = ","
    for number, line in lines:
        if found := _SEPARATOR.fullmatch(line[:300]):
            separator = chr(int(found[1]))
        elif found := _COLUMN.fullmatch(line[:300]):
            columns.setdefault(found[1], number)
    return Geant4Header(max(columns.values()), list(columns), separator) if columns else None
