"""How a source shines, beyond a steady line: its continuum, light curve and polarisation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import signature
from typing import Any, Self

import numpy as np

from conebin.physics.spectra import SPECTRA
from conebin.physics.spectrum import Spectrum
from conebin.support.arrays import Vector
from conebin.support.errors import InputError, one_of
from conebin.support.quantities import in_unit
from conebin.support.typed import parse_numbers

DEFAULT_ENERGY = 100.0, 5000.0  # keV
TABLE = "table"


def pulse(time: Vector, start: float, decay: float, rise: float = 0.0) -> Vector:
    """(1 − exp(−t / rise)) exp(−t / decay), where t is the time since the start."""
    since = np.maximum(time - start, 0)
    return np.where(since > 0, -np.expm1(-since / rise) * np.exp(-since / decay), 0)


def box(time: Vector, start: float, stop: float) -> Vector:
    return ((time > start) & (time < stop)) * 1.0


LIGHT_CURVES: dict[str, Callable[..., Vector]] = {"pulse": pulse, "box": box}
_NAMED = SPECTRA | LIGHT_CURVES
# What each shape's numbers must satisfy, where a breach would not show in its values.
_RULES: dict[str, tuple[Callable[..., bool], str]] = {
    "cutoff": (lambda index, cutoff: cutoff > 0, "CUTOFF above 0"),
    "band": (
        lambda index, peak, high: index < min(2, high) and peak > 0,
        "INDEX below both 2 and HIGH_INDEX, and PEAK above 0",
    ),
    "pulse": (lambda start, decay, rise: decay > 0 <= rise, "DECAY above 0, and RISE 0 or more"),
    "box": (lambda start, stop: start < stop, "START before STOP"),
}


@dataclass(frozen=True)
class Law:
    """A function of energy or time: a name and its numbers, or one of the user's own."""

    name: str
    numbers: tuple[float, ...] = ()
    own: Callable[[Vector], Any] | None = None

    @classmethod
    def of(cls, given: Any, named: Mapping[str, Callable], what: str, unit: str) -> Self:
        """From a function, "name=1,2", (name, 1, 2), or a table as (arguments, values)."""
        if callable(given):
            return cls("function", own=given)
        given = in_unit(given, unit, f"The {what}")
        try:
            if isinstance(given, str):
                name, _, text = given.partition("=")
                given = name, *(parse_numbers(text, 1, 10**4, "") if text.strip() else ())
            elif not isinstance(given[0], str):
                given = TABLE, *np.reshape(given, (2, len(given[0]))).T.ravel()
            numbers = tuple(map(float, given[1:]))
        except (TypeError, ValueError, LookupError, InputError):
            example = _form(next(iter(named)))
            raise InputError(f"The {what} {given!r} cannot be read. Write {example}.") from None
        name = one_of(given[0].strip(), [*named, TABLE], what)
        if name == TABLE:
            if len(numbers) < 4 or len(numbers) % 2 or not (np.diff(numbers[::2]) > 0).all():
                raise InputError(f"A {what}'s table needs two or more pairs, in rising order.")
            return cls(name, numbers)
        try:
            bound = signature(named[name]).bind(0, *numbers)
        except TypeError:
            raise InputError(
                f"The {what} has the wrong count of numbers. Write {_form(name)}."
            ) from None
        bound.apply_defaults()
        holds, rule = _RULES.get(name, (lambda *_: True, ""))
        if not holds(*bound.args[1:]):
            raise InputError(f"The {what} is impossible. Write {_form(name)}, with {rule}.")
        return cls(name, bound.args[1:])

    def __call__(self, arguments: Vector) -> Vector:
        """A table is joined by straight lines, and is 0 outside."""
        if self.name == TABLE:
            return np.interp(arguments, self.numbers[::2], self.numbers[1::2], left=0, right=0)
        if not (function := self.own or _NAMED.get(self.name)):
            raise InputError("A recorded sky does not keep functions. Make the sky again.")
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(function(arguments, *self.numbers), float)
            return np.broadcast_to(values, arguments.shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"A spectrum or light curve must turn an array into as many numbers ({error}). "
                "Write it with NumPy, or wrap it in np.vectorize."
            ) from error


