"""Lists of hits in no order: Geant4's true order and known sources are the judges."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import conebin as cb
from conebin.cli.main import main
from conebin.events.table import LATER_HITS
from conebin.imaging.pipeline import Pipeline
from conebin.imaging.settings import Settings

CAMERA = """
most_hits = 3
[[layers]]
material = "CZT"
role = "both"
size = 40
thickness = 15
top = 0
pitch = 2
depth_sigma = 0.4
resolution = { constant = 5 }
"""


@pytest.fixture
def camera(tmp_path):
    (path := tmp_path / "camera.toml").write_text(CAMERA)
    return path


def hit_list(sizes, seed=0):
    random = np.random.default_rng(seed)
    event = np.repeat(np.arange(len(sizes)), sizes)
    x, y, z, e = random.uniform([-19, -19, -14, 40], [19, 19, -1, 300], (len(event), 4)).T
    return pd.DataFrame({"event": event, "time": event * 0.1, "x": x, "y": y, "z": z, "e": e})


HITS = hit_list(np.tile([2, 3, 2, 4], 60))


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.to_dataframe(), other.to_dataframe()[list(one)], rtol=1e-9)


def test_every_hit_is_kept():
    events = cb.read_events(HITS)
    later = [hit for hit in LATER_HITS if hit[0] in events]
    places = np.array([events[name] for name in ("x1", "x2", *(hit[0] for hit in later))])
    assert np.sort(places[np.isfinite(places)]) == pytest.approx(np.sort(HITS.x))
    assert (events.e1 + events.e2).to_numpy() == pytest.approx(HITS.groupby("event").e.sum())


@pytest.mark.parametrize("by", ["x", "e", "z"])
@pytest.mark.parametrize("apart", [False, True])
def test_the_order_of_the_rows_does_not_matter(by, apart):
    rows = HITS.sort_values(by if apart else ["event", by])
    assert_same(cb.read_events(rows), cb.read_events(HITS))


def test_runs_that_count_from_zero_again_stay_apart():
    later = hit_list(np.tile([2, 3], 50), seed=1)
    both = pd.concat([HITS, later.assign(time=later.time + 100)])
    assert cb.read_events(both).sizes["event"] == 340
    assert cb.read_events(both.drop(columns="time")).sizes["event"] == 340


def test_unusual_columns_are_named_in_pairs():
    table = HITS.rename(columns={"event": "frame", "e": "adc"})
    assert_same(cb.read_events(table, columns="event=frame,e=adc"), cb.read_events(HITS))
    with pytest.raises(cb.InputError, match="list of hits, with no column for e "):
        cb.read_events(HITS.rename(columns={"e": "adc"}))


def test_each_event_that_has_no_order_is_counted(camera):
    hits = hit_list([1, 2, 2, 4, 11, 3, 2])
    hits.loc[1, "x"], hits.loc[3, "e"] = 500, -5
    with pytest.warns(cb.ConebinWarning, match="cannot have recorded 17%"):
        without, within = cb.read_events(hits), cb.read_events(hits, camera=camera)
    assert without.attrs["skipped"] == within.attrs["skipped"] == {"single hit": 1}
    empty = {"a hit with no energy or place": 1}
    assert without.attrs["dropped"] == empty | {"too many hits": 1}
    assert within.attrs["dropped"] == empty | {"too many hits": 2, "a hit outside the camera": 1}
    assert (within.attrs["read"], within.sizes["event"]) == (6, 2)


@pytest.mark.parametrize("ending", ["zarr", "csv", "parquet", "nc", "fits"])
def test_saved_and_selected_events_are_ordered_again_for_a_camera(tmp_path, camera, ending):
    cb.save(cb.select_events(cb.read_events(HITS), time=(3, 20)), path := tmp_path / f"a.{ending}")
    again = cb.read_events(path, camera=camera).compute()
    direct = cb.read_events(HITS, camera=camera)
    assert again.sizes["event"] > 100
    assert_same(again, direct.isel(event=np.isin(direct.time.round(6), again.time.round(6))))


def test_another_cameras_hits_are_refused(camera):
    moved = HITS.assign(z=HITS.z + 100)
    for source in (moved, cb.read_events(moved)):
        with pytest.raises(cb.InputError, match=r"a hit outside the camera.*length_unit"):
            cb.read_events(source, camera=camera)


def test_imaging_orders_a_hit_list_for_its_camera(camera):
    selected = Pipeline().select(cb.read_events(HITS), Settings(camera=str(camera)))
    assert_same(selected, cb.read_events(HITS, camera=camera))


@pytest.mark.parametrize(("camera", "least"), [("czt.toml", (0.68, 0.58)), (None, (0.68, 0.58))])
def test_convert_finds_geant4s_first_two_hits(test_data, tmp_path, camera, least):
    folder, out = test_data / "geant4", tmp_path / "events.parquet"
    flags = ["--camera", str(folder / camera)] if camera else []
    done = CliRunner().invoke(main, ["convert", str(folder / "czt_sky.csv.gz"), str(out), *flags])
    assert done.exit_code == 0, done.output
    hits = pd.read_csv(folder / "czt_sky.csv.gz").assign(k=np.load(folder / "czt_sky_order.npy"))
    truth = hits.groupby("event").energy_kev.agg(["sum", "size"])
    for k in (0, 1):
        places = hits[hits.k == k].set_index("event")[["x_mm", "y_mm", "z_mm"]]
        truth[[f"{axis}{k + 1}" for axis in "xyz"]] = places
    truth = truth[truth["sum"].between(650, 675)]
    keys = ["x1", "y1", "z1", "x2", "y2", "z2"]
    events = cb.read_events(out).to_dataframe()
    found = pd.MultiIndex.from_frame(
        events[(events.e1 + events.e2).between(649, 676)][keys].round(2)
    )
    right = pd.MultiIndex.from_frame(truth[keys].round(2)).isin(found)
    shares = right[truth["size"] == 2].mean(), right[truth["size"] > 2].mean()
    assert shares[0] > least[0]
    assert shares[1] > least[1]
