"""Electrons: they slow down, scatter and radiate, from pixel to pixel and across gaps.

An electron loses energy continuously. It flies straight for a random distance and then turns by a
fixed angle, as often as its true scattering power asks. Such flights have no memory, so cutting one
short at a pixel's face is exact. Electrons keep their place and direction along their stack's axes.
"""

from conebin.physics.kinematics import ELECTRON_MASS
from conebin.simulation.bank import (
    DIRECTION,
    ELECTRONS,
    ENERGY,
    ORIGIN,
    PHOTONS,
    PIXEL,
    POOL_ROWS,
    POSITION,
    STACK,
    STAGED,
    WEIGHT,
    Banks,
    lane_numbers,
    load3,
    pack,
    store3,
)
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.lane_math import Triple, deflect, exp, log, where3
from conebin.simulation.readout import credit
from conebin.simulation.tables import (
    CELL,
    LOWEST_ENERGY,
    NEVER,
    RADIATING,
    RANGE,
    SLOWING,
    STEPS,
    STRAYING,
    Tables,
    energy_step,
    features,
)
from conebin.simulation.tracing import (
    Ray,
    cross,
    from_stack,
    make_ray,
    material_on,
    pixel_at,
    place,
    point_at,
    ray_in,
    reach,
    to_pixel_edge,
    to_stack,
)
from conebin.support.arrays import Index, Matrix
from conebin.support.lanes import (
    WIDTH,
    LaneMask,
    Lanes,
    bits,
    load,
    look_up,
    lowest_bit,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
    uniform,
    where,
)

# Rows of the electrons' pool: the energy left in the present pixel, and that times its height.
LOST, MOMENT = WEIGHT, WEIGHT + 1

_LONGEST_FLIGHT = 0.12  # on average, as a share of the range; the turns shrink to match
_SLOWEST = 15.0  # keV; slower electrons get about 1 µm far in a solid
_ENTRY = 2e-3  # mm of material, which settles the pixel that an electron enters


@inlined
def boosted(energy: Lanes, cosine: Lanes) -> Lanes:
    """The cosine to an electron's flight, of a direction that has `cosine` in its own frame."""
    speed = sqrt(energy * (energy + 2 * ELECTRON_MASS)) / (energy + ELECTRON_MASS)
    return (cosine + speed) / (1.0 + speed * cosine)


@inlined
def _clearance(stacks: Matrix, stack: Lanes, pixel: Triple, position: Triple) -> Lanes:
    """The distance to the nearest face of the pixel."""
    x = 0.5 * look_up(stacks, CELL, stack) - abs(position[0] - pixel[0])
    y = 0.5 * look_up(stacks, CELL + 1, stack) - abs(position[1] - pixel[1])
    z = 0.5 * look_up(stacks, CELL + 2, stack) - abs(position[2] - pixel[2])
    return maximum(minimum(minimum(x, y), z), 0.0)


@inlined
def _next_material(tables: Tables, ray: Ray) -> tuple[Lanes, Lanes, Lanes]:
    """The distance to the next material, its stack, and the middle of its layer."""
    nearest, found, found_middle = spread(NEVER), spread(0.0), spread(0.0)
    for stack in range(tables.stack_count):
        own = ray_in(tables, spread(stack), ray)
        crossing = cross(tables.stacks, stack, own)
        entry = maximum(_ENTRY, 1e-4 * abs(own[2][2]))  # flat rays resolve less
        enters = material_on(tables.stacks, stack, own, crossing) > entry
        distance, middle = reach(tables.stacks, spread(stack), own, crossing[2] - own[1][2] * entry)
        nearer = enters & (distance < nearest)
        nearest = where(nearer, maximum(distance, entry), nearest)
        found, found_middle = where(nearer, stack, found), where(nearer, middle, found_middle)
    return nearest, found, found_middle


@inlined
def _cross_over(tables: Tables, pool: Matrix, i: int, leaves: LaneMask) -> LaneMask:
    """Move the electrons that leave their pixel into the next; which of them find none."""
    position, direction = load3(pool, POSITION, i), load3(pool, DIRECTION, i)
    old = load(pool, PIXEL + STACK, i)
    ray = make_ray(from_stack(tables, old, position), from_stack(tables, old, direction))
    distance, stack, middle = _next_material(tables, ray)
    moves = leaves & (distance < NEVER)
    there = to_stack(tables, stack, point_at(ray, where(moves, distance, 0.0)))
    pixel = where3(moves, pixel_at(tables.stacks, stack, there, middle), load3(pool, PIXEL, i))
    place(pool, i, where3(moves, there, position), pixel, where(moves, stack, old))
    store3(pool, DIRECTION, i, where3(moves, to_stack(tables, stack, ray[1]), direction))
    return leaves & ~moves


