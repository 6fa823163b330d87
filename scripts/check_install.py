"""Install conebin in a clean environment outside the checkout, and use it from there.

    python -m scripts.check_install [--git] [--python PYTHON]

The install is from a built wheel, or with --git from this repository's URL. It takes only wheels,
and its folder is then made read-only. `demo`, `image` and `serve` run with no compiler on the PATH,
and a browser uses the page and the dashboard, since each Python gets its own versions of Bokeh.
"""

import argparse
import json
import os
import shutil
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.driving.browser import chromium, visitor, wait_for_maps
from scripts.driving.servers import running
from scripts.driving.visiting import change, open_dashboard, set_field

ROOT = Path(__file__).resolve().parents[1]
_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def install(python: str, environment: Path, from_git: bool) -> Path:
    """Returns the folder that holds the environment's commands."""
    subprocess.run([python, "-m", "venv", environment], check=True)
    commands = environment / ("Scripts" if os.name == "nt" else "bin")
    pip = [commands / "python", "-m", "pip", "--quiet", "--disable-pip-version-check"]
    source: str | Path = f"git+{ROOT.as_uri()}"
    if not from_git:
        subprocess.run([*pip, "wheel", "--no-deps", "-w", environment, ROOT], check=True)
        (source,) = environment.glob("conebin-*.whl")
    subprocess.run([*pip, "install", "--only-binary", ":all:", source], check=True)
    return commands


def set_writable(folder: Path, writable: bool) -> None:
    for path in (folder, *folder.rglob("*")):
        if not path.is_symlink():
            mode = path.stat().st_mode
            path.chmod(mode | stat.S_IWUSR if writable else mode & ~_WRITE_BITS)


def bound_by_permissions() -> list[str]:
    """A prefix for commands that takes away root's right to write to read-only folders."""
    if not (hasattr(os, "geteuid") and os.geteuid() == 0):
        return []
    setpriv = shutil.which("setpriv") or sys.exit("As root, this check needs setpriv (util-linux).")
    return [setpriv, "--bounding-set=-dac_override", "--inh-caps=-dac_override"]


def use(commands: Path, home: Path) -> None:
    conebin = [*bound_by_permissions(), str(commands / "conebin")]
    kept = {name: os.environ[name] for name in ("SYSTEMROOT", "LANG") if name in os.environ}
    env = {**kept, "PATH": str(commands), "HOME": str(home), "USERPROFILE": str(home)}

    def run(*arguments: str) -> dict:
        command = [*conebin, *arguments, "--json"]
        return json.loads(subprocess.check_output(command, cwd=home, env=env))

    if len(run("demo")["sources"]) != 2:
        sys.exit("The demo does not list its two sources.")
    run("simulate", "--point", "8,-5", "--events", "5000", "-o", "events.tra.gz")
    peak = run("image", "events.tra.gz")["methods"]["mle"]["peak"]
    if abs(peak["alpha"] - 8) > 0.5 or abs(peak["delta"] + 5) > 0.5:
        sys.exit(f"A source at (8, -5) is imaged at {peak}.")

    serve = [*conebin, "serve", "events.tra.gz", "--port", "0"]
    with (
        running(serve, r"http://\S+", cwd=home, env=env) as (url, read_log),
        chromium() as browser,
        visitor(browser) as page,
    ):
        page.goto((home / "images.html").as_uri())
        wait_for_maps(page)
        open_dashboard(page, url)
        with change(page, "map"):
            set_field(page, "beta", 1)
        if "Traceback" in read_log():
            sys.exit(read_log())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--git", action="store_true", help="install the last commit by its URL")
    parser.add_argument("--python", default=sys.executable, help="the interpreter to install for")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        environment, home = Path(folder, "environment"), Path(folder, "home")
        home.mkdir()
        commands = install(arguments.python, environment, arguments.git)
        set_writable(environment, False)
        try:
            use(commands, home)
        finally:
            set_writable(environment, True)
    print("demo, image and serve work from a read-only install.")


if __name__ == "__main__":
    main()
