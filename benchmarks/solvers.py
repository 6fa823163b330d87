"""The estimators against cosipy, NumPy and the memory's speed: `python -m benchmarks.solvers`.

Everything runs on all cores, with the BLAS settings of a fresh install.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from benchmarks.inputs import paper_counts, paper_cube, prepare
from benchmarks.peer import PeerUnavailable, run_peer

from conebin.estimation.accelerated_em import accelerated_em
from conebin.estimation.em import em, em_step
from conebin.estimation.methods import estimate, one_blas_thread
from conebin.support.parallel import thread_count, thread_map

BLAS_SETTINGS = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")
SKIES = {"point": "point source", "B": "B", "D": "ring"}
NEAR_OPTIMUM = 0.1

# The likeliest winner comes first, since the others get no more time than it took.
PEER_SETTINGS = ("MaxStep:float32", "LineSearch:float32", "Basic:float32", "MaxStep:float64")
PEER_SECONDS = 50


def timings(work, repeats):
    """After a pause for BLAS's idle threads to stop spinning, and a run that loads the kernels."""
    time.sleep(0.3)
    work()
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return seconds


def median_seconds(work, repeats):
    return float(np.median(timings(work, repeats)))


def solve(name, method, **settings):
    """From the response and the counts to a converged estimate."""
    result = estimate(prepare(paper_cube(), paper_counts(name)), method, **settings)
    assert result.converged
    return result


def race_peer(name, target):
    """The best of the peer's settings: the first to reach `target`, or else the nearest."""
    script = Path(__file__).with_name("peer_deconvolve.py")
    with tempfile.TemporaryDirectory() as folder:
        cube, counts = Path(folder, "cube.npy"), Path(folder, "counts.npy")
        np.save(cube, paper_cube())
        np.save(counts, paper_counts(name))
        printed = run_peer(script, cube, counts, target, PEER_SECONDS, *PEER_SETTINGS)
    return min(json.loads(printed.splitlines()[-1]), key=lambda run: (run["short"], run["seconds"]))


def mle_against_peer(name):
    work = f"`mle` to a certified 0.001 nats, against cosipy to 0.1 nats, {SKIES[name]}"
    time_ours = partial(timings, lambda: solve(name, "mle"), 5 if name == "D" else 31)
    before = time_ours()
    try:
        peer = race_peer(name, solve(name, "mle").log_likelihood - NEAR_OPTIMUM)
    except PeerUnavailable as reason:
        return work, "not measured", f"{np.median(before):.3f} s; {reason}"
    ours = np.median(before + time_ours())  # The machine's speed drifts.
    ratio = f"{'over ' if peer['short'] else ''}{peer['seconds'] / ours:.0f}×"
    short = f", still {peer['short']:.2g} nats from its target" if peer["short"] else ""
    return work, ratio, f"{ours:.3f} s against {peer['seconds']:.1f} s ({peer['setting']}{short})"


def em_step_seconds(problem):
    fit = problem.start
    return median_seconds(lambda: em_step(problem, fit), 101)


def em_against_numpy():
    counts = paper_counts("point")
    problem = prepare(paper_cube(), counts)
    cube, frequency = np.maximum(paper_cube(), 1e-10).astype(np.float64), counts / counts.sum()
    start = problem.start

    def numpy_step():
        return start.share * (cube @ (frequency / (start.share @ cube)))

    np.testing.assert_allclose(numpy_step(), em_step(problem, start).share, rtol=1e-9)
    ours, theirs = em_step_seconds(problem), median_seconds(numpy_step, 21)
    times = f"{1000 * ours:.2f} ms against {1000 * theirs:.1f} ms"
    return "one `em` step against dense float64 NumPy, point source", f"{theirs / ours:.1f}×", times


def memory_bandwidth():
    """Bytes a second in reading 1 GB, by the quickest of three ways."""
    array = np.ones((2**14, 2**13))
    parts = np.array_split(array.ravel(), 4 * thread_count())
    ways = [
        lambda: thread_map(np.max, parts),
        lambda: array @ array[0],
        lambda: array[:, 0].copy() @ array,
    ]
    return array.nbytes / min(median_seconds(way, 7) for way in ways)


def em_against_bandwidth():
    problem = prepare(paper_cube(), paper_counts("D"))
    ours, limit = problem.operator.matrix.nbytes / em_step_seconds(problem), memory_bandwidth()
    work = "one `em` step on the ring, as a share of the memory bandwidth"
    return work, f"{ours / limit:.0%}", f"{ours / 1e9:.1f} of {limit / 1e9:.1f} GB/s"


def acceleration(name):
    problem = prepare(paper_cube(), paper_counts(name))
    target = solve(name, "mle").log_likelihood - NEAR_OPTIMUM

    def seconds(estimator):
        def run():
            with one_blas_thread():
                next(step for step in estimator(problem, 0, {}) if step.log_likelihood >= target)

        return median_seconds(run, 3)

    plain, fast = seconds(em), seconds(accelerated_em)
    work = f"`accelerated-em` against `em`, time to 0.1 nats, {SKIES[name]}"
    return work, f"{plain / fast:.1f}×", f"{fast:.2f} s against {plain:.2f} s"


def map_times(name):
    seconds = {
        beta: median_seconds(lambda beta=beta: solve(name, "map", beta=beta), 1)
        for beta in (0, 0.5, -5)
    }
    others = ", ".join(f"{seconds[beta]:.2f} s at β = {beta}" for beta in (0.5, -5))
    return f"`map`, {SKIES[name]}", f"{seconds[0]:.2f} s", others


def rows():
    yield from map(mle_against_peer, SKIES)
    yield em_against_numpy()
    yield em_against_bandwidth()
    yield from map(acceleration, ("point", "B"))
    yield from map(map_times, SKIES)


def main():
    if any(name in os.environ for name in BLAS_SETTINGS):  # BLAS reads them once, as it loads.
        fresh = {name: value for name, value in os.environ.items() if name not in BLAS_SETTINGS}
        subprocess.run([sys.executable, "-m", "benchmarks.solvers"], env=fresh, check=True)
        return
    for row in rows():
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
