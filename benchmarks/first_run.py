"""The first `conebin image` and the first `conebin demo` after an install, against the release's.

Run as `python -m benchmarks.first_run`. Each run has a copy of the package to itself, with no
compiled kernels and no responses.
"""

import tempfile

from benchmarks.release import release, work
from benchmarks.whole_command import image_command


def first_run(version, arguments):
    with tempfile.TemporaryDirectory() as folder:
        return version.newly_installed(folder).python(*arguments, folder=folder)


def main():
    commands = {"image, AMEGO": image_command("AMEGO"), "demo": ["-m", "conebin", "demo"]}
    print(f"{'':<14}{'seconds':>8}{'release':>9}{'quicker':>9}{'peak MB':>9}{'release':>9}")
    for name, arguments in commands.items():
        ours, released = (first_run(version, arguments) for version in (work(), release()))
        print(
            f"{name:<14}{ours.seconds:8.1f}{released.seconds:9.1f}"
            f"{released.seconds / ours.seconds:8.1f}×"
            f"{ours.peak / 1e6:9.0f}{released.peak / 1e6:9.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
