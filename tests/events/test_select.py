"""Selections keep what is in range, and account for every other event."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import conebin as cb
from conebin.events.table import is_lazy
from events.samples import ELECTRON_MASS, TABLE, some_table

# At E = mₑc², these shares of the energy leave the photon at θ = 60°, 90° and 120°.
E2 = ELECTRON_MASS * np.array([2 / 3, 1 / 2, 2 / 5])
THREE = pd.DataFrame({"e1": ELECTRON_MASS - E2, "e2": E2, "z2": [-10, -20, -30]}).assign(
    x1=0, y1=0, z1=0, x2=0, y2=0, hits=[2, 3, 4], time=[0, 1, 2]
)


@pytest.mark.parametrize(
    ("selection", "times", "reason"),
    [
        ({"e1": (200, None)}, [1, 2], "e1 out of range"),
        ({"e2": (None, 210)}, [2], "e2 out of range"),
        ({"theta": (89.99, 90.01)}, [1], "theta out of range"),
        ({"lever_arm": (10, 20)}, [0, 1], "lever arm out of range"),
        ({"hits": 3}, [1], "hits out of range"),
        ({"time": (1, 2), "energy": (510, 512)}, [1, 2], "time out of range"),
        ({"first": 2}, [0, 1], "after the first"),
    ],
)
def test_each_range_keeps_its_events_ends_included(selection, times, reason):
    selected = cb.select_events(cb.read_events(THREE), **selection)
    assert selected.time.values.tolist() == times
    assert selected.attrs["dropped"] == {reason: 3 - len(times)}


def test_events_without_a_cone_are_dropped_by_reason():
    pointing = {"pointing_x_lon": 0, "pointing_x_lat": 0, "pointing_z_lon": 90, "pointing_z_lat": 0}
    events = cb.read_events(TABLE.assign(weight=1, **pointing))
    events.x1[0], events.e1[1], events.e2[2] = np.nan, -1, 5
    for axis in "xyz":
        events[f"{axis}2"][3] = events[f"{axis}1"][3]
    events.pointing_z_lat[4], events.pointing_z_lon[5], events.weight[6] = np.nan, 0, -1
    assert cb.select_events(events).attrs["dropped"] == {
        "missing value": 1,
        "energy not positive": 1,
        "impossible angle": 1,
        "both hits in one place": 1,
        "no pointing": 2,
        "invalid weight": 1,
    }
    assert events.attrs["dropped"] == {}


@settings(max_examples=10)
@given(e1=st.floats(0, 250), lever_arm=st.floats(50, 120), chunk=st.integers(40, 300))
def test_steps_add_up_and_stored_events_stay_on_disk(e1, lever_arm, chunk):
    events = cb.read_events(some_table(200))
    ranges = {"e1": (e1, None), "lever_arm": (None, lever_arm)}
    at_once = cb.select_events(events, **ranges)
    assert at_once.sizes["event"] + sum(at_once.attrs["dropped"].values()) == 200
    in_turn = events.chunk(chunk)
    for name, span in ranges.items():
        in_turn = cb.select_events(in_turn, **{name: span})
    assert is_lazy(in_turn)
    assert in_turn.compute().identical(at_once)


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        (
            {"energy": (0.6, 0.7)},
            r"energy out of range \(12\).\nWiden `energy=\(0.6, 0.7\)`; most .*133",
        ),
        ({"energy": (700, 600)}, "lower first"),
        ({"energy": 662}, "takes a range"),
        ({"theta": "10:20"}, "takes a range"),
        ({"time": (0, 1)}, "do not record time"),
        ({"first": 0}, "whole number above zero"),
    ],
)
def test_a_selection_that_cannot_work_says_why(selection, message):
    with pytest.raises(cb.InputError, match=message):
        cb.select_events(cb.read_events(TABLE), **selection)


@pytest.mark.filterwarnings("ignore:.*events are impossible")
def test_impossible_kinematics_point_to_the_columns_and_units():
    events = cb.read_events(TABLE.assign(e1=30, e2=30))
    with pytest.raises(cb.InputError, match=r"impossible angle \(12\).\n.*columns=.*energy_unit="):
        cb.select_events(events)
