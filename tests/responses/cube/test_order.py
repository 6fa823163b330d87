"""A response is read by its labels, whatever xarray has done to it."""

import numpy as np
import pytest
import xarray as xr

import conebin as cb
from conebin.responses.cube.dataset import Layout, in_order
from responses.cube.examples import TINY

DIMS = ("line", "band", "alpha", "delta", "w1", "w2", "cos_theta", "alpha_edge", "w1_edge")


@pytest.fixture(scope="module")
def response():
    return cb.build_response(line=[661.657, 356, 511], binning=TINY, events=3000)


@pytest.mark.parametrize("dim", DIMS)
def test_a_reversed_or_shuffled_response_is_put_back(response, dim):
    for order in (slice(None, None, -1), np.roll(np.arange(response.sizes[dim]), 1)):
        changed = response.isel({dim: order})
        xr.testing.assert_identical(in_order(changed), response)
        with pytest.raises(cb.InputError, match=f"out of order along {dim}"):
            Layout.from_dataset(changed)


def test_a_transposed_and_sorted_response_on_disk_is_put_back(response):
    changed = response.chunk(alpha=1).sortby(["line", "band"]).sortby("delta", ascending=False)
    xr.testing.assert_identical(in_order(changed.transpose()), response)


def test_new_labels_move_the_values(response):
    mirrored = in_order(response.assign_coords(alpha=-response.alpha))
    np.testing.assert_array_equal(mirrored.probability, response.probability[:, ::-1])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda r: r.sel(alpha=slice(-4, 4)), "cut along alpha"),
        (lambda r: r.isel(cos_theta=slice(None, None, 2)), "cut along cos_theta"),
        (lambda r: r.isel(line=0), "cut along line"),
        (lambda r: r.isel(delta=[0, 0, 1, 2, 3]), "delta no longer labels"),
        (lambda r: r.isel(alpha=slice(1, None), alpha_edge=slice(1, None)), "alpha no longer"),
        (lambda r: r.assign_coords(w1=r.w1 + 0.1), "w1 no longer labels"),
        (lambda r: r.drop_vars("w2_edge"), "lost its bin edges"),
        (lambda r: r.drop_vars("probability"), "lost its probability"),
    ],
)
def test_a_cut_or_relabelled_response_is_refused(response, change, cause):
    with pytest.raises(cb.InputError, match=cause):
        in_order(change(response))


@pytest.mark.sweep(quick=[0])
@pytest.mark.parametrize("dim", ["alpha", "w1"])
def test_a_reversed_response_gives_the_same_sources(small_response, dim):
    events = cb.simulate("reference", cb.point(6, -3), events=1000, seed=1)
    reversed_response = small_response.isel({dim: slice(None, None, -1)})
    table = cb.source_table(cb.reconstruct(events, reversed_response, methods="mle"))
    assert table[["alpha", "delta"]].values[0] == pytest.approx([6, -3], abs=0.6)
