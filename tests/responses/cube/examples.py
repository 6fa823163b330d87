"""Binnings and events small enough for many tests."""

from functools import cache

import numpy as np

from conebin.cameras.load import load_camera
from conebin.grids.binning import Binning
from conebin.grids.data_space import DataSpace
from conebin.grids.sky import ImageGrid
from conebin.simulation.simulate import simulate
from conebin.simulation.sky import disc, point

# Pixel centres lie at 0°, ±4° and ±8°.
TINY = Binning(ImageGrid((5, 5), (20, 20)), DataSpace((7, 7, 16)), events=20_000)
TINY_TOML = "[image]\npixels = 5\nfield = 20\n[data]\nbins = [7, 7, 16]\n"


@cache
def flood(seed=1, events=60_000):
    return simulate(load_camera("reference"), disc(15), events=events, seed=seed)


@cache
def point_run(alpha, delta, events=20_000):
    seed = int(1000 * (alpha + 90) + delta + 90)
    return simulate(load_camera("reference"), point(alpha, delta), events=events, seed=seed)


def areas(response):
    """t(v, u) in cm²."""
    return (response.probability * response.sensitivity).values.astype(float)


def chi_square(first, second):
    """χ² per bin of the difference of two responses' t(v, u), by their own counting noise."""
    mean = (areas(first) + areas(second)) / 2
    # One effective event's worth of area, in each pixel.
    quanta = [(each.sensitivity / each.effective_events).values for each in (first, second)]
    noise = sum(quanta)[..., None, None, None]
    filled = mean > 10 * noise
    assert filled.sum() > 100
    return np.mean((areas(first) - areas(second))[filled] ** 2 / (mean * noise)[filled])
