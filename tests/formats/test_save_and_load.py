import csv
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import Table

import conebin as cb
from conebin.formats.findings import report
from conebin.formats.tables import as_rows as rows
from conebin.grids.sky import ImageGrid
from conebin.grids.volume import Volume
from formats.samples import some_events, with_sources
from views.made_up import made_up_images

SMALL = ImageGrid((9, 7), (36, 28))
IMAGES = {
    "sky": with_sources(made_up_images(SMALL), (8, -5)),
    "no sources": with_sources(made_up_images(SMALL)),
    "lines": made_up_images(SMALL, lines=(511.0, 661.657)),
    "volume": made_up_images(Volume(((-5, 5), (0, 8), (30, 40)), (5, 4, 3)), [(1, 3, 35)]),
}


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("name", IMAGES)
def test_images_come_back_identical(tmp_path, name, suffix):
    cb.save(IMAGES[name], tmp_path / f"images{suffix}")
    back = cb.load(tmp_path / f"images{suffix}")
    xr.testing.assert_identical(back, IMAGES[name])
    assert back.converged.dtype == bool


def test_a_stored_response_comes_back_identical_from_netcdf(tmp_path, small_response):
    cb.save(small_response, tmp_path / "response.zarr")
    cb.save(cb.load(tmp_path / "response.zarr"), tmp_path / "response.nc")
    xr.testing.assert_identical(cb.load(tmp_path / "response.nc"), small_response)


def test_a_damaged_netcdf_file_is_refused(tmp_path):
    path = tmp_path / "images.nc"
    cb.save(IMAGES["sky"], path)
    with h5py.File(path) as file:
        place = file["peak_alpha"].id.get_chunk_info(0).byte_offset
    content = bytearray(path.read_bytes())
    content[place + 3] ^= 1
    path.write_bytes(content)
    with pytest.raises(cb.InputError, match="damaged"):
        cb.load(path)


def test_netcdf_links_to_other_files_are_not_followed(tmp_path):
    for name in ("images.nc", "other.nc"):
        cb.save(IMAGES["sky"], tmp_path / name)
    with h5py.File(tmp_path / "images.nc", "a") as file:
        file["extra"] = h5py.ExternalLink("other.nc", "seconds")
    with pytest.raises(cb.InputError, match="another file"):
        cb.load(tmp_path / "images.nc")


