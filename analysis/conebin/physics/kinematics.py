"""The kinematics of Compton scattering off a free electron at rest."""

from typing import TypeVar

from numba.extending import register_jitable

from conebin.support.arrays import Vector

ELECTRON_MASS = 510.99895  # keV

Energy = TypeVar("Energy", float, Vector)


@register_jitable
def cos_theta(e1: Energy, e2: Energy) -> Energy:
    """cos θ = 1 − mₑc² (1/E₂ − 1/(E₁+E₂)), for deposits in keV. Also callable in kernels.

    A value outside [−1, 1] means that no scatter can have made these deposits.
    """
    return 1.0 - ELECTRON_MASS * (1.0 / e2 - 1.0 / (e1 + e2))


@register_jitable
def scattered_energy(energy: float | Energy, cosine: Energy) -> Energy:
    """The energy in keV left to a photon that scatters through an angle with this cosine."""
    return energy / (1.0 + energy / ELECTRON_MASS * (1.0 - cosine))
