"""Several inputs as one table, in memory or streamed."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import conebin as cb
from conebin.events.summary import summarise_events
from conebin.events.table import cone_axes, is_lazy
from conebin.formats import blocks
from conebin.formats.read import spooled_events
from events.samples import TABLE, as_text, assert_holds, some_table, tra_event


def test_files_stores_and_dataframes_join_in_order_with_their_counts(tmp_path, write):
    cb.save(cb.read_events(TABLE[8:]), tmp_path / "last.zarr")
    first = write(as_text(TABLE[:3]) + "1,2,3,662,,,,\n")
    events = cb.read_events([first, TABLE[3:8], tmp_path / "last.zarr"])
    assert_holds(events)
    assert (events.attrs["read"], events.attrs["skipped"]) == (12, {"single hit": 1})


def test_wildcards_and_generators_give_many_files(tmp_path, write):
    for k in range(12):
        write(as_text(TABLE[k : k + 1]), f"run{k:02}.csv")
    assert_holds(cb.read_events(str(tmp_path / "run*.csv")))
    assert cb.read_events(tmp_path.glob("*.csv")).sizes["event"] == 12


def test_a_file_without_events_among_others_is_reported(write):
    paths = [write(tra_event(), "a.tra"), write("Type tra\nSE\nET PH\nEN\n", "b.tra")]
    with pytest.warns(cb.ConebinWarning, match=r"b\.tra: holds no complete Compton events"):
        events = cb.read_events(paths)
    assert (events.attrs["read"], events.attrs["skipped"]) == (1, {"photoabsorption": 1})


def test_a_variable_that_one_input_lacks_is_reported_and_weights_default_to_one():
    with pytest.warns(cb.ConebinWarning, match="Left out time"):
        events = cb.read_events([TABLE.assign(time=1, weight=2), TABLE])
    assert "time" not in events
    assert events.weight.values.tolist() == [2] * 12 + [1] * 12


def test_positions_become_axes_beside_an_input_that_has_only_those():
    axes = cone_axes(cb.read_events(TABLE))
    cones = TABLE[["e1", "e2"]].assign(lever_arm=5)
    cones[["axis_x", "axis_y", "axis_z"]] = axes
    with pytest.warns(cb.ConebinWarning, match="only cone axes are kept"):
        np.testing.assert_allclose(cone_axes(cb.read_events([TABLE, cones])), np.r_[axes, axes])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda path: [path, path.parent / "." / path.name], "given twice"),
        (lambda path: path.with_name("absent.csv"), r"absent\.csv: no such file"),
        (lambda path: path.parent, "a folder, but not a conebin store"),
        (lambda path: "~$run.xlsx", "no such file"),
        (lambda path: [], "No event files"),
        (lambda path: np.ones((3, 8)), "Cannot read events from ndarray"),
        (lambda path: pd.DataFrame(columns=TABLE.columns), "no events"),
    ],
)
def test_a_wrong_source_is_refused(write, source, message):
    with pytest.raises(cb.InputError, match=message):
        cb.read_events(source(write(as_text())))


@pytest.mark.parametrize("form", ["csv", "tra"])
@pytest.mark.filterwarnings("ignore:.*events repeat another")
def test_streaming_needs_no_more_memory_for_a_longer_file(write, monkeypatch, form):
    monkeypatch.setattr(blocks, "BLOCK_EVENTS", 20_000)
    head, block = ("", tra_event() * 10_000)
    if form == "csv":
        head, block = as_text(TABLE[:0]), as_text(some_table(10_000), header=False)
    peaks = []
    for copies in (1, 12, 48):  # The first run loads the libraries.
        path = write(head + block * copies)
        tracemalloc.start()
        with spooled_events(path) as events:
            assert events.sizes["event"] == 10_000 * copies
            peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_streamed_events_equal_those_in_memory_and_leave_nothing_behind(tmp_path, write):
    path = write(as_text(), "in/run")
    with spooled_events(path, folder=tmp_path) as events:
        assert is_lazy(events)
        assert events.compute().identical(cb.read_events(path))
        assert summarise_events(events) == summarise_events(cb.read_events(path))
    assert list(tmp_path.iterdir()) == [path.parent]
