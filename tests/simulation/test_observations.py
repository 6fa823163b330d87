import numpy as np
import pytest
import xarray as xr
from scipy import stats

from conebin import InputError, fit_arm, load, point, read_events, simulate
from conebin.cameras.geometry import outside
from conebin.events.arm import arm
from conebin.events.poses import attitudes
from conebin.events.table import POINTING, POSITIONS, stacked
from conebin.grids.directions import frame_rotation, separation, to_vector
from conebin.simulation import simulate as simulate_module
from simulation.examples import (
    CAESIUM,
    CRYSTALS,
    HEADS,
    LOPSIDED,
    REFERENCE,
    WITH_ELECTRONS,
    camera,
    layer,
    real_camera,
)


def area(events, source=0):
    return events.sizes["event"] / events.attrs["sky"][source]["flux"]


@pytest.fixture(scope="module")
def on_axis():
    return simulate("reference", point(0, 0), events=108_557, seed=1)


def test_the_reference_cameras_arm_is_2_6_degrees(on_axis):
    assert float(fit_arm(on_axis, (0, 0))["fwhm"]) == pytest.approx(2.6, abs=0.2)


def test_the_reference_cameras_effective_area_is_1_6_cm2(on_axis):
    assert area(on_axis) == pytest.approx(1.6, abs=0.03)


def test_an_event_is_a_silicon_and_a_cadmium_telluride_pixel_at_the_line(on_axis):
    assert on_axis.sizes["event"] == 108_557
    assert set(on_axis["z1"].values) == set(-0.5 - 2 * np.arange(25))
    assert set(on_axis["z2"].values) == set(-50.5 - 2 * np.arange(25))
    assert set(on_axis["x1"].values) == set(on_axis["y2"].values) == set(range(-49, 50, 2))
    e1, e2 = on_axis["e1"].values, on_axis["e2"].values
    assert abs(e1 + e2 - CAESIUM).max() <= 2 * np.hypot(2, 0.01 * CAESIUM)
    sigma = np.sqrt(2 * 2**2 + (0.01 * e1) ** 2 + (0.01 * e2) ** 2) / 2.3548
    assert np.std((e1 + e2 - CAESIUM) / sigma) == pytest.approx(1, abs=0.015)


def test_events_and_fluences_are_those_of_an_independent_simulation(test_data):
    theirs = read_events(test_data / "reference" / "two_points.csv.gz")
    sources = {(8, -5): 42_725, (-14, 12): 21_362}
    sky = sum(point(*position, flux=fluence) for position, fluence in sources.items())
    ours = simulate("reference", sky, events=200_000, seed=1)
    assert area(ours) * 42_725 == pytest.approx(theirs.sizes["event"], rel=0.012)

    def measures(events):
        columns = [events[name].values.round(2) for name in (*POSITIONS, "e1", "e2")]
        return [*columns, *(np.nan_to_num(arm(events, position)) for position in sources)]

    for one, other in zip(measures(ours), measures(theirs), strict=True):
        assert stats.ks_2samp(one, other).pvalue > 1e-3


def test_hits_lie_in_sensitive_layers_and_above_their_thresholds():
    events = simulate(LOPSIDED, point(-20, 30), events=5000)
    hits = stacked(events, POSITIONS)
    assert not outside(LOPSIDED, hits[:, :3], hits[:, 3:]).any()
    assert 20 < events["e1"].min() < 22
    assert events["e2"].min() > 30


@pytest.mark.sweep(quick=[1, 4])
@pytest.mark.parametrize("position", [(0, 0), (90, 0), (180, 0), (-120, 50), (0, -90)])
def test_crystals_see_all_round_and_their_cones_pass_through_the_source(position):
    events = simulate(CRYSTALS, point(*position), events=3000)
    hits = stacked(events, POSITIONS)
    assert not outside(CRYSTALS, hits[:, :3], hits[:, 3:]).any()
    assert set(events["hits"].values) >= {2, 3, 4}
    assert events["hits"].max() <= 5
    assert len(set(events["z1"].values)) > 2000  # depth is sensed
    on_cone, opposite = (
        np.mean(abs(arm(events, each)) < 10)
        for each in (position, (position[0] + 180, -position[1]))
    )
    assert on_cone > 0.3
    assert on_cone > 2 * opposite


