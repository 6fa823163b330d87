import logging

import numpy as np
import pytest

import conebin as cb
from conebin.events.table import AXIS, cone_axes, make_events
from conebin.grids.directions import separation, to_vector
from conebin.responses import budget
from conebin.support import limits
from responses.cone.ideal_camera import ENERGY, ideal_events, seen_by_two_planes
from responses.cone.solving import clear_sources, counts_near, miss, mle_counts, on_cones

SOURCE = (20, -10)
EVENTS = ideal_events([SOURCE], 1500)


@pytest.mark.sweep(quick=[1, 3])
@pytest.mark.parametrize("source", [(0, 0), (180, 0), (-90, 40), (50, 90), (170, -88)])
def test_a_source_is_found_in_any_direction(source):
    model = on_cones(ideal_events([source], 1500))
    image = mle_counts(model)
    assert miss(model, image, source) < 0.25
    assert image.sum() == pytest.approx(1500, rel=0.02)


@pytest.mark.sweep(quick=[0])
@pytest.mark.parametrize("fwhm", [0.8, 3, 15])
def test_the_fitted_arm_is_that_of_the_camera(fwhm):
    model = on_cones(ideal_events([SOURCE], 3000, fwhm=fwhm))
    assert model.arm_fwhm == pytest.approx(fwhm, rel=0.2)


@pytest.mark.sweep(quick=[0])
@pytest.mark.parametrize(("line", "source"), [(150, (20, -10)), (2000, (-70, 10))])
def test_transported_photons_of_any_energy_are_placed(line, source):
    events = cb.simulate("reference", cb.point(*source), line=line, events=4000, seed=1)
    model = on_cones(cb.select_events(events))
    assert miss(model, mle_counts(model), source) < model.arm_fwhm / 10


def test_twenty_events_show_a_source():
    model = on_cones(ideal_events([SOURCE], 20))
    assert model.grid.size[0] < 60
    assert miss(model, mle_counts(model), SOURCE) < 1.5


def test_several_sources_are_all_in_the_field_with_their_counts():
    bright, middle, faint = (0, 0), (30, 10), (-15, -25)
    model = on_cones(ideal_events(6 * [bright] + 3 * [middle] + [faint], 4000))
    image = mle_counts(model)
    counts = [counts_near(model, image, source, 5) for source in (bright, middle, faint)]
    assert counts == pytest.approx([2400, 1200, 400], rel=0.12)


def test_sources_on_opposite_sides_get_the_whole_sky():
    model = on_cones(ideal_events([(100, 0), (-60, 20)], 1000))
    image = mle_counts(model)
    assert model.grid.size == (360, 180)
    assert min(counts_near(model, image, each, 6) for each in [(100, 0), (-60, 20)]) > 400


def test_a_source_is_found_under_thirty_times_its_events_of_background():
    model = on_cones(ideal_events([SOURCE], 400, background=12_000))
    image = mle_counts(model)
    assert miss(model, image, SOURCE) < 1
    assert counts_near(model, image, SOURCE, 3) == pytest.approx(400, rel=0.35)


@pytest.mark.sweep(quick=[0, 1])
@pytest.mark.parametrize("seed", range(4))
def test_background_alone_shows_no_source(seed):
    events = ideal_events([], 0, background=3000, seed=seed)
    events = seen_by_two_planes(events) if seed % 2 else events
    assert not len(clear_sources(events))


def test_partly_absorbed_photons_make_no_second_source():
    events = seen_by_two_planes(ideal_events([(10, 5)], 10_000, fwhm=6), partly_absorbed=0.4)
    (source,) = clear_sources(cb.select_events(events))
    assert separation(source, to_vector(10, 5)) < 1


def test_background_at_large_angles_makes_no_second_source():
    events = seen_by_two_planes(ideal_events([(10, 5)], 10_000, fwhm=6))
    stray = np.arange(events.sizes["event"]) % 2 == 0
    e1 = events.e1.where(~stray, np.random.default_rng(0).uniform(300, 420, len(stray)))
    (source,) = clear_sources(events.assign(e1=e1, e2=ENERGY - e1))
    assert separation(source, to_vector(10, 5)) < 1


