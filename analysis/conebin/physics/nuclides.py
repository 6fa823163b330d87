"""Common nuclides: their gamma-ray lines, and the photons that a decay gives in each."""

import json
import re
from functools import cache
from importlib.resources import files

LOWEST_IMAGED = 100.0
"""keV. Below this, photons are absorbed where they land, and give hardly a cone."""

_ELEMENT_NAMES = {
    "aluminium": "al", "aluminum": "al", "americium": "am", "barium": "ba", "beryllium": "be",
    "bismuth": "bi", "cadmium": "cd", "caesium": "cs", "cerium": "ce", "cesium": "cs",
    "chromium": "cr", "cobalt": "co", "europium": "eu", "fluorine": "f", "gallium": "ga",
    "germanium": "ge", "gold": "au", "indium": "in", "iodine": "i", "iridium": "ir", "iron": "fe",
    "lutetium": "lu", "manganese": "mn", "potassium": "k", "radium": "ra", "scandium": "sc",
    "selenium": "se", "sodium": "na", "technetium": "tc", "thallium": "tl", "thorium": "th",
    "tin": "sn", "titanium": "ti", "uranium": "u", "yttrium": "y", "zinc": "zn", "zirconium": "zr",
}  # fmt: skip
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹ᵐ", "0123456789m")


@cache
def nuclides() -> dict[str, dict[float, float]]:
    """Each one's photons a decay, by their keV. The commonest nuclides come first."""
    table = json.loads(files("conebin.physics").joinpath("nuclides.json").read_text("utf-8"))
    return {name: dict(lines) for name, lines in table["nuclides"].items()}


def imaged_lines(name: str) -> dict[float, float]:
    """The photons a decay in each line above 100 keV, or in all lines if there is none."""
    lines = nuclides()[name]
    return {line: each for line, each in lines.items() if line > LOWEST_IMAGED} or dict(lines)


def nuclide_named(text: str) -> str | None:
    """Such as "Cs-137", for "cs137", "¹³⁷Cs" or "Caesium 137"."""
    text = text.translate(_SUPERSCRIPTS).lower()
    for name, symbol in _ELEMENT_NAMES.items():
        text = text.replace(name, symbol)
    text = re.sub(r"[\s_‐-―−-]", "", text)
    for name in nuclides():
        symbol, mass = name.lower().split("-")
        if text in (symbol + mass, mass + symbol):
            return name
    return None
