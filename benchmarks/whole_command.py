"""Time and peak memory of whole `conebin` processes, at the usual size and at ten times that.

Run as `python -m benchmarks.whole_command`. Kernels and responses are in their caches by then.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

EVENTS = 108_557
SKY = ["--point", "0,0", "--point", "8,0"]
CONEBIN = ["-m", "conebin"]
LIBRARIES = "bokeh.plotting, dask.array, numba, pydantic, scipy.ndimage, scipy.optimize, xarray"


def run(folder, *arguments):
    """Seconds and peak resident bytes of Python with these arguments."""
    command = [sys.executable, *map(str, arguments)]
    started, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(command, cwd=folder, stdout=output, stderr=subprocess.STDOUT)
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.01)
        if process.returncode:
            output.seek(0)
            sys.exit(output.read().decode())
    return time.perf_counter() - started, peak


def warm(folder, *arguments):
    """The quickest of three runs, as the first may fill a cache."""
    return min(run(folder, *arguments) for _ in range(3))


def main():
    with tempfile.TemporaryDirectory() as folder:
        for name, count in (("usual", EVENTS), ("many", 10 * EVENTS)):
            run(folder, *CONEBIN, "simulate", *SKY, "--events", count, "-o", f"{name}.zarr")
        Path(folder, "pixels.toml").write_text("[image]\npixels = 149\nfield = 60\n")
        image = [*CONEBIN, "image", "--overwrite"]
        cone = [*image, "--response", "cone", "--centre", "4,0", "--field"]
        groups = {
            "--help": {"": [*CONEBIN, "--help"]},
            "importing the libraries": {"": ["-c", f"import os, {LIBRARIES}; os._exit(0)"]},
            "image, camera's response": {
                "": [*image, "usual.zarr"],
                "10× the events": [*image, "many.zarr"],
                "10× the pixels": [*image, "usual.zarr", "--binning", "pixels.toml"],
            },
            "image, cone response": {
                "": [*cone, 20, "usual.zarr"],
                "10× the events": [*cone, 20, "many.zarr"],
                "10× the field's area": [*cone, 63, "usual.zarr"],
            },
        }
        print(f"{'Command':<28}{'seconds':>9}{'ratio':>7}{'MB':>7}{'ratio':>7}")
        for title, commands in groups.items():
            measured = {name: warm(folder, *arguments) for name, arguments in commands.items()}
            usual_seconds, usual_peak = measured[""]
            for name, (seconds, peak) in measured.items():
                print(
                    f"{f'  {name}' if name else title:<28}{seconds:9.2f}"
                    f"{seconds / usual_seconds:7.1f}{peak / 1e6:7.0f}{peak / usual_peak:7.1f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
