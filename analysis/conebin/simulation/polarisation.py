"""Linear polarisation, which shapes the azimuth of a photon's first scatter.

Klein and Nishina's cross section is the unpolarised one times 1 + degree × `modulation`.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from conebin.grids.directions import rotation_to
from conebin.physics.kinematics import scattered_energy
from conebin.support.arrays import Vector


@register_jitable
def modulation(energy: Any, cosine: Any, along2: Any) -> Any:
    """From −1 to 1. `along2` is the squared part of the new direction along the electric vector."""
    ratio, sine2 = scattered_energy(energy, cosine) / energy, 1.0 - cosine * cosine
    return (sine2 - 2.0 * along2) / (ratio + 1.0 / ratio - sine2)


def electric_vector(position: tuple[float, float], angle: float) -> Vector:
    """At `angle` degrees from +δ toward +α, for a source at this α and δ."""
    east, north, _ = rotation_to(position).T
    return north * np.cos(np.radians(angle)) + east * np.sin(np.radians(angle))
