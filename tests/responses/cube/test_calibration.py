from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from conebin.cameras.load import load_camera
from conebin.events.select import select_events
from conebin.grids.binning import Binning
from conebin.grids.data_space import DataSpace
from conebin.grids.directions import to_vector
from conebin.grids.sky import ImageGrid
from conebin.responses.cube import dataset as cube
from conebin.responses.cube.build import build_response
from conebin.responses.cube.calibration.interpolation import find_neighbours
from conebin.simulation.simulate import simulate
from conebin.simulation.sky import point
from conebin.storage.store import save_store
from conebin.support.errors import ConebinWarning, InputError
from responses.cube.examples import TINY, areas, chi_square, flood, point_run
from storage.serving import serve

CORNERS = [(-8, -8), (-8, 8), (8, -8), (8, 8)]


@pytest.fixture(scope="module")
def monte_carlo():
    return build_response(binning=TINY, events=300_000)


@pytest.fixture(scope="module")
def flooded():
    return build_response(runs=flood(), binning=TINY)


def measured(events):
    """As a laboratory has them: nothing known but the hits."""
    bare = events.drop_vars(["true_alpha", "true_delta"])
    return bare.drop_attrs(deep=False).assign_attrs(kind="events")


def test_a_flood_gives_the_monte_carlo_response_within_counting_error(flooded, monte_carlo):
    assert (flooded.sensitivity / monte_carlo.sensitivity).values.mean() == pytest.approx(1, 0.03)
    assert 0.7 < chi_square(flooded, monte_carlo) < 1.3
    assert flooded.arm_fwhm == pytest.approx(2.6, abs=0.3)


def test_every_event_is_used_or_counted_as_dropped(flooded):
    account = flooded.attrs["events"]
    assert account["used"] == pytest.approx(flooded.effective_events.values.sum())
    assert account["used"] + sum(account["dropped"].values()) == account["read"] == 60_000


def test_pieces_blocks_and_a_web_server_change_nothing(flooded, tmp_path, monkeypatch):
    monkeypatch.setattr(cube, "CHUNK_BYTES", 2 * 4 * TINY.space.bins)
    xr.testing.assert_identical(
        build_response(runs=flood().chunk(event=7000), binning=TINY), flooded
    )
    save_store(flood(), tmp_path / "flood.zarr")
    with serve(tmp_path) as (url, _):
        built = build_response(runs=f"{url}/flood.zarr", binning=TINY, store=tmp_path / "r.zarr")
    xr.testing.assert_equal(built, flooded)


def test_extending_equals_accumulating_all_runs_at_once(flooded):
    more = flood(seed=2, events=10_000)
    extended = build_response(extend=flooded, runs=more)
    at_once = build_response(runs=[flood(), more], binning=TINY)
    xr.testing.assert_allclose(extended, at_once)
    assert (extended.attrs["events"], extended.seeds) == (at_once.attrs["events"], [1, 2])


def test_the_same_events_are_not_counted_twice(flooded):
    with pytest.raises(InputError, match="already holds"):
        build_response(extend=flooded, runs=flood())


def test_a_run_that_was_cut_short_keeps_its_area_or_is_warned_of(flooded):
    half = build_response(runs=select_events(flood(), first=30_000), binning=TINY)
    assert areas(half).sum() == pytest.approx(areas(flooded).sum(), rel=0.03)
    with pytest.warns(ConebinWarning, match="that of 60,000 events, but it holds 30,000"):
        build_response(runs=flood().isel(event=slice(30_000)), binning=TINY)


def test_weights_scale_the_area_and_not_the_effective_events(flooded):
    halved = build_response(runs=flood().assign(weight=0.5 + 0 * flood().e1), binning=TINY)
    np.testing.assert_allclose(areas(halved), areas(flooded) / 2, rtol=1e-6)
    np.testing.assert_allclose(halved.effective_events, flooded.effective_events)


def test_interpolated_cones_pass_through_the_pixel_and_are_not_doubled():
    """Between four runs 11° away, the column is that of a source in the middle."""
    binning = Binning(ImageGrid((1, 1), (1, 1)), DataSpace((15, 15, 32)))
    direct = build_response(binning=binning, events=200_000)
    between = build_response(runs=[point_run(*corner) for corner in CORNERS], binning=binning)
    at_runs = [replace(binning, grid=replace(binning.grid, centre=place)) for place in CORNERS]
    blend = np.mean([areas(build_response(binning=each, events=50_000)) for each in at_runs], 0)
    shifted, blended = (np.abs(t - areas(direct)).sum() for t in (areas(between), blend))
    assert shifted < blended / 2.5
    assert between.sensitivity.item() == pytest.approx(direct.sensitivity.item(), rel=0.05)


