"""`mle` against cosipy, on the same counts: `python -m benchmarks.mle [points] [ring] [thorough]`.

Both sides use all cores, with the BLAS settings of a fresh install. The peer tries all its settings
on the first sky and keeps the best; with `thorough` it tries them on every sky.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from benchmarks.inputs import paper_counts, paper_cube, simulated_counts
from benchmarks.limits import limit_row
from benchmarks.peer import PeerUnavailable, run_peer
from benchmarks.release import work

import conebin as cb

BLAS_SETTINGS = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")
SKIES, EVENTS = 10, 120_000
NEAR_OPTIMUM = 0.1

OURS = """
import json, os, sys, time
import numpy as np
from benchmarks.limits import work_of
from conebin.estimation.cube_operator import cube_operator
from conebin.estimation.methods import estimate
from conebin.estimation.problem import Problem

cube, counts, repeats = np.load(sys.argv[1]), np.load(sys.argv[2]), int(sys.argv[3])

def solve():
    occupied = np.flatnonzero(counts)
    return estimate(Problem(cube_operator(cube, occupied), counts[occupied]), "mle")

done, seconds, before = work_of(solve), [], os.times()
for _ in range(repeats):
    started = time.perf_counter()
    result = solve()
    seconds.append(time.perf_counter() - started)
    assert result.converged and result.optimality_gap < 0.001
user, system = np.subtract(os.times(), before)[:2] / sum(seconds)
print(json.dumps({"seconds": np.median(seconds), "cores": user + system, "system": system,
                  "work": done, "likelihood": result.log_likelihood}))
"""


def random_sky(number):
    """One to five points within 25° of the axis in α and δ, with fluxes within a factor of five."""
    random = np.random.default_rng(number)
    first, *others = (
        cb.point(*random.uniform(-25, 25, 2), flux=random.uniform(1, 5))
        for _ in range(1 + number % 5)
    )
    return sum(others, first)


def race(skies, folder, thorough):
    """For each sky, the peer's best run, and ours in three fresh processes round it."""
    np.save(cube := folder / "cube.npy", paper_cube())
    files = {name: folder / f"{name}.npy" for name in skies}
    for name, counts in skies.items():
        np.save(files[name], counts)

    def ours(name):
        repeats = 5 if name == "ring" else 15
        return json.loads(work().python("-c", OURS, cube, files[name], repeats).output)

    runs = {name: [ours(name)] for name in skies}
    targets = {str(files[name]): runs[name][0]["likelihood"] - NEAR_OPTIMUM for name in skies}
    script = Path(__file__).with_name("peer_deconvolve.py")
    printed = run_peer(script, cube, json.dumps(targets), int(thorough))
    for name in 2 * list(skies):
        runs[name].append(ours(name))
    peers = json.loads(printed.splitlines()[-1])
    return {name: (peer, runs[name]) for name, peer in zip(skies, peers, strict=True)}


def middle(runs):
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def lead(peer, runs):
    return peer["seconds"] / middle(runs)["seconds"]


def row(name, peer, runs):
    ratio = f"{'over ' if peer['short'] else ''}{lead(peer, runs):.0f}×"
    return f"| {name} | {ratio} | {middle(runs)['seconds']:.3f} s against {peer['seconds']:.1f} s |"


def main(*names):
    for name in BLAS_SETTINGS:  # BLAS reads them once, as it loads in each new process.
        os.environ.pop(name, None)
    wanted, skies = set(names) & {"points", "ring"} or {"points", "ring"}, {}
    if "points" in wanted:
        skies = {f"sky {k}": simulated_counts(random_sky(k), EVENTS) for k in range(SKIES)}
    if "ring" in wanted:
        skies["ring"] = paper_counts("D")
    with tempfile.TemporaryDirectory() as folder:
        try:
            results = race(skies, Path(folder), "thorough" in names)
        except PeerUnavailable as reason:
            print(f"| `mle` against cosipy | not measured | {reason} |")
            return
    points = sorted((results[name] for name in skies if name != "ring"), key=lambda r: lead(*r))
    shown = {"the lowest of ten skies of points": points[0]} if points else {}
    shown |= {"the ring": results["ring"]} if "ring" in results else {}
    for name, result in shown.items():
        print(row(f"`mle` against cosipy, {name}", *result))
    for name, (_, runs) in shown.items():
        print(limit_row(f"`mle`, {name}", middle(runs)["seconds"], *middle(runs)["work"]))
    print("\nEach process: the lead (cores busy, of which in the operating system)")
    for name, (peer, runs) in results.items():
        each = (
            f"{lead(peer, [run]):.0f}× ({run['cores']:.1f}, {run['system']:.1f})" for run in runs
        )
        print(f"{name}, against {peer['seconds']:.1f} s by {peer['setting']}: {', '.join(each)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
