"""What a visitor's settings produce, and the files and commands that go with it."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import conebin as cb
from conebin.events.hits import ordered_for
from conebin.formats.writers import suffixes
from conebin.serving import limits
from conebin.serving.analysis import VisitorPipeline
from conebin.serving.catalogue import Catalogue
from conebin.serving.commands import STORE
from conebin.serving.files import NAMES, SCRIPT, file_content
from conebin.serving.form import checked_form
from conebin.serving.request import Request
from conebin.serving.upload import Batch
from conebin.support.progress import listening
from conebin.views.comparison.view import View
from views.made_up import made_up_images

pytestmark = pytest.mark.xdist_group("analysis")

SMALL = {"sky": "point −5, 3; disc 2,6,0,0.5", "events": 3000}
AWKWARD = "-it's $(run) 1.tra"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, small_response):
    folder = tmp_path_factory.mktemp("served")
    cb.save(small_response, folder / "response.zarr")
    cb.save(cb.simulate("reference", cb.point(4, 4), events=3000, seed=1), folder / AWKWARD)
    cb.save(cb.simulate("reference", cb.disc(60), events=3000, seed=2), folder / "off.parquet")
    near = cb.simulate("reference", cb.point(0, 0, distance=120), events=1500, seed=3)
    cb.save(near, folder / "near.csv")
    return folder


@pytest.fixture(scope="module")
def catalogue(folder):
    return Catalogue([folder])


@pytest.fixture(scope="module")
def opened(catalogue):
    return last(Request(checked_form(source="open", file=AWKWARD), catalogue))


def last(request):
    return list(VisitorPipeline().snapshots(request))[-1]


def uploaded(name, content):
    batch = Batch([len(content)])
    batch.append(0, name, content)
    return batch


def assert_same_result(images, expected):
    for name in ("intensity", "source_counts", "limit_counts", "region_counts", "background_level"):
        assert (name in images) == (name in expected)
        if name in expected:
            np.testing.assert_allclose(images[name], expected[name], rtol=1e-6, atol=1e-9)


def test_results_come_a_method_at_a_time_and_only_what_changed_is_redone(catalogue):
    pipeline = VisitorPipeline()

    def steps(**changes):
        heard = []
        with listening(lambda description, *_: heard.append(description)):
            snapshots = list(
                pipeline.snapshots(Request(checked_form(**SMALL, **changes), catalogue))
            )
        known = ("Getting events", "Preparing the response", "MLE", "MAP", "Finding sources")
        return snapshots, [each for each in known if each in heard]

    snapshots, _ = steps()
    assert [each.images.sizes["method"] for each in snapshots] == [1, 2, 3, 3]
    assert ["source_counts" in each.images for each in snapshots] == [False, False, False, True]
    assert steps(beta=0.5)[1] == ["MAP"]
    assert steps(beta=0.5, threshold=6)[1] == ["Finding sources"]
    assert "Getting events" not in steps(background="flat")[1]


def test_visitors_share_one_read_only_response(catalogue, opened):
    other = last(Request(checked_form(**SMALL, methods="back-projection"), catalogue))
    cubes = [each.response["probability"].values for each in (opened, other)]
    assert np.shares_memory(*cubes) and not cubes[0].flags.writeable


@pytest.mark.parametrize(
    "choices",
    [
        {
            "file": AWKWARD,
            "background": "off.parquet",
            "upper_limits": "-8,0; 0,9",
            "threshold": 5,
        },
        {"file": AWKWARD, "response": "cone", "first": 1500, "energy_low": 650, "theta": ":80"}
        | {"centre": "-2,3", "field": "40", "methods": "mle", "regions": "4,4,5", "seed": 7}
        | {"arm": 3, "tolerance": 0.01, "e1": "20:"},
        {
            "file": "near.csv",
            "volume": "-30:30,−30:30, 120",
            "voxels": "9,9,1",
            "methods": "mle",
            "length_unit": "mm",
        },
    ],
    ids=["background", "selection", "near field"],
)
def test_the_commands_give_the_same_images(choices, catalogue, folder, run_cli, tmp_path):
    snapshot = last(Request(checked_form(source="open", **choices), catalogue))
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    for command in snapshot.commands:
        result = run_cli(*shlex.split(command)[1:])
        assert result.exit_code == 0, result.stderr
    assert_same_result(cb.load(STORE), snapshot.images)


def test_the_script_remakes_a_simulation_and_its_figure_in_a_shell(catalogue, folder, tmp_path):
    snapshot = last(Request(checked_form(**SMALL, beta=0.3, seed=5), catalogue))
    view = View("log", cursor=(0, 3, 9), zoom=(-9.0, 9.0, -4.0, 8.0))
    (tmp_path / SCRIPT).write_bytes(file_content(snapshot, view, SCRIPT))
    shutil.copytree(folder / "response.zarr", tmp_path / "response.zarr")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    # What an earlier run of another script left is replaced.
    cb.save(cb.simulate("reference", cb.point(9, 9), events=100), tmp_path / "simulated.zarr")
    cb.save(made_up_images(), tmp_path / STORE)
    subprocess.run(["sh", "-e", SCRIPT], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    assert_same_result(cb.load(tmp_path / STORE), snapshot.images)
    assert (tmp_path / "reproduced.pdf").read_bytes().startswith(b"%PDF")
    assert "scale='log', through=(-6.4, 3.2)" in (tmp_path / SCRIPT).read_text()


def test_a_camera_is_imaged_on_the_field_that_is_asked_for(catalogue):
    choices = {"response": "reference", "centre": "4,4", "field": "5", "methods": "mle"}
    snapshot = last(Request(checked_form(source="open", file=AWKWARD, **choices), catalogue))
    assert snapshot.images["intensity"].shape[1:] == snapshot.response["sensitivity"].shape[-2:]
    assert np.ptp(snapshot.images["alpha"].values) < 5
    assert "--camera reference --method mle --centre 4,4 --field 5" in snapshot.commands[0]


def test_a_hit_list_is_ordered_for_a_served_camera(test_data):
    served = [test_data / "geant4" / name for name in ("czt.toml", "czt_sky.csv.gz")]
    form = checked_form(source="open", file="czt_sky.csv.gz", response="czt.toml")
    request, pipeline = Request(form, Catalogue(served)), VisitorPipeline()
    read = pipeline.read(request.source, request.settings).isel(event=slice(2000))
    ordered = pipeline.select(read, request.settings)
    expected = ordered_for(read, cb.load_camera(served[0]))
    np.testing.assert_array_equal(ordered["e1"], expected["e1"])


def test_the_figure_follows_the_view(opened):
    views = (View(), View("log"), View(cursor=(0, 1, 1)), View(zoom=(0.0, 8.0, 0.0, 8.0)))
    assert len({file_content(opened, view, "figure.svg") for view in views}) == len(views)


def test_every_format_of_save_can_be_downloaded_without_the_servers_paths(opened, folder, tmp_path):
    names = [name for group in NAMES.values() for name in group]
    for content in ("events", "images", "sources"):
        offered = NAMES[content] + NAMES["figure"] * (content == "images")
        endings = {name.removesuffix(".zip")[name.index(".") :] for name in offered}
        assert endings == set(suffixes(content))
    for name in names:
        content = file_content(opened, View(), name)
        assert folder.name.encode() not in content, name
        (tmp_path / name).write_bytes(content)
    shutil.unpack_archive(tmp_path / "images.zarr.zip", tmp_path)
    for name in ("images.zarr", "images.nc"):
        xr.testing.assert_equal(cb.load(tmp_path / name)["intensity"], opened.images["intensity"])
    sources = pd.read_csv(tmp_path / "sources.csv")
    np.testing.assert_allclose(sources.filter(regex="^(alpha|delta)").iloc[0], 4, atol=0.3)


@pytest.mark.parametrize("name", [name for name in NAMES["events"] if ".zarr" not in name])
def test_downloaded_events_can_be_uploaded(name, opened, catalogue):
    batch = uploaded(name, file_content(opened, View(), name))
    request = Request(checked_form(source="upload"), catalogue, batch)
    events = VisitorPipeline().events(request.source, request.settings)
    np.testing.assert_allclose(events["e1"], opened.used["e1"], rtol=1e-4)


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"sky": "pint 0,0"}, "Did you mean 'point'"),
        ({"sky": "point 0"}, "Write point A,D"),
        ({"sky": " ; "}, "sky is empty"),
        ({"sky": "point 0,0;" * 21}, "limit is 20"),
        ({"line": "100,200,300,400,500"}, "limit is 4"),
        ({"theta": "20"}, "LOW:HIGH"),
        ({"upper_limits": "1"}, "Write A,D or X,Y,Z"),
        ({"volume": "0:1"}, "three ranges"),
        ({"field": "40"}, "brings its own pixels"),
        ({"response": "reference", "binning": "fine", "field": "90"}, "larger than the dashboard"),
        ({"binning": "../bins.toml"}, "not served"),
        ({"source": "open", "file": AWKWARD, "orientation": "../saa.ori"}, "not served"),
        ({"response": "../response.zarr"}, "not served"),
        ({"background": "../off.parquet"}, "not served"),
        ({"source": "open", "file": "response.zarr"}, "not served"),
    ],
)
def test_a_mistake_is_named(choices, cause, catalogue):
    with pytest.raises(cb.InputError, match=cause):
        last(Request(checked_form(**{"events": 200} | choices), catalogue))


def test_an_upload_cannot_include_a_file_beside_it(catalogue, folder):
    batch = uploaded("run.tra", f"IN {folder / AWKWARD}\n".encode())
    with pytest.raises(cb.InputError, match=r"run\.tra"):
        last(Request(checked_form(source="upload"), catalogue, batch))


def test_visitors_cannot_fill_the_cache_with_responses(monkeypatch):
    monkeypatch.setattr(limits, "MAX_RESPONSES", 0)
    with pytest.raises(cb.InputError, match="limit of 0 responses"):
        last(Request(checked_form(events=200, line="511"), Catalogue()))
