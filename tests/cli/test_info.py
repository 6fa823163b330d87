"""`conebin info` on event files and on stores of each kind."""

import json

import numpy as np
import pytest

import conebin as cb
from events.samples import TABLE, as_text, cones_from, in_cm_and_mev, tra_event


@pytest.fixture
def events():
    return cb.read_events(cones_from(np.array([0, 0, 1]), np.zeros(300)))


def test_it_counts_events_by_reason_and_finds_the_line(run_cli, tmp_path):
    (tmp_path / "a.tra").write_text(30 * tra_event() + "SE\nET PH\n")
    (tmp_path / "b.tra").write_text(tra_event(600, 62))
    shown = " ".join(run_cli("info", "a.tra", "b.tra").stdout.split())
    for fact in ("MEGAlib .tra", "31 read, 30 usable", "1 impossible angle", "1 photoabsorption"):
        assert fact in shown
    contents = json.loads(run_cli("info", "a.tra", "b.tra", "--json").stdout)
    assert contents["events"]["read"] == 31
    assert contents["lines"][0]["energy"] == pytest.approx(662, abs=0.2)
    assert contents["variables"]["e1"] == {"min": 200, "max": 600, "units": "keV"}


def test_it_takes_the_reading_options(run_cli, tmp_path):
    (tmp_path / "run.txt").write_text(as_text(in_cm_and_mev(), " ", header=False))
    (tmp_path / "run.ori").write_text("OG 0 0 0 90 0\n")
    refused = run_cli("info", "run.txt")
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert "--columns" in refused.stderr
    options = ["--columns", ",".join(TABLE), "--length-unit", "cm", "--energy-unit", "MeV"]
    done = run_cli("info", "run.txt", *options, "--orientation", "run.ori", "--json")
    contents = json.loads(done.stdout)
    assert contents["pointing"]
    assert contents["variables"]["x1"]["max"] == pytest.approx(TABLE.x1.max())


def test_it_describes_a_file_whose_events_are_all_impossible(run_cli, tmp_path):
    (tmp_path / "run.tra").write_text(tra_event(600, 62))
    assert "1 read, 0 usable" in run_cli("info", "run.tra").stdout


def test_verify_lists_every_damaged_chunk(run_cli, tmp_path, events):
    cb.save(events, "events.zarr")
    assert "no problems" in run_cli("info", "events.zarr", "--verify").stdout
    missing, corrupt = (
        next((tmp_path / "events.zarr" / name).rglob("*0")) for name in ("e1", "z2")
    )
    missing.unlink()
    corrupt.write_bytes(corrupt.read_bytes()[:-9])
    done = run_cli("info", "events.zarr", "--verify", "--json")
    assert done.exit_code == 2
    first, second = sorted(json.loads(done.stdout)["problems"], key=lambda text: "z2" in text)
    assert "e1" in first and "missing" in first
    assert "z2" in second and second in done.stderr


def test_it_describes_a_response(run_cli, small_response):
    cb.save(small_response, "response.zarr")
    contents = json.loads(run_cli("info", "response.zarr", "--json").stdout)
    assert (contents["kind"], contents["camera"]) == ("response", "reference")
    assert (contents["format_version"], contents["shape"]["alpha"]) == (1, 15)
    assert "15 alpha × 15 delta" in run_cli("info", "response.zarr").stdout


@pytest.mark.parametrize("name", ["images.zarr", "images.nc"])
def test_it_gives_the_peak_of_saved_images(run_cli, small_response, name):
    events = cb.simulate("reference", cb.point(3, -2), events=2000, seed=1)
    cb.save(cb.reconstruct(events, small_response, methods="map"), name)
    peak = json.loads(run_cli("info", name, "--json").stdout)["methods"]["map"]["peak"]
    assert peak == pytest.approx({"alpha": 3, "delta": -2}, abs=0.8)
    assert f"{peak['alpha']:.2f}, {peak['delta']:.2f}" in run_cli("info", name).stdout
