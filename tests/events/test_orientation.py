"""Attitude files give each event its pointing."""

import numpy as np
import pytest
from astropy.table import Table

import conebin as cb
from conebin.events.orientation import attitudes
from conebin.events.table import is_lazy
from conebin.grids.directions import to_vector
from events.samples import TABLE

# The camera looks at the pole and turns about it, across the 0°/360° seam.
TURNING = (
    "Type OrientationsGalactic\nOG 10 0 340 90 0 550 0 0 1\nOG 20 0 20 90 0\nOG 30 0 80 90 0\nEN\n"
)
TIMED = TABLE[:4].assign(time=[10, 12.5, 25, 30])


@pytest.mark.parametrize("lazy", [False, True])
def test_the_camera_turns_evenly_between_rows(write, lazy):
    events = cb.read_events(TIMED)
    events = cb.read_events(events.chunk(3) if lazy else events, orientation=write(TURNING))
    assert is_lazy(events) == lazy
    np.testing.assert_allclose(events.pointing_x_lon, [340, 350, 50, 80])
    np.testing.assert_allclose(events.pointing_z_lat, 90)


def test_one_row_holds_at_all_times_and_y_is_z_cross_x(write):
    events = cb.read_events(TABLE, orientation=write("OG 0 90 0 0 90\n"))
    camera_axes = to_vector(np.array([0, 0, 90]), np.array([90, 0, 0])).T
    np.testing.assert_allclose(attitudes(events), [camera_axes] * 12, atol=1e-12)


def test_the_fits_version_gives_longitude_first(tmp_path):
    rows = {
        "TimeStamp": [10.0, 30],
        "XPointings": [[0.0, 0], [80, 0]],
        "ZPointings": [[0, 90.0]] * 2,
    }
    Table(rows).write(tmp_path / "ori.fits")
    events = cb.read_events(TIMED.assign(time=25), orientation=tmp_path / "ori.fits")
    np.testing.assert_allclose(events.pointing_x_lon, 60)


def test_events_outside_the_attitudes_are_dropped_and_reported(write):
    with pytest.warns(cb.ConebinWarning, match="covers 10 s to 30 s; 2 events outside"):
        events = cb.read_events(TIMED.assign(time=[9, 11, np.nan, 30]), orientation=write(TURNING))
    assert (events.attrs["read"], events.attrs["dropped"]) == (4, {"no pointing": 2})


@pytest.mark.parametrize(
    ("table", "content", "message"),
    [
        (TABLE, TURNING, "no times"),
        (TIMED.assign(time=99), TURNING, "the events run from 99 s"),
        (TIMED, "", "no galactic attitudes"),
        (TIMED, "OL 0 0 0 0 90 0 0 0\n", "no galactic attitudes"),
        (TIMED, "\nOG 1 2 3\n", "line 2: .*five numbers"),
        (TIMED, "OG 0 221.9 16.9 41.9 73.1\n", "line 1: a latitude .*latitude first"),
        (TIMED, "OG 0 0 0 90 0\nOG 1 0 0 45 0\n", "line 2: .*not at right angles"),
    ],
)
def test_attitudes_that_cannot_apply_are_refused(write, table, content, message):
    with pytest.raises(cb.InputError, match=message):
        cb.read_events(table, orientation=write(content))
