"""The ARM profile: how far a cone misses the source of its photon."""

from dataclasses import dataclass

import numpy as np

from conebin.support.arrays import Matrix, Vector

STEPS = 3600
"""Table steps in 180°. A profile is tabulated from −180° to 180°."""

ANGLES = np.linspace(-np.pi, np.pi, 2 * STEPS + 1)

# Keeps sums of the profile far above the rounding error of a Fourier transform.
_FLOOR = 1e-9


@dataclass(frozen=True)
class ArmProfile:
    """A peak (1 + (x/a)²)^−falloff, and a shoulder at positive ARM. Angles are in degrees.

    A falloff of 1 is a Lorentzian. The shoulder holds photons that left the camera with some of
    their energy, which makes θ too large. Being one-sided, it cannot pass for extended emission.
    It rises one FWHM out, because under the peak it would shift every source. An
    `offset` moves both, as a wrong energy scale or a source at a few metres does.
    """

    fwhm: float
    falloff: float = 1.0
    shoulder_height: float = 0.0
    shoulder_width: float = 15.0
    offset: float = 0.0

    @property
    def half_width(self) -> float:
        """h, in radians."""
        return float(np.radians(self.fwhm / 2))

    def table(self, blurs: Vector) -> Matrix:
        """K at `ANGLES`, averaged over a box of each width in `blurs` (radians): one row each."""
        x = (ANGLES - np.radians(self.offset)) / self.half_width
        peak = (1 + (2 ** (1 / self.falloff) - 1) * x**2) ** -self.falloff
        shoulder = (
            (1 + np.tanh(x - 2)) / 2 * np.exp(-np.abs(ANGLES) / np.radians(self.shoulder_width))
        )
        sharp = peak + self.shoulder_height * shoulder + _FLOOR
        integral = np.cumsum(sharp) - sharp / 2
        rows = []
        for blur in blurs:
            if blur == 0:
                rows.append(sharp)
                continue
            high, low = np.minimum(ANGLES + blur / 2, np.pi), np.maximum(ANGLES - blur / 2, -np.pi)
            area = np.interp(high, ANGLES, integral) - np.interp(low, ANGLES, integral)
            rows.append(area / (high - low) * np.pi / STEPS)
        return np.array(rows)

    def density(self, theta: Vector) -> Vector:
        """1/√(sin²θ + h²): a narrow cone puts its event on a shorter circle."""
        return 1 / np.sqrt(np.sin(theta) ** 2 + self.half_width**2)
