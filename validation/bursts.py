"""Bursts at random places: the pulls of what `measure` finds, and its false alarms.

Run as `python -m validation.bursts CAMERA [--runs 200]`.
"""

import argparse

import numpy as np

import conebin as cb
from conebin.events.exposure import timed
from conebin.grids.sky import ImageGrid
from conebin.inference.source.aperture import Aperture, FramedEvents
from conebin.inference.source.timeline import Timeline
from conebin.inference.source.transient import find_transient

ENERGY, EMITTED = (150, 2000), (100, 5000)
BACKGROUND = cb.disc(180, flux=1500).emitting(("power-law", 2), energy=EMITTED)


def share_in_range(index):
    inside, whole = (np.diff(np.power(each, 1.0 - index))[0] for each in (ENERGY, EMITTED))
    return inside / whole


def burst(camera, seed):
    """Every other one is unpolarised. The rest have any degree and angle."""
    random = np.random.default_rng(seed)
    place, index = random.uniform(-25, 25, 2), random.uniform(1.3, 2.3)
    fluence, start, decay = random.uniform([300, 15, 1], [1000, 45, 5])
    degree, angle = random.uniform() * (seed % 2), random.uniform(0, 180)
    source = cb.point(*place, flux=fluence / share_in_range(index)).emitting(
        ("power-law", index),
        energy=EMITTED,
        light_curve=("pulse", start, decay),
        polarisation=(degree, angle),
    )
    events = cb.simulate(camera, source + BACKGROUND, duration=100, events=None, seed=seed)
    found = cb.measure(events, energy=ENERGY, seed=seed)
    truths = {
        "fluence": fluence,
        "stokes_q": degree * np.cos(np.radians(2 * angle)),
        "stokes_u": degree * np.sin(np.radians(2 * angle)),
        "t90": decay * np.log(19),
    }
    row = {name: float((found[name] - t) / found[f"{name}_error"]) for name, t in truths.items()}
    own = found.sel(parameter="index")
    miss = np.hypot((found.alpha - place[0]) * np.cos(np.radians(place[1])), found.delta - place[1])
    return row | {
        "index": float((own.parameter_value - index) / own.parameter_error),
        "inside": float(miss < found.position_error),
        "late": float(found.start) - start,
        "misfit": float(found.spectrum_p_value < 0.05),
        "false": np.nan if degree else float(found.polarisation_degree > found.mdp99),
    }


def is_called_transient(camera, seed):
    """A steady source of any brightness. Every other one has a background that flares."""
    random = np.random.default_rng([seed, 1])
    place, flux = random.uniform(-25, 25, 2), 10 ** random.uniform(1.3, 3.3)
    sky = cb.point(*place, flux=flux).emitting(("power-law", 2), energy=EMITTED) + BACKGROUND
    if seed % 2:
        curve = ("pulse", random.uniform(15, 45), 5)
        sky += cb.disc(180, flux=3000).emitting(("power-law", 2), energy=EMITTED, light_curve=curve)
    events = cb.simulate(camera, sky, duration=100, events=None, seed=seed)
    timeline = Timeline.of(FramedEvents(timed(cb.select_events(events), None, None), "camera"))
    grid = ImageGrid()
    return bool(find_transient(timeline, Aperture(grid, grid.position(place), {ENERGY: 7.0})))


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("camera")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--unpolarised", action="store_true", help="only those")
    given = parser.parse_args()
    camera, step = cb.load_camera(given.camera), 1 + given.unpolarised
    seeds = range(step * given.seed, step * (given.seed + given.runs), step)
    rows = []
    for seed in seeds:
        rows.append(burst(camera, seed))
        print(seed, *(f"{name} {value:+.2f}" for name, value in rows[-1].items()), flush=True)
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    print(f"\n{len(rows)} bursts")
    for name in ("index", "fluence", "stokes_q", "stokes_u", "t90"):
        print(f"Pull of {name}: {columns[name].mean():+.2f} ± {columns[name].std():.2f}")
    print(f"Start: {np.abs(columns['late']).max():.2f} s off at most")
    print(f"Inside the 68% radius: {columns['inside'].mean():.0%}")
    print(f"Spectra with p < 0.05: {columns['misfit'].mean():.1%}")
    unpolarised = columns["false"][~np.isnan(columns["false"])]
    print(f"Unpolarised ones past the 99% level: {unpolarised.sum():.0f} of {len(unpolarised)}")
    called = sum(is_called_transient(camera, seed) for seed in seeds)
    print(f"Steady sources called transients: {called} of {len(seeds)}")


if __name__ == "__main__":
    main()
