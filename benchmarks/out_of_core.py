"""Two workers of 1 GB build an 8 GB response and solve on it: `python -m benchmarks.out_of_core`.

An optional argument names a folder that keeps the response, so that a second run only solves.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scripts.driving.clusters import one_thread_workers

import conebin as cb
from conebin.estimation.blocks import READING
from conebin.responses.cube.histogram import count_events
from conebin.support.limits import format_bytes
from conebin.support.progress import listening

BINNING = "[image]\npixels = 135\n[data]\nbins = [42, 42, 64]\n"
RESPONSE_EVENTS = 240_000_000
"""13,000 for each pixel, as in the paper."""

SKY = cb.point(0, 0) + cb.point(18, 0) + cb.point(-15, 20)
EVENTS = 500_000
WORKERS, WORKER_BYTES = 2, 1_000_000_000
EMPTY_TASKS = 1000


class PassCounter:
    """A progress listener. Blocks that stay in the workers' memory count as read, too."""

    def __init__(self):
        self.blocks = self.read_in_solve = self._done = 0
        self._is_solving = False

    def __call__(self, description, done, total):
        if description == READING:
            new, self._done = done and done - self._done, done
            self.blocks = max(self.blocks, total)
            self.read_in_solve += new * self._is_solving
        else:
            self._is_solving = description == "Solving (mle)"


def peak_bytes(dask_worker):
    return max(dask_worker.monitor.quantities["memory"])


def seconds_per_task(client):
    """The CPU time that the scheduler and the client spend on a task that does nothing."""
    started = time.process_time()
    futures = [client.submit(abs, k, pure=False) for k in range(EMPTY_TASKS)]
    client.gather(futures)
    return (time.process_time() - started) / EMPTY_TASKS


def build(folder):
    store, binning = folder / "response.zarr", folder / "binning.toml"
    if not store.exists():
        binning.write_text(BINNING)
        started = time.perf_counter()
        cb.build_response("reference", binning=binning, events=RESPONSE_EVENTS, store=store)
        show("building the response", f"{time.perf_counter() - started:.0f} s")
    response = cb.load(store)
    on_disk = sum(file.stat().st_size for file in store.rglob("*"))
    chunks = response["probability"].data.npartitions
    show("dense cube", format_bytes(response["probability"].nbytes))
    show("store", f"{format_bytes(on_disk)} in {chunks:,} chunks")
    return response


def solve(response):
    events = cb.simulate("reference", SKY, events=EVENTS, seed=1)
    bins = np.count_nonzero(count_events(events, response)[0])
    occupied = 4 * bins * response["sensitivity"].size
    assert occupied > WORKERS * WORKER_BYTES
    show("occupied part", f"{format_bytes(occupied)} ({bins:,} bins)")

    counter, started = PassCounter(), time.perf_counter()
    with listening(counter):
        images = cb.reconstruct(events, response, methods="mle")
    seconds, mle = time.perf_counter() - started, images.sel({"method": "mle"})
    passes = counter.read_in_solve / counter.blocks
    show("mle", f"{float(mle.seconds):.0f} s, {passes:.1f} passes of {counter.blocks} tasks")
    show("certified gap", f"{float(mle.optimality_gap):.1e} nats")
    show("positive pixels", f"{int((mle.counts > 0).sum()):,}")
    show("with the source list", f"{seconds:.0f} s")
    found = cb.source_table(images).itertuples()
    show("sources", ", ".join(f"({each.alpha:.2f}°, {each.delta:.2f}°)" for each in found))


def show(name, value):
    print(f"| {name} | {value} |", flush=True)


def main(kept_folder=None):
    with (
        one_thread_workers(WORKERS, WORKER_BYTES) as client,
        tempfile.TemporaryDirectory() as temporary,
    ):
        first_workers = set(client.run(os.getpid).values())
        solve(build(Path(kept_folder or temporary)))
        show("largest worker", format_bytes(max(client.run(peak_bytes).values())))
        show("workers restarted", len(set(client.run(os.getpid).values()) - first_workers))
        show("scheduling a task", f"{1000 * seconds_per_task(client):.2f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
