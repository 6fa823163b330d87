"""A camera that goes round a circle of 2 m once in 100 s, and turns with it."""

import numpy as np
import pandas as pd
import pytest

import conebin as cb
from conebin.events.exposure import Poses, timed
from conebin.events.poses import placed
from conebin.events.table import make_events
from conebin.formats.path import read_path


def circle(time=None):
    time = np.arange(101.0) if time is None else time
    turn = 2 * np.pi * time / 100
    place = {"x_mm": 2000 * np.cos(turn), "y_mm": 2000 * np.sin(turn), "z_mm": 500.0}
    quaternion = {"qx": 0.0, "qy": 0.0, "qz": np.sin(turn / 2), "qw": np.cos(turn / 2)}
    return pd.DataFrame({"time_s": time, **place, **quaternion})


def events_at(time):
    hits = {"x1": 10, "y1": 0, "z1": 0, "e1": 200, "x2": 0, "y2": 0, "z2": -30, "e2": 462}
    columns = {key: np.full(len(time), float(value)) for key, value in hits.items()}
    return make_events(columns | {"time": np.asarray(time, float)})


def steady(seconds=100, count=4000):
    return events_at(np.sort(np.random.default_rng(1).uniform(0, seconds, count)))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_point_of_the_camera_goes_round_with_it_between_the_rows(lazy):
    events, table = steady(), circle()
    table.loc[::2, ["qz", "qw"]] *= -1  # The same rotations.
    events = timed(events.chunk(event=1500) if lazy else events, read_path(table), None).compute()
    turn = 2 * np.pi * events.time.values / 100
    wanted = np.column_stack([2300 * np.cos(turn), 2300 * np.sin(turn), 520 + 0 * turn])
    # A chord of 3.6° lies 1 mm inside its arc.
    np.testing.assert_allclose(placed(np.tile([300, 0, 20], (4000, 1)), events), wanted, atol=1)


def test_a_gap_is_dead_time_and_its_events_are_counted():
    events, path = steady(), read_path(circle().query("time_s <= 25 or time_s >= 50"))
    with pytest.warns(cb.ConebinWarning, match="gaps, which count as dead time"):
        kept = timed(events, path, None)
    assert kept.live_time == pytest.approx(75, abs=0.1)
    assert kept.dropped == {"in a gap of the path": int((abs(events.time - 37.5) < 12.5).sum())}
    poses = Poses.of(kept)
    assert not ((poses.origins[:, 0] < -1) & (poses.origins[:, 1] > 1)).any()
    # The centroid of three quarters of a circle.
    centroid = np.array([1, -1]) * 2000 / (1.5 * np.pi)
    assert poses.shares @ poses.origins[:, :2] == pytest.approx(centroid, abs=5)
    with pytest.warns(cb.ConebinWarning):
        assert timed(events, path, 80).live_time == pytest.approx(60, abs=0.1)


def test_standing_still_is_no_gap():
    table = circle().assign(time_s=lambda rows: rows.time_s + 50)
    path = read_path(pd.concat([circle(np.zeros(1)), table]))
    assert timed(steady(150), path, None).live_time == pytest.approx(150, abs=0.2)


def test_the_first_events_have_only_their_part_of_the_path():
    first = cb.select_events(timed(steady(), read_path(circle()), None), first=1900)
    assert first.live_time == pytest.approx(float(first.time.max()), abs=0.1)
    assert Poses.of(first).origins[:, 1].min() > 0


def test_live_time_from_times_leaves_out_a_pause_and_yields_to_one_that_is_given():
    times = steady().time.values
    events = events_at(1.7e9 + times + 500 * (times > 40))
    assert timed(events, None, None).live_time == pytest.approx(100, abs=0.2)
    assert "events' times" in timed(events, None, None).live_time_origin
    assert timed(events, None, 90).live_time == pytest.approx(90)
    assert timed(events.drop_vars("time"), None, 90).live_time == 90
    assert "live_time" not in timed(events.drop_vars("time"), None, None).attrs


def test_inputs_whose_clocks_overlap_have_no_live_time():
    twice = events_at(np.tile(steady().time, 2)).assign_attrs(inputs=["a", "b"])
    assert "live_time" not in timed(twice, None, None).attrs


def in_other_units(table):
    names = {"time_s": "Time [ms]", "x_mm": "X (m)", "y_mm": "Y (m)", "z_mm": "Z (m)"}
    return (table * [1e3, 1e-3, 1e-3, 1e-3, 1, 1, 1, 1]).rename(columns=names)


WRITERS = {
    "plain.csv.gz": lambda table, file: table.to_csv(file, index=False),
    "german.csv": lambda table, file: table.to_csv(file, sep=";", decimal=",", encoding="utf-16"),
    "bare.txt": lambda table, file: np.savetxt(file, table),
    "comment.txt": lambda table, file: np.savetxt(
        file, table.iloc[:, [0, 1, 2, 3, 7, 4, 5, 6]], header="timestamp tx ty tz qw qx qy qz"
    ),
    "backward.parquet": lambda table, file: table.iloc[::-1, ::-1].to_parquet(file),
    "units.xlsx": lambda table, file: in_other_units(table).to_excel(file, startrow=2),
    "array.npy": lambda table, file: np.save(file, table.to_numpy()),
}


@pytest.mark.parametrize("name", WRITERS)
def test_any_table_gives_the_same_path(name, tmp_path):
    WRITERS[name](circle(), tmp_path / name)
    path = read_path(tmp_path / name)
    rows = np.column_stack([path.time, path.origins, path.quaternions])
    np.testing.assert_allclose(rows, circle(), atol=1e-9)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (circle().assign(time_s=np.arange(101) + 1e9), "times do not overlap"),
        (circle().assign(time_s=np.arange(101) * 1e3), "unit of time seems to be ms"),
        (circle().assign(qx=30.0), "length of 30"),
        (circle().drop(columns="qw"), "no column for qw"),
        (circle().rename(columns={"x_mm": "x [ft]"}), "unit of x is 'ft'"),
        (circle()[:1], "two times or more"),
    ],
)
def test_a_path_that_cannot_be_right_is_refused_with_the_cause(table, cause):
    with pytest.raises(cb.InputError, match=cause):
        timed(steady(), read_path(table), None)