@inlined
def _radiate(tables: Tables, banks: Banks, i: int, may: LaneMask, span: Lanes, photons: int) -> int:
    """Bremsstrahlung, whose intensity falls evenly to 0 at the electron's energy."""
    pool, staged, random = banks.pools[ELECTRONS], banks.pools[STAGED], banks.random
    energy, stack = load(pool, ENERGY, i), load(pool, PIXEL + STACK, i)
    photon = LOWEST_ENERGY * exp(span * uniform(random))
    emits = may & (photon < energy * uniform(random))
    cosine = boosted(energy, 2.0 * uniform(random) - 1.0)
    direction = deflect(load3(pool, DIRECTION, i), cosine, uniform(random))
    store3(staged, POSITION, 0, from_stack(tables, stack, load3(pool, POSITION, i)))
    store3(staged, DIRECTION, 0, from_stack(tables, stack, direction))
    store(staged, ENERGY, 0, photon)
    store(staged, ORIGIN, 0, load(pool, ORIGIN, i))
    store(staged, WEIGHT, 0, 1.0)
    store(pool, ENERGY, i, where(emits, energy - photon, energy))
    return pack(banks, staged, 0, emits, banks.pools[PHOTONS], photons, POOL_ROWS)


@inlined
def _settle(tables: Tables, pool: Matrix, i: int, chosen: int, histories: Matrix) -> None:
    """Credit what the chosen electrons left in their pixels, and end those of lost histories."""
    while chosen:
        k, chosen = i + lowest_bit(chosen), chosen & (chosen - 1)
        lost, column = pool[LOST, k], int(pool[ORIGIN, k])
        if lost > 0:
            pixel = pool[PIXEL, k], pool[PIXEL + 1, k], pool[PIXEL + 2, k]
            stack = int(pool[PIXEL + STACK, k])
            credit(tables, histories, column, pixel, stack, lost, pool[MOMENT, k] / lost)
        pool[LOST, k] = pool[MOMENT, k] = 0
        if histories[WEIGHT, column] == 0:
            pool[ENERGY, k] = 0


@inlined
def _fly(tables: Tables, pool: Matrix, i: int, random: Index) -> tuple[LaneMask, LaneMask, Lanes]:
    """One flight. Which electrons reach a face, which may radiate, and ln(energy / lowest)."""
    stacks, table = tables.stacks, tables.collisions
    pixel, stack = load3(pool, PIXEL, i), load(pool, PIXEL + STACK, i)
    energy, ray = (
        load(pool, ENERGY, i),
        make_ray(load3(pool, POSITION, i), load3(pool, DIRECTION, i)),
    )
    column = stack * STEPS + energy_step(energy)
    path, straying = look_up(table, RANGE, column), look_up(table, STRAYING, column)
    # Diffusion carries it along one axis with a variance of path² / (3 straying); allow three σ.
    farthest = path * minimum(sqrt(3.0 / straying), 1.0)
    stays = (farthest <= _clearance(stacks, stack, pixel, ray[0])) | (energy < _SLOWEST)

    mean = minimum(features(tables).electron_turn / straying, _LONGEST_FLIGHT)
    free = path * (1.0 - exp(mean * log(uniform(random))))
    to_edge = to_pixel_edge(stacks, stack, pixel, ray)
    leaves = ~stays & (to_edge < free)
    distance = where(stays, 0.0, minimum(free, to_edge))
    kept = 1.0 - (distance + where(leaves, _ENTRY, 0.0)) / path
    loss = energy * where(stays, 1.0, 1.0 - exp(look_up(table, SLOWING, column) * log(kept)))

    # Candidates have a spectrum of 1/k at twice the mean intensity, and `_radiate` thins them.
    span = maximum(log(energy * (1 / LOWEST_ENERGY)), 0.0)
    share = -log(uniform(random)) / (2.0 * look_up(table, RADIATING, column) * span * loss)
    radiates, share = share < 1.0, minimum(share, 1.0)
    leaves &= ~radiates
    position, loss = point_at(ray, distance * share), loss * share

    turned = deflect(ray[1], 1.0 - mean * straying, uniform(random))
    store3(pool, DIRECTION, i, where3(leaves | radiates, ray[1], turned))
    store3(pool, POSITION, i, position)
    store(pool, ENERGY, i, energy - loss)
    store(pool, LOST, i, load(pool, LOST, i) + loss)
    height = 0.5 * (ray[0][2] + position[2]) - pixel[2]
    store(pool, MOMENT, i, load(pool, MOMENT, i) + loss * height)
    return leaves, radiates, span


@kernel
def advance(
    tables: Tables, banks: Banks, histories: Matrix, electrons: int, photons: int
) -> tuple[int, int]:
    """Take the pool's electrons one flight on; the new numbers of electrons and of photons."""
    pool, kept = banks.pools[ELECTRONS], 0
    for i in range(0, electrons, WIDTH):
        alive = lane_numbers(banks) < electrons - i
        leaves, radiates, span = _fly(tables, pool, i, banks.random)
        if bits(alive & radiates):
            photons = _radiate(tables, banks, i, alive & radiates, span, photons)
        done = bits(alive & (leaves | ~(load(pool, ENERGY, i) > 0.0)))
        if done:
            _settle(tables, pool, i, done, histories)
        alive &= load(pool, ENERGY, i) > 0.0
        if bits(alive & leaves):
            alive &= ~_cross_over(tables, pool, i, alive & leaves)
        kept = pack(banks, pool, i, alive, pool, kept, POOL_ROWS)
    return kept, photons