def test_pixels_outside_the_runs_are_marked_and_empty():
    built = build_response(runs=[point_run(*corner) for corner in CORNERS[:3]], binning=TINY)
    triangle = built.alpha + built.delta <= 4
    assert built.covered.where(built.alpha + built.delta <= 0, True).all()
    assert not (built.covered & ~triangle).any()
    np.testing.assert_allclose(built.probability.sum(TINY.space.dims), built.covered, atol=1e-5)
    assert (built.sensitivity.where(~built.covered, 0) == 0).all()


@pytest.mark.parametrize(
    ("places", "covered"),
    [
        ([(4, 0)], [(3, 2)]),
        ([(8, 0), (-4, 0), (0, 0)], [(1, 2), (2, 2), (3, 2), (4, 2)]),
        ([(-60, -40), (60, -40), (0, 60)], []),
    ],
    ids=["one run", "a scan along a line", "runs too far away"],
)
def test_runs_cover_only_the_pixels_between_them(places, covered):
    shares = find_neighbours(TINY.grid, to_vector(*np.transpose(places))).shares.sum(axis=1)
    expected = np.zeros(TINY.grid.shape)
    for pixel in covered:
        expected[pixel] = 1
    np.testing.assert_allclose(shares.reshape(5, 5), expected)


def test_one_simulation_of_several_points_serves_as_several_runs(monte_carlo):
    sky = point(-8, 0, flux=3) + point(8, 0)
    events = simulate(load_camera("reference"), sky, events=20_000, seed=5)
    row = build_response(runs=events, binning=TINY).sensitivity.sel(delta=0)
    np.testing.assert_allclose(row, monte_carlo.sensitivity.sel(delta=0), rtol=0.07)


def test_floods_and_point_runs_add_up(flooded, monte_carlo):
    both = build_response(runs=[flood(), *(point_run(*c) for c in CORNERS)], binning=TINY)
    assert (both.effective_events > 5 * flooded.effective_events).all()
    np.testing.assert_allclose(both.sensitivity, monte_carlo.sensitivity, rtol=0.06)


def test_a_measured_run_needs_only_its_position_and_fluence():
    run = point_run(8, 8)
    known = build_response(runs=run, binning=TINY)
    described = {"events": measured(run), "position": (8, 8), "fluence": run.sky[0]["flux"]}
    built = build_response(runs=described, binning=TINY)
    assert "camera" not in built.attrs
    assert built.attrs["line"] == pytest.approx([661.7], abs=0.5)
    np.testing.assert_allclose(built.sensitivity, known.sensitivity, rtol=0.02)


@pytest.mark.sweep(quick=[0])
@pytest.mark.parametrize("stated", [(-8, 8), (8, -8), (0, 0)])
def test_a_run_with_a_wrong_position_is_warned_of_with_the_right_one(stated):
    described = {"events": measured(point_run(8, 8)), "position": stated, "fluence": 1}
    with pytest.warns(ConebinWarning, match=r"cones meet near \(8°, 8°\)"):
        build_response(runs=described, binning=TINY)


def test_runs_that_cover_no_pixel_are_refused():
    with pytest.raises(InputError, match="cover no pixel"):
        build_response(runs=point_run(50, 0, 500), binning=TINY)


@pytest.mark.parametrize(
    ("run", "cause"),
    [
        ({}, "direction or strength is unknown"),
        ({"position": (0, 0)}, "--fluence"),
        ({"position": (0, 0), "fluence": float("inf")}, "the fluence is inf"),
        ({"position": "up", "fluence": 1}, "the position is"),
        ({"position": [0, [0]], "fluence": 1}, "the position is"),
        ({"columns": 3}, "columns must be names"),
        ({"radius": 40, "fluence": 1}, "true_alpha"),
        ({"postion": (0, 0)}, "Did you mean 'position'"),
    ],
    ids=str,
)
def test_a_run_that_is_not_fully_described_is_refused(run, cause):
    with pytest.raises(InputError, match=cause):
        build_response(runs={"events": measured(point_run(8, 8)), **run}, binning=TINY)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [({"line": 511}, "only runs of one line"), ({"energy": (100, 200)}, "None of the 60,000")],
)
def test_runs_of_another_energy_are_refused(setting, cause):
    with pytest.raises(InputError, match=cause):
        build_response(runs=flood(), binning=TINY, **setting)
