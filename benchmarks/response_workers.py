"""Building the paper's response on two one-thread workers against one.

Run as `python -m benchmarks.response_workers`. Each side is the whole of `build_response` into a
new store, on worker processes that have loaded their kernels. The two take turns, and each keeps
its best time.
"""

import shutil
import tempfile
import time
from pathlib import Path

from distributed import Client
from scripts.driving.clusters import one_thread_workers

import conebin as cb
from conebin.responses.cube import model_camera
from conebin.storage.header import HEADER_FILE

TURNS, BUILDS_IN_A_TURN = 2, 2


def best_seconds(workers: int, store: Path) -> float:
    with one_thread_workers(workers) as client:
        for worker in client.nthreads():
            client.submit(load_kernels, workers=[worker], pure=False).result()
        return min(build_seconds(client, store) for _ in range(BUILDS_IN_A_TURN))


def load_kernels() -> None:
    cb.build_response(events=1e5)


def forget_arm() -> None:
    model_camera.simulated_arm_fwhm.cache_clear()


def build_seconds(client: Client, store: Path) -> float:
    client.run(forget_arm)
    shutil.rmtree(store, ignore_errors=True)
    started = time.perf_counter()
    cb.build_response(store=store)
    return time.perf_counter() - started


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        stores = {workers: Path(folder, f"{workers}.zarr") for workers in (1, 2)}
        turns = [[best_seconds(*each) for each in stores.items()] for _ in range(TURNS)]
        # The header holds every chunk's checksum.
        if len({(store / HEADER_FILE).read_bytes() for store in stores.values()}) > 1:
            raise SystemExit("The two responses differ.")
    one, two = map(min, zip(*turns, strict=True))
    work = "Response building, two one-thread workers against one"
    print(f"| {work} | {one / two:.2f}× | {two:.2f} s against {one:.2f} s |")


if __name__ == "__main__":
    main()