def test_a_wrong_energy_scale_neither_narrows_the_arm_nor_moves_the_source():
    events = ideal_events([SOURCE], 3000, fwhm=5)
    model = on_cones(events.assign(e1=1.08 * events.e1))
    assert model.arm_fwhm == pytest.approx(5, rel=0.2)
    assert miss(model, mle_counts(model), SOURCE) < 0.3


def test_a_given_arm_shows_the_size_of_a_disc():
    rng = np.random.default_rng(0)
    spots = 10 * np.sqrt(rng.random(6000)) * np.exp(2j * np.pi * rng.random(6000))
    model = on_cones(ideal_events(np.column_stack([spots.real, spots.imag]), 6000), arm=3)
    image = mle_counts(model)
    assert model.arm_fwhm == pytest.approx(3)
    assert counts_near(model, image, (0, 0), 5) / 6000 == pytest.approx(0.25, abs=0.1)
    assert counts_near(model, image, (0, 0), 12) / 6000 > 0.9


def test_a_source_outside_the_field_stays_out_of_the_image(caplog):
    with caplog.at_level(logging.INFO, "conebin"):
        model = on_cones(ideal_events([(0, 0), (40, 0), (40, 0)], 3000), centre=(0, 0), field=30)
    assert mle_counts(model).sum() == pytest.approx(1000, rel=0.1)
    assert tuple(each.name for each in model.backgrounds) == ("outside source 1", "unmodelled")
    assert "outside" in caplog.text


def test_many_events_are_merged_and_all_count_without_a_matrix(monkeypatch):
    monkeypatch.setattr(budget, "MAX_CELLS", 4_000_000)
    model = on_cones(ideal_events([SOURCE], 200_000).chunk(event=70_000))
    assert model.problem.operator.shape[0] < 50_000
    assert model.problem.total == 200_000
    assert miss(model, mle_counts(model), SOURCE) < 0.1


def test_cone_axes_serve_as_well_as_positions():
    columns = dict(zip(AXIS, cone_axes(EVENTS).T, strict=True))
    axes = make_events(columns | {name: EVENTS[name].values for name in ("e1", "e2")})
    assert mle_counts(on_cones(axes)) == pytest.approx(mle_counts(on_cones(EVENTS)), abs=1)


def test_the_scale_of_the_weights_changes_only_the_counts():
    weights = np.random.default_rng(0).exponential(1, 1500)
    light, heavy = (on_cones(EVENTS.assign(weight=("event", k * weights))) for k in (1, 1024))
    assert heavy.grid == light.grid
    assert mle_counts(heavy) / 1024 == pytest.approx(mle_counts(light), abs=2)


@pytest.mark.sweep(quick=[0, 2, 4])
@pytest.mark.parametrize(
    "events",
    [
        EVENTS.isel(event=[0]),
        EVENTS.isel(event=[0, 1]),
        EVENTS.isel(event=np.zeros(300, int)),
        EVENTS.assign(x2=EVENTS.x1, y2=EVENTS.y1).isel(event=slice(300)),
        EVENTS.assign(e1=0 * EVENTS.e1 + 1e-9).isel(event=slice(300)),
    ],
    ids=["one", "two", "identical", "one axis", "no opening"],
)
def test_degenerate_events_give_finite_images(events):
    model = on_cones(events, field=30)
    assert np.isfinite(mle_counts(model)).all()
    assert model.back_projection().sum() == pytest.approx(events.sizes["event"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field": 0}, "above 0°"),
        ({"field": 400}, "does not fit on the sphere"),
        ({"field": "wide"}, "a width and a height"),
        ({"centre": (0, 100)}, "longitude first"),
        ({"centre": (1, 2, 3)}, "--centre"),
        ({"arm": 0}, "--arm"),
        ({"arm": np.nan}, "--arm"),
        ({"frame": "icrs"}, "--orientation"),
    ],
)
def test_bad_choices_are_refused_with_the_remedy(options, message):
    with pytest.raises(cb.InputError, match=message):
        on_cones(EVENTS, **options)


def test_a_response_that_memory_cannot_hold_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 10**6)
    with pytest.raises(cb.InputError, match=r"1,500 bins × .* needs about \d+"):
        on_cones(EVENTS)
