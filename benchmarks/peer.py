"""The peer, cosipy, in an environment of its own. It is never a dependency of conebin.

`python -m benchmarks.peer` creates `.venv-peer` ahead of time; benchmarks do so on first use.
cosipy needs Python 3.12: `python3.12` on the PATH, or the interpreter in CONEBIN_PEER_PYTHON.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from filelock import FileLock

REQUIREMENT = "cosipy==0.4.3"
ENVIRONMENT = Path(__file__).resolve().parent.parent / ".venv-peer"


class PeerUnavailable(RuntimeError):
    """The peer cannot be installed here; benchmarks report the reason and skip their rows."""


def find_base_python() -> str:
    """An interpreter that cosipy supports."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    candidates = [
        os.environ.get("CONEBIN_PEER_PYTHON"),
        shutil.which("python3.12"),
        *map(str, sorted(pyenv.glob("versions/3.12*/bin/python"))),
        sys.executable,
    ]
    # A pyenv shim is on the PATH even when its version is not enabled, so each one is tried.
    check = "import sys; sys.exit(sys.version_info < (3, 12))"
    for python in filter(None, candidates):
        if subprocess.run([python, "-c", check], capture_output=True).returncode == 0:
            return python
    raise PeerUnavailable("cosipy needs Python 3.12; set CONEBIN_PEER_PYTHON to one")


def peer_python() -> Path:
    """The interpreter that has cosipy, which is installed on first use."""
    python = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    marker = ENVIRONMENT / "installed.txt"
    ENVIRONMENT.mkdir(exist_ok=True)
    with FileLock(ENVIRONMENT / "install.lock"):
        if not (marker.exists() and marker.read_text() == REQUIREMENT):
            print(f"Installing {REQUIREMENT} into {ENVIRONMENT}", file=sys.stderr)
            install = [str(python), "-m", "pip", "install", "--quiet", "--no-compile", REQUIREMENT]
            for command in ([find_base_python(), "-m", "venv", str(ENVIRONMENT)], install):
                if subprocess.run(command, stdout=sys.stderr).returncode:
                    raise PeerUnavailable(f"`{' '.join(command)}` failed")
            marker.write_text(REQUIREMENT)
    return python


def run_peer(script: Path, *arguments: object) -> str:
    """Run `script` with the peer's interpreter and return what it printed."""
    command = [str(peer_python()), str(script), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{script.name} failed in the peer's environment:\n{done.stderr}")
    return done.stdout


if __name__ == "__main__":
    print(peer_python())
