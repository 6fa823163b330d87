"""Files as other programs write them, each with a source at a known place."""

import warnings

import numpy as np
import pytest
from scipy.optimize import minimize

import conebin as cb
from conebin.events.poses import default_frame, rotations_to
from conebin.events.table import POSITIONS, cone_axes, cone_cosines, stacked
from conebin.grids.directions import separation, to_vector


def misses(events, towards, frame="camera"):
    """Degrees by which each cone passes the directions."""
    axes = cone_axes(events)
    if (rotations := rotations_to(frame, events)) is not None:
        axes = np.einsum("nij,nj->ni", rotations, axes)
    return np.abs(np.degrees(np.arccos(cone_cosines(events))) - separation(axes, towards))


def assert_source(events, place, frame="camera", within=0.15):
    events = cb.select_events(events)
    assert np.percentile(misses(events, to_vector(*place), frame), 80) < 2
    best = minimize(
        lambda at: misses(events, to_vector(*at), frame).clip(0, 3).mean(),
        np.add(place, 1.0),
        method="Nelder-Mead",
    )
    assert separation(to_vector(*best.x), to_vector(*place)) < within


@pytest.mark.parametrize(
    ("name", "count", "place"),
    [
        ("list.tra", 200, (0, 0)),
        ("next.tra", 200, (0, 0)),
        ("turntable.tra.gz", 3000, (0, 0)),
        ("horizon_pan.tra.gz", 600, (5, 8)),
        ("cosipy03_no_pointing.hdf5", 1500, (11.28, 5.63)),
        ("gate9_sequenceCoincidence.txt", 400, (0, 0)),
        ("gate9_sequenceCoincidence.npy", 400, (0, 0)),
        ("gate9_Coincidences.root", 400, (0, 0)),
        ("gate9_unordered_Coincidences.csv", 400, (11.31, 5.60)),
        ("gate10_cones.root", 1500, (11.28, 5.63)),
        ("gate10_coincidences.root", 1500, (11.28, 5.63)),
        ("gate10_pairs.root", 400, (11.31, 5.60)),
        ("g4_hits_nt_hits.csv", 400, (11.31, 5.60)),
        ("g4vec_nt_pairs_t0.csv", 200, (0, 0)),
    ],
)
def test_the_cones_meet_at_the_source(test_data, name, count, place):
    events = cb.read_events(test_data / "layouts" / name)
    assert events.sizes["event"] == count
    assert default_frame(events) == ("horizon" if "horizon" in name else "camera")
    assert_source(events, place, default_frame(events), within=0.3)


@pytest.mark.parametrize("name", ["g4vec_nt_pairs_t0.csv", "gate10_coincidences.root"])
def test_times_in_nanoseconds_become_seconds(test_data, name):
    assert cb.read_events(test_data / "layouts" / name).time[1] == pytest.approx(1e-3)


def test_events_without_live_time_do_not_count(test_data):
    folder = test_data / "layouts"
    events = cb.read_events(folder / "saa.tra.gz", orientation=folder / "saa.ori")
    assert (events.sizes["event"], events.attrs["dropped"]) == (450, {"no live time": 600})
    assert events.attrs["live_time"] == 450
    assert_source(events, (10, 5), "galactic")


def test_a_simulation_in_steps_is_read_in_steps(test_data):
    tra, ori = (test_data / "layouts" / name for name in ("steps.tra.gz", "steps.ori"))
    assert_source(cb.read_events(tra, orientation=ori), (20, 10), "galactic", within=0.1)
    smooth = cb.read_events(tra, orientation=ori, attitude="interpolated")
    assert_source(smooth, (19.5, 10), "galactic", within=0.1)


@pytest.mark.parametrize(
    ("name", "options", "count", "place", "miss"),
    [
        ("layouts/comptonsoft_two_orders_cm.root", {}, 400, (30, -20, 100), 1),
        ("measured/crystals.parquet", {"length_unit": "cm"}, 8930, (0, 0, 202), 4),
        ("measured/crystals_head.csv", {"length_unit": "cm"}, 399, (0, 0, 202), 4),
        ("measured/crystals_simulated_exact.parquet", {"length_unit": "mm"}, 6267, (0, 0, 0), 0.01),
    ],
)
def test_the_cones_pass_a_source_nearby(test_data, name, options, count, place, miss):
    with warnings.catch_warnings():
        if "simulated" in name:  # A quarter of its exact rows really are there twice.
            warnings.filterwarnings("ignore", ".*1,514 of 6,267 events repeat")
        events = cb.read_events(test_data / name, **(options and {**options, "energy_unit": "MeV"}))
        assert events.sizes["event"] == count
        events = cb.select_events(events)
    assert np.percentile(misses(events, place - stacked(events, POSITIONS[:3])), 25) < miss


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("cosi/DC3-3mo-arbitrary-10s.ori", "an attitude file.*orientation="),
        ("cosi/DC3-3mo-arbitrary-10s.fits", "an attitude file.*orientation="),
        ("cosi/polarization_data_binned.hdf5", "cosipy's binned data"),
        ("cosi/test_full_detector_response.h5", "cosipy's detector response"),
        ("geant4/layered.toml", "a camera file"),
    ],
)
def test_a_refusal_names_what_the_file_is(test_data, name, message):
    with pytest.raises(cb.InputError, match=message):
        cb.read_events(test_data / name)


def test_stuck_rows_in_a_real_background_count_once(test_data):
    events = cb.read_events(str(test_data / "grb" / "TotalBackground_R1" / "*.tra")).to_dataframe()
    with pytest.warns(cb.ConebinWarning, match="200 duplicates"):
        stuck = cb.read_events([events, *[events[500:502]] * 100])
    assert stuck.sizes["event"] == 7925
