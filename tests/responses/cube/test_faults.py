"""Builds in real processes that are killed, interrupted or short of disk, or that compete."""

import os
import time
from dataclasses import replace

import pytest
import xarray as xr

from conebin.grids.sky import ImageGrid
from conebin.responses.cube import cached, monte_carlo
from conebin.responses.cube.build import build_response
from conebin.responses.cube.cached import cached_response
from conebin.storage.store import load_store
from responses.cube.examples import TINY, flood
from storage.examples import files_in
from storage.faults import FINISHED, exit_code, in_own_process, run_with_fault, start

THREE_ROWS = replace(TINY, grid=ImageGrid((3, 2), (12, 8)), events=2000)


def build(path, settings):
    build_response(binning=THREE_ROWS, store=path, **settings)


@pytest.mark.sweep(quick=[0, 1])
@pytest.mark.parametrize("method", ["monte-carlo", "calibration"])
@pytest.mark.parametrize("stride", [5, 1])
@in_own_process
def test_a_build_stopped_at_any_moment_resumes_to_the_same_files(tmp_path, method, stride):
    settings = {"runs": flood(1, 3000).chunk(1500), "pooling": 4} if method == "calibration" else {}
    build(tmp_path / "whole.zarr", settings)
    moment, code = 0, None
    while code != FINISHED:
        fault = ("kill", "ctrl-c", "kill", "full disk")[moment % 4]
        path = tmp_path / str(moment) / "r.zarr"
        code = run_with_fault(fault, moment, tmp_path, build, path, settings)
        assert code != 1, "a crash of another kind"
        if not path.exists():
            build(path, settings)
            assert list(path.parent.iterdir()) == [path]
        assert files_in(path) == files_in(tmp_path / "whole.zarr"), (fault, moment)
        # The blocks come first, and then the many small variables.
        moment += stride * (1 if moment < 32 else 9)
    assert moment > 60


@in_own_process
def test_a_resumed_build_redoes_only_blocks_that_are_damaged_or_of_other_settings(tmp_path):
    build_response(binning=THREE_ROWS)  # Loads the kernels.
    tallied, tally = [], monte_carlo._tally
    monte_carlo._tally = lambda *args: tallied.append(args[-1].index) or tally(*args)
    for seed, damaged, expected in [(0, False, []), (0, True, [1]), (1, False, [0, 1, 2])]:
        path = tmp_path / f"{seed}-{damaged}.zarr"
        run_with_fault("kill", 40, tmp_path, build, path, {})
        if damaged:
            next(tmp_path.glob(f".{path.name}*/store/probability/c.1.*")).write_text("rot")
        tallied.clear()
        build(path, {"seed": seed})
        assert sorted(tallied) == expected
        xr.testing.assert_identical(load_store(path), build_response(binning=THREE_ROWS, seed=seed))


def want_response(folder, name):
    cached_response("reference", binning=THREE_ROWS).sensitivity.values.tofile(folder / name)


@in_own_process
def test_one_process_builds_a_cached_response_and_another_takes_over_if_it_dies(tmp_path):
    expected = build_response(binning=THREE_ROWS).sensitivity.values.tobytes()
    build_now = cached._build

    def slow_build(*args, **settings):
        (tmp_path / f"builder-{os.getpid()}").touch()
        time.sleep(0.5)
        return build_now(*args, **settings)

    cached._build = slow_build
    os.environ["CONEBIN_CACHE"] = str(tmp_path / "cache")
    doomed = start(want_response, tmp_path, "doomed")
    while not (tmp_path / f"builder-{doomed.pid}").exists():
        time.sleep(0.01)
    others = [start(want_response, tmp_path, name) for name in "abc"]
    doomed.kill()
    assert [exit_code(process) for process in others] == [0, 0, 0]
    assert len(list(tmp_path.glob("builder-*"))) == 2
    assert all((tmp_path / name).read_bytes() == expected for name in "abc")