def _form(name: str) -> str:
    return f"{name}={','.join(list(signature(_NAMED[name]).parameters)[1:]).upper()}"


@dataclass(frozen=True)
class Emission:
    spectrum: Law | None = None
    energy: tuple[float, float] | None = None
    light_curve: Law | None = None
    polarisation: tuple[float, float] | None = None
    """The degree, and the electric vector's degrees from +δ toward +α."""

    def changed(
        self, spectrum: Any, energy: Any, light_curve: Any, polarisation: Any
    ) -> "Emission":
        """With those that are not None replaced, and checked."""
        law = self.spectrum if spectrum is None else Law.of(spectrum, SPECTRA, "spectrum", "keV")
        if energy is not None and law is None:
            raise InputError("A range of energy needs a spectrum. Give one, as in power-law=2.")
        if energy is not None:
            energy = _pair(in_unit(energy, "keV", "The energy"), "energy", "LOW:HIGH in keV")
        elif law is not None and spectrum is not None and law.name == TABLE:
            energy = law.numbers[0], law.numbers[-2]
        if polarisation is not None:
            remedy = "a degree from 0 to 1 and an angle in degrees, as in 0.6,30"
            polarisation = _pair(in_unit(polarisation, "deg", "The angle"), "polarisation", remedy)
            if not 0 <= polarisation[0] <= 1:
                raise InputError(f"A polarisation cannot be {polarisation[0]:g}. Give {remedy}.")
        curve = (
            None if light_curve is None else Law.of(light_curve, LIGHT_CURVES, "light curve", "s")
        )
        return Emission(
            law,
            (energy or self.energy or DEFAULT_ENERGY) if law else None,
            curve or self.light_curve,
            polarisation or self.polarisation,
        )

    def continuum(self) -> Spectrum | None:
        return Spectrum.of(self.spectrum, *self.energy) if self.spectrum and self.energy else None

    def clock(self, start: float, stop: float) -> tuple[Vector, Vector] | None:
        """A table from the times of a steady source's photons in a run to those of this one's."""
        if (law := self.light_curve) is None:
            return None
        # A pulse may be far shorter than the run, so steps are finest after its start.
        after = (*law.numbers, start)[0] + np.geomspace(1e-6, stop - start, 2048)
        knots = np.unique(
            np.r_[np.linspace(start, stop, 8193), law.numbers, after].clip(start, stop)
        )
        edges = np.interp(np.arange(8 * len(knots) - 7) / 8, np.arange(len(knots)), knots)
        photons = law((edges[1:] + edges[:-1]) / 2) * np.diff(edges)
        if not (np.isfinite(photons).all() and photons.min() >= 0 < photons.max()):
            raise InputError(
                f"A light curve is negative, missing or all 0 in the run, from {start:.12g} to "
                f"{stop:.12g} s. Check its times against --duration or --orientation."
            )
        lit = np.flatnonzero(photons)
        below = np.append(0, np.cumsum(photons[lit[0] : lit[-1] + 1]))
        return start + (stop - start) * below / below[-1], edges[lit[0] : lit[-1] + 2]

    def to_record(self) -> dict[str, list]:
        given = {name: value for name, value in vars(self).items() if value is not None}
        return {
            name: [value.name, *value.numbers] if isinstance(value, Law) else list(value)
            for name, value in given.items()
        }

    @classmethod
    def taken_from(cls, record: dict[str, Any]) -> Self:
        """Its keys leave the record."""
        given = {name: record.pop(name) for name in vars(cls()) if name in record}
        values: dict[str, Any] = {
            name: Law(value[0], tuple(value[1:])) if isinstance(value[0], str) else tuple(value)
            for name, value in given.items()
        }
        return cls(**values)


def _pair(given: Any, what: str, form: str) -> tuple[float, float]:
    try:
        one, other = map(float, given)
    except (TypeError, ValueError):
        one = other = np.nan
    if isinstance(given, str) or not np.isfinite([one, other]).all():
        raise InputError(f"The {what} {given!r} is not two numbers. Give {form}.")
    return one, other
