import numpy as np
import pytest
import xarray as xr
from scipy.stats import chi2
from validation import backgrounds, turning

import conebin as cb
from conebin.formats.findings import report
from conebin.imaging.settings import BACKGROUNDS
from conebin.responses.backgrounds import OFF_SOURCE
from conebin.responses.cube import templates


@pytest.fixture(scope="module")
def glow():
    return backgrounds.continuum(150_000, seed=0)


@pytest.fixture(scope="module")
def source_in_glow(glow):
    source = cb.select_events(cb.simulate("reference", cb.point(3, -4), events=1500, seed=1))
    joined = xr.concat([backgrounds.as_cones(source), glow.isel(event=slice(30_000))], "event")
    return joined.assign_attrs(camera=source.attrs["camera"])


@pytest.mark.sweep(quick=[2])
@pytest.mark.parametrize("kind", [*BACKGROUNDS, OFF_SOURCE])
def test_fluence_and_level_come_back_under_ten_times_the_background(small_response, glow, kind):
    pool = backgrounds.evenly_binned(300_000, seed=0) if kind == "flat" else glow
    runs = backgrounds.with_background(small_response, kind, pool, range(4))
    assert (runs.listed == 1).all()
    assert chi2.sf(np.sum(runs.fluence**2), len(runs)) > 0.01
    assert chi2.sf(np.sum(runs.level**2), len(runs)) > 0.01


@pytest.mark.sweep(quick=[0])
@pytest.mark.parametrize("cone", [False, True])
def test_shuffled_events_get_no_level_and_a_note(small_response, source_in_glow, cone):
    options = {"methods": "back-projection", "energy": (640, 680), "background": "shuffled"}
    few = source_in_glow.isel(event=slice(5000))
    images = cb.reconstruct(few, "cone" if cone else small_response, **options)
    (shuffled,) = (each for each in report(images)["background"] if each["name"] == "shuffled")
    assert shuffled["level"] is shuffled["level_error"] is None
    assert any("get no level" in note for note in images.attrs["notes"])
    total = images.source_counts.sum() + images.unlisted_counts + images.background_level.sum()
    assert total == pytest.approx(images.attrs["events"]["used"], rel=0.01)


def test_the_background_is_fitted_with_the_image_and_keeps_it_clean(small_response, source_in_glow):
    images = cb.reconstruct(source_in_glow, small_response, methods="mle", background="Sidebands")
    used = images.attrs["events"]["used"]
    assert images.background.values.tolist() == ["sidebands"]
    assert images.counts.sum() < 0.5 * used
    assert images.counts.sum() + images.background_counts.sum() == pytest.approx(used)


def test_the_cone_response_prefers_the_measured_background_to_a_flat_one(glow, source_in_glow):
    off = glow.isel(event=slice(30_000, None))
    images = cb.reconstruct(
        source_in_glow, "cone", methods="mle", energy=(648, 676), background=["flat", off]
    )
    assert (images.source_alpha[0], images.source_delta[0]) == pytest.approx((3, -4), abs=0.5)
    levels = images.background_level
    assert levels.loc["off-source"] > 0.7 * images.attrs["events"]["used"] - 1500
    assert levels.loc["flat"] < 0.05 * levels.sum()


def test_a_turning_camera_takes_background_columns(reference_response):
    events = turning.Run((100, -30), sweep=20, roll=90, events=2000).observe()
    options = {"frame": "galactic", "methods": "mle", "background": ["flat", "shuffled"]}
    images = cb.reconstruct(events, reference_response, **options)
    assert images.source_fluence.values == pytest.approx([events.attrs["sky"][0]["flux"]], rel=0.1)
    assert images.background_level.loc["flat"] + images.unlisted_counts < 150


@pytest.mark.parametrize("events", [60, 100_000])
def test_a_measured_template_is_a_positive_distribution_nearer_the_truth_than_its_counts(events):
    first, second, third = np.indices((9, 9, 12))
    truth = np.exp(-((first - third / 2) ** 2 + (second - 4) ** 2) / 20)
    truth /= truth.sum()
    halves = np.random.default_rng(0).poisson(events / 2 * truth, (2, *truth.shape)).astype(float)
    smooth = templates.measured(halves, 0, 1, events).smooth.reshape(truth.shape)
    assert smooth.min() > 0 and smooth.sum() == pytest.approx(1)
    assert np.abs(smooth - truth).sum() < np.abs(halves.sum(axis=0) / halves.sum() - truth).sum()


@pytest.mark.parametrize("cone", [False, True])
def test_backgrounds_that_cannot_be_made_are_refused(small_response, cone):
    events = cb.simulate("reference", cb.point(3, -4), events=500, seed=1)
    other_line = cb.simulate("reference", cb.point(0, 0), line=356, events=500)
    for background, message in (
        ("sidebands", "side bands beside .* hold"),
        (other_line, "off-source run holds 0 usable events"),
        ("shufled", "Did you mean 'shuffled'"),
        ([xr.Dataset()], "Expected events"),
    ):
        with pytest.raises(cb.InputError, match=message):
            cb.reconstruct(events, "cone" if cone else small_response, background=background)
