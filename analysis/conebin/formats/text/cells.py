"""The number in a cell, as people and their spreadsheets write it."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!")
MISSING = {"", "-", "--", "—", "?", ".", "na", "n/a", "<na>", "nan", "-nan", "nat", "null", "none"}
MISSING |= {"inf", "+inf", "-inf", "infinity", "-infinity", "∞", "-∞"}
MISSING |= {error.lower() for error in SPREADSHEET_ERRORS}

_FEWEST_NUMBERS = 4  # A single hit.
_PLAIN = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+)?", re.A)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", re.A)
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return cell.strip().lower()


def is_number(cell: str) -> bool:
    text = _tidy(cell)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def is_missing(cell: str) -> bool:
    return _tidy(cell) in MISSING


def vector_parts(cell: str) -> list[str] | None:
    """The three numbers in "[x, y, z]", "(x y z)" or "x;y;z"."""
    text = _NUMPY_SCALAR.sub(r"\1", cell[:300].strip())
    if text.startswith(("[", "(", "{")) or ";" in text:
        for separator in (";", r",?\s+", ","):
            parts = re.split(separator, text.strip("[](){} "))
            if len(parts) == 3 and all(is_number(part) or is_missing(part) for part in parts):
                return parts
    return None


def holds_data(cells: Sequence[str]) -> bool:
    numbers = sum(1 if is_number(cell) else 3 * bool(vector_parts(cell)) for cell in cells)
    return numbers >= _FEWEST_NUMBERS and 3 * numbers >= sum(not is_missing(c) for c in cells)


def is_date(cell: str) -> bool:
    return _DATE.match(cell.strip()) is not None


def parse_date(cell: str) -> float:
    """Seconds since 1970 of an ISO 8601 date and time, taken as UTC unless it says otherwise."""
    moment = datetime.fromisoformat(cell.strip())
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


@dataclass(frozen=True)
class NumberStyle:
    """A table's decimal mark, and whether it is seen to use the other mark for thousands."""

    decimal: str = "."
    grouped: bool = False

    @classmethod
    def of(cls, cells: Iterable[str]) -> "NumberStyle":
        clear = {".": 0, ",": 0}
        unclear = {".": 0, ",": 0}
        grouped = False
        for text in map(_tidy, cells):
            marks = re.findall("[.,]", text)
            if not marks or not is_number(text):
                continue
            if len(set(marks)) == 2:
                clear[marks[-1]] += 1
                grouped = True
            elif len(marks) == 1:
                (unclear if _GROUPED.fullmatch(text) else clear)[marks[0]] += 1
        votes = clear if any(clear.values()) else unclear
        return cls("," if votes[","] > votes["."] else ".", grouped)

    def parse(self, cell: str) -> float:
        """NaN for a missing value. The ValueError for anything else completes a sentence."""
        if self.decimal == "." and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        text = _tidy(cell)
        if text in MISSING:
            return math.nan
        plain, groups = _PLAIN.fullmatch(text), _GROUPED.fullmatch(text)
        if plain and groups and groups[1] != self.decimal:
            if not self.grouped:
                raise ValueError(f"is ambiguous, as the other numbers use {self.decimal!r}")
            plain = None
        if plain:
            return float(text.replace(",", ".").replace("d", "e"))
        if groups:
            return float(text.replace(groups[1], "").replace(",", "."))
        raise ValueError("is not a plain number")
