"""Run the commands of the README and the manual as written: `python -m scripts.check_docs`.

Each page starts in an empty folder. Its `sh` and `python` blocks run in order, and a block that
follows "Save this as `NAME`" is saved under that name. A file that the reader is meant to bring
comes from CONEBIN_TEST_DATA.
"""

import argparse
import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
import traceback
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
DATA = (ROOT / os.environ.get("CONEBIN_TEST_DATA", "../shared/data")).resolve()

BROUGHT = {
    "run.tra": "amego/FarFieldPointSource_0.501MeV_Cos0.8.inc1.id1.tra",
    "hits.csv": "geant4/czt_sky.csv.gz",
    "lab.csv": "geant4/phantom.csv.gz",
    "czt.toml": "geant4/czt.toml",
    "heads.toml": "geant4/heads.toml",
    "run7.txt": "hurel/cs137_lmData.csv",
    "crab.tra": "cosi/GalacticScan.inc1.id1.crab10sec.extracted.testsample.tra.gz",
    "response.h5": "cosi/test_full_detector_response.h5",
    "cosi.hdf5": "cosi/polarization_data.hdf5",
    "binned.hdf5": "cosi/polarization_data_binned.hdf5",
    "cosi.ori": "cosi/polarization_ori.ori",
} | {path.name: f"comptel/archive/{path.name}" for path in DATA.glob("comptel/archive/*.fits.gz")}

NOT_RUN = {
    r"^(make demo|source \.venv)": "it installs, which is done first unless --here is given",
    r"^make (test|lint|bench)": "it is a check of its own",
    r"^make lab|(conebin|panel) serve": "it serves until it is stopped; the tests drive it",
    r"^ssh|dask_jobqueue": "it needs another machine",
    r"^conebin cache clear": "it would empty your cache",
}

_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_SAVED = re.compile(r"[Ss]ave\s+this\s+as\s+`([\w.]+)`")


@dataclass(frozen=True)
class Step:
    """A shell command, a block of Python, or the text of a file."""

    kind: str
    text: str
    file: str = ""

    @property
    def title(self) -> str:
        code = (line for line in self.text.splitlines() if not re.match("import |from |$", line))
        return f"save {self.file}" if self.file else next(code, self.text.strip())


def steps(page: Path) -> Iterator[Step]:
    text = page.read_text(encoding="utf-8")
    for block in _BLOCK.finditer(text):
        language, body = block.groups()
        if saved := _SAVED.search(text[: block.start()].rstrip().rpartition("\n\n")[2]):
            yield Step("file", body, saved[1])
        elif language == "python":
            yield Step("python", body)
        elif language == "sh" or (not language and body.startswith("conebin ")):
            for line in re.sub(r"\s*\\\n\s*", " ", body).splitlines():
                if command := re.sub(r"(^|\s)#.*", "", line).strip():
                    yield Step("sh", command)


class Reader:
    """Follows one page in one folder."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self._names: dict[str, Any] = {}

    def follow(self, step: Step) -> tuple[str, str]:
        """Whether it "ran", "FAILED" or was "not run", with its output or the reason."""
        if step.kind == "file":
            (self.folder / step.file).write_text(step.text, encoding="utf-8")
            return "ran", ""
        if reason := self._obstacle(step.text):
            return "not run", reason
        succeeded, output = (self._python if step.kind == "python" else self._shell)(step.text)
        return "ran" if succeeded else "FAILED", output

    def _obstacle(self, text: str) -> str | None:
        """After linking the files that it names, itself or through a TOML file."""
        for pattern, reason in NOT_RUN.items():
            if re.search(pattern, text):
                return reason
        lists = [path for path in self.folder.glob("*.toml") if path.name in text]
        text += "".join(path.read_text(encoding="utf-8") for path in lists)
        for name in re.findall(r"(?<!-o )(?<![\w.])[\w.]+", text):
            if not (self.folder / name).exists() and (name in BROUGHT or name.endswith(".fits.gz")):
                if name not in BROUGHT or not (DATA / BROUGHT[name]).exists():
                    return f"{name} is not in CONEBIN_TEST_DATA"
                (self.folder / name).symlink_to(DATA / BROUGHT[name])
        return None

    def _shell(self, command: str) -> tuple[bool, str]:
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        result = subprocess.run(
            command,
            shell=True,
            cwd=self.folder,
            env=os.environ | {"PATH": path},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        return result.returncode == 0, result.stdout

    def _python(self, code: str) -> tuple[bool, str]:
        output = io.StringIO()
        with (
            contextlib.chdir(self.folder),
            contextlib.redirect_stdout(output),
            contextlib.redirect_stderr(output),
        ):
            try:
                exec(code, self._names)
            except Exception:
                return False, output.getvalue() + traceback.format_exc()
        return True, output.getvalue()


def check(names: list[str], scratch: Path, verbose: bool) -> int:
    """The number of steps that failed."""
    tally: Counter[str] = Counter()
    left = []
    for name in names:
        print(f"\n{PAGES[name].relative_to(ROOT)}")
        reader = Reader(scratch / name)
        for step in steps(PAGES[name]):
            outcome, output = reader.follow(step)
            tally[outcome] += 1
            print(f"  {outcome:8} {step.title}")
            for line in output.splitlines():
                if verbose or outcome != "ran" or "Warning" in line:
                    print(f"{'':13}{line}")
            sys.stdout.flush()
            if outcome != "ran":
                left.append(f"  {outcome:8} {name}: {step.title}")
    print("\n" + ", ".join(f"{count} {outcome}" for outcome, count in tally.items()))
    print(*left, sep="\n")
    return tally["FAILED"]


def check_in_a_clone(scratch: Path) -> int:
    """Install the last commit as the README says, and let its own copy of this script go on."""
    clone = scratch / "clone"
    subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
    environment = {"CONEBIN_CACHE": str(scratch / "cache")} | os.environ
    environment |= {"PYTHONPATH": "", "CONEBIN_TEST_DATA": str(DATA)}
    subprocess.run(["make", "demo"], cwd=clone, env=environment, check=True)
    command = [clone / ".venv/bin/python", "-m", "scripts.check_docs", *sys.argv[1:]]
    command += ["--here", "--folder", scratch]
    return subprocess.run(command, cwd=clone, env=environment).returncode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", metavar="PAGE", help="such as README or sources")
    parser.add_argument("--here", action="store_true", help="use this tree, and no fresh clone")
    parser.add_argument("--folder", type=Path, help="keep what the commands write in this folder")
    parser.add_argument("--verbose", action="store_true", help="show all that they print")
    given = parser.parse_args()
    names = [Path(page).stem for page in given.pages] or list(PAGES)
    if unknown := set(names) - set(PAGES):
        parser.error(f"no page is named {', '.join(unknown)}. Choose from {', '.join(PAGES)}")
    with tempfile.TemporaryDirectory() as temporary:
        scratch = (given.folder or Path(temporary)).resolve()
        failed = check(names, scratch, given.verbose) if given.here else check_in_a_clone(scratch)
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
