"""Data that break the model's assumptions give the right result, or a warning with the cause."""

import numpy as np
import pytest
from validation import robustness
from validation.observations import misses
from validation.robustness import findings

import conebin as cb
from conebin.grids.directions import separation, to_vector
from responses.cone.ideal_camera import ideal_events


def simulated(sky, events, **options):
    return cb.simulate("reference", sky, events=events, seed=1, **options)


@pytest.mark.sweep(quick=[0])
@pytest.mark.parametrize("arm", [None, 2.6])
def test_a_faint_point_on_a_one_sided_glow_is_the_only_source(arm):
    events = simulated(cb.disc(90) + cb.point(20, 10, flux=0.02), 20_000)
    found, used, warned = findings(events, response="cone", arm=arm)
    true = np.count_nonzero(
        separation(to_vector(used.true_alpha, used.true_delta), to_vector(20, 10)) < 1e-3
    )
    assert misses(found, [(20, 10)]).item() < 2.5 * found.source_position_error.item() < 1.5
    assert abs(found.source_counts.item() - true) < 2 * found.source_counts_error.item() < true / 2
    assert not warned


def test_a_point_on_a_disc_is_listed_and_gives_the_arm():
    events = simulated(cb.disc(12) + cb.point(3, 2, flux=0.1), 15_000)
    images = cb.reconstruct(events, "cone", methods="back-projection")
    assert images.attrs["extended"]
    assert misses(images, [(3, 2)]).item() < 0.6
    assert images.attrs["arm_fwhm"] < 4


def test_a_pair_that_a_wider_arm_could_cover_is_split():
    found, _, _ = findings(simulated(cb.point(0, 0) + cb.point(3.5, 0), 6000), response="cone")
    assert np.sort(found.source_alpha) == pytest.approx([0, 3.5], abs=0.3)


def test_exact_points_with_a_gaussian_arm_fit_and_are_no_wider_than_points():
    found, _, warned = findings(ideal_events([(20, -10)], 10_000))
    assert found.fit_p_value > 0.01
    assert not warned and not any("wider" in note for note in found.attrs["notes"])


@pytest.mark.sweep(quick=[0, 1, 2])
@pytest.mark.parametrize("fault", ["gain", "shift"])
@pytest.mark.parametrize("cone", [True, False])
def test_a_wrong_camera_fails_its_fit_for_the_right_cause(small_response, fault, cone):
    runs = robustness.on_cameras(fault, range(1), response="cone" if cone else small_response)
    assert runs.named.all()


def test_a_shift_that_the_bins_cannot_show_is_named_and_enters_the_error(small_response):
    events, place = robustness.with_fault("shift", 18)
    found, _, warned = findings(events, response=small_response)
    assert "layers were shifted" in warned
    miss = misses(found, [place])[0, 0]
    assert 4 * found.source_statistical_error[0] < miss < 2 * found.source_position_error[0]


def test_swapped_hits_are_named():
    events = simulated(cb.point(4, -3), 6000)
    swapped = events.rename({f"{x}{a}": f"{x}{b}" for x in "xyze" for a, b in ("12", "21")})
    mixed = events.where(np.arange(6000) % 5 + 0 * events.e1 > 0, swapped)
    assert "hits swapped" in findings(mixed, response="cone")[2]


def test_axes_in_one_plane_leave_a_position_ambiguous():
    events = ideal_events([(10, 20)], 40_000)
    events = events.isel(event=np.flatnonzero(abs(events.y1 - events.y2) < 1.5))
    warned = findings(events.assign(y1=0 * events.y1, y2=0 * events.y2))[2]
    assert "ambiguous" in warned and "mirror image at (10" in warned


def test_an_empty_region_beside_an_unlisted_source_is_consistent_with_zero():
    events = simulated(cb.point(0, 0) + cb.point(10, 0, flux=0.02), 15_000)
    images = cb.reconstruct(
        events, "cone", methods="back-projection", field=40, regions=[(-10, 8, 3)]
    )
    assert abs(images.region_counts) < 2.5 * images.region_counts_error < 2000


@pytest.mark.parametrize("line", ["Cs-137", None])
def test_the_gain_is_fitted_from_the_line_or_from_the_cones(line):
    events = simulated(cb.point(4, -3), 4000).assign_attrs(line=[], camera="")
    low = events.assign(e1=0.96 * events.e1, e2=0.96 * events.e2)
    images = cb.reconstruct(low, line=line, gain="auto", methods="back-projection")
    assert images.attrs["gain"] == pytest.approx(1 / 0.96, abs=0.002)
    assert images.attrs["line"] == [661.657]
    assert images.fit_p_value > 0.01


def test_a_gain_that_nothing_can_fit_is_refused():
    events = ideal_events([], 0, background=300)
    with pytest.raises(cb.InputError, match="needs a named line"):
        cb.reconstruct(events, gain="auto")


def test_the_crab_is_as_significant_in_any_field(test_data):
    events = cb.read_events(next(test_data.glob("cosi/*testsample.tra.gz")))
    narrow, wide = (
        findings(events, field=field)[0].source_significance.item() for field in (20, "all-sky")
    )
    assert narrow == pytest.approx(wide, rel=0.05)


def test_rods_are_called_extended(test_data):
    events = cb.read_events(test_data / "coresi/rods.dat.gz")
    found, _, _ = findings(events, volume=((-100, 100), (-100, 100), 0), first=6000)
    assert found.attrs["extended"]


def test_a_near_source_imaged_as_far_is_named(test_data):
    path = test_data / "measured/crystals_simulated_exact.parquet"
    with pytest.warns(cb.ConebinWarning, match="repeat"):
        events = cb.read_events(path, length_unit="mm", energy_unit="MeV")
    assert "meet near (0, 0, 0) mm" in findings(events)[2]
