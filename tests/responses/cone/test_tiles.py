import numpy as np
import pytest

from conebin.events.arm_profile import ANGLES, ArmProfile
from conebin.grids.directions import separation
from conebin.grids.sky import ImageGrid
from conebin.responses.cone.cones import cones_of
from conebin.responses.cone.kernels import Points
from conebin.responses.cone.tiles import Tiles
from responses.cone.ideal_camera import ideal_events


@pytest.mark.parametrize(
    ("grid", "fwhm"),
    [
        (ImageGrid((20, 20), (30, 30)), 3),
        (ImageGrid((12, 12), (3, 3), (5, 0)), 1),
        (ImageGrid((10, 8), (60, 40), (100, 65)), 3),
        (ImageGrid.all_sky(15), 40),
        (ImageGrid((1, 1), (1, 1)), 5),
    ],
)
def test_tiles_give_the_sum_over_every_cone_at_every_cell(grid, fwhm):
    cones = cones_of(ideal_events([(5, 0), (-8, 3)], 4_000, background=4_000))
    weights = np.random.default_rng(1).uniform(1, 9, len(cones))
    points, profile = Points.of_cells(grid), ArmProfile(fwhm, 2 / 3)
    arms = cones.theta - np.radians(separation(cones.axes, grid.points()[:, None]))
    expected = np.interp(arms, ANGLES, profile.table(points.blurs())[0]) @ weights
    found = Tiles(points, profile).sums(cones, weights)
    assert np.abs(found - expected).max() < 0.02 * expected.max()
    assert found.sum() == pytest.approx(expected.sum(), rel=0.005)
