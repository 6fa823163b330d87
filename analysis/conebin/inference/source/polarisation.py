"""Stokes parameters from the azimuths of the scatters round a source.

Each event counts with Klein-Nishina's modulation at its angle and energy. The same sums over
a simulated source give the camera's own asymmetry, and its answer to each Stokes parameter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import i0e

from conebin.inference.source.aperture import Aperture, FramedEvents
from conebin.inference.upper_limits import CONFIDENCE
from conebin.physics.kinematics import scattered_energy
from conebin.support.arrays import Matrix, Vector

AZIMUTH_EDGES = np.linspace(0, 180, 13)

_MDP99 = np.sqrt(-2 * np.log(0.01))


class Sums(NamedTuple):
    """Over events: of (1, cos 2η, sin 2η) with the modulation's weight and without, and by η."""

    moments: Vector
    covariance: Matrix
    curve: Vector
    curve_variance: Vector

    @classmethod
    def of(cls, seen: FramedEvents, aperture: Aperture, weights: Vector) -> "Sums":
        azimuths = aperture.azimuths(seen)
        kept = scattered_energy(seen.energy, np.cos(seen.theta)) / seen.energy
        sines = np.sin(seen.theta) ** 2
        modulation = sines / (kept + 1 / kept - sines)
        plain = weights * np.array(
            [np.ones(len(sines)), np.cos(2 * azimuths), np.sin(2 * azimuths)]
        )
        terms = np.vstack([plain * [modulation**2, modulation, modulation], plain])
        curve, variance = (
            np.histogram(np.degrees(azimuths), AZIMUTH_EDGES, weights=each)[0]
            for each in (weights, weights**2)
        )
        return cls(terms.sum(axis=1), terms @ terms.T, curve, variance)


def added(parts: Sequence[Sums]) -> Sums:
    return Sums(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))


def raw_modulation(observed: Sums) -> dict[str, float | Vector]:
    """The curve as it is, with the angle of its minimum."""
    total, *turning = observed.moments[3:]
    amplitudes = -2 * np.array(turning) / total
    slopes = np.column_stack([-amplitudes, -2 * np.eye(2)]) / total
    size, angle, size_error, angle_error = _polar(
        amplitudes, slopes @ observed.covariance[3:, 3:] @ slopes.T
    )
    waves = np.diff(np.sin(2 * np.radians(AZIMUTH_EDGES - angle))) / 2
    return {
        "modulation": size,
        "modulation_error": size_error,
        "modulation_angle": angle,
        "modulation_angle_error": angle_error,
        "azimuth_counts": observed.curve,
        "azimuth_counts_error": np.sqrt(observed.curve_variance),
        "azimuth_model": total * (1 / len(waves) - size * waves / np.pi),
    }


def corrected(observed: Sums, simulated: Sequence[Sums]) -> dict[str, float | Vector]:
    """`simulated` are those of an unpolarised source, and their changes for a unit of q and u."""
    response = np.transpose([each.moments[:3] for each in simulated])
    stokes = np.linalg.solve(response, observed.moments[:3])
    noise = observed.covariance + stokes[0] ** 2 * simulated[0].covariance
    qu = stokes[1:] / stokes[0]
    slopes = np.column_stack([-qu, np.eye(2)]) / stokes[0] @ np.linalg.inv(response)
    covariance = slopes @ noise[:3, :3] @ slopes.T
    degree, angle, degree_error, angle_error = _polar(qu, covariance)
    sigma = float(np.sqrt(np.trace(covariance) / 2))
    curves = np.array([each.curve for each in simulated])
    results: dict[str, float | Vector] = {
        "polarisation_degree": min(degree, 1.0),
        "polarisation_degree_error": degree_error,
        "polarisation_angle": angle,
        "polarisation_angle_error": angle_error,
        "mdp99": _MDP99 * sigma,
        "azimuth_model": stokes @ curves,
        "azimuth_unpolarised": stokes[0] * curves[0],
    }
    for name, value, variance in zip("qu", qu, np.diag(covariance), strict=True):
        results |= {f"stokes_{name}": value, f"stokes_{name}_error": np.sqrt(variance)}
    if degree < _MDP99 * sigma:
        results["polarisation_limit"] = _upper_limit(degree, sigma)
    return results


def _polar(pair: Vector, covariance: Matrix) -> tuple[float, float, float, float]:
    """The size and the angle in degrees of (q, u), and their errors."""
    size, twice = float(np.hypot(*pair)), np.arctan2(pair[1], pair[0])
    along, across = np.array([[np.cos(twice), np.sin(twice)], [-np.sin(twice), np.cos(twice)]])
    turn = np.sqrt(across @ covariance @ across) / max(size, 1e-30) / 2
    # An angle that could be anything has the spread of an even distribution.
    angle_error = min(float(np.degrees(turn)), 180 / np.sqrt(12))
    angle = float(np.degrees(twice) / 2 % 180)
    return size, angle, float(np.sqrt(along @ covariance @ along)), angle_error


def _upper_limit(degree: float, sigma: float) -> float:
    """From Rice's distribution, with an even prior on the degree."""
    degrees = np.linspace(0, min(degree + 6 * sigma, 1), 1001)
    logs = np.log(i0e(degree * degrees / sigma**2)) - (degrees - degree) ** 2 / sigma**2 / 2
    sums = np.cumsum(np.exp(logs - logs.max()))
    return float(np.interp(CONFIDENCE, sums / sums[-1], degrees))