def test_turning_a_camera_and_its_source_together_changes_nothing():
    layers = [each.model_dump() for each in HEADS.layers]
    level, turned = (
        simulate(
            real_camera(*layers, heads=[{"turn": turn}]), point(*source), events=10_000, seed=1
        )
        for turn, source in (([0, 0, 0], (0, 0)), ([-30, 70, 0], (70, 30)))
    )
    assert area(turned) == pytest.approx(area(level), rel=0.045)
    misses = [np.nan_to_num(arm(*each)) for each in ((level, (0, 0)), (turned, (70, 30)))]
    assert stats.ks_2samp(*misses).pvalue > 1e-3


def test_a_quarter_turn_of_the_reference_cameras_layers_changes_nothing(on_axis):
    turned = camera(*(each.model_dump() | {"turn": [0, 0, 90]} for each in REFERENCE.layers))
    events = simulate(turned, point(0, 0), events=30_000)
    assert area(events) == pytest.approx(area(on_axis), rel=0.02)
    assert set(events["x1"].values) == set(range(-49, 50, 2))


def test_each_head_records_a_near_source_by_itself():
    events = simulate(HEADS, point(90, 0, distance=2.5), line=511, events=6000)
    assert (events["z1"] * events["z2"] > 0).all()
    assert float((events["z1"] > 0).mean()) == pytest.approx(0.5, abs=0.025)
    assert np.nanmedian(abs(arm(events, (2.5, 0, 0)))) < 8


def test_a_passive_cover_attenuates_as_its_thickness_says():
    sensitive = [each.model_dump() for each in REFERENCE.layers]
    covered = camera(*sensitive, layer("Pb", "passive", 100, 5, top=300))
    ratio = area(simulate(covered, point(0, 0), line=1000, events=20_000)) / area(
        simulate(REFERENCE, point(0, 0), line=1000, events=20_000)
    )
    assert ratio == pytest.approx(np.exp(-0.0680 * 11.35 * 0.5), rel=0.035)  # NIST, no coherent


def test_electrons_with_a_range_cost_events_at_mev_energies_and_few_at_low_ones():
    def kept(line):
        with_range, without = (
            area(simulate(each, point(0, 0), line=line, events=1000))
            for each in (WITH_ELECTRONS, REFERENCE)
        )
        return with_range / without

    assert kept(140) > 0.85
    assert kept(2000) < 0.4


def test_each_line_is_recorded_in_its_own_window_with_its_own_area():
    sky = point(0, 0, line=356) + point(10, 0, flux=3, line=1332)
    events = simulate("reference", sky, events=30_000, seed=1)
    energy, emitted = (events["e1"] + events["e2"]).values, events["true_energy"].values
    np.testing.assert_array_equal(emitted == 1332, events["true_alpha"] > 5)
    assert 0 < np.mean(energy[emitted == 1332] < 400) < 0.3  # partly absorbed
    low, high = (each["flux"] for each in events.attrs["sky"])
    assert high == pytest.approx(3 * low)
    alone = area(simulate("reference", point(0, 0), line=356, events=30_000, seed=2))
    assert np.sum(emitted == 356) / low == pytest.approx(alone, rel=0.03)


def test_cones_of_a_near_source_meet_at_its_position():
    position = to_vector(20, -10) * 120
    events = simulate("reference", point(20, -10, distance=120), events=5000)
    assert (
        np.nanmedian(abs(arm(events, position)))
        < 1.3
        < 5
        < np.nanmedian(abs(arm(events, (20, -10))))
    )


