"""An 8 GB response on two workers of 1 GB, against the release: `python -m benchmarks.out_of_core`.

The response is built once, and takes 0.5 GB of the cache. The argument `small` tries the same steps
on a thirtieth of it.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from benchmarks.release import release, work
from scripts.driving.clusters import one_thread_workers

import conebin as cb
from conebin.responses.cube.histogram import count_events
from conebin.storage.cache import cache_folder
from conebin.support.limits import format_bytes

PIXELS, EVENTS_A_PIXEL, EVENTS = 135, 13_000, 500_000
WORKERS = 2, 1_000_000_000

# It runs under either version. A file, because the workers import it again.
SIDE = """
import json, os, sys, time
import conebin as cb
from conebin.estimation import dask_operator
from scripts.driving.clusters import one_thread_workers

tasks = []

def counting(map):
    return lambda self, f, own, *a, **k: tasks.append(len(own)) or map(self, f, own, *a, **k)

def peak_bytes(dask_worker):
    return max(dask_worker.monitor.quantities["memory"])

if __name__ == "__main__":
    events = cb.read_events("events.csv")
    tiny, response = cb.load("tiny.zarr"), cb.load(sys.argv[1])
    with one_thread_workers(int(sys.argv[2]), int(sys.argv[3])) as client:
        cb.reconstruct(cb.read_events("few.csv"), tiny, methods="mle", engine="dask")  # the kernels
        workers, started = set(client.run(os.getpid).values()), time.perf_counter()
        dask_operator.ColumnBlocks.map = counting(dask_operator.ColumnBlocks.map)
        images = cb.reconstruct(events, response, methods="mle", engine="dask")
        seconds, mle = time.perf_counter() - started, images.sel({"method": "mle"})
        assert mle.converged and workers == set(client.run(os.getpid).values())
        started = time.process_time()
        client.gather([client.submit(abs, k, pure=False) for k in range(1000)])
        print(json.dumps({
            "task": (time.process_time() - started) / 1000, "tasks": tasks,
            "mle": float(mle.seconds), "sources": seconds - float(mle.seconds),
            "gap": float(mle.optimality_gap), "worker": max(client.run(peak_bytes).values()),
            "found": cb.source_table(images)[["alpha", "delta"]].values.tolist(),
        }))
"""


def build(store, pixels, bins, folder):
    binning = folder / "binning.toml"
    binning.write_text(f"[image]\npixels = {pixels}\n[data]\nbins = {bins}\n")
    cb.build_response("reference", binning=binning, events=EVENTS_A_PIXEL * pixels**2, store=store)


def stored_response(pixels, folder):
    store = cache_folder() / "benchmarks" / f"response-of-{pixels}.zarr"
    if not store.exists():
        store.parent.mkdir(parents=True, exist_ok=True)
        with one_thread_workers(*WORKERS):
            started = time.perf_counter()
            build(store, pixels, [42, 42, 64], folder)
            print(f"Built the response in {time.perf_counter() - started:.0f} s.", flush=True)
    return store


def describe(store, events):
    response = cb.load(store)
    cube, on_disk = response["probability"], sum(file.stat().st_size for file in store.rglob("*"))
    bins = np.count_nonzero(count_events(events, response)[0])
    print(f"| Dense cube | {format_bytes(cube.nbytes)} |")
    print(f"| Store | {format_bytes(on_disk)} in {cube.data.npartitions:,} chunks |")
    occupied = format_bytes(4 * bins * response["sensitivity"].size)
    print(f"| Occupied part, as a matrix | {occupied} ({bins:,} bins) |")


def main(*names):
    places = [(0, 0), (18, 0), (-15, 20)]
    sky = cb.point(*places[0]) + cb.point(*places[1]) + cb.point(*places[2])
    events = cb.simulate("reference", sky, events=EVENTS, seed=1)
    table = events[[axis + hit for hit in "12" for axis in "xyze"]].to_pandas()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        store = stored_response(25 if "small" in names else PIXELS, folder)
        build(folder / "tiny.zarr", 15, [11, 11, 16], folder)
        table.to_csv(folder / "events.csv", index=False)
        table[:3000].to_csv(folder / "few.csv", index=False)
        (folder / "side.py").write_text(SIDE)
        runs = [
            side.python("side.py", store, *WORKERS, folder=folder) for side in (release(), work())
        ]
    old, new = (json.loads(run.output) for run in runs)
    for name, key in (("The source list", "sources"), ("`mle`", "mle")):
        ratio, times = old[key] / new[key], f"{new[key]:.1f} s against {old[key]:.1f} s"
        print(f"| {name} on the 8 GB cube, against the release's | {ratio:.1f}× | {times} |")
    describe(store, events)
    blocks = max(new["tasks"])
    passes = sum(new["tasks"]) / blocks
    print(f"| Passes, with the source list's | {passes:.0f}, of {blocks} tasks each |")
    print(f"| Certified gap | {new['gap']:.1g} nats |")
    miss = max(np.hypot(*np.subtract(new["found"], place).T).min() for place in places)
    print(f"| Sources | {len(new['found'])}, within {miss:.2f}° of the truth |")
    peaks = {
        "Largest worker": (new["worker"], old["worker"]),
        "All processes together": (runs[1].peak, runs[0].peak),
    }
    for name, (ours, theirs) in peaks.items():
        print(f"| {name} | {format_bytes(ours)}, against the release's {format_bytes(theirs)} |")
    print(f"| Scheduling a task | {1000 * new['task']:.1f} ms |")


if __name__ == "__main__":
    main(*sys.argv[1:])
