"""Building the paper's response on two one-thread workers against one.

Run as `python -m benchmarks.response_workers`. Each side is the whole of `build_response` into a
store, on worker processes that have loaded their kernels, and keeps its best of a few runs.
The paper's statistics take only seconds, so a longer build is timed too.
"""

import logging
import tempfile
import time
from pathlib import Path

from distributed import Client, LocalCluster

import conebin as cb
from conebin.binning.settings import PAPER_EVENTS
from conebin.response.model_camera import simulated_arm_fwhm
from conebin.storage.header import HEADER_FILE

REPEATS = {PAPER_EVENTS: 4, 10**8: 2}
LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},  # Else it takes port 8787.
    "silence_logs": logging.ERROR,
}


def best_seconds(workers: int, store: Path) -> dict[int, float]:
    with LocalCluster(n_workers=workers, threads_per_worker=1, **LOCAL) as cluster, Client(cluster):
        cb.build_response(events=1e5)
        return {
            events: min(build_seconds(events, store) for _ in range(repeats))
            for events, repeats in REPEATS.items()
        }


def build_seconds(events: int, store: Path) -> float:
    simulated_arm_fwhm.cache_clear()
    started = time.perf_counter()
    cb.build_response(events=events, store=store, overwrite=True)
    return time.perf_counter() - started


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        stores = {workers: Path(folder, f"{workers}.zarr") for workers in (1, 2)}
        one, two = (best_seconds(*each) for each in stores.items())
        # The header holds every chunk's checksum.
        if len({(store / HEADER_FILE).read_bytes() for store in stores.values()}) > 1:
            raise SystemExit("The two responses differ.")
    for events in REPEATS:
        work = f"response building, two one-thread workers against one, {events:,} events"
        times = f"{two[events]:.1f} s against {one[events]:.1f} s"
        print(f"| {work} | {one[events] / two[events]:.2f}× | {times} |")


if __name__ == "__main__":
    main()
