"""Cameras, paths and observation files, served or uploaded, and how far they may reach."""

import shlex
import socket
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
import xarray as xr
from astropy.coordinates import SkyCoord
from astropy.io import fits

import conebin as cb
from conebin.events.table import POINTING
from conebin.serving.analysis import VisitorPipeline
from conebin.serving.catalogue import Catalogue
from conebin.serving.files import PROBABILITY, VOLUME, file_content, is_available
from conebin.serving.form import checked_form
from conebin.serving.notices import explain
from conebin.serving.request import Request
from conebin.serving.upload import Batch
from conebin.views.comparison.view import View
from views.made_up import made_up_images

pytestmark = pytest.mark.xdist_group("analysis")

QUICK = {"methods": "mle", "field": "20", "centre": "4,4"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("above") / "served"
    folder.mkdir()
    events = cb.simulate("reference", cb.point(4, 4), events=600, seed=1)
    for path in (folder / "run.csv", folder.parent / "outside.csv"):
        cb.save(events, path)
    (folder / "link.csv").symlink_to(folder.parent / "outside.csv")
    (folder / "mine.toml").write_text(cb.load_camera("reference").to_toml())
    (folder / "notes.toml").write_text("[project]\n")
    (folder / "runs.toml").write_text(observation("events = 'run.csv'\nresponse = 'cone'\narm = 3"))
    return folder


def observation(keys):
    return f"[[observation]]\n{keys}\n"


def uploaded(*paths):
    batch = Batch([path.stat().st_size for path in paths])
    for index, path in enumerate(paths):
        batch.append(index, path.name, path.read_bytes())
    return batch


def last(request):
    return list(VisitorPipeline().snapshots(request))[-1]


def test_a_folder_offers_its_cameras_but_uses_none_unasked(folder):
    catalogue = Catalogue([folder])
    assert catalogue.names("events") == ["runs.toml", "run.csv"]
    assert catalogue.names("camera") == ["mine.toml"]
    assert Request(checked_form(), catalogue).settings.camera is None
    named = Catalogue([folder / "mine.toml"])
    assert Request(checked_form(), named).settings.camera.name == "mine.toml"


def test_an_observation_file_is_imaged_alike_served_and_uploaded(folder):
    served = last(
        Request(checked_form(source="open", file="runs.toml", **QUICK), Catalogue([folder]))
    )
    batch = uploaded(folder / "run.csv", folder / "runs.toml")
    sent = last(Request(checked_form(source="upload", **QUICK), Catalogue(), batch))
    np.testing.assert_array_equal(sent.images["intensity"], served.images["intensity"])
    assert sent.images["source_alpha"].item() == pytest.approx(4, abs=0.5)
    assert shlex.split(sent.commands[0])[2:4] == ["runs.toml", "--method"]


@pytest.mark.parametrize(
    "keys",
    [
        "events = '../outside.csv'",
        "events = ['run.csv', '{above}/outside.csv']",
        "events = 'link.csv'",
        "events = 'run.csv'\nbackground = ['flat', '../outside.csv']",
        "events = 'run.csv'\npath = '../outside.csv'",
        "events = 'run.csv'\ncamera = '{above}/outside.csv'",
        "events = 'run.csv'\nresponse = 'http://127.0.0.1:{port}/response.zarr'",
        "events = 'run.csv'\nbackground = 'served'",  # a folder where the server runs
        "instrument = 'comptel'\ncounts = '../outside.csv'",
    ],
)
def test_an_observation_file_reaches_nothing_outside_its_folder(keys, folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    with socket.create_server(("127.0.0.1", 0)) as own:
        text = observation(keys.format(above=folder.parent, port=own.getsockname()[1]))
        (path := folder / ".tried.toml").write_text(text)
        form = checked_form(source="open", file=path.name)
        batch = uploaded(path, folder / "run.csv")
        for request in (
            Request(form, Catalogue([path])),
            Request(checked_form(source="upload"), Catalogue(), batch),
        ):
            with pytest.raises(cb.InputError, match=r"not in this file's folder|no such file"):
                last(request)


def test_a_mistake_in_an_upload_does_not_say_where_uploads_lie(folder):
    batch = uploaded(folder / "runs.toml")
    with pytest.raises(cb.InputError) as raised:
        last(Request(checked_form(source="upload"), Catalogue(), batch))
    message = Catalogue().without_paths(explain(raised.value))
    assert message.startswith("runs.toml, observation 1: run.csv: no such file")


def test_lines_go_in_order_of_energy_with_their_own_images():
    images = made_up_images()
    both = xr.concat([images["intensity"] * 2, images["intensity"]], "line")
    both = both.assign_coords(line=[1332.5, 661.7]).transpose("method", "line", ...)
    catalogue = Catalogue([images.assign(intensity=both)])
    shown = last(Request(checked_form(source="open", file="images.zarr"), catalogue)).images
    assert shown["line"].values.tolist() == [661.7, 1332.5]
    np.testing.assert_array_equal(shown["intensity"].isel(line=0), images["intensity"])


def test_only_a_source_on_the_sky_has_a_probability_map(folder):
    events = cb.load(folder / "run.csv")
    fixed = {name: events["e1"] * 0 + at for name, at in zip(POINTING, (90, 0, 0, 0), strict=True)}
    catalogue = Catalogue([events.assign(fixed)])
    choices = {"source": "open", "file": "events.zarr", "response": "cone", "methods": "mle"}
    snapshot = last(Request(checked_form(**choices, healpix=8, arm=3), catalogue))
    assert is_available(snapshot, PROBABILITY) and not is_available(snapshot, VOLUME)
    header = fits.getheader(BytesIO(file_content(snapshot, View(), PROBABILITY)), 1)
    found = SkyCoord(header["RA_OBJ"], header["DEC_OBJ"], unit="deg")
    assert found.separation(SkyCoord(0, 0, unit="deg", frame="galactic")).deg == pytest.approx(
        np.hypot(4, 4), abs=0.5
    )
    in_camera = replace(snapshot, images=snapshot.images.assign_attrs(frame="camera"))
    assert not is_available(in_camera, PROBABILITY)
