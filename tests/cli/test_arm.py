"""`conebin arm`."""

import json

import numpy as np
import pandas as pd
import pytest

import conebin as cb
from events.samples import cones_from


@pytest.fixture(autouse=True)
def run(tmp_path):
    """A source at (30°, 0°) with an ARM of 4°, and 500 events that lost energy."""
    misses = np.random.default_rng(1).normal(0, 4 / 2.3548, 4000)
    table = cones_from(np.array([0.5, 0, 0.75**0.5]), misses).assign(hits=[2, 3] * 2000)
    lost = table[:500].assign(e1=np.linspace(20, 150, 500), e2=300.0)
    pd.concat([table, lost]).to_csv(tmp_path / "run.csv", index=False)


def test_it_finds_the_line_and_the_source_by_itself(run_cli):
    done = run_cli("arm", "run.csv", "--json")
    fit = json.loads(done.stdout)
    assert fit["position"] == pytest.approx({"alpha": 30, "delta": 0}, abs=0.3)
    assert fit["fwhm"] == pytest.approx(4, rel=0.06)
    assert fit["events"]["dropped"] == {"energy out of range": 500}
    assert "--position changes that" in done.stderr


def test_it_takes_selections(run_cli):
    done = run_cli("arm", "run.csv", "--position", "30,0", "--hits", "2", "--energy", "600:")
    assert "2,000 of 4,500" in done.stdout
    assert "500 energy out of range, 2,000 hits out of range" in done.stdout
    assert "Warning" not in done.stderr


def test_of_several_recorded_lines_it_takes_the_strongest(run_cli):
    cb.save(cb.read_events("run.csv").assign_attrs(line=[400.0, 662.0]), "run.zarr")
    assert "4,000 of 4,500" in run_cli("arm", "run.zarr", "--position", "30,0").stdout


def test_a_wrong_position_is_reported(run_cli):
    assert "no peak near 0°" in run_cli("arm", "run.csv", "--position", "-40,20").stderr


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF")])
def test_it_plots_and_replaces_only_when_told(run_cli, tmp_path, name, start):
    (tmp_path / name).write_text("mine")
    arguments = ("arm", "run.csv", "--position", "30,0", "-o", name)
    assert run_cli(*arguments).exit_code == 2
    assert (tmp_path / name).read_text() == "mine"
    assert run_cli(*arguments, "--overwrite").exit_code == 0
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("options", "message"),
    [(["-o", "arm.csv"], "must end in .png"), (["--energy", "1:2"], "Widen --energy")],
)
def test_bad_input_exits_with_the_remedy(run_cli, options, message):
    done = run_cli("arm", "run.csv", *options)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
