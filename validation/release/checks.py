"""The release's stores, commands, manual and tests, tried on this checkout."""

import io
import pickle
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
from contextlib import chdir
from pathlib import Path

from benchmarks.release import COMMIT, ROOT, work
from click.testing import CliRunner
from validation import known_files
from validation.release.outputs import STORES

import conebin as cb
from conebin.cli.main import main as conebin

BINS = "[image]\npixels = 7\nfield = 24\n[data]\nbins = [7, 7, 16]\n"
ORIENTATION = "Type OrientationsGalactic\n" + "".join(
    f"OG {time} 0 {90 + time / 10} 0 {time / 10}\n" for time in range(0, 101, 5)
)
_ASKED = "--upper-limit -6,6 --region 4,-3,5 --background flat"
_TABLES = (".csv", ".parquet", ".fits")

# Between them they write each kind of store, with each of its optional axes and variables.
COMMANDS = [
    f"{command} --json"
    for command in (
        "simulate --point 4,-3 --point -5,4,0.5 --events 4000 -o events.zarr",
        "simulate --point 4,-3@356 --point -5,4@662 --events 4000 -o two-lines.zarr",
        "simulate --disc 16 --events 30000 -o flood.zarr",
        "simulate --near 10,0,150 --events 2000 -o near.zarr",
        "simulate --point 5,2 --orientation run.ori --frame galactic --events 2000 -o slew.zarr",
        "response --binning bins.toml --events 2e5 -o response.zarr",
        "response --binning bins.toml --events 2e5 --line 356,662 -o lines.zarr",
        "response --binning bins.toml --method klein-nishina -o integral.zarr",
        "response --binning bins.toml --from flood.zarr -o calibrated.zarr",
        "response --extend response.zarr --events 1e4 -o deeper.zarr",
        f"image events.zarr --response response.zarr {_ASKED} -o cube.zarr",
        f"image events.zarr --response cone {_ASKED} -o cone.zarr",
        "image events.zarr --response calibrated.zarr --method em,accelerated-em,smooth -o em.zarr",
        "image two-lines.zarr --response lines.zarr -o by-line.zarr",
        "image near.zarr --volume=-30:30,-30:30,110:190 --voxels 9,9,9 -o volume.zarr",
        "image slew.zarr --response response.zarr --frame galactic -o turning.zarr",
        "image slew.zarr --response cone --method mle -o sky.zarr",
        "arm events.zarr --position 4,-3",
    )
]
EVENTS = ("events", "two-lines", "slew")
RESPONSES = ("response", "lines", "integral", "calibrated")
IMAGES = ("cube", "cone", "em", "by-line", "volume", "turning", "sky")

_PUBLIC_TESTS = (
    *("cli", "cameras", "events", "exports", "imaging/test_reconstruct.py"),
    *("imaging/test_lines.py", "simulation/test_skies.py", "simulation/test_observations.py"),
    *("storage/test_images.py", "storage/test_version_1.py", "serving/test_dashboard.py"),
    "notebooks",
)
# Commands are only parsed if they serve until stopped, take minutes, or need a file of their own.
_NOT_RUN = re.compile(r"serve|fine|1e8|flood|deeper|runs\.toml|--verify|cache clear|E_left")


def is_in_history():
    command = ["git", "cat-file", "-e", f"{COMMIT}^{{commit}}"]
    return bool(shutil.which("git")) and not subprocess.run(command, cwd=ROOT).returncode


def unpack(folder):
    """The release's whole tree."""
    archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return Path(folder)


def exports(events, responses, images):
    """Commands that describe each of these stores, and write it in every format of data."""
    stores = (*events, *responses, *images)
    return [
        *(f"info {name}.zarr --verify --json" for name in stores),
        *(f"convert {name}.zarr {name}.nc" for name in stores),
        *(f"convert {name}.zarr {name}{end}" for name in (*events, *images) for end in _TABLES),
        *(f"convert {name}.zarr {name}.tra" for name in events),
        *(f"convert {n}.zarr {n}-sources{end} --sources" for n in images for end in _TABLES),
    ]


def changed_stores(folder):
    """The stores in `folder` that this checkout loads otherwise than their writer did."""
    with chdir(folder):  # Events read from a file record its name.
        stores = [path for path in sorted(Path().iterdir()) if path.suffix in STORES]
        return [
            f"{path} loads differently"
            for path in stores
            if not cb.load(path).identical(pickle.loads(Path(f"{path}.pickle").read_bytes()))
        ]


