"""Cameras of several kinds, and the checks that tests of transport share."""

import numpy as np
from scipy import stats

from conebin import load_camera
from conebin.cameras.camera import Camera
from conebin.grids.binning import Binning
from conebin.grids.data_space import DataSpace
from conebin.grids.sky import ImageGrid
from conebin.simulation.weighted import tally_pixels

CAESIUM = 661.657
REFERENCE = load_camera("reference")


def real_camera(*layers, **settings):
    return Camera.model_validate({"layers": layers, **settings})


def camera(*layers, **settings):
    """With the idealisations that closed forms and the Klein-Nishina integral share."""
    return real_camera(*layers, **{"electron_range": False, "order": "height"} | settings)


def layer(material, role, size, thickness, pitch=None, **more):
    return dict(material=material, role=role, size=size, thickness=thickness, pitch=pitch, **more)


# No symmetry, thresholds, thick pixels and a cover over one side.
LOPSIDED = camera(
    layer("GAGG", "scatterer", [40, 30], 5, 2.5, offset=[8, -4], threshold=20,
          resolution={"statistical": 1.5}),
    layer("BGO", "absorber", 60, 20, 6, top=-20, threshold=30, resolution={"statistical": 1.8}),
    layer("Al", "passive", [40, 80], 4, top=8, offset=[-10, 0]),
)  # fmt: skip
# One crystal that senses depth.
BLOCK = camera(
    layer("Ge", "both", 40, 4, 4, count=8, spacing=4, threshold=15, resolution={"constant": 3})
)
WITH_ELECTRONS = REFERENCE.model_copy(update={"electron_range": True})
# Two crystals that sense depth, one of them askew, and cannot know the order of their hits.
CRYSTALS = real_camera(
    *(layer("CZT", "both", 20, 10, 2, offset=[x, 0], turn=turn, depth_sigma=0.5, threshold=25,
            resolution={"constant": 5}) for x, turn in ((-13, [0, 0, 0]), (13, [20, -10, 30]))),
    most_hits=5,
)  # fmt: skip
# Two heads that face each other across the origin.
HEADS = real_camera(
    layer("Si", "scatterer", 40, 4, 2, top=-30, threshold=15, resolution={"constant": 3}),
    layer("GAGG", "absorber", 60, 15, 5, top=-50, threshold=40, resolution={"statistical": 1.5}),
    heads=[{}, {"turn": [0, 180, 0], "shift": [5, 0, 0]}],
)


def one_direction(position, space=None):
    """A binning whose only pixel is as good as a point."""
    return Binning(ImageGrid((1, 1), (1e-3, 1e-3), position), space or DataSpace())


def weighted_areas(camera, lines, binning, photons, seed=1):
    """For the first line and pixel: cm² by (band, bin), and the variance of one cm² of them."""
    windows = [camera.energy_window(line) for line in lines]
    tally = tally_pixels(
        camera, lines[0], windows, binning, [0], photons, np.random.SeedSequence(seed)
    )
    exposure = tally.exposure[0]
    return tally.weights[0] / exposure, tally.squares[0] / tally.total[0] / exposure


def chi_squared_chance(one, other, variance):
    """The chance of so large a difference between two histograms."""
    return stats.chi2.sf(np.sum((one - other) ** 2 / variance), np.size(variance))
