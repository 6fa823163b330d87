"""The last release beside this checkout, and timed runs of either in a fresh process.

The release is unpacked from Git's history into the cache. It runs on the same Python and libraries,
with compiled kernels and responses of its own, which its first run makes.
"""

import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import psutil

from conebin.storage.cache import cache_folder

COMMIT = "3623ac9"
ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True, order=True)
class Run:
    seconds: float
    peak: int
    """Resident bytes, with those that only the process's children hold."""
    output: str


@dataclass(frozen=True)
class Version:
    source: Path
    """The folder that holds the package."""
    cache: Path

    def environment(self):
        """Under it, `import conebin` gives this version, and `benchmarks` is this checkout's."""
        path = os.pathsep.join(map(str, (self.source, ROOT)))
        return os.environ | {"PYTHONPATH": path, "CONEBIN_CACHE": str(self.cache)}

    def python(self, *arguments, folder=None):
        """Run Python in `folder`. A failure ends the benchmark, with what the process said."""
        command, peaks = [sys.executable, *map(str, arguments)], [0]
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as messages:
            started = time.perf_counter()
            process = subprocess.Popen(
                command, cwd=folder, env=self.environment(), stdout=output, stderr=messages
            )
            threading.Thread(target=_watch, args=(process, peaks), daemon=True).start()
            failed = process.wait()
            seconds = time.perf_counter() - started
            output.seek(0), messages.seek(0)
            if failed:
                sys.exit(f"{' '.join(command)}\n{messages.read().decode()}")
            return Run(seconds, max(peaks), output.read().decode())

    def conebin(self, *arguments, folder=None):
        return self.python("-m", "conebin", *arguments, folder=folder)

    def newly_installed(self, folder):
        """A copy as pip leaves it: with bytecode, but no compiled kernels and no responses."""
        source = Path(folder, "source")
        shutil.copytree(self.source, source, ignore=shutil.ignore_patterns("__pycache__"))
        compileall.compile_dir(source, quiet=1)
        return Version(source, Path(folder, "cache"))


def work():
    """This checkout."""
    compileall.compile_dir(ROOT / "analysis", quiet=1)  # An install has its bytecode.
    return Version(ROOT / "analysis", cache_folder())


def release():
    folder = cache_folder() / "benchmarks" / f"release-{COMMIT}"
    if not folder.exists():
        command = ["git", "archive", COMMIT, "analysis"]
        archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE)
        if archive.returncode:
            sys.exit(f"The release is commit {COMMIT}. Run this in a clone with the whole history.")
        folder.parent.mkdir(parents=True, exist_ok=True)
        partial = tempfile.mkdtemp(dir=folder.parent)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(partial, filter="data")
        Path(partial).rename(folder)
    compileall.compile_dir(folder / "analysis", quiet=1)
    return Version(folder / "analysis", folder / "cache")


def _watch(process, peaks):
    with suppress(psutil.Error):
        parent, children = psutil.Process(process.pid), 0
        for turn in count():
            if turn % 25 == 24:  # Looking at children is dear, and would slow what is timed.
                children = sum(map(_own_memory, parent.children(recursive=True)))
            peaks.append(parent.memory_info().rss + children)
            time.sleep(0.01)


def _own_memory(process):
    """A forked child shares most of its pages with its parent."""
    with suppress(psutil.Error):
        return process.memory_full_info().uss
    return 0
