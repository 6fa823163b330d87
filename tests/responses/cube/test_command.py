import json

import numpy as np
import pytest
import xarray as xr

from conebin.events.table import ENERGIES, POSITIONS
from conebin.responses.cube.build import build_response
from conebin.responses.cube.calibration import runs
from conebin.storage.store import load_store, save_store
from responses.cube.examples import TINY, TINY_TOML, flood, point_run

PLACES = [(-8, 8), (8, 8)]


@pytest.fixture
def respond(run_cli, tmp_path):
    (tmp_path / "tiny.toml").write_text(TINY_TOML)
    return lambda *args: run_cli("response", "--binning", "tiny.toml", *args)


@pytest.fixture
def laboratory(tmp_path):
    """Two point runs as CSV files in a folder of their own; gives their fluences."""
    (tmp_path / "lab").mkdir()
    for name, place in zip("ab", PLACES, strict=True):
        table = point_run(*place)[[*ENERGIES, *POSITIONS]].to_dataframe().astype(float)
        table.to_csv(tmp_path / "lab" / f"{name}.csv", index=False)
    return [point_run(*place).sky[0]["flux"] for place in PLACES]


def assert_is_of_the_two_runs(result):
    assert result.exit_code == 0, result.stderr
    expected = build_response(runs=[point_run(*place) for place in PLACES], binning=TINY)
    np.testing.assert_allclose(load_store("response.zarr").sensitivity, expected.sensitivity, 1e-3)


def test_the_command_builds_refuses_to_replace_and_extends(respond):
    summary = json.loads(respond("--events", "1e4", "--seed", 3, "--json").stdout)
    assert summary["effective_events"] >= 1e4
    expected = build_response(binning=TINY, events=1e4, seed=3)
    xr.testing.assert_identical(load_store("response.zarr"), expected)
    again = respond("--events", "1e4")
    assert (again.exit_code, "--overwrite" in again.stderr) == (2, True)
    assert "Wrote more.zarr" in respond("--extend", "response.zarr", "-o", "more.zarr").stdout
    assert load_store("more.zarr").effective_events.sum() >= 2e4


def test_from_takes_several_stores(respond):
    for name, events in {"a.zarr": flood(), "b.zarr": flood(2, 10_000)}.items():
        save_store(events, name)
    assert respond("--method", "calibration", "--from", "a.zarr", "b.zarr").exit_code == 0
    assert load_store("response.zarr").attrs["events"]["read"] == 70_000
    refused = respond("--from", "a.zarr", "b.zarr", "-o", "b.zarr", "--overwrite")
    assert (refused.exit_code, "would change the input" in refused.stderr) == (2, True)


def test_options_give_each_files_position_and_fluence(respond, laboratory):
    assert_is_of_the_two_runs(
        respond(
            *("--camera", "reference", "--line", "Cs-137", "--from", "lab/a.csv", "lab/b.csv"),
            *("--position", "-8,8", "--position", "8,8"),
            *("--fluence", laboratory[0], "--fluence", laboratory[1]),
        )
    )


def test_a_manifest_lists_runs_beside_it_which_may_exceed_memory(
    respond, laboratory, tmp_path, monkeypatch
):
    monkeypatch.setattr(runs, "_FILE_BYTES_IN_MEMORY", 0)
    sections = [
        f'[[run]]\nevents = "{name}.csv"\nPosition = {list(place)}\nfluence = {fluence}\n'
        for name, place, fluence in zip("ab", PLACES, laboratory, strict=True)
    ]
    (tmp_path / "lab/runs.toml").write_text('energy-unit = "keV"\n' + "".join(sections))
    assert_is_of_the_two_runs(
        respond("--from", "lab/runs.toml", "--camera", "reference", "--line", "Cs-137")
    )
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["out.zarr"], "belongs to no option"),
        (["--fluence", 3], "need --from"),
        (["--from", "a", "b", "c", "--fluence", 1, "--fluence", 2], "2 times for 3 files"),
        (["--from", "tiny.toml"], "no [[run]] sections"),
        (["--from", "absent.zarr"], "absent.zarr"),
        (["-o", "response.nc"], "End the name in .zarr"),
        (["--extend", "tiny.toml"], "not a conebin store"),
        (["-o", "tiny.toml", "--overwrite"], "tiny.toml"),
    ],
)
def test_bad_input_exits_2_with_its_cause(respond, tmp_path, args, cause):
    result = respond(*args)
    assert (result.exit_code, cause in result.stderr) == (2, True), result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["tiny.toml"]
