"""Detector materials, by name or chemical formula, and how they stop photons and electrons."""

import json
import math
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from conebin.physics.compton import ELECTRON_RADIUS, total_klein_nishina
from conebin.physics.kinematics import ELECTRON_MASS
from conebin.support.arrays import Vector
from conebin.support.errors import InputError, did_you_mean

AVOGADRO = 6.02214076e23
FINE_STRUCTURE = 7.2973525693e-3
BARN = 1e-22  # mm²

# Formula, nominal density in g/cm³, and other names. Dopants are left out.
_NAMED: dict[str, tuple[str, float, *tuple[str, ...]]] = {
    "BaF2": ("BaF2", 4.89),
    "BGO": ("Bi4Ge3O12", 7.13),
    "CaF2": ("CaF2", 3.18),
    "CdTe": ("CdTe", 5.85, "cadmium telluride"),
    "CdWO4": ("CdWO4", 7.9, "CWO"),
    "CeBr3": ("CeBr3", 5.1),
    "CLYC": ("Cs2LiYCl6", 3.31),
    "CsI": ("CsI", 4.51, "caesium iodide", "cesium iodide"),
    "CsPbBr3": ("CsPbBr3", 4.85),
    "CZT": ("Cd0.9Zn0.1Te", 5.78, "CdZnTe", "cadmium zinc telluride"),
    "diamond": ("C", 3.52),
    "GaAs": ("GaAs", 5.32),
    "GAGG": ("Gd3Al2Ga3O12", 6.63),
    "GSO": ("Gd2SiO5", 6.71),
    "HgI2": ("HgI2", 6.4),
    "LaBr3": ("LaBr3", 5.08),
    "LaCl3": ("LaCl3", 3.85),
    "LAr": ("Ar", 1.396, "liquid argon"),
    "LSO": ("Lu2SiO5", 7.4),
    "LXe": ("Xe", 2.953, "liquid xenon"),
    "LYSO": ("Lu1.8Y0.2SiO5", 7.1),
    "NaI": ("NaI", 3.67, "sodium iodide"),
    "PbWO4": ("PbWO4", 8.28, "PWO"),
    "plastic": ("C9H10", 1.032, "PVT", "plastic scintillator"),
    "SiC": ("SiC", 3.21),
    "SrI2": ("SrI2", 4.55),
    "stilbene": ("C14H12", 1.15),
    "TlBr": ("TlBr", 7.56),
    "water": ("H2O", 1.0),
    "YAG": ("Y3Al5O12", 4.56),
    "YAP": ("YAlO3", 5.37),
    "YSO": ("Y2SiO5", 4.45),
}
_ELEMENT_NAMES = {
    "aluminium": "Al", "aluminum": "Al", "argon": "Ar", "beryllium": "Be", "carbon": "C",
    "copper": "Cu", "germanium": "Ge", "HPGe": "Ge", "iron": "Fe", "lead": "Pb", "silicon": "Si",
    "tungsten": "W", "xenon": "Xe",
}  # fmt: skip
_DOPANT = re.compile(r"^(ce|tl|na|eu|pr):|(:|\()(ce|tl|na|eu|pr)\)?$", re.IGNORECASE)
_AMOUNT = r"(\d{1,6}(?:\.\d+)?|\.\d+)?"
_ATOMS = re.compile(rf"([A-Z][a-z]?){_AMOUNT}")
_BRACKETS = re.compile(rf"\(([^()]+)\){_AMOUNT}")


class Attenuation(NamedTuple):
    """Collisions per mm of each kind."""

    photo: Vector
    compton: Vector
    pair: Vector

    @property
    def total(self) -> Vector:
        return self.photo + self.compton + self.pair


