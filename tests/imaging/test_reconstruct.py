import numpy as np
import pytest
import xarray as xr

import conebin as cb

SOURCE = (4.0, -3.0)


@pytest.fixture(scope="module")
def events():
    return cb.simulate("reference", cb.point(*SOURCE), events=10_000, seed=3)


@pytest.fixture(scope="module")
def images(events, small_response):
    return cb.reconstruct(events, small_response)


def peak(images, method="mle"):
    return float(images.peak_alpha.loc[method]), float(images.peak_delta.loc[method])


@pytest.mark.parametrize("method", ["mle", "map", "back-projection"])
def test_each_method_peaks_at_the_source(images, method):
    assert peak(images, method) == pytest.approx(SOURCE, abs=0.8)  # half a pixel


@pytest.mark.parametrize("method", ["mle", "map"])
def test_the_image_sums_to_the_true_fluence(images, events, method):
    fluence = events.attrs["sky"][0]["flux"]
    assert images.intensity.loc[method].sum() == pytest.approx(fluence, rel=0.03)
    assert images.truth.sum() == pytest.approx(fluence)


def test_every_event_is_used_or_counted_as_dropped(images):
    counted = images.attrs["events"]
    assert counted["used"] + sum(counted["dropped"].values()) == counted["read"] == 10_000
    assert images.counts.loc["mle"].sum() == pytest.approx(counted["used"])


def test_a_mirrored_observation_gives_a_mirrored_image(events, small_response):
    mirrored = events.assign(x1=-events.x1, x2=-events.x2)
    images = cb.reconstruct(mirrored, small_response, methods="mle")
    assert peak(images) == pytest.approx((-SOURCE[0], SOURCE[1]), abs=0.6)


def test_the_order_of_events_and_their_store_do_not_matter(
    events, images, small_response, tmp_path
):
    shuffled = events.isel(event=np.random.default_rng(0).permutation(10_000))
    cb.save(shuffled, tmp_path / "events.zarr")
    again = cb.reconstruct(cb.load(tmp_path / "events.zarr"), small_response, methods="mle,map")
    xr.testing.assert_equal(again.intensity, images.intensity.loc[["mle", "map"]])


def test_the_events_are_left_unchanged(events, small_response):
    before = events.copy(deep=True)
    cb.reconstruct(events, small_response, methods="map", energy=(600, 700))
    xr.testing.assert_identical(events, before)


@pytest.mark.sweep(quick=[0, 3, 5])
@pytest.mark.parametrize("count", [1, 2, 20])
@pytest.mark.parametrize("use_cone", [False, True])
@pytest.mark.filterwarnings("ignore::conebin.ConebinWarning")
def test_a_handful_of_events_gives_finite_images(events, small_response, count, use_cone):
    few = cb.select_events(events, theta=(30, 60), lever_arm=(50, 70), first=count)
    methods = "mle,map,back-projection,em,accelerated-em,smooth"
    images = cb.reconstruct(few, "cone" if use_cone else small_response, methods=methods)
    assert np.isfinite(images.intensity).all()
    assert (images.intensity >= 0).all()


def test_the_tolerance_is_the_gap_of_mle_and_leaves_map_alone(events, images, small_response):
    loose = cb.reconstruct(events, small_response, methods="mle,map", tolerance=50)
    assert 0.001 < loose.optimality_gap.loc["mle"] < 50
    assert loose.iterations.loc["map"] == images.iterations.loc["map"]


def test_images_survive_a_store_and_record_their_settings(events, small_response, tmp_path):
    images = cb.reconstruct(events, small_response, beta=np.float32(0.5), seed=np.int64(7))
    cb.save(images, tmp_path / "images.zarr")
    loaded = cb.load(tmp_path / "images.zarr")
    xr.testing.assert_equal(loaded, images)
    assert (loaded.attrs["settings"]["beta"], loaded.attrs["settings"]["seed"]) == (0.5, 7)


def test_a_source_outside_the_field_is_warned_of(small_response):
    outside = cb.simulate("reference", cb.point(25, 0), events=5000)
    with pytest.warns(cb.ConebinWarning) as caught:
        cb.reconstruct(outside, small_response, methods="mle")
    said = " ".join(str(each.message) for each in caught)
    assert "edge of the field" in said and "(25.0°, 0.0°) lies outside the field" in said


def test_a_selection_that_the_response_does_not_know_is_warned_of(events, small_response):
    with pytest.warns(cb.ConebinWarning, match="theta out of range"):
        cb.reconstruct(cb.select_events(events, theta=(40, 60)), small_response, methods="map")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": "mlem"}, "Did you mean 'mle'"),
        ({"methods": ""}, "No method"),
        ({"beta": float("nan")}, "`beta` is"),
        ({"seed": -1}, "`seed` is"),
        ({"frame": "icrs"}, "`orientation="),
        ({"camera": "reference"}, "Keep one"),
        ({"arm": 3}, "its own ARM"),
        ({"field": 20}, "brings its own pixels"),
        ({"line": 511}, "not for 511 keV"),
        ({"voxels": (4, 4, 4)}, "`volume="),
        ({"volume": ((0, 1), (0, 1), (0, 1))}, "Leave out `response="),
    ],
)
def test_choices_that_cannot_hold_name_their_remedy(events, small_response, options, message):
    with pytest.raises(cb.InputError, match=message):
        cb.reconstruct(events, small_response, **options)


def test_swapped_arguments_are_named(events, small_response):
    with pytest.raises(cb.InputError, match="order"):
        cb.reconstruct(small_response, events)
