from itertools import count

import numpy as np
import pytest

from conebin.estimation import checkpoint
from conebin.estimation.methods import METHODS, estimate
from conebin.support.progress import Cancelled, listening
from estimation.problems import blurring_cube, cube_problem, observe, ratio_problem, two_points
from storage.faults import FINISHED, in_own_process, run_with_fault

CUBE = blurring_cube(pixels=2000, bins=200)
COUNTS = observe(CUBE, two_points(2000), 3000)
TOLERANCES = {"mle": None, "map": 1e-5, "em": 1e-4, "accelerated-em": 1e-5, "smooth": None}


def save_every_step(patch, cache):
    patch.setenv("CONEBIN_CACHE", str(cache))
    patch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", 0)
    patch.setattr(checkpoint, "WORK_PER_SAVE", 0)


@pytest.fixture
def cache(monkeypatch, tmp_path):
    save_every_step(monkeypatch, tmp_path)
    return tmp_path


def saved(cache):
    return list(cache.glob("checkpoints/*.npz"))


def problem_for(method, engine="memory"):
    return cube_problem(CUBE[::100] if method == "smooth" else CUBE, COUNTS, engine)


def solve(problem, method, *, stop_after=None, resumable=True, **settings):
    """The estimate, or None if it was stopped, and the number of steps that this call took."""
    steps = []

    def listen(description, done, total):
        if description == f"Solving ({method})":
            steps.append(done)
            if done == stop_after:
                raise Cancelled

    settings = {"tolerance": TOLERANCES[method]} | settings
    try:
        with listening(listen):
            return estimate(problem, method, resumable=resumable, **settings), len(steps)
    except Cancelled:
        return None, stop_after


def assert_same(result, expected):
    np.testing.assert_array_equal(result.share, expected.share)
    np.testing.assert_array_equal(result.history.log_likelihood, expected.history.log_likelihood)


@pytest.mark.sweep(quick=[0, 1, 2, 4, 6, 8])
@pytest.mark.parametrize("engine", ["memory", "dask"])
@pytest.mark.parametrize("method", METHODS)
def test_a_solve_stopped_again_and_again_ends_in_the_same_bits(method, engine, cache):
    problem = problem_for(method, engine)
    expected, _ = solve(problem, method, resumable=False)
    results = (solve(problem, method, stop_after=2)[0] for _ in range(expected.iterations + 1))
    assert_same(next(result for result in results if result), expected)
    assert not saved(cache)


@in_own_process
def test_a_process_killed_at_any_moment_resumes_to_the_same_bits(tmp_path):
    save_every_step(pytest.MonkeyPatch(), tmp_path)
    for method in ("mle", "map"):
        problem = problem_for(method)
        expected, all_steps = solve(problem, method, resumable=False)
        resumed = 0
        for moment in count(0, 13):  # Coprime to the changes in one save, so each kind is struck.
            if run_with_fault("kill", moment, tmp_path, solve, problem, method) == FINISHED:
                break
            result, steps = solve(problem, method)
            assert_same(result, expected)
            resumed += steps < all_steps
        assert resumed >= 4


@pytest.mark.parametrize("change", ["counts", "response", "beta", "damage", "truncation"])
def test_a_checkpoint_that_is_damaged_or_of_another_solve_is_ignored(change, cache):
    solve(problem_for("map"), "map", stop_after=5)
    (file,) = saved(cache)
    content = file.read_bytes()
    spoilt = {"damage": content[:9000] + b"?" * 8 + content[9008:], "truncation": content[:9000]}
    file.write_bytes(spoilt.get(change, content))
    cube = CUBE[::-1] if change == "response" else CUBE
    problem = cube_problem(cube, 2 * COUNTS if change == "counts" else COUNTS)
    beta = -1 if change == "beta" else 0
    result, steps = solve(problem, "map", beta=beta)
    assert steps == result.iterations


def test_a_cache_that_cannot_be_written_does_not_fail_the_solve(cache, caplog):
    (cache / "checkpoints").touch()
    result, _ = solve(ratio_problem(), "mle")
    assert result.converged
    assert caplog.text.count("cannot be resumed") == 1


def test_a_short_solve_writes_nothing(monkeypatch, tmp_path):
    monkeypatch.setenv("CONEBIN_CACHE", str(tmp_path))
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", 3600)
    solve(ratio_problem(), "mle", stop_after=3)
    assert not any(tmp_path.iterdir())
