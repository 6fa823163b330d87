from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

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
