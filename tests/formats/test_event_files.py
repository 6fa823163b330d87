import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import conebin as cb
from conebin.events.table import AXIS, POSITIONS, cone_axes, lever_arms, make_events
from conebin.formats.tables import as_rows as rows
from conebin.formats.writers import suffixes
from formats.samples import RUN, some_events

EXACT = [".csv", ".csv.gz", ".parquet", ".fits", ".nc", ".zarr"]
WITH_RECORD = [suffix for suffix in suffixes("events") if ".csv" not in suffix]


def round_trip(events, path):
    cb.save(events, path, overwrite=True)
    return cb.load(path)


@pytest.mark.parametrize("suffix", WITH_RECORD)
def test_events_come_back_with_their_camera_and_sky(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(rows, "PIECE_ROWS", 128)
    events = some_events(**RUN)
    back = round_trip(events, tmp_path / f"events{suffix}")
    assert set(back) == set(events)
    xr.testing.assert_allclose(back, events, rtol=0, atol=0 if suffix in EXACT else 1e-9)
    assert {key: back.attrs[key] for key in RUN} == RUN


@settings(max_examples=18)
@given(
    values=arrays(float, (3, 4), elements=st.floats(allow_infinity=False)),
    suffix=st.sampled_from(EXACT),
    single=st.booleans(),
)
def test_tables_keep_every_bit_and_every_unknown(tmp_path_factory, values, suffix, single):
    events = some_events(4)
    for name, row in zip(("time", "true_alpha", "true_energy"), values, strict=True):
        events[name].values = row
    events = events.assign(x1=events.x1.astype(np.float32)) if single else events
    back = round_trip(events, tmp_path_factory.getbasetemp() / f"bits{suffix}")
    xr.testing.assert_equal(back, events)


@settings(max_examples=20)
@given(
    text=st.text("=+-@,;'\"&\\/ \t\r\n\x00\x7f#aé☢", max_size=200),
    suffix=st.sampled_from(WITH_RECORD),
)
def test_any_text_in_the_attributes_comes_back(tmp_path_factory, text, suffix):
    back = round_trip(some_events(5, camera=text), tmp_path_factory.getbasetemp() / f"text{suffix}")
    assert back.attrs["camera"] == text


def test_other_libraries_read_the_tables_and_their_units(tmp_path):
    events = some_events(**RUN)
    for suffix in (".csv", ".parquet", ".fits", ".nc"):
        cb.save(events, tmp_path / f"events{suffix}")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "events.csv").e1_kev, events.e1)
    np.testing.assert_array_equal(pd.read_parquet(tmp_path / "events.parquet").z2, events.z2)
    table = Table.read(tmp_path / "events.fits")
    np.testing.assert_array_equal(table["x1"].quantity.to_value("mm"), events.x1)
    np.testing.assert_array_equal(table["hits"], events.hits)
    assert xr.load_dataset(tmp_path / "events.nc").e2.identical(events.e2)


def test_a_tra_record_is_in_centimetres_with_the_photon_energy_first(tmp_path):
    values = dict(zip(POSITIONS, (3, 0, -10, 12, 7, -45), strict=True))
    values |= {"e1": 200, "e2": 462, "time": 2e-7, "true_alpha": 0, "true_delta": 0}
    events = make_events({name: np.array([value], float) for name, value in values.items()})
    cb.save(events, tmp_path / "one.tra.gz")
    lines = gzip.decompress((tmp_path / "one.tra.gz").read_bytes()).decode().splitlines()
    fields = {line.split()[0]: line.split()[1:] for line in lines if line}
    assert " ".join(fields) == "Type Version SE ET ID TI OI SQ CE CD CH EN"
    assert lines[-3:-1] == ["CH 0 0.3 0 -1 200 0 0 0 0 0 0", "CH 1 1.2 0.7 -4.5 462 0 0 0 0 0 0"]
    assert fields["TI"] == ["0.000000200"]
    assert fields["CE"] == ["462", "0", "200", "0"]
    assert fields["CD"] == ["0.3", "0", "-1", "0", "0", "0", "1.2", "0.7", "-4.5"] + ["0"] * 9
    assert [float(value) for value in fields["OI"][3:6]] == [0, 0, -1]


def test_values_that_some_events_lack_stay_unknown_in_tra(tmp_path):
    events = some_events(4)
    events["time"][1] = events["pointing_z_lon"][2] = events["pointing_z_lat"][2] = np.nan
    events["hits"][3] = 0
    xr.testing.assert_allclose(round_trip(events, tmp_path / "gaps.tra"), events, atol=1e-9)


def test_tra_refuses_what_it_would_lose(tmp_path):
    events = some_events(5)
    with pytest.raises(cb.InputError, match="weights"):
        cb.save(events.assign(weight=events.e1), tmp_path / "weighted.tra")
    with pytest.raises(cb.InputError, match="positions"):
        cb.save(events.drop_vars(POSITIONS), tmp_path / "axes.tra")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", EXACT)
def test_weighted_events_without_positions_come_back(tmp_path, suffix):
    hits = some_events(20)
    columns = dict(zip(AXIS, cone_axes(hits).T, strict=True)) | {"lever_arm": lever_arms(hits)}
    columns |= {"e1": hits.e1.values, "e2": hits.e2.values, "weight": np.linspace(0.1, 2, 20)}
    events = make_events(columns)
    xr.testing.assert_equal(round_trip(events, tmp_path / f"axes{suffix}"), events)


def test_a_sky_too_long_for_one_line_leaves_the_file_readable(tmp_path):
    events = some_events(5, seed=1, line=[511.0], sky=RUN["sky"] * 15_000)
    back = round_trip(events, tmp_path / "events.tra")
    assert back.attrs["line"] == [511.0]
    assert "sky" not in back.attrs


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".fits", ".nc", ".tra"])
def test_events_on_disk_are_written_while_the_rest_is_still_unread(tmp_path, suffix):
    written = {}

    def read(values, block_id=None):
        written[block_id] = sum(file.stat().st_size for file in tmp_path.rglob(f"*{suffix}"))
        return values

    events, path = some_events(4000).chunk(1000), tmp_path / f"events{suffix}"
    events["e2"].data = events["e2"].data.map_blocks(read, dtype=float)
    cb.save(events, path)
    assert written[(3,)] > path.stat().st_size / 3
    assert cb.load(path).sizes["event"] == 4000
