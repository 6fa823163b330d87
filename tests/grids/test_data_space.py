import numpy as np
import pytest
import xarray as xr

from conebin.grids.data_space import BACKWARD, OUTSIDE_THETA, OUTSIDE_W, DataSpace


def pixel_centre_pairs(count=100_000):
    random = np.random.default_rng(1)
    first, second = 2.0 * random.integers(-25, 25, (2, count, 3)) + 1
    first[:, 2] = -0.5 - 2 * random.integers(0, 25, count)
    second[:, 2] = -50.5 - 2 * random.integers(0, 25, count)
    return first, second


def test_bins_agree_with_numpys_histogram_over_the_stored_edges():
    space, random = DataSpace(shape=(5, 8, 6)), np.random.default_rng(0)
    w, cos_theta = random.normal(0, 2, (5000, 2)), random.uniform(-1, 1, 5000)
    bins = space.locate(np.column_stack([w, np.ones(5000)]), cos_theta)
    edges = [space.coords()[f"{dim}_edge"] for dim in space.dims]
    expected, _ = np.histogramdd([*w.T, cos_theta], edges)
    counted = np.bincount(bins[bins >= 0], minlength=space.bins)
    assert np.abs(counted - expected.ravel()).sum() <= 4  # two events lie within the tolerance


@pytest.mark.parametrize("shape", [(21, 21, 32), (63, 63, 96), (20, 8, 4)])
@pytest.mark.parametrize("unit", [1, 10, 1000])
def test_float32_and_a_change_of_unit_move_no_event(shape, unit):
    space, (first, second) = DataSpace(shape=shape), pixel_centre_pairs()
    stored = [(r / unit).astype(np.float32).astype(float) * unit for r in (first, second)]
    cos_theta = np.zeros(len(first))
    exact = space.locate(first - second, cos_theta)
    np.testing.assert_array_equal(space.locate(stored[0] - stored[1], cos_theta), exact)


def test_mirrored_events_land_in_mirrored_bins():
    space, (first, second) = DataSpace(), pixel_centre_pairs()
    axes, cos_theta = first - second, np.zeros(len(first))
    bins, mirrored = space.locate(axes, cos_theta), space.locate(axes * [-1, 1, 1], cos_theta)
    np.testing.assert_array_equal(bins < 0, mirrored < 0)
    w1, mirrored_w1 = (np.unravel_index(b[b >= 0], space.shape)[0] for b in (bins, mirrored))
    np.testing.assert_array_equal(w1 + mirrored_w1, 20)


def test_events_without_a_bin_get_their_reason():
    axes = [[1, 0, 0], [0, 0, -1], [5, 0, 1], [0, 0, 1], [0, 0, 1]]
    reasons = DataSpace().locate(axes, [0, 0, 0, 0.99, np.nan])
    assert list(reasons) == [BACKWARD, BACKWARD, OUTSIDE_W, OUTSIDE_THETA, OUTSIDE_THETA]


def test_a_dataset_gives_back_its_data_space():
    space = DataSpace(shape=(7, 4, 9), w_limit=2.3, cos_theta_range=(-0.9, 0.99))
    assert DataSpace.from_dataset(xr.Dataset(coords=space.coords())) == space
