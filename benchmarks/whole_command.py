"""A warm `conebin image`, from the file to the page, against importing its libraries.

Run as `python -m benchmarks.whole_command`. The sides take turns in fresh processes, and each
figure is a median. The release runs too, for its peak memory.
"""

import tempfile
from statistics import median

from benchmarks.release import release, work
from validation.known_files import data_folder

ROUNDS = 3
IMPORTS = "import xarray, numba, zarr, bokeh.plotting"
FILES = {
    "AMEGO": ["amego/FarFieldPointSource_0.501MeV_Cos0.8.inc1.id1.tra"],
    "reference camera": ["reference/two_points.csv.gz", "--camera", "reference"],
}


def image_command(name):
    file, *options = FILES[name]
    return ["-m", "conebin", "image", data_folder() / file, *options, "--overwrite"]


def main():
    ours, released = work(), release()
    sides = {"importing the libraries": (ours, ["-c", IMPORTS])}
    for name in FILES:
        sides[name] = (ours, image_command(name))
        sides[f"{name}, the release"] = (released, image_command(name))
    sides["conebin --help"] = (ours, ["-m", "conebin", "--help"])
    runs = {name: [] for name in sides}
    for _ in range(1 + ROUNDS):  # The first round fills the caches.
        for name, (version, arguments) in sides.items():
            with tempfile.TemporaryDirectory() as folder:
                runs[name].append(version.python(*arguments, folder=folder))

    seconds = {name: median(run.seconds for run in each[1:]) for name, each in runs.items()}
    print(f"{'':<31}{'seconds':>8}{'× imports':>11}{'peak MB':>9}")
    for name, each in runs.items():
        ratio = seconds[name] / seconds["importing the libraries"]
        peak = median(run.peak for run in each[1:]) / 1e6
        print(f"{name:<31}{seconds[name]:8.2f}{ratio:11.2f}{peak:9.0f}")


if __name__ == "__main__":
    main()
