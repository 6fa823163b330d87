"""Each tutorial's time and peak memory on one thread, against Binder's 2 GB."""

import os
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

import nbformat
import psutil
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
BINDER_BYTES = 2e9
SAMPLE_SECONDS = 0.05


def kernel_bytes() -> int:
    """The resident memory of the kernel and of any Dask workers that it started."""
    total = 0
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total


def measure(path: Path) -> tuple[float, int]:
    client = NotebookClient(nbformat.read(path, as_version=4), timeout=None)
    one_thread = os.environ | {"CONEBIN_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    started, peak = time.perf_counter(), 0
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(client.execute, env=one_thread)
        while wait([running], SAMPLE_SECONDS).not_done:
            peak = max(peak, kernel_bytes())
        running.result()
    return time.perf_counter() - started, peak


def main() -> None:
    print(f"{'tutorial':<26}{'seconds':>8}{'peak MB':>9}{'of 2 GB':>9}")
    for path in sorted(FOLDER.glob("*.ipynb"), key=lambda path: int(path.name.split("-")[0])):
        measure(path)  # Binder's image has run each once, which fills the caches.
        seconds, peak = measure(path)
        print(f"{path.stem:<26}{seconds:>8.0f}{peak / 1e6:>9.0f}{peak / BINDER_BYTES:>9.0%}")


if __name__ == "__main__":
    main()