@pytest.mark.parametrize("name", IMAGES)
def test_a_table_has_a_row_for_each_pixel_of_each_image(tmp_path, name, monkeypatch):
    monkeypatch.setattr(rows, "PIECE_ROWS", 50)
    intensity = IMAGES[name].intensity
    cb.save(IMAGES[name], tmp_path / "images.parquet")
    cb.save(IMAGES[name], tmp_path / "images.csv")
    table = pd.read_parquet(tmp_path / "images.parquet")
    expected = intensity.to_dataframe().reset_index()
    pd.testing.assert_frame_equal(table, expected, check_like=True, check_dtype=False)
    text = np.genfromtxt(tmp_path / "images.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(text["intensity_photons_per_cm2"], expected.intensity)


def test_text_in_a_csv_is_never_a_formula(tmp_path):
    images = IMAGES["sky"].assign_coords(method=["=1+1", 'a,"b"', " @x"])
    cb.save(images.assign({"-cost": images.intensity}), tmp_path / "images.csv")
    with (tmp_path / "images.csv").open(newline="") as file:
        header, *cells = csv.reader(file)
    assert {row[0] for row in cells} == {"'=1+1", 'a,"b"', "' @x"}
    assert header[-2].startswith("'-cost")


def test_the_source_list_is_a_table_of_its_own(tmp_path):
    images = with_sources(made_up_images(SMALL), (8, -5), (-14, 12))
    for suffix in (".csv", ".parquet", ".fits"):
        cb.save(images, tmp_path / f"sources{suffix}", sources=True)
    assert (tmp_path / "sources.csv").read_text().splitlines() == [
        "source,alpha_deg,delta_deg,position_error_deg,counts,fluence_photons_per_cm2,frame_camera",
        "1,8,-5,0.5,1000,,1",
        "2,-14,12,0.5,500,,1",
    ]
    assert pd.read_parquet(tmp_path / "sources.parquet").delta.tolist() == [-5, 12]
    assert Table.read(tmp_path / "sources.fits")["counts"].tolist() == [1000, 500]


def test_an_empty_source_list_keeps_its_header(tmp_path):
    cb.save(IMAGES["no sources"], tmp_path / "sources.csv", sources=True)
    assert pd.read_csv(tmp_path / "sources.csv").shape == (0, 7)


def test_images_can_be_saved_as_a_page(tmp_path):
    cb.save(IMAGES["sky"], tmp_path / "run 7.html")
    assert "<title>run 7" in (tmp_path / "run 7.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("dataset", "name", "cause"),
    [
        (IMAGES["sky"], "images.tra", r"holds events, not images.*\.fits"),
        (some_events(2), "events.png", r"holds images or a measurement, not events.*\.tra"),
        (some_events(2), "events.xls", "no such format"),
        (some_events(2), "memory://events.csv", "URL"),
        (some_events(2).e1, "events.csv", "DataArray"),
        (xr.Dataset(), "events.nc", "kind"),
    ],
)
def test_what_cannot_be_written_is_refused_with_the_cause(
    tmp_path, monkeypatch, dataset, name, cause
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(cb.InputError, match=cause):
        cb.save(dataset, name)
    assert not list(tmp_path.iterdir())


def test_a_name_without_an_ending_is_a_store(tmp_path):
    cb.save(some_events(2), tmp_path / "events")
    assert xr.open_zarr(tmp_path / "events").sizes == {"event": 2}


def test_the_ending_counts_in_any_letter_case(tmp_path):
    cb.save(some_events(2), tmp_path / "RUN.1.CSV.GZ")
    assert (tmp_path / "RUN.1.CSV.GZ").read_bytes()[:2] == b"\x1f\x8b"


def test_the_file_that_events_came_from_is_never_replaced(tmp_path):
    path = tmp_path / "run.csv"
    cb.save(some_events(5), path)
    events = cb.read_events(path)
    for dataset in (events.isel(event=[0]), IMAGES["sky"].assign_attrs(inputs=[str(path)])):
        with pytest.raises(cb.InputError, match="would change the input"):
            cb.save(dataset, path, overwrite=True)
    assert cb.load(path).equals(events)


@pytest.mark.parametrize("suffix", [".csv.gz", ".parquet", ".fits", ".nc", ".tra"])
def test_a_write_that_stops_halfway_leaves_the_old_file(tmp_path, suffix):
    def interrupted(values, block_id=None):
        if block_id == (1,):
            raise OSError(28, "No space left on device")
        return values

    path, events = tmp_path / f"events{suffix}", some_events().chunk(100)
    path.write_bytes(b"old")
    with pytest.raises(cb.InputError, match="overwrite=True"):
        cb.save(events, path)
    events["e2"].data = events["e2"].data.map_blocks(interrupted, dtype=float)
    with pytest.raises(OSError, match="No space"):
        cb.save(events, path, overwrite=True)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


FULL_DISK = """
import resource, signal, sys
import conebin as cb

events = cb.load(sys.argv[1])
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for room in (0, 100, 5000, 30_000, 300_000, int(sys.argv[3]) - 1):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    for dataset in (events, events.chunk(3000)):
        try:
            cb.save(dataset, sys.argv[2])
        except OSError as error:
            print(error.filename)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files")
def test_netcdf_on_a_full_disk_is_one_error_and_no_crash(tmp_path):
    source, target = tmp_path / "in.nc", tmp_path / "out.nc"
    cb.save(some_events(10_000), source)
    command = [sys.executable, "-c", FULL_DISK, source, target, str(source.stat().st_size)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (ended.returncode, ended.stderr, ended.stdout.splitlines()) == (
        0,
        "",
        [str(target)] * 12,
    )
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize(("suffix", "read"), [(".csv", pd.read_csv), (".parquet", pd.read_parquet)])
def test_every_table_names_its_frame_and_units(tmp_path, suffix, read):
    images = with_sources(made_up_images(ImageGrid((9, 7), (36, 28), frame="galactic")), (8, -5))
    for name, dataset, frame, column, unit in [
        ("sources", images, "galactic", "alpha", "deg"),
        ("pixels", images, "galactic", "longitude", "deg"),
        ("events", some_events(3), "camera", "x1", "mm"),
    ]:
        cb.save(dataset, tmp_path / f"{name}{suffix}", sources=name == "sources")
        table = read(tmp_path / f"{name}{suffix}")
        if suffix == ".parquet":
            assert table.attrs["frame"] == frame
        elif name != "events":
            assert set(table[f"frame_{frame}"]) == {1}
        assert f"{column}_{unit}" in table or table.attrs["units"][column] == unit
    cb.save(images, tmp_path / "sources.fits", sources=True)
    assert Table.read(tmp_path / "sources.fits").meta["FRAME"] == "galactic"
    assert cb.source_table(images).attrs["units"]["fluence"] == "photons/cm²"


def test_the_source_table_survives_xarrays_selections():
    images = with_sources(made_up_images(SMALL), (8, -5), (-14, 12))
    whole = cb.source_table(images)
    for masked in (images.where(images.intensity > 0), images.where(images.alpha > 0, drop=True)):
        pd.testing.assert_frame_equal(cb.source_table(masked), whole)
    faint = cb.source_table(images.where(images.source_counts < 600))
    pd.testing.assert_frame_equal(faint, whole.loc[[2]], check_index_type=False)
    assert cb.source_table(images.isel(source=1)).alpha.tolist() == [-14]
    with pytest.raises(cb.InputError, match="masked every source"):
        cb.source_table(images.where(images.intensity < -1))
    with pytest.raises(cb.InputError, match="differs along alpha"):
        cb.source_table(images.where(images.alpha > 0, 0))


def test_each_methods_background_is_no_column_of_the_fitted_one():
    images = IMAGES["sky"].assign(
        background_level=("background", [5.0]),
        background_counts=(("method", "background"), [[4.0], [6.0], [0.0]]),
    )
    found = report(images.assign_coords(background=["flat"]))
    assert found["background"] == [{"name": "flat", "level": 5}]


def test_any_variable_of_the_sources_is_a_column_even_of_text():
    images = IMAGES["sky"].assign(source_nuclide=("source", ["Cs-137"]))
    assert cb.source_table(images)["nuclide"][1] == "Cs-137"
    assert report(images)["sources"][0]["nuclide"] == "Cs-137"
