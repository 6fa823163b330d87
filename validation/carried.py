"""A carried camera: does a source at the stated detection limit get listed 19 times in 20?

The events come from geometry alone: a small camera that sees all round, with a Gaussian ARM.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation
from validation.observations import arguments

import conebin as cb

ROOM = "-4000:4000,-3000:3000,0:2000"
SECONDS = 100.0


def walk(time):
    """Round a figure of eight, turning and nodding."""
    turn = 2 * np.pi * time / SECONDS
    places = np.column_stack([3500 * np.cos(turn), 2000 * np.sin(2 * turn), 1000 + 0 * turn])
    return places, Rotation.from_euler("xz", np.column_stack([0.4 * np.sin(5 * turn), 1 + turn]))


def path_table():
    time = np.linspace(0, SECONDS, 401)
    places, turns = walk(time)
    names = ["time", "x_mm", "y_mm", "z_mm", "qx", "qy", "qz", "qw"]
    return pd.DataFrame(np.column_stack([time, places, turns.as_quat()]), columns=names)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def observe(sources, background, seed, fwhm=10.0):
    """`sources` maps each place to its counts at 1 m. The background comes from all round."""
    rng = np.random.default_rng(seed)
    times = [rng.uniform(0, SECONDS, background)]
    toward = [rng.normal(size=(background, 3))]
    fine = np.linspace(0, SECONDS, 20_000, endpoint=False)
    for place, strength in sources.items():
        rates = strength * 1e6 / ((place - walk(fine)[0]) ** 2).sum(axis=1) / len(fine)
        time = np.repeat(fine, rng.poisson(rates))
        times.append(time + rng.uniform(0, fine[1], len(time)))
        places, turns = walk(times[-1])
        toward.append(turns.inv().apply(place - places))
    time, toward = np.concatenate(times), unit(np.concatenate(toward))
    theta = np.radians(15 + 100 * rng.beta(2, 3, len(time)))[:, None]
    sideways = unit(np.cross(toward, rng.normal(size=toward.shape)))
    first = rng.uniform(-5, 5, toward.shape)
    second = first - 20 * (np.cos(theta) * toward + np.sin(theta) * sideways)
    measured = theta[:, 0] + rng.normal(0, np.radians(fwhm) / 2.3548, len(time))
    e2 = 662 / (1 + 662 / 511 * (1 - np.cos(measured)))
    names = ["time", "x1", "y1", "z1", "e1", "x2", "y2", "z2", "e2"]
    table = pd.DataFrame(np.column_stack([time, first, 662 - e2, second, e2]), columns=names)
    return cb.read_events(table.sort_values("time"), length_unit="mm", energy_unit="keV")


def image(events, **options):
    options = {"volume": ROOM, "voxels": (24, 18, 6), "path": path_table()} | options
    return cb.reconstruct(events, energy=(600, 700), methods="back-projection", **options)


def main():
    runs = arguments(__doc__, 10).runs
    warnings.simplefilter("ignore", cb.ConebinWarning)
    rng = np.random.default_rng(0)
    for background in (100, 1500):
        limits = image(observe({}, background, 0), arm=10)["detectable"]
        for share in (1, 0.4):
            listed = 0
            for run in range(runs):
                limit = limits[tuple(rng.integers(limits.shape))]
                place = tuple(float(limit[axis]) for axis in "xyz")
                found = image(observe({place: share * float(limit)}, background, run + 1), arm=10)
                listed += found.sizes["source"] > 0
            print(f"{background} background events, {share:g} of the limit: {listed} of {runs}")


if __name__ == "__main__":
    main()
