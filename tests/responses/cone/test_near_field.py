import logging
import re

import numpy as np
import pytest

import conebin as cb
from conebin.events.table import AXIS, cone_axes, make_events
from conebin.inference.survey import find_clear_sources
from conebin.responses import budget
from conebin.responses.cone.causes import near_source
from conebin.responses.cone.survey import Survey
from conebin.responses.projection import Observation
from responses.cone.ideal_camera import ideal_events, seen_by_two_planes
from responses.cone.solving import counts_near, miss, mle_counts, on_cones

SOURCE = (12, -7, 200)
EVENTS = ideal_events([SOURCE], 1500, near=True)
PLANE = ((-50, 50), (-50, 50), 200)


@pytest.mark.parametrize("source", [SOURCE, (-150, 30, -40), (10, 20, -15)], ids=str)
def test_a_box_places_a_source_on_any_side_of_the_camera_or_within_it(source):
    box = [(middle - 37, middle + 44) for middle in source]
    model = on_cones(ideal_events([source], 1500, near=True), volume=box, voxels=(15, 15, 15))
    assert miss(model, mle_counts(model), source) < max(model.grid.pixel_size)


def test_a_plane_shows_two_sources_with_their_counts():
    bright, faint = (20, 0, 200), (-20, 10, 200)
    model = on_cones(ideal_events([bright, bright, faint], 3000, near=True), volume=PLANE)
    image = mle_counts(model)
    assert model.grid.shape[2] == 1
    counts = [counts_near(model, image, source, 12) for source in (bright, faint)]
    assert counts == pytest.approx([2000, 1000], rel=0.1)


def test_a_small_plane_at_nearly_the_right_distance_still_shows_the_source():
    model = on_cones(EVENTS, volume=((-10, 30), (-30, 10), 220))
    assert mle_counts(model).sum() > 1400


def test_a_source_outside_the_volume_is_named_and_stays_out(caplog):
    with caplog.at_level(logging.INFO, "conebin"):
        model = on_cones(EVENTS, volume=((100, 200), (-50, 50), 200))
    assert mle_counts(model).sum() < 30
    place = re.search(r"near \((.*)\) mm is outside the volume", caplog.text)[1]
    assert np.fromstring(place, sep=",") == pytest.approx(SOURCE, abs=4)


def test_events_past_the_matrix_are_counted_as_dropped(monkeypatch):
    monkeypatch.setattr(budget, "MAX_CELLS", 1000)
    monkeypatch.setattr(budget, "FEWEST_BINS", 1000)
    with pytest.warns(cb.ConebinWarning, match="Using 1,000 of the 1,500 events"):
        model = on_cones(EVENTS, volume=PLANE)
    assert sum(model.events.attrs["dropped"].values()) == 500
    assert model.problem.total == 1000


def test_a_huge_volume_is_refused_before_any_search(monkeypatch):
    monkeypatch.setattr(Survey, "near", None)
    events = EVENTS.isel(event=np.arange(30_000) % 1500)
    with pytest.raises(cb.InputError, match=r"needs about 540 GB.*--voxels"):
        on_cones(events, volume=((0, 1),) * 3, voxels=(150, 150, 150))


def test_events_without_positions_cannot_fill_a_volume():
    columns = dict(zip(AXIS, cone_axes(EVENTS).T, strict=True))
    axes = make_events(columns | {name: EVENTS[name].values for name in ("e1", "e2")})
    with pytest.raises(cb.InputError, match="Leave out --volume"):
        on_cones(axes, volume=PLANE)


@pytest.mark.parametrize("source", [(0, 0, 80), (-200, 100, -300)], ids=str)
def test_a_far_image_of_a_near_source_warns_with_a_volume_that_holds_it(source):
    events = ideal_events([source], 600, near=True)
    ranges = near_source(Observation(events), find_clear_sources).split("--volume=")[1].split(",")
    low, high = np.array([each.split(":") for each in ranges], float).T
    assert (low < source).all()
    assert (source < high).all()


FAR = {
    "point": ideal_events([(10, 5)], 1500),
    "few events": ideal_events([(10, 5)], 25),
    "six points": ideal_events([(12 * n, n**2) for n in range(6)], 1500),
    "line of emission": ideal_events([(n / 10, 0) for n in range(200)], 1500),
    "background": ideal_events([], 0, background=1500),
    "two planes": seen_by_two_planes(ideal_events([(10, 5)], 8000), partly_absorbed=0.4),
    "wrong energy scale": (wrong := ideal_events([(10, 5)], 1500)).assign(e1=1.1 * wrong.e1),
    "ten metres away": ideal_events([(0, 0, 10_000)], 1500, near=True),
}


@pytest.mark.parametrize("name", FAR)
def test_far_emission_raises_no_warning(name):
    assert near_source(Observation(cb.select_events(FAR[name])), find_clear_sources) is None
