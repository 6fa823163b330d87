"""From a scatter's true angle to the energy band and the bin of cos θ that the camera records."""

from collections import Counter

import numpy as np
from scipy.special import ndtr

from conebin.cameras.camera import Camera, Stack
from conebin.grids.data_space import DataSpace
from conebin.physics.gaussian import FWHM_PER_SIGMA
from conebin.physics.kinematics import ELECTRON_MASS, scattered_energy
from conebin.responses.cube.klein_nishina.planes import DOWN
from conebin.support.arrays import Matrix, Vector

ANGLES = np.linspace(0, np.pi, 1801)

_MOMENTA = 4096
_NORMAL = np.linspace(-4.5, 4.5, 49)  # a Gaussian's nodes, in σ
_MOST_KINDS = 12  # of pairs of stacks; the rarer ones are taken to measure as these do
_LEAST_WIDTH = 1e-6  # keV


def recording_chances(
    camera: Camera,
    line: float,
    windows: Matrix,
    space: DataSpace,
    stack_pairs: Counter[tuple[int, int]],
    sense: int,
    blur: float,
) -> Matrix:
    """By true θ in ANGLES, band and bin of cos θ, averaged over the pairs of stacks.

    `blur` is a further standard deviation of θ, in radians.
    """
    alike: dict[tuple, Stack] = {}
    stacks = [
        alike.setdefault((each.substance, each.resolution, each.threshold), each)
        for each in camera.layers
    ]
    kinds: Counter[tuple[Stack, Stack]] = Counter()
    for (start, end), area in stack_pairs.items():
        kinds[stacks[start], stacks[end]] += area
    common = dict(kinds.most_common(_MOST_KINDS))
    edges = scattered_energy(line, np.linspace(*space.cos_theta_range, space.shape[2] + 1))
    chances = [_chances(*kind, line, windows, edges, sense, blur) for kind in common]
    return np.average(chances, axis=0, weights=list(common.values()))


def _chances(
    scatterer: Stack,
    absorber: Stack,
    line: float,
    windows: Matrix,
    edges: Vector,
    sense: int,
    blur: float,
) -> Matrix:
    """`edges` are the bins', as values of E₂."""
    cosine = np.cos(ANGLES)
    photon = scattered_energy(line, cosine)
    hits = [(scatterer, line - photon), (absorber, photon)]
    (upper, e1), (lower, e2) = hits if sense == DOWN else hits[::-1]
    sigma1, sigma2 = (
        np.maximum(stack.resolution.fwhm(energy) / FWHM_PER_SIGMA, _LEAST_WIDTH)
        for stack, energy in ((upper, e1), (lower, e2))
    )
    edges = np.clip(edges, lower.threshold, line - upper.threshold)
    in_band = np.diff(ndtr((windows - line) / np.hypot(sigma1, sigma2)[:, None, None]))

    # To first order, each cause moves cos θ as this much of a change in E₂ at a fixed sum would.
    noise = np.hypot(sigma1 * (e2 / line) ** 2, sigma2 * (1 - (e2 / line) ** 2))
    noise = np.hypot(noise, blur * np.sin(ANGLES) * photon**2 / ELECTRON_MASS)
    share = photon / line
    per_momentum = photon * np.sqrt((1 - share) ** 2 + 2 * share * (1 - cosine)) + _LEAST_WIDTH
    momenta = scatterer.substance.momentum_quantiles(_MOMENTA)
    slower = (np.arange(_MOMENTA) + 0.5) / _MOMENTA
    below = np.zeros((len(ANGLES), len(edges)))
    weights = np.exp(-(_NORMAL**2) / 2)
    for node, weight in zip(_NORMAL, weights / weights.sum(), strict=True):
        needed = (edges - (e2 + node * noise)[:, None]) / per_momentum[:, None]
        below += weight * np.interp(needed, momenta, slower)
    return in_band * np.diff(below)[:, None]
