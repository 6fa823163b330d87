"""EM and its relatives against NumPy and the memory's speed: `python -m benchmarks.solvers`.

Everything runs on all cores, with the BLAS settings of a fresh install.
"""

import os
import subprocess
import sys
import time

import numpy as np
from benchmarks.inputs import paper_counts, paper_cube, prepare
from benchmarks.limits import bandwidth
from benchmarks.mle import BLAS_SETTINGS

from conebin.estimation.accelerated_em import accelerated_em
from conebin.estimation.em import em, em_step
from conebin.estimation.methods import estimate, one_blas_thread

SKIES = {"point": "point source", "B": "B"}
NEAR_OPTIMUM = 0.1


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
    return "One `em` step against dense float64 NumPy, point source", f"{theirs / ours:.1f}×", times


def em_against_bandwidth():
    problem = prepare(paper_cube(), paper_counts("D"))
    ours, limit = problem.operator.nbytes / em_step_seconds(problem), bandwidth()
    work = "One `em` step on the ring, as a share of the memory bandwidth"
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


def rows():
    yield em_against_numpy()
    yield em_against_bandwidth()
    yield from map(acceleration, ("point", "B"))


def main():
    if any(name in os.environ for name in BLAS_SETTINGS):  # BLAS reads them once, as it loads.
        fresh = {name: value for name, value in os.environ.items() if name not in BLAS_SETTINGS}
        subprocess.run([sys.executable, "-m", "benchmarks.solvers"], env=fresh, check=True)
        return
    for row in rows():
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
