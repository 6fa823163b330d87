import logging
import re

import numpy as np
import pytest

import conebin as cb
from conebin.events.arm_profile import ArmProfile
from conebin.events.table import AXIS, cone_axes, make_events
from conebin.grids.volume import Volume
from conebin.inference import excess
from conebin.inference.survey import find_clear_sources
from conebin.responses import budget
from conebin.responses.cone import back_projection, cell_projection
from conebin.responses.cone.causes import near_source
from conebin.responses.cone.cells import cone_operator
from conebin.responses.cone.cones import cones_of
from conebin.responses.cone.kernels import Points
from conebin.responses.cone.survey import Survey
from conebin.responses.projection import Observation
from estimation.problems import assert_acts_like
from responses.cone.ideal_camera import ideal_events, seen_by_two_planes
from responses.cone.solving import counts_near, miss, mle_counts, on_cones

SOURCE = (12, -7, 200)
EVENTS = ideal_events([SOURCE], 1500, near=True)
PLANE = ((-50, 50), (-50, 50), 200)


@pytest.mark.sweep(quick=[2])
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


def test_without_a_matrix_every_event_counts_and_the_findings_stay(monkeypatch):
    source = (10, -15, 120)
    events = ideal_events([source], 1200, near=True, background=600)
    noise = np.random.default_rng(0).standard_cauchy(1800).clip(-30, 30) * 2  # Heavy tails.
    events = events.assign(e1=events.e1 + noise, e2=events.e2 - noise)
    options = {"volume": "-30:50,-55:25,80:160", "voxels": (21, 21, 11), "energy": (600, 700)}
    options |= {"methods": ["mle", "back-projection"], "regions": [(*source, 15)]}
    dense = cb.reconstruct(events, **options)
    monkeypatch.setattr(budget, "MAX_CELLS", 1000)
    monkeypatch.setattr(cell_projection, "_PAIRS_FOR_Z", 1_000_000)
    monkeypatch.setattr(back_projection, "_MOST_PAIRS", 1000)
    monkeypatch.setattr(excess, "_CELLS_AT_ONCE", 1_000_000)
    free = cb.reconstruct(events, **options)
    assert free.attrs["events"] == dense.attrs["events"]
    assert free.optimality_gap[0] < 0.001
    assert free.sizes["source"] == dense.sizes["source"] == 1
    for axis in "xyz":
        error = dense[f"source_{axis}_error"].item()
        for name in (f"source_{axis}", f"peak_{axis}"):
            assert abs(free[name][0] - dense[name][0]) < error / 3
    assert abs(free.counts[0].sum() / dense.counts[0].sum() - 1) < 0.03
    assert abs(free.region_counts[0] / dense.region_counts[0] - 1) < 0.01
    assert np.corrcoef(free.counts[1].values.ravel(), dense.counts[1].values.ravel())[0, 1] > 0.99


@pytest.mark.parametrize("inverse_square", [False, True])
def test_pooled_tails_leave_each_column_as_it_was(inverse_square, monkeypatch):
    rng, cones = np.random.default_rng(0), cones_of(EVENTS)
    cells = Points.of_cells(Volume(((-50, 50), (-50, 50), (190, 210)), (20, 20, 4)))[::7]
    factors = {"sharpness": rng.uniform(0.6, 1.5, 1500), "row_factor": rng.uniform(1, 2, 1500)}
    factors |= {"column_factor": rng.uniform(1, 2, len(cells)), "inverse_square": inverse_square}
    profile = ArmProfile(4, tails=1, shoulder_height=0.02, offset=0.5)
    dense = cone_operator(cones, cells, profile, **factors).matrix
    monkeypatch.setattr(budget, "MAX_CELLS", 1000)
    operator = cone_operator(cones, cells, profile, **factors)
    matrix = np.column_stack([operator.forward(each) for each in np.eye(len(cells))])
    assert np.median(abs(matrix - dense).max(axis=0) / dense.max(axis=0)) < 0.05
    assert matrix.sum() == pytest.approx(dense.sum(), rel=0.03)
    assert matrix.min() > 0
    np.testing.assert_allclose(operator.squared_adjoint(np.ones(1500)), (matrix**2).sum(0), 1e-5)
    assert_acts_like(operator, matrix)


def test_too_many_events_for_the_memory_are_refused_before_any_search(monkeypatch):
    monkeypatch.setattr(Survey, "near", None)
    monkeypatch.setattr("conebin.support.limits.available_memory", lambda: 1e5)
    with pytest.raises(cb.InputError, match="1,500 events one by one needs"):
        on_cones(EVENTS, volume=PLANE)


def test_a_volume_behind_the_camera_was_never_in_view():
    events = seen_by_two_planes(ideal_events([SOURCE], 8000, near=True))
    with pytest.raises(cb.InputError, match="never in view"):
        on_cones(events, volume=((-50, 50), (-50, 50), (-500, -400)))


def test_events_without_positions_cannot_fill_a_volume():
    columns = dict(zip(AXIS, cone_axes(EVENTS).T, strict=True))
    axes = make_events(columns | {name: EVENTS[name].values for name in ("e1", "e2")})
    with pytest.raises(cb.InputError, match="Leave out --volume"):
        on_cones(axes, volume=PLANE)


@pytest.mark.sweep(quick=[0])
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


@pytest.mark.sweep(quick=[0, 2, 5, 6])
@pytest.mark.parametrize("name", FAR)
def test_far_emission_raises_no_warning(name):
    assert near_source(Observation(cb.select_events(FAR[name])), find_clear_sources) is None
