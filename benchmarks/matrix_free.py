"""Cones without a matrix: `python -m benchmarks.matrix_free [dense] [workers] [large]`.

`dense` is one EM pass against the release's dense kernel, in CPU time on one
thread. `workers` is that pass on two worker processes against one. `large` ends with
10⁶ events on 128³ voxels, a quarter of an hour of CPU time, so it runs only when named.
"""

import os
import resource
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from benchmarks.release import release

from conebin.estimation.on_workers import on_workers
from conebin.estimation.operator import with_columns
from conebin.estimation.problem import Problem
from conebin.responses.cone.matrix_free import ConeOperator
from conebin.responses.cone.matrix_free_profile import compact_profile

FWHM = np.radians(3)
PROFILES = {
    "Gaussian": lambda x: np.exp2(-4 * x**2),
    "Lorentzian": lambda x: 1 / (1 + 4 * x**2),
}
SOURCES = np.array([[0.0, 0, 100], [30, -20, 110], [-40, 25, 85]])

# The kernel only fills the matrix, in slabs of columns that stay in cache, which is its quickest.
DENSE_KERNEL = """
import time
import numpy as np
from conebin.models.arm_profile import ArmProfile
from conebin.models.cone_kernels import Points, pair_values
from conebin.models.cones import Cones

given = dict(np.load("given.npz"))
ones = np.ones(len(given["theta"]))
cones = Cones(given["axes"], given["theta"], ones, given["apexes"])
slabs = [Points(each, float(given["size"])) for each in np.array_split(given["points"], 700)]
table, out = ArmProfile(3.0).table(slabs[0].blurs), np.empty((ones.size, 500), np.float32)
for _ in range(3):
    started = time.process_time()
    for slab in slabs:
        pair_values(cones, slab, table, ones, ones, out, 0)
    print(time.process_time() - started)
"""


def voxels(shape):
    """Cubes that fill 210 mm across, in front of the camera, and their size."""
    size = 210 / shape[0]
    axes = [size * (np.arange(n) - (n - 1) / 2) for n in shape]
    places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    places[:, 2] += 45 - places[:, 2].min()
    return np.column_stack([places, np.ones(len(places))]), size


def cones(events, seed=0):
    """From three points, scattered by 10° to 90° in a layer 100 mm wide."""
    rng = np.random.default_rng(seed)
    apexes = rng.uniform([-50, -50, -20], [50, 50, 0], (events, 3))
    toward = SOURCES[rng.integers(3, size=events)] - apexes
    toward /= np.linalg.norm(toward, axis=1, keepdims=True)
    across = np.cross(toward, rng.normal(size=(events, 3)))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    angle = np.radians(rng.uniform(10, 90, (events, 1)))
    theta = angle[:, 0] + rng.normal(0, FWHM / 2.355, events)
    axes = toward * np.cos(angle) + across * np.sin(angle)
    return SimpleNamespace(axes=axes, theta=theta, apexes=apexes)


def operator_of(each, shape, profile="Gaussian"):
    points, size = voxels(shape)
    profile = compact_profile(PROFILES[profile])
    return ConeOperator(
        each.axes, each.theta, FWHM, points, profile, apexes=each.apexes, cell_size=size
    )


def problem_of(operator):
    bins = operator.shape[0]
    joined = with_columns(operator, np.full((bins, 1), 0.01))
    return Problem(joined, np.ones(bins), background=1, normalised=False)


def seconds(work, clock=time.process_time, repeats=3):
    def once():
        started = clock()
        work()
        return clock() - started

    return min(once() for _ in range(repeats))


def pass_seconds(problem, **timing):
    share = np.full(problem.operator.shape[1], 1 / problem.operator.shape[1])
    return seconds(lambda: problem.e_step(share), **timing)


def dense_kernel_seconds(each, points, size):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "given.npz"), points=points, size=size, **vars(each))
        printed = release().python("-c", DENSE_KERNEL, folder=folder).output
    return min(map(float, printed.split()))


def dense(shape=(84, 84, 44), events=1900):
    os.environ["CONEBIN_THREADS"] = "1"
    each = cones(events)
    theirs = dense_kernel_seconds(each, *voxels(shape)) / events
    for name in PROFILES:
        ours = pass_seconds(problem_of(operator_of(each, shape, name))) / events
        work = f"One EM pass against a dense kernel, {name} ARM"
        yield (
            work,
            f"{theirs / ours:.1f}×",
            f"{1e6 * ours:.0f} against {1e6 * theirs:.0f} µs an event",
        )


def workers(shape=(84, 84, 44), events=100_000):
    from scripts.driving.clusters import one_thread_workers

    problem, times, gradients = problem_of(operator_of(cones(events), shape)), [], []
    for count in (1, 2):
        with one_thread_workers(count):
            spread = on_workers(problem)
            gradients.append(spread.start.gradient)
            times.append(pass_seconds(spread, clock=time.perf_counter))
    np.testing.assert_array_equal(*gradients)
    work = "The Gaussian pass on two one-thread workers against one"
    yield work, f"{times[0] / times[1]:.2f}×", f"{times[1]:.2f} s against {times[0]:.2f} s"


def large(shape=(128, 128, 128), events=1_000_000):
    whole = operator_of(cones(events), shape)
    for count in (events // 100, events // 10, events):
        each = pass_seconds(problem_of(whole.rows(slice(count))), repeats=1) / count
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        work = f"One EM pass of {count:,} events over 128³ voxels"
        yield work, f"{peak:.2f} GB", f"{1e6 * each:.0f} µs of CPU time an event"


def main():
    for name in sys.argv[1:] or ("dense", "workers"):
        for row in {"dense": dense, "workers": workers, "large": large}[name]():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
