"""The ARM fit returns the width and centre that the cones were given."""

import numpy as np
import pytest

import conebin as cb
from events.samples import TABLE, cones_from

UP = np.array([0.0, 0, 1])
FWHM_PER_SIGMA = 2.3548


def gaussian(fwhm, count, seed=1):
    return np.random.default_rng(seed).normal(0, fwhm / FWHM_PER_SIGMA, count)


@pytest.mark.parametrize("fwhm", [0.3, 2.6, 15])
def test_a_gaussian_gives_its_width_centre_and_containment(fwhm):
    source = np.array([np.sin(np.radians(30)), 0, np.cos(np.radians(30))])
    fit = cb.fit_arm(cb.read_events(cones_from(source, gaussian(fwhm, 20_000))), (30, 0))
    assert fit.fwhm == pytest.approx(fwhm, rel=0.03)
    assert abs(fit.centre) < 0.02 * fwhm
    assert fit.containment == pytest.approx(0.9945 * fwhm / FWHM_PER_SIGMA, rel=0.04)


def test_a_shifted_lorentzian_over_background_gives_its_width_and_shift():
    random = np.random.default_rng(2)
    misses = np.r_[0.7 + 1.5 * random.standard_cauchy(20_000), random.uniform(-40, 40, 40_000)]
    fit = cb.fit_arm(cb.read_events(cones_from(UP, misses[abs(misses) < 40])), (0, 0))
    assert (fit.fwhm, fit.centre) == pytest.approx((3, 0.7), abs=0.12)


def test_the_error_of_the_width_matches_its_scatter():
    runs = (cb.read_events(cones_from(UP, gaussian(3, 2000, seed))) for seed in range(30))
    pulls = [((fit := cb.fit_arm(run, (0, 0))).fwhm - 3) / fit.fwhm_error for run in runs]
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.5


def test_a_near_source_is_seen_from_each_scatter():
    scatters = np.random.default_rng(3).uniform(-30, 30, (5000, 3))
    towards = [5, 0, 80] - scatters
    table = cones_from(towards / np.linalg.norm(towards, axis=1, keepdims=True), gaussian(2, 5000))
    for hit in "12":
        table[[axis + hit for axis in "xyz"]] += scatters
    assert cb.fit_arm(cb.read_events(table), (5, 0, 80)).fwhm == pytest.approx(2, rel=0.06)


def test_a_sky_position_follows_the_pointing():
    # The camera looks at the galactic centre.
    table = cones_from(UP, gaussian(2, 5000)).assign(
        pointing_x_lon=90, pointing_x_lat=0, pointing_z_lon=0, pointing_z_lat=0
    )
    fit = cb.fit_arm(cb.read_events(table).chunk(2000), (266.405, -28.936), frame="icrs")
    assert fit.fwhm == pytest.approx(2, rel=0.06)


@pytest.mark.parametrize(
    ("position", "frame", "message"),
    [
        ((0, 0), "camera", "12 events are too few"),
        ((0, 100), "camera", "beyond ±90°"),
        ((0, np.nan), "camera", "takes α,δ"),
        ((0, 0), "icrs", "no pointing"),
        ((0, 0, 9), "galactic", "no pointing"),
    ],
)
def test_a_fit_that_cannot_work_says_why(position, frame, message):
    with pytest.raises(cb.InputError, match=message):
        cb.fit_arm(cb.read_events(TABLE), position, frame=frame)
