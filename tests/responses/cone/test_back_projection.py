import numpy as np
import pytest

from conebin.grids.directions import separation
from conebin.grids.sky import ImageGrid
from conebin.grids.volume import Volume
from conebin.responses.cone import back_projection
from conebin.responses.cone.back_projection import back_project
from conebin.responses.cone.cones import cones_of
from responses.cone.ideal_camera import ideal_events

FWHM = 6.0


def broadened_cones(cones, directions):
    """Each cone's (1 + (x/a)²)^−3/2, per unit of its length, summed toward `directions`."""
    h = np.radians(FWHM / 2)
    arm = cones.theta - np.radians(separation(cones.axes, directions))
    profile = (1 + (2 ** (2 / 3) - 1) * (arm / h) ** 2) ** -1.5
    return profile @ (1 / np.sqrt(np.sin(cones.theta) ** 2 + h**2))


def test_the_image_is_the_sum_of_the_broadened_cones():
    events, grid = ideal_events([(50, 62)], 40), ImageGrid((60, 50), (30, 25), (40, 60))
    expected = broadened_cones(cones_of(events), grid.points()[:, None]) * grid.cell_sizes()
    image = back_project(events, grid, FWHM)
    assert image == pytest.approx(40 * expected / expected.sum(), rel=0.01)


def test_in_a_volume_cones_open_from_their_own_scatters():
    events = ideal_events([(5, 0, 300)], 40, near=True)
    plane, cones = Volume(((-50, 50), (-50, 50), 300), (40, 40, 1)), cones_of(events)
    expected = broadened_cones(cones, plane.points()[:, None] - cones.apexes)
    image = back_project(events, plane, FWHM)
    assert image == pytest.approx(40 * expected / expected.sum(), rel=0.01)


def test_a_point_source_falls_off_as_one_over_the_angle():
    grid = ImageGrid((61, 1), (61, 1))
    image = back_project(ideal_events([(0, 0)], 15_000, fwhm=0.1), grid, 0.5)
    assert image[33] / image[[36, 39]] == pytest.approx([2, 3], rel=0.1)


@pytest.mark.parametrize("grid", [ImageGrid((15, 15), (40, 40)), ImageGrid.all_sky(10)])
def test_binning_many_cones_leaves_the_image_unchanged(grid, monkeypatch):
    events = ideal_events([(5, 0), (-8, 3)], 30_000, background=10_000)
    binned = back_project(events.chunk(event=15_000), grid, FWHM)
    monkeypatch.setattr(back_projection, "_UNBINNED_EVENTS", 10**9)
    assert np.abs(binned - back_project(events, grid, FWHM)).max() < 0.02 * binned.max()
