"""Build environment.yml, and set up and use binder/ as Binder does, without its container.

    python -m scripts.check_binder [environment] [binder] [--tutorials N,N...] [--folder FOLDER]

Both work on a clone of the last commit, and need micromamba. `environment` images a file there.
`binder` installs, runs postBuild, starts JupyterLab through `start`, and in Chromium runs the first
tutorial and the proxied dashboard. These must find every kernel compiled and the response built.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.driving.browser import chromium, visitor
from scripts.driving.lab import TOKEN, finished_cells, jupyterlab, run_notebook
from scripts.driving.visiting import change, open_dashboard, set_field, wait_until_done

ROOT = Path(__file__).resolve().parents[1]
_IMPORT_ALL = """
import importlib, pkgutil, conebin
for module in pkgutil.walk_packages(conebin.__path__, "conebin."):
    importlib.import_module(module.name)
"""


def clone(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    subprocess.run(["git", "clone", "--quiet", ROOT, folder], check=True)
    return folder


def install(command: list, cwd: Path) -> None:
    """With the user's own settings for registries, but nothing of this Python's path."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    subprocess.run(command, cwd=cwd, env=environment, check=True)


def create(prefix: Path, cwd: Path, *wanted: str) -> None:
    micromamba = shutil.which("micromamba") or sys.exit("This check needs micromamba on the PATH.")
    channel = ["--override-channels", "--channel", "conda-forge"]
    install([micromamba, "create", "--yes", "--quiet", "--prefix", prefix, *channel, *wanted], cwd)


def session(prefix: Path, home: Path) -> dict[str, str]:
    """The variables of a user who has only this environment."""
    return {"PATH": f"{prefix / 'bin'}:/usr/bin:/bin", "HOME": str(home), "LANG": "C.UTF-8"}


def check_environment(folder: Path) -> None:
    import conebin as cb

    prefix, home = folder / "environment", clone(folder / "clone")
    create(prefix, home, "--file", "environment.yml")
    cb.save(cb.simulate("reference", cb.point(8, -5), events=1000, seed=1), home / "events.csv")
    inside = {"cwd": home, "env": session(prefix, home)}
    subprocess.run(["python", "-c", _IMPORT_ALL], check=True, **inside)
    image = ["conebin", "image", "events.csv", "--response", "cone", "--json"]
    peak = json.loads(subprocess.check_output(image, **inside))["methods"]["mle"]["peak"]
    if abs(peak["alpha"] - 8) > 1 or abs(peak["delta"] + 5) > 1:
        sys.exit(f"A source at (8, -5) is imaged at {peak}.")
    print("environment.yml builds, and images a file.", flush=True)


def build_image(prefix: Path, home: Path, tutorials: list[str]) -> None:
    """As in repo2docker, the repository is the home folder."""
    clone(home)
    for path in home.glob("notebooks/*.ipynb"):
        if tutorials and path.name.split("-")[0] not in ("1", *tutorials):
            path.unlink()
    python = (home / "binder" / "runtime.txt").read_text().strip().replace("-", "=")
    create(prefix, home, python, "pip")
    pip = [prefix / "bin" / "python", "-m", "pip", "--quiet", "--disable-pip-version-check"]
    install([*pip, "install", "-r", "binder/requirements.txt"], home)
    subprocess.run(["binder/postBuild"], cwd=home, env=session(prefix, home), check=True)


def kernels_and_responses(prefix: Path, home: Path) -> set[Path]:
    return {*prefix.rglob("*.nbc"), *home.rglob("*.nbc"), *home.rglob("response-*.zarr")}


def use_image(prefix: Path, home: Path) -> None:
    warmed = kernels_and_responses(prefix, home)
    start = [home / "binder" / "start", "jupyter", "lab"]
    with (
        jupyterlab(start, home / ".jupyter", session(prefix, home), home) as lab,
        chromium() as browser,
    ):
        with visitor(browser) as page:
            page.goto(f"{lab}?token={TOKEN}")
            page.get_by_text("1-first-image.ipynb").first.wait_for()
            page.locator(".jp-LauncherCard", has_text="conebin dashboard").wait_for()
        with visitor(browser) as page:
            run_notebook(page, lab, "notebooks/1-first-image")
            outputs = [output for cell in finished_cells(page) for output in cell["outputs"]]
            if faults := [o for o in outputs if "evalue" in o or o.get("name") == "stderr"]:
                sys.exit(f"The first tutorial gives {faults}.")
            page.locator(".jp-CodeCell").last.scroll_into_view_if_needed()
            wait_until_done(page)
        with visitor(browser) as page:
            open_dashboard(page, f"{lab}conebin/?token={TOKEN}")
            with change(page, "map"):
                set_field(page, "beta", 1)
    if late := kernels_and_responses(prefix, home) - warmed:
        sys.exit(f"postBuild leaves these to a session: {sorted(each.name for each in late)}.")


def check_binder(folder: Path, tutorials: list[str]) -> None:
    prefix, home, built = folder / "image", folder / "home", folder / "built"
    if not built.exists():
        build_image(prefix, home, tutorials)
        built.touch()
    use_image(prefix, home)
    print("binder/ builds, and its first tutorial and dashboard run with nothing to wait for.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help="environment or binder; both by default")
    parser.add_argument("--tutorials", help="leave only these and the first to postBuild, as 4,10")
    parser.add_argument("--folder", type=Path, help="keep the work here, and reuse a built image")
    arguments = parser.parse_args()
    parts = set(arguments.parts) or {"environment", "binder"}
    if parts - {"environment", "binder"}:
        parser.error("the parts are environment and binder")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(arguments.folder or scratch).resolve() / "conebin-binder-check"
        if "environment" in parts:
            check_environment(folder)
        if "binder" in parts:
            check_binder(folder, arguments.tutorials.split(",") if arguments.tutorials else [])


if __name__ == "__main__":
    main()
