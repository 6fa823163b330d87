"""A camera as the float32 tables that transport kernels read."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from conebin.cameras.camera import Camera, Placed
from conebin.physics.compton import cosine_quantiles
from conebin.physics.gaussian import FWHM_PER_SIGMA
from conebin.physics.materials import Material
from conebin.physics.spectrum import Spectrum
from conebin.simulation.compiling import inlined
from conebin.simulation.lane_math import log
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError
from conebin.support.lanes import WIDTH, Lanes, floor, maximum

LOWEST_LINE, HIGHEST_LINE = 100.0, 5000.0  # keV
CONTINUUM = 30.0, 8000.0  # keV; wider, since few of its events come from near these ends

# Energies in steps of 0.27%, from 8 keV, where every photon is absorbed, to past the highest line.
LOWEST_ENERGY, OCTAVES, STEPS_PER_OCTAVE = 8.0, 10, 256
STEPS = OCTAVES * STEPS_PER_OCTAVE
ENERGIES = LOWEST_ENERGY * 2 ** ((np.arange(STEPS) + 0.5) / STEPS_PER_OCTAVE)
STEPS_PER_ANGLE_ROW, ANGLE_INTERVALS = 8, 256
MOMENTA = 4096

X_RAYS = 6  # the strongest of a material

# Rows of Tables.stacks, whose columns are the stacks of all heads, each along its own axes.
LOW, HIGH, CELL, PER_STEP = 0, 3, 6, 9  # x, y and z each; a step along z is the spacing
SPACING, LAST_LAYER, THRESHOLD, SCATTERS, ABSORBS, HEAD = 12, 13, 14, 15, 16, 17
VARIANCE = 18  # of the measured energy: the coefficients of 1, E and E²
DEPTH_SIGMA = 21  # −1 where depth is not sensed
AXES = 22  # the stack's x, y and z axes in the camera, three rows each
X_RAY_ENERGY = 31
NEVER = 1e30  # the threshold of passive material, and the distance to what is never reached

# Rows of Tables.collisions, whose columns are stack × STEPS + the energy's step.
ATTENUATION, ABSORBED_SHARE, COMPTON_SHARE = 0, 1, 2
PAIR_SHARE = 3  # of the absorptions
RANGE = 4  # an electron's path in mm until it stops
SLOWING = 5  # d ln E / d ln(range)
STRAYING = 6  # the mean of 1 − cos θ that it gains while its range falls by a factor e
RADIATING = 7  # the share of its energy that it radiates, for each keV lost to collisions
X_RAY_SHARE = 8  # of the photoabsorptions, summed up to each X-ray


class Features(NamedTuple):
    """What transport allows for, beyond the stacks themselves."""

    plain: bool = True  # energy stays on the spot, and an event is two pixel centres of one head
    most_hits: int = 2
    electron_range: bool = False
    turned: bool = False
    several_heads: bool = False
    # 1 − cos θ of each of an electron's turns. This size gives ⟨P₂(cos θ)⟩ about its true decay.
    electron_turn: float = 0.3


PLAIN = Features()


class Tables(NamedTuple):
    """Positions are measured from the camera's centre, where float32 serves them best."""

    stack_count: int
    stacks: Matrix
    collisions: Matrix
    momenta: Matrix
    cosines: Matrix
    half_size: Vector
    fixed_order: bool  # by role and height; else by likelihood, after transport
    features: Features | None  # None stands for PLAIN, and gets leaner kernels of its own


@inlined
def features(tables: Tables) -> Features:
    return _or_plain(tables.features)


@inlined
def _or_plain(given: Features | None) -> Features:
    if given is None:
        return PLAIN
    return given


def require_line(line: float) -> None:
    if not LOWEST_LINE <= line <= HIGHEST_LINE:
        raise InputError(
            f"A line of {line:g} keV is outside the {LOWEST_LINE:g} to {HIGHEST_LINE:g} keV that "
            "photon transport covers. Give --line in keV, or as an isotope."
        )


def require_spectrum(spectrum: Spectrum) -> None:
    low, high = round(spectrum.ranges[0][0], 6), round(sum(spectrum.ranges[-1][:2]), 6)
    if low < CONTINUUM[0] or high > CONTINUUM[1]:
        raise InputError(
            f"A spectrum from {low:g} to {high:g} keV is too wide for photon transport, which is "
            f"made for {LOWEST_LINE:g} to {HIGHEST_LINE:g} keV. Keep it within "
            f"{CONTINUUM[0]:g}:{CONTINUUM[1]:g}."
        )