def changed_tables(old, new):
    """Both folders' CSVs are of the same stores, so each row must start as it did."""
    return [
        f"{path.name} has other rows"
        for path in sorted(old.glob("*.csv"))
        if not all(
            f"{now},".startswith(f"{before},")
            for before, now in zip(_lines(path), _lines(new / path.name), strict=True)
        )
    ]


def _lines(path):
    return path.read_text(encoding="utf-8").splitlines()


def examples(tree, language):
    """The blocks of code in a tree's README and manual."""
    pages = [tree / "README.md", *sorted(tree.glob("docs/*.md"))]
    fenced = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
    blocks = (each for page in pages for each in fenced.findall(page.read_text(encoding="utf-8")))
    return [code for named, code in blocks if (named or "sh") == language]


def documented_commands(tree):
    lines = "".join(examples(tree, "sh")).splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if "conebin " in line]
    return [words[words.index("conebin") + 1 :] for words in commands]


def parse(words):
    """Raises click's error for an option or a value that the command would refuse."""
    conebin.get_command(None, words[0]).make_context(words[0], words[1:])


def failed_examples(tree, folder):
    """Runs the manual's commands and Python, on files with the names that it supposes."""
    failed, names = [], {"cb": cb}
    with chdir(folder):
        _write_supposed_files(tree)
        for words in documented_commands(tree):
            parse(words)
            if not _NOT_RUN.search(command := shlex.join(words)):
                print("conebin", command, flush=True)
                result = CliRunner().invoke(conebin, _as_in_a_shell(words) + _replacing(words[0]))
                if result.exit_code:
                    failed.append(f"conebin {command}: {result.stderr[-300:]}{result.exception!r}")
        for code in examples(tree, "python"):
            if "SLURM" not in code:
                print(last := code.strip().splitlines()[-1], flush=True)
                for name in re.findall(r'(?:save\(.*|store=)"([\w.]+)"', code):
                    shutil.rmtree(name) if Path(name).is_dir() else Path(name).unlink(True)
                names |= {"events": cb.read_events("run7.csv"), "images": cb.load("first.zarr")}
                try:
                    exec(code, names)
                except Exception as error:
                    failed.append(f"{last}: {error!r}")
    return failed


def _as_in_a_shell(words):
    return [str(each) for word in words for each in (Path().glob(word) if "*" in word else [word])]


def _replacing(command):
    return [] if command in ("info", "cache") else ["--overwrite"]


def _write_supposed_files(tree):
    Path("run.ori").write_text(ORIENTATION)
    Path("mine.toml").write_text(examples(tree, "toml")[0])
    point = cb.simulate("reference", cb.point(8, -5), events=3000)
    lines = [661.657 + 7 * step for step in range(-7, 8)]
    sky = cb.point(8, -5, flux=0.3) + cb.disc(60, line=lines)
    in_glow = cb.simulate("reference", sky, events=3000)
    in_glow.attrs |= {"line": [661.657], "sky": [], "camera": ""}
    turning = {"orientation": "run.ori", "frame": "galactic", "events": 2000}
    slew = cb.simulate("reference", cb.point(5, 2), **turning)
    for name, events in {
        "slew.zarr": slew,
        "crab.tra": slew.assign_attrs(camera=""),
        **dict.fromkeys(("run.tra", "on.tra", "off.tra"), in_glow),
        **dict.fromkeys(("run7.csv", "run1.tra.gz"), point),
        "disc.csv": cb.simulate("reference", cb.disc(8), events=3000),
        "lab.csv": cb.simulate("reference", cb.point(0, 0, distance=25), events=1000),
        "first.zarr": cb.reconstruct(point),
    }.items():
        cb.save(events, name)
    Path("lab.csv").rename("lab.root")  # The content tells the format.
    table = point[["x1", "y1", "z1", "e1", "x2", "y2", "z2", "e2"]].to_pandas()
    table.assign(flag=0).to_csv("run7.txt", sep=" ", header=False)


def run_tests(tree, *options):
    """The exit code of the release's tests of its public interface, and of its tutorials."""
    shutil.rmtree(tree / "analysis")
    shutil.copy(Path(__file__).with_name("moved_names.py"), tree / "conftest.py")
    environment = work().environment() | {"PYTHONPATH": str(work().source)}
    command = [sys.executable, "-m", "pytest", "-q", "--tb=line", *options]
    command += [f"tests/{name}" for name in _PUBLIC_TESTS]
    environment["CONEBIN_TEST_DATA"] = str(known_files.FOLDER)
    return subprocess.run(command, cwd=tree, env=environment).returncode
