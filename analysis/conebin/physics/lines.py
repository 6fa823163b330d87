"""Gamma-ray lines, given in keV or by the name of an isotope."""

import math
import re
from collections.abc import Iterable
from numbers import Real

from conebin.physics.nuclides import imaged_lines, nuclide_named, nuclides
from conebin.support.errors import InputError, did_you_mean
from conebin.support.quantities import in_unit

DEFAULT_LINE = "Cs-137"
ALL_LINES = "all"

Lines = str | float | Iterable[str | float]

# What a name means to a simulation or a response: its main lines in keV, strongest first. For the
# other nuclides, those are the lines with at least half the yield of the strongest.
ISOTOPES: dict[str, tuple[float, ...]] = {
    "Al-26": (1808.65,),
    "Ba-133": (356.013,),
    "Be-7": (477.604,),
    "Co-57": (122.061,),
    "Co-58": (810.759,),
    "Co-60": (1332.492, 1173.228),
    "Cr-51": (320.082,),
    "Cs-134": (604.721, 795.864),
    "Cs-137": (661.657,),
    "F-18": (510.999,),
    "Ga-68": (510.999,),
    "Ge-68": (510.999,),
    "I-123": (158.97,),
    "I-131": (364.489,),
    "In-111": (245.35, 171.28),
    "Ir-192": (316.506,),
    "K-40": (1460.82,),
    "Lu-177": (208.366,),
    "Mn-54": (834.848,),
    "Na-22": (510.999, 1274.537),
    "Tc-99m": (140.511,),
    "Ti-44": (1157.02,),
    "Tl-208": (2614.511,),
    "Y-88": (1836.063, 898.042),
    "Zn-65": (1115.539,),
}

_ENERGY = re.compile(r"(?P<number>[-+]?[\d.]+(?:e[-+]?\d+)?)\s*(?P<unit>kev|mev)?")


def parse_lines(value: Lines) -> tuple[float, ...]:
    """The energies in keV, in the order given and without repeats.

    `value` is an energy ("662", "1.8 MeV"), an isotope ("Cs-137", "137cs"), or several of them
    in a sequence or separated by commas.
    """
    return tuple(dict.fromkeys(line for each in parse_emitters(value) for line in main_lines(each)))


def parse_emitters(value: Lines) -> tuple[str | float, ...]:
    """As `parse_lines`, but a nuclide stays a name, such as "Cs-137", and so does "all"."""
    value = in_unit(value, "keV", "--line")
    if isinstance(value, str):
        items: list = [item for item in re.split("[,;]", value) if item.strip()]
    else:
        items = list(value) if isinstance(value, Iterable) else [value]
    if not items:
        raise InputError("No line was given. Give --line in keV or as an isotope, such as Cs-137.")
    return tuple(dict.fromkeys(map(_parse_emitter, items)))


def main_lines(emitter: str | float) -> tuple[float, ...]:
    if not isinstance(emitter, str):
        return (emitter,)
    if emitter == ALL_LINES:
        raise InputError("--line all is for imaging. Here, name the nuclides or give their keV.")
    yields = imaged_lines(emitter)
    strong = [line for line in yields if 2 * yields[line] >= max(yields.values())]
    return ISOTOPES.get(emitter) or tuple(sorted(strong, key=lambda line: -yields[line]))


def _parse_emitter(item: object) -> str | float:
    if isinstance(item, Real) and not isinstance(item, bool):
        return _positive(float(item), item)
    text = str(item).strip().lower()
    match = _ENERGY.fullmatch(text)
    if match and match["number"].count(".") <= 1 and match["number"].strip("+-."):
        scale = 1000.0 if match["unit"] == "mev" else 1.0
        return _positive(round(float(match["number"]) * scale, 9), item)
    if name := ALL_LINES if text == ALL_LINES else nuclide_named(text):
        return name
    raise InputError(
        f"Unknown line {item!r}. {did_you_mean(str(item), nuclides())} "
        "--line also takes an energy in keV."
    )


def _positive(energy: float, given: object) -> float:
    if not (math.isfinite(energy) and energy > 0):
        raise InputError(f"The line {given!r} is no energy. Give --line in keV, such as 662.")
    return energy
