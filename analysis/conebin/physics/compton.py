"""The Klein-Nishina cross section of a free electron, for unpolarised photons."""

from functools import cache
from typing import Any

import numpy as np
from numba.extending import register_jitable

from conebin.physics.kinematics import ELECTRON_MASS, scattered_energy
from conebin.support.arrays import Matrix, Vector

ELECTRON_RADIUS = 2.8179403262e-12  # mm


@register_jitable
def klein_nishina(energy: Any, cosine: Any) -> Any:
    """dσ/d(cos θ) in units of π rₑ², for a photon of `energy` keV. Also callable in kernels."""
    ratio = scattered_energy(energy, cosine) / energy
    return ratio * (ratio * (ratio - 1.0 + cosine * cosine) + 1.0)


def total_klein_nishina(energy: Any) -> Any:
    """σ in units of π rₑ²: the integral of `klein_nishina` over cos θ."""
    k = energy / ELECTRON_MASS
    log = np.log1p(2 * k)
    return 2 * (
        (1 + k) / k**2 * (2 * (1 + k) / (1 + 2 * k) - log / k)
        + log / (2 * k)
        - (1 + 3 * k) / (1 + 2 * k) ** 2
    )


def cosine_quantiles(energies: Vector, intervals: int) -> Matrix:
    """For each energy, the values of cos θ that cut scatters into equally likely intervals."""
    cosine = _cosine_grid()
    density = klein_nishina(energies[:, None], cosine)
    steps = np.cumsum((density[:, 1:] + density[:, :-1]) * np.diff(cosine), axis=1)
    shares = np.linspace(0, 1, intervals + 1)
    return np.array([np.interp(shares, np.append(0, row / row[-1]), cosine) for row in steps])


@cache
def _cosine_grid() -> Vector:
    """Even in θ, which resolves the forward peak of MeV photons."""
    return -np.cos(np.linspace(0, np.pi, 1025))
