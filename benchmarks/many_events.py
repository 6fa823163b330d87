"""Time and peak memory to accumulate and to bin 10⁸ stored events, against 10⁷.

Run as `python -m benchmarks.many_events`. It takes a few minutes and 3 GB of temporary disk. The
stores repeat one simulated flood. Each job has a new process, which first loads its kernels.
"""

import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import psutil
import xarray as xr

import conebin as cb
from conebin.responses.cube.histogram import count_events
from conebin.storage.writing import save_blocks

FLOOD_EVENTS = 500_000
SIZES = (10**7, 10**8)


def save_repeated(flood: xr.Dataset, events: int, path: Path) -> None:
    repeats = events // FLOOD_EVENTS
    sky = [source | {"flux": source["flux"] * repeats} for source in flood.attrs["sky"]]
    save_blocks([flood.assign_attrs(read=events, sky=sky)] * repeats, path)


def accumulate(store: Path) -> int:
    # Left to choose, it would pool the smaller flood only, which would flatter the ratios.
    response = cb.build_response(runs=store, pooling=0, store=response_of(store), overwrite=True)
    return response.attrs["events"]["read"]


def bin_events(store: Path) -> int:
    counts, dropped = count_events(cb.load(store), cb.load(response_of(store)))
    return round(counts.sum()) + sum(dropped.values())


def response_of(store: Path) -> Path:
    return store.with_suffix(".response.zarr")


def measure(job: Callable[[Path], int], store: Path, warm_up: Path) -> tuple[float, ...]:
    """Events handled, seconds, CPU seconds and peak resident bytes."""
    job(warm_up)
    process, finished, sizes = psutil.Process(), threading.Event(), []

    def watch() -> None:
        while not finished.wait(0.01):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    started, cpu_started = time.perf_counter(), time.process_time()
    events = job(store)
    finished.set()
    return events, time.perf_counter() - started, time.process_time() - cpu_started, max(sizes)


def main() -> None:
    flood = cb.simulate("reference", cb.disc(45), events=FLOOD_EVENTS, seed=1)
    print("| Work | Events | Time | CPU time | Peak memory |\n|---|---|---|---|---|")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        warm_up, *stores = (Path(folder, f"{size}.zarr") for size in (FLOOD_EVENTS, *SIZES))
        for path in (warm_up, *stores):
            save_repeated(flood, int(path.stem), path)
        for work, job in {"accumulate": accumulate, "bin": bin_events}.items():
            few, many = (pool.submit(measure, job, each, warm_up).result() for each in stores)
            for events, seconds, cpu, peak in (few, many):
                figures = f"{events:,} | {seconds:.1f} s | {cpu:.1f} s | {peak / 1e6:.0f} MB"
                print(f"| {work} | {figures} |")
            ratios = " | ".join(f"{b / a:.2f}×" for a, b in zip(few, many, strict=True))
            print(f"| {work}, ratio | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