@dataclass(frozen=True)
class Material:
    """Each element's share of the atoms, and the density in g/cm³."""

    atoms: tuple[tuple[str, float], ...]
    density: float

    @property
    def _elements(self) -> list[tuple[dict[str, Any], float]]:
        return [(_table()["elements"][symbol], share) for symbol, share in self.atoms]

    @property
    def _atoms_per_mm3(self) -> float:
        weight = sum(element["weight"] * share for element, share in self._elements)
        return self.density / 1000 * AVOGADRO / weight

    def attenuation(self, energy: Any) -> Attenuation:
        """At `energy` keV, from 8 to 9,000. Every electron scatters as a free one."""
        energy = np.asarray(energy, dtype=float)
        elements, atoms = self._elements, self._atoms_per_mm3
        electrons = atoms * sum(element["number"] * share for element, share in elements)
        photo, pair = (
            np.sum([share * barns(each, energy) for each, share in elements], axis=0)
            for barns in (_photo, _pair)
        )
        return Attenuation(
            photo=atoms * BARN * photo,
            compton=electrons * math.pi * ELECTRON_RADIUS**2 * total_klein_nishina(energy),
            pair=atoms * BARN * pair,
        )

    def x_rays(self, energy: Vector) -> list[tuple[float, Vector]]:
        """Each K X-ray's keV, and its chance of following a photoabsorption at `energy` keV."""
        total = sum(share * _photo(each, energy) for each, share in self._elements)
        return [
            (line, chance * (energy > each["edge"]) * share * _photo(each, energy) / total)
            for each, share in self._elements
            for line, chance in each["x_rays"]
        ]

    def stopping_powers(self, energy: Vector) -> tuple[Vector, Vector]:
        """The keV that an electron loses in a mm, to collisions and to radiation (Bragg's rule)."""
        known, scale = np.log(_table()["electron_energy"]), 1e5 * self._atoms_per_mm3 / AVOGADRO
        logs = np.log(energy)
        collision, radiative = (
            np.sum(
                [
                    share * each["weight"] * np.exp(np.interp(logs, known, np.log(each[loss])))
                    for each, share in self._elements
                ],
                axis=0,
            )
            for loss in ("collision", "radiative")
        )
        return scale * collision, scale * radiative

    def scattering_power(self, energy: Vector) -> Vector:
        """How fast an electron forgets its direction: the mean of 1 − cos θ that a mm adds.

        Rutherford's cross section, with Molière's screening and the spin factor of McKinley and
        Feshbach, integrated over all angles.
        """
        momentum2 = energy / ELECTRON_MASS * (energy / ELECTRON_MASS + 2)
        beta2, total = momentum2 / (1 + momentum2), np.zeros_like(energy)
        for element, share in self._elements:
            z, coupling = element["number"], element["number"] * FINE_STRUCTURE
            screening = (FINE_STRUCTURE * z ** (1 / 3) / 0.8853) ** 2 / (4 * momentum2)
            screening *= 1.13 + 3.76 * coupling**2 / beta2
            spin = math.pi * coupling * np.sqrt(beta2) - beta2
            total += share * z * (z + 1) * (np.log1p(1 / screening) - 1 / (1 + screening) + spin)
        return self._atoms_per_mm3 * 2 * math.pi * ELECTRON_RADIUS**2 * total / (momentum2 * beta2)

    def momentum_quantiles(self, count: int) -> Vector:
        """Equally likely momenta of the electrons along any axis, in mₑc: Doppler broadening."""
        table = _table()
        momentum = np.append(0, np.geomspace(0.01, table["momentum"][-1], 1000))
        profile = np.zeros_like(momentum)
        for symbol, share in self.atoms:
            known = np.log(table["elements"][symbol]["profile"])
            profile += share * np.exp(np.interp(momentum, table["momentum"], known))
        below = np.append(0, np.cumsum(np.convolve(profile, [1, 1], "valid") * np.diff(momentum)))
        signed = (2 * np.arange(count) + 1) / count - 1
        return (
            np.sign(signed) * np.interp(abs(signed), below / below[-1], momentum) * FINE_STRUCTURE
        )


def find_material(name: str, density: float | None = None) -> Material:
    """The material with this name or formula. A compound that is not listed needs its density."""
    text = _DOPANT.sub("", "".join(unicodedata.normalize("NFKC", name).split()))
    formula, usual_density = _known().get(text.lower(), (text, None))
    atoms = _parse_formula(formula)
    if not atoms:
        raise InputError(
            f"{name!r} is neither a known material nor a chemical formula. "
            + did_you_mean(text, [*_NAMED, "Si", "Ge", *_ELEMENT_NAMES])
        )
    if density is None:
        density = usual_density or _named_compounds().get(atoms)
    if density is None:
        raise InputError(
            f"The density of {name!r} is not known. Give it in g/cm³, as in density = 5.8. "
            "If the name is not a formula, check its spelling."
        )
    return Material(atoms, density)


def _parse_formula(formula: str) -> tuple[tuple[str, float], ...]:
    """Each element's share of the atoms; empty if the text is no formula."""

    def expand(group: re.Match[str]) -> str:
        if not _is_flat(group[1]):
            return "?"
        return "".join(
            f"{symbol}{float(amount or 1) * float(group[2] or 1):f}"
            for symbol, amount in _ATOMS.findall(group[1])
        )

    replaced = 1
    while replaced:
        formula, replaced = _BRACKETS.subn(expand, formula)
    counts: dict[str, float] = defaultdict(float)
    for symbol, amount in _ATOMS.findall(formula):
        counts[symbol] += float(amount or 1)
    if not (_is_flat(formula) and counts.keys() <= _table()["elements"].keys()):
        return ()
    if not all(counts.values()):
        return ()
    total = sum(counts.values())
    return tuple((symbol, round(counts[symbol] / total, 12)) for symbol in sorted(counts))


def _is_flat(formula: str) -> bool:
    return not _ATOMS.sub("", formula)


@cache
def _known() -> dict[str, tuple[str, float]]:
    """Formula and density by name, in lower case and without spaces."""
    known = {symbol: (symbol, each["density"]) for symbol, each in _table()["elements"].items()}
    known |= {name: known[symbol] for name, symbol in _ELEMENT_NAMES.items()}
    for name, (formula, density, *aliases) in _NAMED.items():
        known |= dict.fromkeys([name, *aliases], (formula, density))
    return {name.lower().replace(" ", ""): value for name, value in known.items()}


@cache
def _named_compounds() -> dict[tuple[tuple[str, float], ...], float]:
    densities = {_parse_formula(entry[0]): entry[1] for entry in _NAMED.values()}
    return {atoms: density for atoms, density in densities.items() if len(atoms) > 1}


@cache
def _table() -> dict[str, Any]:
    return json.loads(files("conebin.physics").joinpath("elements.json").read_text("utf-8"))


def _photo(element: dict[str, Any], energy: Vector) -> Vector:
    return np.exp(np.interp(np.log(energy), np.log(element["energy"]), np.log(element["photo"])))


def _pair(element: dict[str, Any], energy: Vector) -> Vector:
    def onset(energy: Vector) -> Vector:
        """The cross section's rise from threshold; what is left interpolates well."""
        return np.maximum(1 - 2 * ELECTRON_MASS / energy, 0) ** 3

    known, pair = np.array(element["energy"]), np.array(element["pair"])
    known, pair = known[pair > 0], pair[pair > 0]
    return onset(energy) * np.interp(np.log(energy), np.log(known), pair / onset(known))
