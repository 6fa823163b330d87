"""What a column's name means: "x1_mm", "Scatter energy [MeV]" and "absorberPosZ" all say."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from conebin.events.table import VARIABLES
from conebin.formats.tables.units import FACTORS, our_unit, parse_unit

_MAX_NAME_LENGTH = 100


def _meanings(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


_WHOLE_NAMES = {name.replace("_", ""): name for name in VARIABLES} | _meanings(
    time="t timestamp timetag timetags eventtime triggertime",
    weight="weights eventweight",
    hits="nhits nhit numhits hitcount numberofhits multiplicity nsingles",
    e1="ee eelectron electronenergy energyelectron erecoil recoilenergy recoilelectronenergy",
    e2="scatteredphotonenergy scatteredgammaenergy",
    e_total="etotal etot esum totalenergy energytotal sumenergy energysum",
)
_QUANTITIES = _meanings(x="x", y="y", z="z", e="e en ene eng energy energies edep de δe")
_HITS = {str(hit): str(hit) for hit in range(10)} | {
    word: meaning[-1]
    for word, meaning in _meanings(
        hit1="first s sc sca scat scatt scatter scatterer scattering compton",
        hit2="second a ab abs absorb absorber absorbed absorption photo",
        hit3="third",
    ).items()
}
_FILLERS = "pos position hit dep deposit deposited global coord coordinate interaction int"
_FILLERS += " det detector layer point of the in at r p st nd rd"
_FILLERS += " positions location locations coords coordinates xyz"
_WORDS = sorted({*_QUANTITIES, *_HITS, *_FILLERS.split()}, key=len, reverse=True)
_WORD = re.compile("|".join(_WORDS))
_OF_A_HIT_LIST = _meanings(
    event="event eventid eventno eventnumber evt evtid evtnb evtno ievent coincid"
    " eventnum eventindex evid evtnum coincidence coincidenceid trigger triggerid",
    run="run runid",
    time="globaltime hittime",
    e="totalenergydeposit energydeposited",
    **{axis: f"postposition{axis}" for axis in "xyz"},
)
_BRACKETED_UNIT = re.compile(r"(.+?)\s*[\[({]([^\[\](){}]*)[\])}]")
_TRAILING_UNIT = re.compile(r"(.+?)(?:[\s_/,.:-]+(?:in[\s_])?|(?<=\d))([^\W\d_]+|°)")
_JOINED_UNIT = re.compile(r"(.+?)([kmg]ev|[mc]m)")


class Meaning(NamedTuple):
    """`variable` is ours, or x0 to e9 or e_total; `unit` is as the name spells it, if it does."""

    variable: str | None
    unit: str | None = None


@lru_cache(maxsize=1024)
def interpret(name: str) -> Meaning:
    text = " ".join(unicodedata.normalize("NFKC", name[:_MAX_NAME_LENGTH]).lower().split())
    if variable := _variable(text):
        return Meaning(variable)
    if (match := _BRACKETED_UNIT.fullmatch(text)) and (variable := _variable(match[1])):
        return Meaning(variable, match[2].strip() or None)
    stray_unit = None
    for pattern in (_BRACKETED_UNIT, _TRAILING_UNIT, _JOINED_UNIT):
        if (match := pattern.fullmatch(text)) and (unit := parse_unit(match[2])):
            variable = _variable(match[1])
            if variable and unit in FACTORS.get(_unit_kind(variable), ()):
                return Meaning(variable, unit)
            stray_unit = stray_unit or unit
    if match := _BRACKETED_UNIT.fullmatch(text):  # "e1_kev (keV)"
        return interpret(match[1]) if interpret(match[1]).variable else Meaning(None, stray_unit)
    return Meaning(None, stray_unit)


def is_position(name: str) -> bool:
    """Whether the name would do for a column of (x, y, z), as "pos1" or "scatter location"."""
    return interpret(f"x {name}").variable in ("x0", "x1", "x2") and not interpret(name).variable


def hit_meanings(names: Sequence[str]) -> dict[str, tuple[int, str | None]]:
    """Those of `hit_columns`, if the table has an event number."""
    return meanings if "event" in (meanings := hit_columns(names)) else {}


def hit_columns(names: Sequence[str]) -> dict[str, tuple[int, str | None]]:
    """The column and unit of event, run, x, y, z, e and time, in a table with a row a hit."""
    meanings: dict[str, tuple[int, str | None]] = {}
    for index, name in enumerate(names):
        name = re.sub(r"^f(?=[A-Z])", "", name[:_MAX_NAME_LENGTH])  # Geant4's users write fEdep.
        variable, unit = interpret(name)
        if variable is None:
            variable, unit = interpret(f"first {name}")
            variable = variable[0] if variable in ("x1", "y1", "z1", "e1") else None
            variable = _OF_A_HIT_LIST.get(re.sub(r"[\W_]", "", name.lower()), variable)
        elif variable != "time":
            continue
        if variable:
            meanings.setdefault(variable, (index, unit))
    return meanings


def _unit_kind(variable: str) -> str:
    return "mm" if re.fullmatch(r"[xyz]\d", variable) else our_unit(variable)


def _variable(text: str) -> str | None:
    pieces = re.findall(r"[^\W_]+", text)
    if whole := _WHOLE_NAMES.get("".join(pieces)):
        return whole
    words = []
    for piece in pieces:
        found = _WORD.findall(piece)
        if "".join(found) != piece:
            return None
        words += found
    quantities = {_QUANTITIES[word] for word in words if word in _QUANTITIES}
    hits = [_HITS[word] for word in words if word in _HITS]
    letters = sum(len(word) == 1 for word in words)
    # Three lone letters or digits spell other things: "e11", "x1s".
    if len(quantities) != 1 or len(set(hits)) != 1 or letters > 2 + ("r" in words or "p" in words):
        return None
    return quantities.pop() + hits[0]
