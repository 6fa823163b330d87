"""Attitude files give each event its pointing."""

import numpy as np
import pytest
from astropy.table import Table

import conebin as cb
from conebin.events.exposure import live_shares
from conebin.events.poses import attitudes
from conebin.events.table import is_lazy
from conebin.grids.directions import to_vector
from events.samples import TABLE, some_table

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


def with_pointing(x_lon):
    return TIMED.assign(pointing_x_lon=x_lon, pointing_x_lat=0, pointing_z_lon=0, pointing_z_lat=90)


SMOOTH, NEXT, NEAREST = [340, 350, 50, 80], [340, 20, 80, 80], [340, 340, 20, 80]


@pytest.mark.parametrize(
    ("table", "attitude", "expected"),
    [
        *((with_pointing(np.add(own, 0.01)), "auto", own) for own in (SMOOTH, NEXT, NEAREST)),
        (with_pointing(NEXT), "interpolated", SMOOTH),
        (with_pointing(SMOOTH), "stepped", NEXT),
        (TIMED, "stepped", NEXT),
    ],
)
def test_the_rule_is_chosen_or_else_follows_the_events_own_pointing(
    write, table, attitude, expected
):
    events = cb.read_events(table, orientation=write(TURNING), attitude=attitude)
    np.testing.assert_allclose(events.pointing_x_lon, expected)


def test_a_file_that_agrees_by_no_rule_wins_with_a_warning(write):
    with pytest.warns(cb.ConebinWarning, match="own pointing by 3° on average when interpolated"):
        events = cb.read_events(with_pointing(np.add(SMOOTH, 3)), orientation=write(TURNING))
    np.testing.assert_allclose(events.pointing_x_lon, SMOOTH)


def test_a_rule_needs_a_file():
    with pytest.raises(cb.InputError, match="orientation="):
        cb.read_events(TIMED, attitude="stepped")


LIVE = [100, 0, 25, 100, 100, 0]
STEADY = some_table(1000).assign(time=np.arange(1000) / 2 + 0.25)


def live_rows(live=LIVE):
    return "".join(f"OG {100 * k}.0 0 0 90 0 550 0 0 {seconds}\n" for k, seconds in enumerate(live))


@pytest.mark.parametrize("form", ["ori", "commas", "semicolons", "utf-16", "fits", "lazy"])
def test_events_and_exposure_follow_the_live_time(write, tmp_path, form):
    path = write(
        {
            "commas": live_rows().replace(" ", ","),
            "semicolons": live_rows().replace(" ", ";").replace(".", ","),
            "utf-16": live_rows().replace("\n", "\r\n").encode("utf-16"),
        }.get(form, live_rows())
    )
    if form == "fits":
        rows = {"TimeStamp": 100.0 * np.arange(6), "LiveTime": LIVE}
        rows |= {"XPointings": [[0.0, 0]] * 6, "ZPointings": [[0, 90.0]] * 6}
        Table(rows).write(path := tmp_path / "ori.fits")
    events = cb.read_events(STEADY)
    events = cb.read_events(events.chunk(300) if form == "lazy" else events, orientation=path)
    assert (events.attrs["live_time"], events.attrs["dropped"]) == (325, {"no live time": 200})
    by_row = np.bincount((events.time // 100).astype(int), live_shares(events))
    np.testing.assert_allclose(325 * by_row, LIVE[:-1], atol=0.3)


def test_a_selection_keeps_its_own_live_time(write):
    events = cb.read_events(STEADY, orientation=write(live_rows()))
    assert cb.select_events(events, e1=(100, 200)).attrs["live_time"] == 325
    middle = cb.select_events(events, time=(50, 350))
    assert middle.attrs["live_time"] == pytest.approx(125)
    assert cb.select_events(middle, time=(300.25, None)).attrs["live_time"] == pytest.approx(49.75)
    assert cb.select_events(middle, first=100).attrs["live_time"] == pytest.approx(50, abs=0.5)


def test_live_time_counts_only_while_the_inputs_ran(write):
    runs, path = [STEADY[700:800], STEADY[100:300]], write(live_rows([100] * 50))
    together = cb.read_events(runs, orientation=path)
    joined = cb.read_events([cb.read_events(run, orientation=path) for run in runs])
    for events in (together, joined):
        assert events.attrs["live_time"] == pytest.approx(149)
        assert live_shares(events)[:100].sum() == pytest.approx(1 / 3, abs=0.01)


def test_a_column_of_zeros_is_no_live_time(write):
    with pytest.warns(cb.ConebinWarning, match="every live time is 0"):
        events = cb.read_events(STEADY, orientation=write(live_rows([0] * 6)))
    assert (events.sizes["event"], events.attrs.get("live_time")) == (1000, None)
