"""The units that files use, and their size in ours: mm, keV, s and degrees."""

import math
import re
import unicodedata
from collections.abc import Iterable

from conebin.events.table import VARIABLES
from conebin.support.errors import InputError

FACTORS = {
    "mm": {"um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3},
    "keV": {"eV": 1e-3, "keV": 1.0, "MeV": 1e3, "GeV": 1e6},
    "s": {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0},
    "deg": {"deg": 1.0, "rad": 180 / math.pi},
}
MM_PER_CM, KEV_PER_MEV = FACTORS["mm"]["cm"], FACTORS["keV"]["MeV"]
_SPELLINGS = {unit.lower(): unit for units in FACTORS.values() for unit in units} | {
    "micron": "um",
    "microns": "um",
    "sec": "s",
    "second": "s",
    "seconds": "s",
    "degree": "deg",
    "degrees": "deg",
    "°": "deg",
    "radian": "rad",
    "radians": "rad",
}
_SPELLINGS |= {
    f"{prefix}{metre}{plural}": unit
    for prefix, unit in (("micro", "um"), ("milli", "mm"), ("centi", "cm"), ("", "m"))
    for metre in ("metre", "meter")
    for plural in ("", "s")
}
_UNIT_STATEMENT = re.compile(r"unit|\bin\s+(?:[kmg]?ev|[mc]?m|\w*met(?:er|re)s?)\b", re.I)
# The units in "source at 1.5 m" and "distance in cm: 150" belong to those numbers.
_WORD_WITHOUT_NUMBER = re.compile(r"(?<![\w.'])(?<!\d )[^\W\d_]++(?!\W{1,20}\d[\d.,]*+\W*+$)")


def parse_unit(text: str) -> str | None:
    """The unit that `text` spells, in any letter case and with or without brackets."""
    text = unicodedata.normalize("NFKC", text).lower().replace("μ", "u")
    return _SPELLINGS.get(text.strip(" \t[](){}").removeprefix("in ").replace(" ", ""))


def our_unit(variable: str) -> str:
    """Also for the deposits that are only read to be summed: e3 and up, and e_total."""
    return VARIABLES[variable].units if variable in VARIABLES else "keV"


def checked_unit(text: str | None, ours: str, flag: str) -> str | None:
    if text is None:
        return None
    unit = parse_unit(str(text))
    if unit not in FACTORS[ours]:
        raise InputError(f"{flag} {text!r} is not known. Use one of {', '.join(FACTORS[ours])}.")
    return unit


def stated_units(notes: Iterable[str]) -> dict[str, str]:
    """Units that the text above a table states, as in "energies in MeV" or "units: cm, keV"."""
    words = {
        parse_unit(word)
        for note in notes
        if _UNIT_STATEMENT.search(note)
        for word in _WORD_WITHOUT_NUMBER.findall(note)
    }
    found = {ours: [unit for unit in FACTORS[ours] if unit in words] for ours in ("mm", "keV")}
    return {ours: units[0] for ours, units in found.items() if len(units) == 1}
