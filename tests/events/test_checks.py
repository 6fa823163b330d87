"""Repeated and implausible events are reported on every way in, and xarray's results are taken."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import conebin as cb
from conebin.events.table import make_events
from conebin.formats.read import spooled_events
from events.samples import as_text, assert_holds, cones_from, some_table

SOUND = cones_from(np.array([0, 0, 1]), np.full(300, -30))
TIMED = some_table(300).assign(time=np.arange(300.0))


def as_dataset(table):
    return make_events({name: column.to_numpy() for name, column in table.items()})


@pytest.fixture(params=["file", "DataFrame", "Dataset", "selection", "lazy selection", "streamed"])
def way_in(request, write):
    def streamed(table):
        with spooled_events(write(as_text(table))) as events:
            return events.compute()

    return {
        "file": lambda table: cb.read_events(write(as_text(table))),
        "DataFrame": cb.read_events,
        "Dataset": lambda table: cb.read_events(as_dataset(table)),
        "selection": lambda table: cb.select_events(as_dataset(table)),
        "lazy selection": lambda table: cb.select_events(as_dataset(table).chunk(170)),
        "streamed": streamed,
    }[request.param]


def test_events_equal_in_every_value_and_time_count_once(way_in):
    with pytest.warns(cb.ConebinWarning, match="ropped 200 duplicates"):
        events = way_in(pd.concat([TIMED, *[TIMED[7:9]] * 100]))
    assert_holds(events, TIMED)
    assert (events.attrs["read"], events.attrs["dropped"]) == (500, {"duplicate": 200})


def test_a_copied_file_counts_once(write):
    with pytest.warns(cb.ConebinWarning, match="300 duplicates"):
        assert_holds(cb.read_events([write(as_text(TIMED), name) for name in "ab"]), TIMED)


def test_events_that_differ_in_one_value_or_have_no_time_are_no_duplicates():
    rows = pd.concat([TIMED, TIMED.assign(time=TIMED.time + 0.5), TIMED.assign(z2=1)])
    rows = pd.concat([rows, *[TIMED[:1].assign(time=np.nan)] * 2])
    assert cb.read_events(rows).sizes["event"] == 902


def coarse(count, pixels, step, seed=0):
    """Few crystals of unequal rates, and deposits in whole steps that depend on the crystal."""
    random = np.random.default_rng(seed)
    x1, x2, y2 = 10.0 * random.binomial(pixels, 0.4, (3, count))
    e1 = step * np.round(random.normal(100 + abs(x1 - x2), 15) / step).clip(1)
    e2 = step * np.round(random.normal(662 - e1, 10) / step)
    return pd.DataFrame({"x1": x1, "e1": e1, "x2": x2, "y2": y2, "e2": e2}).assign(
        y1=0, z1=0, z2=-50
    )


@pytest.mark.parametrize("count", [300, 30_000])
@pytest.mark.parametrize(("pixels", "step"), [(2, 20), (3, 2), (20, 5), (20, 0.01)])
def test_repeats_that_coarse_data_explain_pass(count, pixels, step):
    for seed in range(5):
        assert cb.read_events(coarse(count, pixels, step, seed)).sizes["event"] == count


@pytest.mark.parametrize(
    "parts",
    [
        [SOUND, SOUND[:20]],
        [SOUND.assign(time=0.0)] * 2,
        [coarse(5000, 3, 2)] * 2,
        [coarse(5000, 3, 2), *[coarse(2, 3, 2)] * 100],
    ],
    ids=["part of exact data", "one time for all", "coarse copy", "stuck"],
)
def test_other_repeats_without_times_are_kept_and_reported(parts):
    with pytest.warns(cb.ConebinWarning, match="more than the data's coarseness"):
        assert cb.read_events(parts).sizes["event"] == sum(map(len, parts))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (SOUND.rename(columns={"e1": "e2", "e2": "e1"}), "E₁ and E₂ swapped"),
        (SOUND.assign(e2=np.where(SOUND.index < 5, SOUND.e2, -40)), "98% .* wrong order"),
        (SOUND.assign(z2=0), "one plane"),
        (SOUND.assign(z2=(0.3 * SOUND.x2 - SOUND.y2).round(2)), "one plane"),
    ],
    ids=["swapped", "impossible", "flat", "tilted"],
)
def test_implausible_events_are_reported_with_the_likely_cause(way_in, table, message):
    with pytest.warns(cb.ConebinWarning, match=message):
        way_in(table)


@pytest.mark.parametrize("attrs", ["override", "drop", "drop_conflicts"])
def test_joined_tables_are_counted_afresh(attrs):
    parts = [cb.read_events(TIMED[:100]).assign_attrs(live_time=100), cb.read_events(TIMED[100:])]
    events = cb.select_events(xr.concat(parts, "event", combine_attrs=attrs))
    assert_holds(events, TIMED)
    assert events.attrs["read"] == 300
    assert attrs == "drop_conflicts" or "live_time" not in events.attrs


@pytest.mark.parametrize(
    ("drop", "reason"), [(False, "missing value"), (True, "removed beforehand")]
)
def test_where_leaves_out_events_and_they_are_counted(drop, reason):
    events = cb.read_events(TIMED.assign(hits=2)).assign_attrs(live_time=300)
    events = cb.select_events(events.where(events.time < 30, drop=drop), hits=2)
    assert_holds(events, TIMED[:30])
    assert events.attrs["dropped"] == {reason: 270}
    assert "live_time" not in events.attrs


def test_tables_joined_along_a_new_dimension_are_refused():
    with pytest.raises(cb.InputError, match=r'xr.concat\(tables, "event"\)'):
        cb.select_events(xr.concat([cb.read_events(TIMED)] * 2, "run"))


def test_the_users_own_variables_stay_with_their_events():
    events = cb.read_events(TIMED).assign_coords(event=np.arange(300) + 7)
    events = cb.read_events(events.assign(mine=2 * events.time))
    events = cb.select_events(events, time=(5, 5))
    assert (events.event.item(), events.mine.item()) == (12, 10)


def test_ranges_may_be_quantities():
    events = cb.read_events(TIMED)
    plain = {"e1": (100, 200), "theta": (None, 22.5), "lever_arm": (30, None), "time": (0, 120)}
    given = {"e1": [0.1, 0.2] * u.MeV, "theta": (None, np.pi / 8 * u.rad)}
    given |= {"lever_arm": (3 * u.cm, None), "time": (0, 2 * u.min)}
    assert cb.select_events(events, **given).identical(cb.select_events(events, **plain))
    with pytest.raises(cb.InputError, match="in keV"):
        cb.select_events(events, energy=[1, 2] * u.mm)
