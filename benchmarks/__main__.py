"""`make bench`: the benchmarks of docs/performance.md that take no more than a few minutes each.

`python -m benchmarks NAME ...` runs only those named.
"""

import os
import platform
import subprocess
import sys

import psutil

NAMES = (
    "whole_command",
    "first_run",
    "back_projection",
    "mle",
    "smooth",
    "out_of_core",
    "dashboard",
    "growth",
    "solvers",
    "matrix_free",
    "transport",
    "any_camera",
    "response_workers",
    "read_tra",
)


def main(names):
    print(f"{os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, ", end="")
    print(f"{platform.machine()}, Python {platform.python_version()}")
    failed = []
    for name in names:
        print(f"\n## python -m benchmarks.{name}\n", flush=True)
        # A process each, so that none inherits another's threads, memory or Dask client.
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"\nFailed: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:] or NAMES)
