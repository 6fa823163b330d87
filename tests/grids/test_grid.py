import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from conebin import InputError
from conebin.grids.directions import separation, to_angles, to_vector
from conebin.grids.sky import ImageGrid
from conebin.grids.volume import Volume

centres = st.tuples(st.floats(-360, 360), st.floats(-90, 90))


def test_the_axis_is_z_and_alpha_grows_toward_x():
    np.testing.assert_allclose(to_vector([90, 0, 0], [0, 90, 0]), np.eye(3), atol=1e-15)


@given(st.floats(-179, 179), st.floats(-89, 89))
def test_angles_survive_a_round_trip(alpha, delta):
    assert to_angles(to_vector(alpha, delta)) == pytest.approx((alpha, delta), abs=1e-9)


def test_an_all_sky_grid_covers_four_pi():
    assert ImageGrid.all_sky(7).cell_sizes().sum() == pytest.approx(4 * np.pi)


@given(centres)
def test_any_centre_is_the_middle_pixel_and_each_pixel_holds_its_own_centre(centre):
    grid = ImageGrid(shape=(5, 3), size=(20, 9), centre=centre, frame="icrs")
    assert separation(grid.points()[7], to_vector(*centre)) < 1e-9
    assert list(grid.locate(grid.points())) == list(range(15))
    assert grid.locate(-to_vector(*centre)) == -1


@given(centres)
def test_a_dataset_gives_back_its_grid(centre):
    grid = ImageGrid(shape=(4, 7), size=(11.3, 60), centre=centre, frame="galactic")
    assert ImageGrid.from_dataset(xr.Dataset(coords=grid.coords(), attrs=grid.attrs())) == grid


def test_a_plane_is_one_voxel_thick():
    plane = Volume(((-10, 10), (0, 4), 50), (4, 2, 9))
    assert plane.shape == (4, 2, 1)
    assert plane.points()[0].tolist() == [-7.5, 1, 50]
    assert Volume.from_dataset(xr.Dataset(coords=plane.coords())) == plane


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"shape": (10**5, 10**5)}, "limit is 4,000,000"),
        ({"shape": (0, 3)}, "no pixels"),
        ({"size": (float("nan"), 10)}, "does not fit"),
        ({"centre": (0, 120)}, "longitude first"),
        ({"frame": "galatic"}, "Did you mean 'galactic'"),
    ],
)
def test_an_impossible_grid_is_refused_with_its_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        ImageGrid(**settings)
