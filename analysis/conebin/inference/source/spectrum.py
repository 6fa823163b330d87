"""A model of a source's spectrum, folded through the response and fitted to its channels."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from conebin.inference.source.channels import Channel
from conebin.physics.lines import parse_lines
from conebin.physics.spectra import SPECTRA
from conebin.responses.projection import Window
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError, one_of

TOTAL = "total"
"""The parameter that is the photons in the range of energy, lines included."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_KEV = (10.0, 1e6)
_LIMITS = {
    "power-law": {"index": (-5.0, 10.0)},
    "cutoff": {"index": (-5.0, 10.0), "cutoff": _KEV},
    "band": {"index": (-5.0, 1.99), "peak": _KEV, "high_index": (2.0, 10.0)},
}
_IMPOSSIBLE = 1e30


@dataclass(frozen=True)
class Model:
    """A continuum's `shape`, with a start for each of its parameters, and narrow lines in keV."""

    name: str
    shape: Callable[..., Vector]
    starts: dict[str, float]
    lines: tuple[float, ...] = ()

    @classmethod
    def of(cls, given: Any) -> "Model":
        """From text such as band+511, a function, or a list of a shape and lines."""
        given = given.split("+") if isinstance(given, str) else given
        shape, *lines = given if isinstance(given, list | tuple) and given else [given]
        if callable(shape):
            name = getattr(shape, "__name__", "function")
        else:
            shape = SPECTRA[name := one_of(str(shape).strip(), list(SPECTRA), "model")]
        _, *parameters = inspect.signature(shape).parameters.values()
        starts = {each.name: each.default for each in parameters}
        if lacking := [key for key, start in starts.items() if not isinstance(start, int | float)]:
            raise InputError(
                f"The model's parameter {lacking[0]} has no number to start from. Give each a "
                "default, as in `lambda energy, index=2: energy**-index`."
            )
        energies = sorted({energy for each in lines for energy in parse_lines(each)})
        names = [name, *(f"{energy:g}" for energy in energies)]
        return cls("+".join(names), shape, starts, tuple(energies))

    @property
    def line_names(self) -> list[str]:
        return [f"line {energy:g}" for energy in self.lines]

    def photons(
        self, values: dict[str, float], span: Window, lows: Vector, highs: Vector
    ) -> Vector:
        """Between each of `lows` and `highs`. The values' `TOTAL` lies within `span`."""
        own = {key: values[key] for key in self.starts}
        steps = np.geomspace(*span, 17)
        sums = self._integrals(own, np.append(steps[:-1], lows), np.append(steps[1:], highs))
        amounts = [values[name] for name in self.line_names]
        photons = sums[16:] / sums[:16].sum() * (values[TOTAL] - sum(amounts))
        for energy, amount in zip(self.lines, amounts, strict=True):
            photons += amount * ((lows <= energy) & (energy < highs))
        return photons

    def _integrals(self, values: dict[str, float], lows: Vector, highs: Vector) -> Vector:
        halves = np.log(highs / lows)[:, None] / 2
        energies = lows[:, None] * np.exp(halves * (1 + _NODES))
        density = np.broadcast_to(self.shape(energies.ravel(), **values), energies.size)
        return (density.reshape(energies.shape) * energies * halves) @ _WEIGHTS


@dataclass(frozen=True, eq=False)
class Folded:
    """Channels with their responses on the same bins of true energy."""

    channels: Sequence[Channel]
    model: Model
    span: Window
    ends_at_span: bool = False
    """Whether the source has no photons above it. They would leave part of their energy inside."""

    @cached_property
    def edges(self) -> Vector:
        own = [each.folding.edges for each in self.channels if each.folding]
        return np.unique(np.concatenate(own).clip(1).round(6))

    @cached_property
    def areas(self) -> Matrix:
        middles = np.sqrt(self.edges[1:] * self.edges[:-1])
        foldings = [each.folding for each in self.channels if each.folding]
        areas = np.array([np.pad(f.areas, 1)[np.searchsorted(f.edges, middles)] for f in foldings])
        return areas * (middles < self.span[1]) if self.ends_at_span else areas

    def photons(self, values: dict[str, float]) -> Vector:
        return self.model.photons(values, self.span, self.edges[:-1], self.edges[1:])

    def deviances(self, values: dict[str, float]) -> Vector:
        with np.errstate(all="ignore"):
            counts = self.areas @ self.photons(values)
        if not np.isfinite(counts).all():
            return np.full(len(counts), _IMPOSSIBLE)
        pairs = zip(self.channels, counts.tolist(), strict=True)
        # A line may be negative, for an honest error. No channel's counts may.
        return np.array(
            [c.profile.deviance(max(n, 0) / c.weight) + min(n, 0) ** 2 for c, n in pairs]
        )


@dataclass(frozen=True)
class SpectralFit:
    """`lows` and `highs` end the profile likelihood's 68% intervals; NaN where one is open."""

    values: dict[str, float]
    lows: dict[str, float]
    highs: dict[str, float]
    errors: dict[str, float]
    chi_square: float
    converged: bool


def fit_spectrum(folded: Folded, held: dict[str, float] | None = None) -> SpectralFit:
    """The parameters that are not `held` are free."""
    from iminuit import Minuit

    model, channels = folded.model, folded.channels
    starts = {TOTAL: 1.0} | model.starts | (held or {}) | dict.fromkeys(model.line_names, 0.0)
    with np.errstate(all="ignore"):
        for_one = float(np.sum(folded.areas @ folded.photons(starts)))
    if not for_one > 0:
        raise InputError(
            f"With its starting values, the model {model.name} gives no counts, or no number, from "
            f"{folded.span[0]:g} to {folded.span[1]:g} keV. Give it other defaults."
        )
    # Amounts are fitted in this unit, so that Minuit sees numbers near 1.
    unit = (sum(each.profile.best * each.weight for each in channels) + 1) / for_one
    units = np.array([1.0 if key in model.starts else unit for key in starts])

    def named(scaled: Any) -> dict[str, float]:
        return dict(zip(starts, (units * scaled).tolist(), strict=True))

    minuit = Minuit(
        lambda x: folded.deviances(named(x)).sum(), list(starts.values()), name=[*starts]
    )
    minuit.errors = [0.1 * abs(each) or 0.01 for each in starts.values()]
    minuit.limits[TOTAL] = 0, None
    for key, limits in _LIMITS.get(model.name.split("+")[0], {}).items():
        minuit.limits[key] = limits
    for key in held or ():
        minuit.fixed[key] = True
    if not minuit.migrad().valid:
        minuit.simplex().migrad()
    best, errors = np.array(minuit.values), np.array(minuit.errors) * ~np.array(minuit.fixed)
    ends = np.full((2, len(best)), np.nan)
    for key, found in minuit.minos().merrors.items() if minuit.valid else ():
        k = list(starts).index(key)
        sides = (
            found.lower_valid and not found.at_lower_limit,
            found.upper_valid and not found.at_upper_limit,
        )
        ends[:, k] = np.where(sides, best[k] + np.array([found.lower, found.upper]), np.nan)
        if any(sides):
            errors[k] = np.nanmean(np.abs(ends[:, k] - best[k]))
    results = named(best), named(ends[0]), named(ends[1]), named(errors)
    return SpectralFit(*results, float(minuit.fval or 0), minuit.valid)