def centre_of(camera: Camera) -> Vector:
    return np.mean(camera.corners, axis=0)


@lru_cache(maxsize=8)
def make_tables(camera: Camera) -> Tables:
    centre, placed = centre_of(camera), camera.placed
    materials = [each.stack.substance for each in placed]
    collisions = {each: _collisions(each, camera.electron_range) for each in set(materials)}
    momenta = {each: each.momentum_quantiles(MOMENTA) for each in set(materials)}
    return Tables(
        stack_count=len(placed),
        stacks=as_table(np.array([_describe(each, centre) for each in placed]).T),
        collisions=as_table(np.hstack([collisions[each] for each in materials])),
        momenta=as_table(np.reshape([momenta[each] for each in materials], (1, -1))),
        cosines=_cosines(),
        half_size=camera.corners[1] - centre,
        fixed_order=camera.has_fixed_order,
        features=None
        if camera.is_layered and not camera.electron_range
        else Features(
            plain=False,
            most_hits=camera.most_hits,
            electron_range=camera.electron_range,
            turned=any(each.is_turned for each in placed),
            several_heads=len(camera.heads) > 1,
        ),
    )


def as_table(values: Matrix) -> Matrix:
    """As `look_up` wants it: float32, and short rows padded to WIDTH."""
    padding = ((0, 0), (0, max(0, WIDTH - values.shape[1])))
    return np.ascontiguousarray(np.pad(values, padding, mode="edge"), dtype=np.float32)


@inlined
def energy_step(energy: Lanes) -> Lanes:
    """The index into ENERGIES."""
    return maximum(floor(log(energy * (1 / LOWEST_ENERGY)) * (STEPS_PER_OCTAVE / math.log(2))), 0.0)


def _describe(placed: Placed, centre: Vector) -> list[float]:
    stack, origin = placed.stack, placed.to_own(centre)
    (low, high), noise = stack.corners, stack.resolution
    return [
        *(low - origin),
        *(high - origin),
        *stack.cell,
        *(1 / np.append(stack.cell[:2], stack.step)),
        stack.step,
        stack.count - 1,
        NEVER if stack.role == "passive" else stack.threshold,
        stack.scatters,
        stack.absorbs,
        placed.head,
        *np.square([noise.constant, noise.statistical, noise.proportional]) / FWHM_PER_SIGMA**2,
        -1 if stack.depth_sigma is None else stack.depth_sigma,
        *placed.rotation.T.ravel(),
        *(energy for energy, _ in _x_rays(stack.substance)),
    ]


def _collisions(material: Material, electron_range: bool) -> Matrix:
    """Without `electron_range`, a pair is lost, and all else stays where it is set free."""
    attenuation, rows = material.attenuation(ENERGIES), np.zeros((X_RAY_SHARE + X_RAYS, STEPS))
    total, absorbed = attenuation.total, attenuation.photo + attenuation.pair * electron_range
    rows[:PAIR_SHARE] = total, absorbed / total, attenuation.compton / total
    rows[[ABSORBED_SHARE, COMPTON_SHARE], 0] = 1, 0
    if electron_range:
        collision, radiative = material.stopping_powers(ENERGIES)
        # Each step's share of the path; the first stands for all below it, where range goes as E².
        path = np.diff(ENERGIES, prepend=ENERGIES[0] / 2) / collision
        rows[PAIR_SHARE], rows[RANGE] = attenuation.pair / absorbed, np.cumsum(path)
        rows[SLOWING] = rows[RANGE] * collision / ENERGIES
        rows[STRAYING] = rows[RANGE] * material.scattering_power(ENERGIES)
        rows[RADIATING] = radiative / collision / ENERGIES
        rows[X_RAY_SHARE:] = np.cumsum([chance for _, chance in _x_rays(material)], axis=0)
    return rows


def _x_rays(material: Material) -> list[tuple[float, Vector]]:
    lines = sorted(material.x_rays(ENERGIES), key=lambda line: -line[1][-1])
    return (lines + [(0.0, np.zeros(STEPS))] * X_RAYS)[:X_RAYS]


@cache
def _cosines() -> Matrix:
    energies = np.exp(np.log(ENERGIES).reshape(-1, STEPS_PER_ANGLE_ROW).mean(axis=1))
    return as_table(cosine_quantiles(energies, ANGLE_INTERVALS).reshape(1, -1))
