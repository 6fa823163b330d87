"""Estimators on blocks that lie in a store, or on worker processes."""

from itertools import count

import dask.array as da
import numpy as np
import psutil
import pytest
from scripts.driving.clusters import one_thread_workers

import conebin as cb
from conebin.estimation import blocks, mle, operator
from conebin.estimation.methods import METHODS, estimate
from conebin.support.errors import InputError
from conebin.support.progress import listening
from estimation.problems import blurring_cube, certificate, cube_problem, observe, two_points

CUBE = blurring_cube(pixels=600, width=0.01)
COUNTS = observe(CUBE, two_points(600) + 0.001, 20_000)


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    """Several blocks, and room for only a few columns beside them."""
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 150_000)
    monkeypatch.setattr(operator, "FETCHED_BYTES", 200_000)
    monkeypatch.setattr(mle, "FETCHED_COLUMNS", (40, 40))


def on_dask(cube=CUBE):
    return cube_problem(da.from_array(cube, (50, -1)), COUNTS, engine="dask")


@pytest.mark.parametrize("method", METHODS)
def test_both_engines_give_one_image(method):
    cube = CUBE[::10] if method == "smooth" else CUBE
    tolerance = 1e-7 if method == "mle" else 1e-6
    here, there = (
        estimate(problem, method, tolerance=tolerance)
        for problem in (cube_problem(cube, COUNTS), on_dask(cube))
    )
    assert here.converged and there.converged
    np.testing.assert_allclose(there.share, here.share, atol=1e-4 if method == "smooth" else 1e-6)


def test_mle_takes_few_passes_over_blocks_that_are_not_kept(monkeypatch):
    monkeypatch.setattr(blocks, "KEPT_SHARE", 0)
    monkeypatch.setattr(mle, "FETCHED_COLUMNS", (200, 200))
    reads = []

    def read(chunk):
        reads.append(1)
        return chunk

    chunks = da.from_array(CUBE, (50, -1)).map_blocks(read, meta=CUBE[:0])
    result = estimate(cube_problem(chunks, COUNTS, engine="dask"), "mle")
    assert certificate(cube_problem(CUBE, COUNTS), result.share) < 1e-3
    assert 2 <= len(reads) / chunks.npartitions <= 30


def test_a_stored_response_gives_one_image_on_both_engines(small_response, tmp_path):
    cb.save(small_response, tmp_path / "response.zarr")
    events = cb.simulate("reference", cb.point(3, 2), events=2000, seed=1)
    here, there = (
        cb.reconstruct(events, tmp_path / "response.zarr", engine=engine, background="flat")
        for engine in ("memory", "dask")
    )
    np.testing.assert_allclose(there.counts, here.counts, atol=0.01)

    max((tmp_path / "response.zarr/probability").glob("c.*")).unlink()
    with pytest.raises(InputError, match="is missing"):
        cb.reconstruct(events, tmp_path / "response.zarr", engine="dask")


def test_workers_give_the_bits_of_local_threads_even_if_one_is_killed(monkeypatch):
    monkeypatch.setattr(mle, "FETCHED_COLUMNS", (200, 200))
    expected = estimate(on_dask(), "mle")
    with one_thread_workers(2, "2GB") as client:
        # Some blocks fit in the workers' room, and the others are read again.
        monkeypatch.setattr(blocks, "WORKER_OVERHEAD", 2e9 - 200_000)
        problem, passes = on_dask(), count()
        assert problem.start.gradient.any()
        kept = [size for key, size in client.nbytes(summary=False).items() if "read" in key]
        assert 2 <= len(kept) < len(problem.operator.blocks.edges) - 1
        assert sum(kept) < 200_000

        def kill_in_the_third_pass(description, done, total):
            if description == blocks.READING and done == 0 and next(passes) == 2:
                psutil.Process(client.cluster.workers[0].pid).kill()

        with listening(kill_in_the_third_pass):
            np.testing.assert_array_equal(estimate(problem, "mle").share, expected.share)
        assert next(passes) > 3

        persisted = da.from_array(CUBE, (50, -1)).persist()
        gradient = cube_problem(persisted, COUNTS, engine="dask").start.gradient
        np.testing.assert_allclose(gradient, problem.start.gradient, rtol=1e-12)
        client.wait_for_workers(2)  # The cluster closes cleanly only once the restart is over.
