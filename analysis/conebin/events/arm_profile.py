"""The ARM profile: how far a cone misses the source of its photon."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from conebin.support.arrays import Matrix, Vector

STEPS = 3600
"""Table steps in 180°. A profile is tabulated from −180° to 180°."""

ANGLES = np.linspace(-np.pi, np.pi, 2 * STEPS + 1)
GAUSSIAN = 0.01
"""The lightest tails."""

# Keeps sums of the profile far above the rounding error of a Fourier transform.
_FLOOR = 1e-9


def peak(x: Vector, tails: float) -> Vector:
    """Pearson's type VII, with `x` in half widths: Gaussian as `tails` nears 0, Lorentzian at 1."""
    return (1 + (2**tails - 1) * x**2) ** (-1 / tails)


@dataclass(frozen=True)
class ArmProfile:
    """A `peak`, and a shoulder at positive ARM. Angles are in degrees.

    The shoulder holds photons that left the camera with some of their energy, which makes θ too
    large. Being one-sided, it cannot pass for extended emission. It rises one FWHM out, because
    under the peak it would shift every source. An `offset` moves both, as a wrong energy scale or
    a source at a few metres does.
    """

    fwhm: float
    tails: float = 1.0
    shoulder_height: float = 0.0
    shoulder_width: float = 15.0
    offset: float = 0.0

    @property
    def half_width(self) -> float:
        """h, in radians."""
        return float(np.radians(self.fwhm / 2))

    def __call__(self, arm: Vector) -> Vector:
        """K, at ARMs in radians."""
        x = (arm - np.radians(self.offset)) / self.half_width
        shoulder = (1 + np.tanh(x - 2)) / 2 * np.exp(-np.abs(arm) / np.radians(self.shoulder_width))
        return peak(x, self.tails) + self.shoulder_height * shoulder + _FLOOR

    def table(self, blurs: Vector) -> Matrix:
        """K at `ANGLES`, averaged over a disc like a cell of each width in `blurs`: one row each.

        The widths are in radians. A disc of radius w/√3 spreads as far as a square of side w.
        """
        return _table(self, tuple(blurs))

    def density(self, theta: Vector) -> Vector:
        """1/√(sin²θ + h²): a narrow cone puts its event on a shorter circle."""
        return 1 / np.sqrt(np.sin(theta) ** 2 + self.half_width**2)


@lru_cache(maxsize=32)
def _table(profile: ArmProfile, blurs: tuple[float, ...]) -> Matrix:
    """Rows end at the floor, which is what a narrow cone gets beyond them."""
    if blurs == (0,):
        rows = profile(ANGLES[:-1])[None]
    else:
        spectrum = np.fft.rfft(_table(profile, (0,))[0, :-1])
        rows = np.fft.irfft(spectrum * disc_filters(blurs, len(spectrum), 2 * np.pi))
    return np.maximum(np.pad(rows[:, 1:], ((0, 0), (1, 1))), _FLOOR)


@lru_cache(maxsize=32)
def disc_filters(blurs: tuple[float, ...], harmonics: int, period: float) -> Matrix:
    """What each blur multiplies the first harmonics of a period by."""
    from scipy.special import j1

    waves = np.outer(blurs, np.arange(harmonics) * 2 * np.pi / period / np.sqrt(3)) + 1e-12
    return 2 * j1(waves) / waves
