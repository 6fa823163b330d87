"""Tables in workbooks, Parquet, HDF5, FITS, ROOT and DataFrames."""

import gzip

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import uproot
import xarray as xr
from astropy.table import Table

import conebin as cb
from conebin.formats.tables import arrays
from events.samples import NAMES, TABLE, assert_holds, in_cm_and_mev

UNITS = {name: "MeV" if name.startswith("e") else "cm" for name in NAMES}
VECTORS = {
    "pos1": TABLE[NAMES[:3]].to_numpy(),
    "pos2": TABLE[NAMES[4:7]].to_numpy(),
    "e1": TABLE.e1.to_numpy(),
    "e2": TABLE.e2.to_numpy(),
}


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(path)


def hdf5(path, datasets, attrs=None):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file[name] = values
            file[name].attrs.update((attrs or {}).get(name.rpartition("/")[2], {}))


def root(path, branches):
    with uproot.recreate(path) as file:
        types = {name: np.dtype((v.dtype, v.shape[1:])) for name, v in branches.items()}
        file.mktree("run/events", types).extend(branches)


def columns_of(table):
    return {name: column.to_numpy() for name, column in table.items()}


def scaled_netcdf(path):
    packing = {"dtype": "int32", "scale_factor": 1e-3, "_FillValue": -(2**31)}
    dataset = xr.Dataset.from_dataframe(TABLE)
    dataset.to_netcdf(path, engine="h5netcdf", encoding=dict.fromkeys(NAMES, packing))


ROWS = TABLE.to_numpy().tolist()
WRITERS = {
    "workbook": lambda path: workbook(path, [[NAMES, *ROWS]]),
    "workbook, on a later sheet under a title": lambda path: workbook(
        path, [[["Notes"]], [["Run 7"], [], *([None, *row] for row in [NAMES, *ROWS])]]
    ),
    "workbook with a row of units": lambda path: workbook(
        path, [[NAMES, [*UNITS.values()], *in_cm_and_mev().to_numpy().tolist()]]
    ),
    "workbook with a row of dashes": lambda path: workbook(path, [[NAMES, ["-"] * 8, *ROWS]]),
    "workbook with numbers as text": lambda path: workbook(
        path, [[NAMES, *([str(v).replace(".", ",") for v in row] for row in ROWS)]]
    ),
    "parquet": lambda path: TABLE.assign(note="a").to_parquet(path, row_group_size=5),
    "hdf5 arrays with units": lambda path: hdf5(
        path,
        {"bias": np.arange(3)} | {f"run/{k}": v for k, v in columns_of(in_cm_and_mev()).items()},
        {name: {"units": unit} for name, unit in UNITS.items()},
    ),
    "hdf5 records": lambda path: hdf5(path, {"events": TABLE.to_records(index=False)}),
    "hdf5 matrix": lambda path: hdf5(path, {"data": ROWS}, {"data": {"columns": NAMES}}),
    "hdf5 column vectors": lambda path: hdf5(path, {name: TABLE[[name]] for name in NAMES}),
    "hdf5 position vectors": lambda path: hdf5(path, VECTORS),
    "netcdf, packed": scaled_netcdf,
    "fits with units": lambda path: Table(columns_of(in_cm_and_mev()), units=UNITS).write(
        path, format="fits"
    ),
    "fits position vectors": lambda path: Table(VECTORS).write(path, format="fits"),
    "root": lambda path: root(path, columns_of(TABLE)),
    "root position vectors": lambda path: root(path, VECTORS),
}
FORMATS = ["workbook", "parquet", "hdf5 records", "fits with units", "root"]


@pytest.mark.parametrize("form", WRITERS)
def test_a_table_is_found_by_content_and_read_in_pieces(tmp_path, monkeypatch, form):
    monkeypatch.setattr(arrays, "PIECE_ROWS", 5)
    WRITERS[form](tmp_path / "run")
    assert_holds(cb.read_events(tmp_path / "run"))


@pytest.mark.parametrize("form", FORMATS)
def test_it_may_be_compressed(tmp_path, write, form):
    WRITERS[form](tmp_path / "plain")
    assert_holds(cb.read_events(write(gzip.compress((tmp_path / "plain").read_bytes()))))


@pytest.mark.parametrize("form", FORMATS)
def test_a_cut_off_file_is_refused(tmp_path, write, form):
    WRITERS[form](tmp_path / "whole")
    content = (tmp_path / "whole").read_bytes()
    with pytest.raises(cb.InputError, match=r"run.*(cut off|damaged)"):
        cb.read_events(
            write(content[: len(content.rstrip(b"\0")) * 9 // 10 if "fits" in form else 900])
        )


def test_a_second_table_of_events_is_reported(tmp_path):
    workbook(tmp_path / "run", [[NAMES, *ROWS], [NAMES, *ROWS[:3]]])
    with pytest.warns(cb.ConebinWarning, match="only .*'Sheet1'.* is read"):
        assert_holds(cb.read_events(tmp_path / "run"))


def test_a_bad_cell_is_named_by_sheet_row_and_column(tmp_path):
    workbook(tmp_path / "run", [[NAMES, *ROWS, [1, 2, 3, "high", 5, 6, 7, 8]]])
    with pytest.raises(cb.InputError, match="sheet 'Sheet1', row 14, column 'e1': 'high'"):
        cb.read_events(tmp_path / "run")


def test_a_matrix_without_names_needs_them(tmp_path):
    hdf5(tmp_path / "run", {"data": ROWS})
    with pytest.raises(cb.InputError, match="dataset /data: no header"):
        cb.read_events(tmp_path / "run")
    assert_holds(cb.read_events(tmp_path / "run", columns=NAMES))


def test_several_values_in_a_cell_are_refused(tmp_path):
    hdf5(tmp_path / "run", columns_of(TABLE) | {"e2": np.ones((12, 4))})
    with pytest.raises(cb.InputError, match=r"run.*e2 holds several values a row"):
        cb.read_events(tmp_path / "run")


@pytest.mark.parametrize("dtype", ["float64", "Float64", "double[pyarrow]", "string", object])
def test_a_dataframe_of_any_type_is_read_and_left_alone(dtype):
    frame = TABLE.astype(dtype).set_axis(range(24, 0, -2))
    before = frame.copy()
    events = cb.read_events(frame)
    assert_holds(events)
    events.e1.values[:] = 0
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_a_dataframe_may_have_dates_and_gaps(zone):
    frame = TABLE.astype("Float64").assign(time=pd.Timestamp("1970-01-02", tz=zone))
    frame.loc[0, "x2"] = pd.NA
    with pytest.warns(cb.ConebinWarning, match="1 incomplete"):
        assert_holds(cb.read_events(frame), TABLE[1:].assign(time=86_400))
