"""`smooth` against the release's: `python -m benchmarks.smooth [ring] [rods]`.

The time is the whole of `estimate`, so it includes the choice of strength. Each side has a fresh
process, and gives the median of three solves after one that loads its kernels. The rods are
coresi/rods.dat.gz in the folder CONEBIN_TEST_DATA.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from benchmarks.inputs import paper_counts, paper_cube
from benchmarks.limits import limit_row
from benchmarks.release import ROOT, release, work

from conebin.grids.binning import load_binning

RODS = Path(os.environ.get("CONEBIN_TEST_DATA", ROOT.parent / "shared/data"), "coresi/rods.dat.gz")

# It runs under either version. For the rods, it takes over when `reconstruct` calls `estimate`.
SIDE = """
import dataclasses, importlib, inspect, json, sys, time
import numpy as np
import conebin as cb
from conebin.estimation.cube_operator import cube_operator
from conebin.estimation.methods import estimate
from conebin.estimation.problem import Problem

is_release = "shape" in inspect.signature(estimate).parameters
if is_release:
    work_of = lambda solve: solve().iterations
else:
    from benchmarks.limits import work_of

def timed(problem, method, **settings):
    solve = lambda: estimate(dataclasses.replace(problem), method, **settings)
    if problem.operator.shape[0] < 10:  # a toy, which loads kernels
        return solve()
    done, seconds = work_of(solve), []
    for _ in range(3):
        started = time.perf_counter()
        result = solve()
        seconds.append(time.perf_counter() - started)
    assert result.converged
    print(json.dumps({"seconds": np.median(seconds), "strength": result.chosen["strength"],
                      "share": result.share.tolist(), "work": done}))
    sys.exit()

if sys.argv[1] == "ring":
    given = np.load("ring.npz")
    occupied = np.flatnonzero(given["counts"])
    problem = Problem(cube_operator(given["cube"], occupied), given["counts"][occupied])
    grid = {"shape": (47, 47)} if is_release else {"neighbours": given["neighbours"]}
    timed(problem, "smooth", **grid)
importlib.import_module("conebin.imaging.solve").estimate = timed
volume = {"volume": ((-100, 100), (-100, 100), 0), "voxels": (50, 50, 1)}
cb.reconstruct(cb.read_events(sys.argv[1]), methods="smooth", **volume)
"""


def compare(name, source, folder):
    runs = [side.python("-c", SIDE, source, folder=folder) for side in (release(), work())]
    old, new = (json.loads(run.output) for run in runs)
    times = f"{new['seconds']:.2f} s against {old['seconds']:.2f} s"
    ratio = old["seconds"] / new["seconds"]
    print(f"| `smooth` against the release's, {name} | {ratio:.1f}× | {times} |", flush=True)
    print(limit_row(f"`smooth`, {name}", new["seconds"], *new["work"]))
    notes = f"κ {new['strength']:.3g} against {old['strength']:.3g}"
    if len(new["share"]) == len(old["share"]):
        notes += (
            f", {np.abs(np.subtract(new['share'], old['share'])).sum() / 2:.2%} of the counts moved"
        )
    print(f"{notes}; peaks of {runs[1].peak / 1e6:.0f} MB against {runs[0].peak / 1e6:.0f} MB")


def main(*names):
    with tempfile.TemporaryDirectory() as folder:
        if not names or "ring" in names:
            neighbours = load_binning("paper").grid.neighbours()
            ring = {"cube": paper_cube(), "counts": paper_counts("D"), "neighbours": neighbours}
            np.savez(Path(folder, "ring.npz"), **ring)
            compare("the ring", "ring", folder)
        if not names or "rods" in names:
            if RODS.exists():
                compare("the rods", RODS.resolve(), folder)
            else:
                print(f"| `smooth` against the release's, the rods | not measured | no {RODS} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
