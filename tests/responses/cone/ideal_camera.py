"""Events made from geometry alone, with a known ARM, independent of the photon transport."""

import numpy as np

from conebin.events.table import POINTING, cone_axes, make_events
from conebin.grids.directions import to_angles, to_vector

ENERGY, ELECTRON_MASS = 662.0, 510.999


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def ideal_events(sources, count, *, fwhm=3.0, background=0, near=False, seed=0):
    """`count` events shared evenly among `sources`, plus `background` events from all round.

    Sources are (α, δ), or (x, y, z) in mm if `near`. Scatters fill a 100 mm cube, and the ARM is
    Gaussian.
    """
    rng = np.random.default_rng(seed)
    total = count + background
    apexes = rng.uniform(-50, 50, (total, 3))
    origins = unit(rng.normal(size=(total, 3)))
    if count:
        places = np.resize(np.array(sources, float), (count, 3 if near else 2))
        origins[:count] = unit(places - apexes[:count]) if near else to_vector(*places.T)
    theta = np.radians(15 + 100 * rng.beta(2, 3, total))[:, None]
    sideways = unit(np.cross(origins, rng.normal(size=(total, 3))))
    axes = np.cos(theta) * origins + np.sin(theta) * sideways
    measured = theta[:, 0] + rng.normal(0, np.radians(fwhm) / 2.3548, total)
    e2 = ENERGY / (1 + ENERGY / ELECTRON_MASS * (1 - np.cos(measured)))
    columns = dict(zip(("x1", "y1", "z1"), apexes.T, strict=True))
    columns |= dict(zip(("x2", "y2", "z2"), (apexes - 40 * axes).T, strict=True))
    return make_events(columns | {"e1": ENERGY - e2, "e2": e2})


def seen_while_tumbling(events, seed=0):
    """Galactic `events` as a camera records them that has a random attitude at each."""
    rng = np.random.default_rng(seed)
    z = unit(rng.normal(size=(events.sizes["event"], 3)))
    x = unit(np.cross(z, rng.normal(size=z.shape)))
    columns = {"e1": events["e1"].values, "e2": events["e2"].values}
    for hit in "12":
        place = np.column_stack([events[axis + hit] for axis in "xyz"])
        for name, axis in zip("xyz", (x, np.cross(z, x), z), strict=True):
            columns[name + hit] = (place * axis).sum(axis=1)
    return make_events(columns | dict(zip(POINTING, (*to_angles(x), *to_angles(z)), strict=True)))


def seen_by_two_planes(events, *, partly_absorbed=0.0, seed=0):
    """Only cone axes within 35° of +z, with some photons leaving before they are absorbed."""
    rng = np.random.default_rng(seed)
    events = events.isel(event=cone_axes(events)[:, 2] > np.cos(np.radians(35)))
    count = events.sizes["event"]
    absorbed = np.where(rng.random(count) < partly_absorbed, rng.uniform(0.5, 0.9, count), 1)
    return events.assign(e2=events["e2"] * absorbed)
