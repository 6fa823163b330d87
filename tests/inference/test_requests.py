import numpy as np
import pytest
from validation import sources
from validation.observations import observe

import conebin as cb
from responses.cone.ideal_camera import ideal_events

EVENTS = ideal_events([(5, 5)], 30)


def test_limits_hold_the_truth_and_region_errors_are_the_size_of_the_misses(small_response):
    runs = sources.faint_sources(small_response, 0.02, range(15))
    assert runs.limit_holds.sum() >= 13
    assert 0.6 < np.sqrt(np.mean(runs[["faint_pull", "bright_pull"]].values ** 2)) < 1.35


def test_a_limit_lies_just_above_a_listed_source_and_far_below_it_elsewhere(small_response):
    places = [(5, 5), (-8, -8)]
    found, _ = observe(small_response, cb.point(5, 5), 5000, 1, upper_limits=places)
    source = found.isel(source=0)
    expected = float(source.source_counts + 1.645 * source.source_counts_error)
    assert found.limit_counts[0] == pytest.approx(expected, rel=0.01)
    assert 3 <= found.limit_counts[1] < 0.02 * source.source_counts


def test_places_outside_the_response_get_no_value_and_a_note(small_response):
    requests = {"upper_limits": [(60, 0), (0, 0)], "regions": [(60, 0, 5)]}
    found, _ = observe(small_response, cb.point(5, 5), 500, 1, **requests)
    assert found.limit_counts.isnull().values.tolist() == [True, False]
    assert found.region_counts.isnull().all()
    assert any("outside the image" in note for note in found.attrs["notes"])


def test_a_place_in_a_volume_is_refused_for_the_sky(small_response):
    with pytest.raises(cb.InputError, match="does not suit an image of the sky"):
        cb.reconstruct(EVENTS, small_response, upper_limits=[(1, 2, 3)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1,), "`threshold`"),
        ((np.nan,), "`threshold`"),
        (("high",), "`threshold`"),
        ((4, (8, -5)), "list of places"),
        ((4, [(8,)]), "Give A,D"),
        ((4, [("a", "b")]), "Give A,D"),
        ((4, [(0, np.inf)]), "Give A,D"),
        ((4, [(0, 120)]), "not on the sphere"),
        ((4, (), [(0, 0)]), "Give A,D,R"),
        ((4, [(0, 0)], (), (0, 0, 100)), "does not suit a volume"),
        ((4, (), [(0, 0, -2)]), "radius above 0"),
    ],
)
def test_bad_requests_are_refused_with_a_remedy(arguments, message):
    with pytest.raises(cb.InputError, match=message):
        names = ("threshold", "upper_limits", "regions", "volume")
        cb.reconstruct(EVENTS, **dict(zip(names, arguments, strict=False)))
