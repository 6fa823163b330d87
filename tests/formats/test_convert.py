import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import Table

import conebin as cb
from conebin.formats.writers import suffixes
from formats.samples import some_events, with_sources
from views.made_up import made_up_images


def test_a_chain_of_conversions_keeps_the_events_and_leaves_nothing_behind(run_cli):
    events = some_events()
    names = [f"events{suffix}" for suffix in suffixes("events")]
    cb.save(events, names[0])
    for source, target in zip(names, [*names[1:], "last.zarr"], strict=True):
        result = run_cli("convert", source, target)
        assert result.exit_code == 0
        assert f"Wrote 300 events to {target}" in result.stderr
    xr.testing.assert_allclose(cb.load("last.zarr"), events, rtol=0, atol=1e-9)
    assert len(list(Path().iterdir())) == len(names) + 1


def test_files_are_read_with_the_options_joined_and_selected(run_cli):
    Path("a.txt").write_text("0 0 0 0.2 1 0 -4 0.462\n0 0 0 0.1 1 0 -4 0.411\n")
    Path("b.txt").write_text("0 0 0 0.1 2 0 -5 0.562\n")
    reading = "--columns x1,y1,z1,e1,x2,y2,z2,e2 --length-unit cm --energy-unit MeV"
    result = run_cli(*f"convert a.txt b.txt new/out.csv {reading} --energy 650:670".split())
    assert "2 events (left out: 1 energy out of range)" in result.stderr
    np.testing.assert_allclose(
        pd.read_csv("new/out.csv")[["z2_mm", "e1_kev"]], [[-40, 200], [-50, 100]]
    )


def test_images_go_through_netcdf_to_their_source_list(run_cli):
    cb.save(with_sources(made_up_images(), (8, -5)), "images.zarr")
    assert run_cli("convert", "images.zarr", "images.nc").exit_code == 0
    assert run_cli("convert", "images.nc", "sources.csv", "--sources").exit_code == 0
    assert pd.read_csv("sources.csv").alpha_deg.tolist() == [8]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("events.csv events.csv --overwrite", "would change the input"),
        ("event*.csv events.csv --overwrite", "would change the input"),
        ("events.csv images.nc", "--overwrite"),
        ("events.csv out.doc", "no such format"),
        ("events.csv out.png", "not events"),
        ("events.csv out.csv --sources", "holds events"),
        ("events.csv out.csv --energy 1:2", "energy out of range"),
        ("absent.csv out.csv", "no such file"),
        ("absent.zarr out.png", "no such"),
        ("images.nc out.csv --energy 1:2", "--energy is for events"),
        ("images.nc out.csv --sources", "no source list"),
    ],
)
def test_a_mistake_exits_2_and_changes_nothing(run_cli, arguments, cause):
    cb.save(some_events(5), "events.csv")
    cb.save(made_up_images(methods=["mle"]), "images.nc")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run_cli("convert", *arguments.split())
    assert result.exit_code == 2
    assert cause in result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_forgotten_output_costs_no_events(run_cli):
    for number in (1, 2, 3):
        cb.save(some_events(number).assign(time=lambda e, n=number: e.time + n), f"run{number}.csv")
    third = Path("run3.csv").read_bytes()
    for _ in range(2):
        result = run_cli("convert", "run1.csv", "run2.csv", "run3.csv", "--overwrite")
        assert result.exit_code == 0
        assert ("run3.csv.kept" in result.stderr) == (not _), "the same content is not kept again"
    run_cli("convert", "run1.csv", "run3.csv", "--overwrite")
    assert Path("run3.csv.kept").read_bytes() == third
    assert cb.load("run3.csv.kept2").sizes == {"event": 3}
    assert len(list(Path().glob("run*.csv"))) == 3


OTHERS = {
    "no header.csv": lambda path, table: table.to_csv(path, header=False),
    "wide.csv": lambda path, table: table.to_csv(path, encoding="utf-16"),
    "a.csv.gz": lambda path, table: table.to_csv(path),
    "damaged.csv.gz": lambda path, table: path.write_bytes(gzip.compress(b"1,2,3")[:-9]),
    "a.tra": lambda path, table: path.write_text("Type tra\nVersion 1\nSE\nET CO\nID 1\n"),
    "a.parquet": lambda path, table: table.to_parquet(path),
    "a.fits": lambda path, table: Table.from_pandas(table).write(path),
    "a.nc": lambda path, table: table.to_xarray().to_netcdf(path, engine="h5netcdf"),
    "misnamed.nc": lambda path, table: table.to_csv(path),
}


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("name", OTHERS)
def test_events_that_another_program_wrote_are_kept(tmp_path, monkeypatch, caplog, name, links):
    def refuse(*_):
        raise PermissionError

    if not links:
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    OTHERS[name](tmp_path / name, some_events(5).to_dataframe())
    before = (tmp_path / name).read_bytes()
    cb.save(some_events(2), tmp_path / name, overwrite=True)
    assert f"{name}.kept" in caplog.text
    assert (tmp_path / f"{name}.kept").read_bytes() == before
    assert cb.load(tmp_path / name).sizes == {"event": 2}


def test_what_conebin_can_tell_that_it_wrote_is_simply_replaced(tmp_path):
    for count in (1, 2):
        images = with_sources(made_up_images(methods=["mle", "map"][:count]), *[(8, -5)] * count)
        for suffix in set(suffixes("events")) - {".csv", ".csv.gz"}:
            cb.save(some_events(count, seed=1), tmp_path / f"events{suffix}", overwrite=True)
        for suffix in (".csv", ".csv.gz", ".fits"):
            cb.save(images, tmp_path / f"images{suffix}", overwrite=True)
            cb.save(images, tmp_path / f"sources{suffix}", sources=True, overwrite=True)
        one = images.isel(method=-1, delta=count)
        cb.save(one, tmp_path / "row.csv", overwrite=True)
    assert not list(tmp_path.glob("*.kept*"))
