"""Compton scattering: Klein-Nishina angles, and energies broadened by the electron's motion."""

from conebin.physics.kinematics import ELECTRON_MASS
from conebin.simulation.bank import (
    DIRECTION,
    ENERGY,
    PIXEL,
    RECOIL_DIRECTION,
    RECOIL_ENERGY,
    STACK,
    load3,
    store3,
)
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.lane_math import Triple, deflect
from conebin.simulation.tables import (
    ANGLE_INTERVALS,
    MOMENTA,
    STEPS_PER_ANGLE_ROW,
    Tables,
    energy_step,
    features,
)
from conebin.support.arrays import Index, Matrix
from conebin.support.lanes import (
    WIDTH,
    Lanes,
    floor,
    load,
    look_up,
    maximum,
    sqrt,
    store,
    uniform,
    where,
)


@inlined
def _draw_cosine(tables: Tables, random: Index, energy: Lanes) -> Lanes:
    row = floor(energy_step(energy) * (1 / STEPS_PER_ANGLE_ROW))
    share = uniform(random) * ANGLE_INTERVALS
    interval = floor(share)
    index = row * (ANGLE_INTERVALS + 1) + interval
    low, high = look_up(tables.cosines, 0, index), look_up(tables.cosines, 0, index + 1.0)
    return low + (share - interval) * (high - low)


@inlined
def _energy_share(energy: Lanes, cosine: Lanes, momentum: Lanes) -> Lanes:
    """E′/E off an electron with this momentum (mₑc) along the transfer (Ribberfors 1975)."""
    at_rest = 1.0 / (1.0 + energy * (1 / ELECTRON_MASS) * (1.0 - cosine))
    t = momentum * momentum
    # The discriminant over t, in a form that keeps its digits for slow electrons.
    transfer = (1.0 - at_rest) * (1.0 - at_rest) + 2.0 * at_rest * (1.0 - cosine)
    root = sqrt(maximum(transfer - t * at_rest * at_rest * (1.0 - cosine * cosine), 0.0))
    moving = at_rest * (1.0 - t * at_rest * cosine + momentum * root)
    moving /= 1.0 - t * at_rest * at_rest
    # A bound electron has no energy to give the photon.
    return where(moving < 1.0, moving, at_rest)


@inlined
def draw_share(tables: Tables, random: Index, stack: Lanes, energy: Lanes, cosine: Lanes) -> Lanes:
    """The share of its energy that a photon keeps when it scatters so in the stack."""
    index = stack * MOMENTA + floor(uniform(random) * MOMENTA)
    return _energy_share(energy, cosine, look_up(tables.momenta, 0, index))


@inlined
def recoil(
    tables: Tables, bank: Matrix, i: int, energy: Lanes, share: Lanes, before: Triple, after: Triple
) -> None:
    """Send the photon on with its share of the energy, and give the rest to an electron."""
    store(bank, ENERGY, i, energy * share)
    store(bank, RECOIL_ENERGY, i, energy * (1.0 - share))
    store3(bank, DIRECTION, i, after)
    if features(tables).electron_range:
        u, v = before[0] - share * after[0], before[1] - share * after[1]
        w = before[2] - share * after[2]
        scale = 1.0 / sqrt(maximum(u * u + v * v + w * w, 1e-20))
        store3(bank, RECOIL_DIRECTION, i, (u * scale, v * scale, w * scale))


@kernel
def scatter(tables: Tables, bank: Matrix, random: Index, count: int) -> None:
    """Scatter each photon where it is."""
    for i in range(0, count, WIDTH):
        energy, before = load(bank, ENERGY, i), load3(bank, DIRECTION, i)
        cosine = _draw_cosine(tables, random, energy)
        share = draw_share(tables, random, load(bank, PIXEL + STACK, i), energy, cosine)
        recoil(tables, bank, i, energy, share, before, deflect(before, cosine, uniform(random)))