def test_a_near_source_far_away_is_a_far_source_dimmed_by_the_inverse_square(on_axis):
    events = simulate("reference", point(0, 0, distance=2000), events=50_000)
    dimming = np.mean((2000 / (2000 - on_axis["z1"].values)) ** 2)
    assert area(events) == pytest.approx(area(on_axis) * dimming, rel=0.025)


def test_a_source_inside_the_camera_is_seen():
    events = simulate("reference", point(180, 0, distance=21.5), events=2000)
    assert np.nanmedian(abs(arm(events, (0, 0, -21.5)))) < 10


@pytest.mark.parametrize("frame", ["galactic", "icrs"])
def test_a_turning_camera_sees_the_source_where_its_attitude_puts_it(frame):
    longitudes = np.linspace(-20, 20, 5)
    pointing = longitudes + 90, np.zeros(5), longitudes, np.zeros(5)
    orientation = xr.Dataset(
        {name: ("time", values) for name, values in zip(POINTING, pointing, strict=True)},
        {"time": 1.8e9 + np.arange(5.0)},
    )
    source = {"galactic": (0, 0), "icrs": (266.405, -28.936)}[frame]  # the galactic centre
    events = simulate(
        "reference", point(*source), events=5000, orientation=orientation, frame=frame
    )
    seen = to_vector(events["true_alpha"].values, events["true_delta"].values)
    on_sky = np.einsum("nij,nj->ni", attitudes(events), seen) @ frame_rotation("galactic", frame).T
    assert separation(on_sky, to_vector(*source)).max() < 0.01
    assert np.ptp(events["true_alpha"].values) > 39
    assert (np.diff(events["time"]) >= 0).all()
    assert area(events) == pytest.approx(1.6, abs=0.08)


def test_the_seed_alone_decides_the_events(monkeypatch):
    def observe(threads, seed=7):
        monkeypatch.setattr("conebin.support.parallel._usable_cores", lambda: threads)
        return simulate("reference", point(0, 0) + point(9, 0), events=6000, seed=seed)

    monkeypatch.setattr(simulate_module, "_BLOCK_EVENTS", 500)
    xr.testing.assert_identical(observe(1), observe(3))
    assert not observe(1).equals(observe(1, seed=8))


def test_events_streamed_to_a_store_are_those_made_in_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(simulate_module, "_BLOCK_EVENTS", 500)
    monkeypatch.setattr(simulate_module, "_EVENTS_IN_MEMORY", 1000)
    simulate("reference", point(0, 0), events=2200, store=tmp_path / "events.zarr")
    stored, direct = load(tmp_path / "events.zarr"), simulate("reference", point(0, 0), events=2200)
    xr.testing.assert_equal(stored, direct)
    assert stored.attrs["sky"] == direct.attrs["sky"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"events": 0}, "`events` is"),
        ({"events": 2.5}, "whole number"),
        ({"events": float("nan")}, "whole number"),
        ({"events": 1e11}, "10,000,000,000"),
        ({"events": 1e10}, "memory.*store="),
        ({"seed": -1}, "`seed` is"),
        ({"line": 60}, "100 to 5000 keV"),
        ({"line": 6000}, "100 to 5000 keV"),
        ({"sky": (0, 0)}, "no sky"),
        ({"sky": point(0, 0, flux=0)}, "dark"),
        ({"frame": "icrs"}, "`orientation="),
        ({"orientation": xr.Dataset()}, "orientation is unusable"),
        ({"camera": 3}, "no camera"),
    ],
)
def test_an_impossible_simulation_is_refused_before_any_transport(settings, message, monkeypatch):
    monkeypatch.delattr(simulate_module, "try_photons")
    with pytest.raises(InputError, match=message):
        simulate(**{"camera": "reference", "sky": point(0, 0)} | settings)


def test_a_camera_that_records_nothing_is_refused():
    deaf = camera(
        layer("Si", "scatterer", 50, 0.1, 5, threshold=700),
        layer("CdTe", "absorber", 50, 0.1, 5, top=-30),
    )
    with pytest.raises(InputError, match=r"no event.*thresholds"):
        simulate(deaf, point(0, 0))
