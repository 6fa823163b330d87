"""Observation files, and several observations in one fit."""

import numpy as np
import pytest
from validation import joint

import conebin as cb
from conebin.serving.analysis import VisitorPipeline
from conebin.serving.catalogue import Catalogue
from conebin.serving.form import checked_form
from conebin.serving.request import Request
from extending.toy_grid import Sunflower
from extending.toy_response import AREA, FWHM, GaussianCones
from responses.cone.ideal_camera import ideal_events

PLACE = (4, -3)
TOY = {"response": GaussianCones(), "field": Sunflower(), "methods": "mle"}


@pytest.fixture
def listed(tmp_path):
    """Writes two runs, of 300 and 900 events, and gives a function that lists them with options."""
    for name, count in (("a", 300), ("b", 900)):
        events = ideal_events([PLACE], count, fwhm=FWHM, seed=count)
        cb.save(events, tmp_path / f"{name}.zarr")

    def write(first="", second=""):
        text = f"[[observation]]\nevents = 'a.zarr'\n{first}\n"
        text += f"[[observation]]\nevents = 'b.zarr'\n{second}\n"
        (path := tmp_path / "runs.toml").write_text(text)
        return path

    return write


def test_two_cameras_give_the_fluence_with_an_error_that_combines(tmp_path):
    runs = joint.observe(tmp_path, joint.write_cameras(tmp_path), PLACE, 1000, seed=1)
    alone = [joint.sources(each, tmp_path).fluence_error.item() for each in runs]
    images = cb.reconstruct(tmp_path / "both.toml", binning=tmp_path / "bins.toml", methods="mle")
    (both,) = cb.source_table(images).itertuples()
    assert abs(both.fluence - 1000) < 3 * both.fluence_error
    assert both.fluence_error == pytest.approx(np.sum(np.power(alone, -2)) ** -0.5, rel=0.05)
    assert np.hypot(both.alpha - PLACE[0], both.delta - PLACE[1]) < 2.5 * both.position_error
    assert images.optimality_gap.item() < 0.001
    assert images.events["read"] == sum(each.attrs["read"] for each in runs)


def test_without_live_times_each_observation_has_had_the_same_fluence(listed):
    (source,) = cb.source_table(cb.reconstruct(listed(), **TOY)).itertuples()
    assert source.fluence == pytest.approx(1200 / (2 * AREA), rel=0.01)
    assert source.fluence_error == pytest.approx(1200**0.5 / (2 * AREA), rel=0.05)


def test_live_times_weigh_the_observations_and_give_a_flux(listed):
    images = cb.reconstruct(cb.load(listed("live_time = 10", "live-time = 30")), **TOY)
    assert images.source_flux.item() == pytest.approx(1200 / AREA / 40, rel=0.01)
    assert images.source_flux.units == "photons/cm²/s"


def test_each_observation_has_its_own_selection_and_background(listed):
    path = listed("background = 'flat'", "theta = ':60'\nfirst = 100\nbackground = ['flat']")
    images = cb.reconstruct(path, **TOY)
    assert images.events["used"] == 400
    assert images.events["read"] == 1200 == 400 + sum(images.events["dropped"].values())
    assert images.background.values.tolist() == ["flat, observation 1", "flat, observation 2"]


def test_cone_responses_keep_their_own_arms(tmp_path, run_json):
    for name, fwhm in (("sharp", 2), ("blunt", 10)):
        cb.save(ideal_events([PLACE], 600, fwhm=fwhm, seed=fwhm), tmp_path / f"{name}.zarr")
    text = "".join(f"[[observation]]\r\nEvents = '{name}.zarr'\r\n" for name in ("sharp", "blunt"))
    (tmp_path / "both.toml").write_text(text, encoding="utf-16")
    (sharp,), (both,) = (
        run_json("image", name, "--method", "mle", "--overwrite")["sources"]
        for name in ("sharp.zarr", "both.toml")
    )
    assert both["counts"] == pytest.approx(1200, rel=0.1)
    assert both["statistical_error"] == pytest.approx(sharp["statistical_error"], rel=0.05)


def test_observations_of_two_lines_give_an_image_for_each(tmp_path):
    for line, place in ((511, (-8, 2)), (1275, PLACE)):
        events = cb.simulate("reference", cb.point(*place), line=line, events=500, seed=line)
        cb.save(events, tmp_path / f"{line}.zarr")
    path = tmp_path / "lines.toml"
    path.write_text("".join(f"[[observation]]\nevents = '{n}.zarr'\n" for n in (1275, 511)))
    images = cb.reconstruct(path, "cone", methods="mle", centre=(0, 0), field=30)
    table = cb.source_table(images).sort_values("line")
    expected = np.array([[511, -8, 2], [1275, *PLACE]])
    assert table[["line", "alpha", "delta"]].values == pytest.approx(expected, abs=1)


@pytest.mark.parametrize(
    ("first", "message"),
    [
        ("live_time = 10", "runs.toml: The live time of observation 2 is unknown"),
        ("backgrund = 'flat'", "runs.toml, observation 1: .*Did you mean 'background'"),
        ("theta = [60, 10]", "observation 1: .*runs backward"),
        ("camera = 'absent.toml'", "observation 1: .*absent.toml"),
        ("counts = 'a.fits'", "observation 1: Give either events"),
        ("[[observation]]\nevents = './a.zarr'", "observation 2: repeats .*observation 1"),
        ("[[observation]]\nevents = 'c.tra'", "observation 2: .*c.tra: no such file"),
        ("[image]", "'image' stands outside every observation"),
    ],
)
def test_a_fault_names_its_observation(listed, first, message):
    with pytest.raises(cb.InputError, match=message):
        cb.reconstruct(listed(first), **TOY)


def test_an_observation_file_is_no_table_of_events(listed, run_cli):
    with pytest.raises(cb.InputError, match=r"an observation file.*reconstruct"):
        cb.read_events(path := listed())
    assert "cannot be joined" in run_cli("image", path, path.with_name("a.zarr")).stderr


def test_a_served_observation_file_is_imaged_jointly(listed):
    catalogue = Catalogue([listed("response = 'cone'\nbackground = 'b.zarr'", "arm = 4")])
    request = Request(checked_form(source="open", file="runs.toml"), catalogue)
    *_, last = VisitorPipeline().snapshots(request)
    assert "off-source, observation 1" in last.images.background
    assert last.images.events["read"] == 1200
