"""Analog flight: where a photon next collides, and how."""

from conebin.simulation.bank import (
    DIRECTION,
    ENDS,
    ENERGY,
    FIRST,
    POOL_ROWS,
    POSITION,
    SECOND,
    WEIGHT,
    load3,
)
from conebin.simulation.compiling import kernel
from conebin.simulation.lane_math import log
from conebin.simulation.readout import has_fired, is_stray, threshold_of
from conebin.simulation.tables import (
    ABSORBED_SHARE,
    ATTENUATION,
    COMPTON_SHARE,
    NEVER,
    STEPS,
    Tables,
    energy_step,
    features,
)
from conebin.simulation.tracing import (
    cross,
    make_ray,
    material_on,
    pixel_at,
    place,
    point_at,
    ray_in,
    reach,
    to_stack,
)
from conebin.support.arrays import Index, Matrix
from conebin.support.lanes import WIDTH, load, look_up, spread, store, uniform, where


@kernel
def fly(tables: Tables, bank: Matrix, random: Index, count: int) -> None:
    """Take each photon to its next collision and decide what happens there."""
    stacks = tables.stacks
    for i in range(0, count, WIDTH):
        ray = make_ray(load3(bank, POSITION, i), load3(bank, DIRECTION, i))
        energy = load(bank, ENERGY, i)
        step = energy_step(energy)
        # Each stack offers a collision of its own, and the nearest one happens.
        nearest, stack, middle = spread(NEVER), spread(0.0), spread(0.0)
        for each in range(tables.stack_count):
            own = ray_in(tables, spread(each), ray)
            crossing = cross(stacks, each, own)
            attenuation = look_up(tables.collisions, ATTENUATION, step + each * STEPS)
            path = -log(uniform(random)) / attenuation
            distance, layer = reach(stacks, spread(each), own, crossing[2] - own[1][2] * path)
            nearer = (path < material_on(stacks, each, own, crossing)) & (distance < nearest)
            nearest, stack = where(nearer, distance, nearest), where(nearer, each, stack)
            middle = where(nearer, layer, middle)
        collides = nearest < NEVER
        position = point_at(ray, where(collides, nearest, 0.0))
        pixel = pixel_at(stacks, stack, to_stack(tables, stack, position), middle)
        place(bank, i, position, pixel, stack)

        kind, column = uniform(random), stack * STEPS + step
        absorbed = look_up(tables.collisions, ABSORBED_SHARE, column)
        lost = collides & (kind > absorbed + look_up(tables.collisions, COMPTON_SHARE, column))
        if features(tables).plain or len(bank) > POOL_ROWS:
            # A history that can no longer become an event is dropped at once.
            sure_to_fire = threshold_of(tables, bank, i, stack) == 0.0
            lost |= collides & sure_to_fire & is_stray(tables, bank, i, pixel, stack)
            lost |= ~collides & ~has_fired(bank, i, SECOND)
            if not features(tables).electron_range:
                lost |= (kind < absorbed) & ~has_fired(bank, i, FIRST)
        else:
            lost |= ~collides
        store(bank, WEIGHT, i, where(lost, 0.0, load(bank, WEIGHT, i)))
        store(bank, ENERGY, i, where(collides, energy, 0.0))
        store(bank, ENDS, i, where(~collides | (kind < absorbed), 1.0, 0.0))
