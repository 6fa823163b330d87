"""All that a collision sets free: electrons, X-rays, bremsstrahlung and annihilation photons.

They are followed as in nature, to their ends, before the history's own photon flies on.
"""

from conebin.physics.kinematics import ELECTRON_MASS
from conebin.simulation.bank import (
    ABSORBED,
    BATCH,
    DIRECTION,
    ELECTRONS,
    ENERGY,
    ORIGIN,
    PHOTONS,
    PIXEL,
    POOL_ROWS,
    POSITION,
    RECOIL_DIRECTION,
    RECOIL_ENERGY,
    STACK,
    STAGED,
    WEIGHT,
    Banks,
    lane_numbers,
    load3,
    pack,
    sift,
    store3,
    variable,
)
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.electrons import LOST, MOMENT, advance, boosted
from conebin.simulation.flight import fly
from conebin.simulation.lane_math import deflect, where3
from conebin.simulation.readout import credit_on_the_spot
from conebin.simulation.scattering import scatter
from conebin.simulation.tables import (
    PAIR_SHARE,
    STEPS,
    X_RAY_ENERGY,
    X_RAY_SHARE,
    X_RAYS,
    Features,
    Tables,
    energy_step,
)
from conebin.simulation.tracing import place, to_stack
from conebin.support.arrays import Index, Matrix
from conebin.support.lanes import (
    WIDTH,
    LaneMask,
    Lanes,
    bits,
    load,
    look_up,
    maximum,
    minimum,
    spread,
    store,
    uniform,
    where,
)


@inlined
def _absorb(tables: Tables, random: Index, stack: Lanes, energy: Lanes) -> tuple[LaneMask, Lanes]:
    """Which absorptions make a pair, and the energy of the photons that each gives off, or 0."""
    column, photon = stack * STEPS + energy_step(energy), spread(0.0)
    pair = uniform(random) < look_up(tables.collisions, PAIR_SHARE, column)
    kind = uniform(random)
    for line in range(X_RAYS - 1, -1, -1):
        x_ray = look_up(tables.stacks, X_RAY_ENERGY + line, stack)
        if bits(x_ray > 0.0):
            chosen = kind < look_up(tables.collisions, X_RAY_SHARE + line, column)
            photon = where(chosen, x_ray, photon)
    return pair, where(pair, ELECTRON_MASS, photon)


@inlined
def _photoelectron_cosine(random: Index, energy: Lanes) -> Lanes:
    """Sauter's leading term: sin²θ in the electron's frame, which is the median of three."""
    a, b, c = uniform(random), uniform(random), uniform(random)
    return boosted(energy, 2.0 * maximum(minimum(a, b), minimum(maximum(a, b), c)) - 1.0)


@kernel
def _release(
    tables: Tables, banks: Banks, bank: Matrix, count: int, row: int, electrons: int, photons: int
) -> tuple[int, int]:
    """Add to the pools what the energies in `row` of a bank become; the pools' new sizes."""
    staged, random = banks.pools[STAGED], banks.random
    for i in range(0, count, WIDTH):
        energy, stack = load(bank, row, i), load(bank, PIXEL + STACK, i)
        direction = load3(bank, DIRECTION if row == ENERGY else RECOIL_DIRECTION, i)
        frees = (energy > 0.0) & (load(bank, WEIGHT, i) > 0.0)
        absorbed = frees if row == ENERGY else frees & (load(bank, ENERGY, i) == 0.0)
        is_pool = len(bank) == POOL_ROWS
        store(staged, ORIGIN, 0, load(bank, ORIGIN, i) if is_pool else lane_numbers(banks) + i)
        position, pair, first = load3(bank, POSITION, i), energy < 0.0, energy
        if bits(absorbed):
            pair, photon = _absorb(tables, random, stack, energy)
            pair, photon = pair & absorbed, where(absorbed, photon, 0.0)
            energy -= where(pair, 2.0 * photon, photon)
            first = where(pair, energy * uniform(random), energy)
            way = deflect(direction, 2.0 * uniform(random) - 1.0, uniform(random))
            store3(staged, POSITION, 0, position)
            store(staged, ENERGY, 0, photon)
            store(staged, WEIGHT, 0, 1.0)
            for chosen, sign in ((photon > 0.0, 1.0), (pair, -1.0)):
                store3(staged, DIRECTION, 0, (sign * way[0], sign * way[1], sign * way[2]))
                photons = pack(banks, staged, 0, chosen, banks.pools[PHOTONS], photons, POOL_ROWS)
            onward = deflect(direction, _photoelectron_cosine(random, first), uniform(random))
            direction = where3(absorbed, onward, direction)
        place(staged, 0, to_stack(tables, stack, position), load3(bank, PIXEL, i), stack)
        store3(staged, DIRECTION, 0, to_stack(tables, stack, direction))
        store(staged, LOST, 0, 0.0)
        store(staged, MOMENT, 0, 0.0)
        for chosen, share in ((frees, first), (pair, energy - first)):
            store(staged, ENERGY, 0, share)
            electrons = pack(banks, staged, 0, chosen, banks.pools[ELECTRONS], electrons, POOL_ROWS)
    return electrons, photons


@inlined
def deposit(tables: Tables, banks: Banks, bank: Matrix, count: int, row: int) -> None:
    """Leave in the histories' pixels their RECOIL_ENERGY, or the ENERGY of absorbed photons.

    A recoil that leaves its photon no energy is an absorption too.
    """
    _deposit(tables.features, tables, banks, bank, count, row)


@inlined
def _deposit(
    given: Features | None, tables: Tables, banks: Banks, bank: Matrix, count: int, row: int
) -> None:
    if (
        given is None
    ):  # a test of an argument, so that a plain camera never compiles the other branch
        credit_on_the_spot(tables, bank, count, row)
    else:
        follow(tables, banks, bank, count, row)


@kernel
def follow(tables: Tables, banks: Banks, bank: Matrix, count: int, row: int) -> None:
    none, recoils, absorptions = variable(0), variable(RECOIL_ENERGY), variable(ENERGY)
    flying, ended = banks.pools[PHOTONS], banks.pools[ABSORBED]
    electrons, photons = _release(tables, banks, bank, count, row, none, none)
    while electrons or photons:
        if photons and (photons >= min(electrons, BATCH)):
            store(flying, WEIGHT, photons, 0.0)
            fly(tables, flying, banks.random, photons)
            photons, absorbed = sift(tables, banks, flying, photons, ended, none)
            scatter(tables, flying, banks.random, photons)
            electrons, _ = _release(tables, banks, flying, photons, recoils, electrons, none)
            electrons, photons = _release(
                tables, banks, ended, absorbed, absorptions, electrons, photons
            )
        electrons, photons = advance(tables, banks, bank, electrons, photons)
