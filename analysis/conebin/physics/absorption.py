"""Photons that scatter in a pixel and still leave all their energy there."""

import numpy as np

from conebin.physics.compton import cosine_quantiles
from conebin.physics.kinematics import scattered_energy
from conebin.physics.lattice import even_points
from conebin.physics.materials import Material
from conebin.support.arrays import Vector

_ENERGIES = np.geomspace(10, 9000, 160)  # keV
_ANGLES, _FLIGHTS, _MOST_SCATTERS = 32, 233, 12


def absorbed_after_scatter(material: Material, box: Vector, energy: Vector) -> Vector:
    """The chance that a photon of `energy` keV which scatters in a box (mm) ends inside it.

    Every flight is taken to start anywhere in the box, in any direction.
    """
    attenuation = material.attenuation(_ENERGIES)
    collides = collides_inside(material, box, _ENERGIES)
    cosines = cosine_quantiles(_ENERGIES, 2 * _ANGLES)[:, 1::2]
    after = np.array([scattered_energy(*each) for each in zip(_ENERGIES, cosines, strict=True)])
    absorbed = np.zeros_like(_ENERGIES)
    for _ in range(_MOST_SCATTERS):
        ends = collides * (attenuation.photo + attenuation.compton * absorbed) / attenuation.total
        absorbed = np.interp(after, _ENERGIES, ends).mean(axis=1)
    return np.interp(energy, _ENERGIES, absorbed)


def collides_inside(material: Material, box: Vector, energy: Vector) -> Vector:
    """The chance that a photon which starts anywhere in a box (mm) collides before it leaves."""
    depths = np.outer(material.attenuation(energy).total, _distances_to_edge(box))
    return -np.expm1(-depths).mean(axis=1)


def _distances_to_edge(box: Vector) -> Vector:
    height, turns, *place = even_points(_FLIGHTS, 5)
    radius, azimuth = np.sqrt(1 - height**2), turns * np.pi / 2
    direction = np.array([radius * np.cos(azimuth), radius * np.sin(azimuth), height])
    return np.min(box[:, None] * np.array(place) / direction, axis=0)
