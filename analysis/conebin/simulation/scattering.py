"""Compton scattering: Klein-Nishina angles, and energies broadened by the electron's motion."""

from conebin.physics.kinematics import ELECTRON_MASS
from conebin.simulation.bank import (
    COSINE,
    DIRECTION,
    ENERGY,
    PIXEL,
    RECOIL_DIRECTION,
    RECOIL_ENERGY,
    STACK,
    Banks,
    load3,
    store3,
)
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.lane_math import deflect
from conebin.simulation.lanes import (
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
from conebin.simulation.tables import (
    ANGLE_INTERVALS,
    MOMENTA,
    STEPS_PER_ANGLE_ROW,
    Tables,
    energy_step,
)


@kernel
def draw_angles(tables: Tables, banks: Banks, count: int) -> None:
    """Give each flying photon the cosine of its next scatter."""
    bank = banks.flying
    for i in range(0, count, WIDTH):
        row = floor(energy_step(load(bank, ENERGY, i)) * (1 / STEPS_PER_ANGLE_ROW))
        share = uniform(banks.random) * ANGLE_INTERVALS
        interval = floor(share)
        index = row * (ANGLE_INTERVALS + 1) + interval
        low, high = look_up(tables.cosines, 0, index), look_up(tables.cosines, 0, index + 1.0)
        store(bank, COSINE, i, low + (share - interval) * (high - low))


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


@kernel
def scatter(tables: Tables, banks: Banks, count: int) -> None:
    """Turn each flying photon through its angle, and give the energy it loses to an electron."""
    bank = banks.flying
    for i in range(0, count, WIDTH):
        energy, cosine = load(bank, ENERGY, i), load(bank, COSINE, i)
        index = load(bank, PIXEL + STACK, i) * MOMENTA + floor(uniform(banks.random) * MOMENTA)
        share = _energy_share(energy, cosine, look_up(tables.momenta, 0, index))
        before = load3(bank, DIRECTION, i)
        after = deflect(before, cosine, uniform(banks.random))
        store(bank, ENERGY, i, energy * share)
        store(bank, RECOIL_ENERGY, i, energy * (1.0 - share))
        store3(bank, DIRECTION, i, after)
        if tables.electron_range:
            u, v = before[0] - share * after[0], before[1] - share * after[1]
            w = before[2] - share * after[2]
            scale = 1.0 / sqrt(maximum(u * u + v * v + w * w, 1e-20))
            store3(bank, RECOIL_DIRECTION, i, (u * scale, v * scale, w * scale))
