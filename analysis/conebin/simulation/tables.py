"""A camera as the float32 tables that transport kernels read."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from conebin.cameras.camera import Camera, Stack
from conebin.physics.compton import cosine_quantiles
from conebin.physics.gaussian import FWHM_PER_SIGMA
from conebin.simulation.compiling import inlined
from conebin.simulation.lane_math import log
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError
from conebin.support.lanes import WIDTH, Lanes, floor, maximum

LOWEST_LINE, HIGHEST_LINE = 100.0, 5000.0  # keV

# Energies in steps of 0.27%, from 8 keV, where every photon is absorbed, to past the highest line.
LOWEST_ENERGY, OCTAVES, STEPS_PER_OCTAVE = 8.0, 10, 256
STEPS = OCTAVES * STEPS_PER_OCTAVE
ENERGIES = LOWEST_ENERGY * 2 ** ((np.arange(STEPS) + 0.5) / STEPS_PER_OCTAVE)
STEPS_PER_ANGLE_ROW, ANGLE_INTERVALS = 8, 256
MOMENTA = 4096

# Rows of Tables.stacks, whose columns are the stacks.
LOW, HIGH, CELL, PER_STEP = 0, 3, 6, 9  # x, y and z each; a step along z is the spacing
SPACING, LAST_LAYER, THRESHOLD, SCATTERS, ABSORBS, DENSITY = 12, 13, 14, 15, 16, 17
VARIANCE = 18  # of the measured energy: the coefficients of 1, E and E²
NEVER = 1e30  # the threshold of passive material, and the distance to what is never reached

# Rows of Tables.collisions, whose columns are stack × STEPS + the energy's step.
ATTENUATION, PHOTO_SHARE, COMPTON_SHARE = 0, 1, 2


class Tables(NamedTuple):
    """Positions are measured from the camera's centre, where float32 serves them best."""

    stack_count: int
    stacks: Matrix
    collisions: Matrix
    momenta: Matrix
    cosines: Matrix
    half_size: Vector
    electron_range: bool


def require_line(line: float) -> None:
    if not LOWEST_LINE <= line <= HIGHEST_LINE:
        raise InputError(
            f"A line of {line:g} keV is outside the {LOWEST_LINE:g} to {HIGHEST_LINE:g} keV that "
            "photon transport covers. Give --line in keV, or as an isotope."
        )


def centre_of(camera: Camera) -> Vector:
    return np.mean(camera.corners, axis=0)


@lru_cache(maxsize=8)
def make_tables(camera: Camera) -> Tables:
    centre = centre_of(camera)
    stacks = np.array([_describe(stack, centre) for stack in camera.layers]).T
    momenta = [stack.substance.momentum_quantiles(MOMENTA) for stack in camera.layers]
    return Tables(
        stack_count=len(camera.layers),
        stacks=as_table(stacks),
        collisions=as_table(np.hstack([_collisions(stack) for stack in camera.layers])),
        momenta=as_table(np.reshape(momenta, (1, -1))),
        cosines=_cosines(),
        half_size=camera.corners[1] - centre,
        electron_range=camera.electron_range,
    )


def as_table(values: Matrix) -> Matrix:
    """As `look_up` wants it: float32, and short rows padded to WIDTH."""
    padding = ((0, 0), (0, max(0, WIDTH - values.shape[1])))
    return np.ascontiguousarray(np.pad(values, padding, mode="edge"), dtype=np.float32)


@inlined
def energy_step(energy: Lanes) -> Lanes:
    """The index into ENERGIES."""
    return maximum(floor(log(energy * (1 / LOWEST_ENERGY)) * (STEPS_PER_OCTAVE / math.log(2))), 0.0)


def _describe(stack: Stack, centre: Vector) -> list[float]:
    low, high = stack.corners
    noise = stack.resolution
    return [
        *(low - centre),
        *(high - centre),
        *stack.cell,
        *(1 / np.append(stack.cell[:2], stack.step)),
        stack.step,
        stack.count - 1,
        NEVER if stack.role == "passive" else stack.threshold,
        stack.scatters,
        stack.absorbs,
        stack.substance.density,
        *np.square([noise.constant, noise.statistical, noise.proportional]) / FWHM_PER_SIGMA**2,
    ]


def _collisions(stack: Stack) -> Matrix:
    attenuation = stack.substance.attenuation(ENERGIES)
    total = attenuation.total
    rows = np.array([total, attenuation.photo / total, attenuation.compton / total])
    rows[[PHOTO_SHARE, COMPTON_SHARE], 0] = 1, 0
    return rows


@cache
def _cosines() -> Matrix:
    energies = np.exp(np.log(ENERGIES).reshape(-1, STEPS_PER_ANGLE_ROW).mean(axis=1))
    return as_table(cosine_quantiles(energies, ANGLE_INTERVALS).reshape(1, -1))
