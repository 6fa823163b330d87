"""Remakes the manual's accuracy figures: each study in a process of its own, with a log each."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from validation.known_files import ABSENT, FOLDER, ROOT


class Study(NamedTuple):
    page: str
    """Under docs/, where its figures stand."""
    command: str
    """For `python -m`. ROOT is the clone, and DATA the folder of files with known answers."""
    least: str = ""
    """Further arguments that make it as small as it can be."""
    needs: str = ""
    """DATA, or a module that `make test` does not install."""


_BY_HAND = "validation.geant4 and validation.ogip need other programs, and are run by themselves."
_FEW = "--runs 4"
STUDIES = {
    "paper": Study("validation", "conebin reproduce", "C"),
    "coverage": Study("validation", "validation.sources coverage --runs 1200", _FEW),
    "false-alarms": Study("validation", "validation.sources false-alarms --seed 1000", _FEW),
    "limits": Study("validation", "validation.sources limits", _FEW),
    "turning": Study("validation", "validation.turning"),
    "smooth": Study("validation", "validation.smooth"),
    "lines": Study("validation", "validation.lines"),
    "responses": Study("validation", "validation.responses"),
    "calibration": Study("validation", "validation.calibration thin-flood flood", _FEW),
    "point-runs": Study("validation", "validation.calibration points --runs 40", _FEW),
    "real-files": Study("validation", "validation.real_files", "HUREL", "DATA"),
    "cone-skies": Study("validation", "validation.cone_response", "few"),
    "glows": Study("validation", "validation.robustness glows", _FEW),
    "clean-camera": Study("validation", "validation.robustness none --runs 150", _FEW),
    "wrong-camera": Study(
        "validation", "validation.robustness gain resolution shift --runs 30", "--runs 1"
    ),
    "backgrounds": Study("validation", "validation.backgrounds", "--runs 2"),
    "goodness": Study("validation", "validation.goodness --runs 20", "--runs 1"),
    "constants": Study("validation", "validation.constants"),
    "cone-constants": Study("validation", "validation.cone_constants", "--runs 2", "DATA"),
    "close-pairs": Study("validation", "validation.resolution pairs single --seed 100", "--runs 1"),
    "pair-profiles": Study("validation", "validation.resolution profile", "--runs 1"),
    "fuzz": Study("validation", "validation.fuzz_readers", "200"),
    "sweeps": Study("validation", "pytest ROOT/tests --sweeps -q", "--collect-only"),
    "release": Study("validation", "validation.release", "outputs"),
    "nuclides": Study("nuclides", "validation.nuclides"),
    "any-camera": Study("camera-response", "validation.any_camera DATA/geant4", needs="DATA"),
    "bursts": Study("measure", "validation.bursts DATA/geant4/layered.toml", "--runs 1", "DATA"),
    "carried": Study("near-field", "validation.carried", "--runs 1"),
    "joint": Study("observations", "validation.joint", "--runs 2"),
    "comptel": Study("comptel", "validation.comptel DATA", "--runs 1", "DATA"),
    "cosi-large": Study("cosi", "validation.cosi large"),
    "cosi-sources": Study("cosi", "validation.cosi sources 570", "4"),
    "cosi-peer": Study("cosi", "validation.cosi peer DATA/cosi", needs="DATA"),
    "sky-maps": Study("sky-maps", "validation.sky_maps", _FEW, "ligo"),
}


def lacking(study: Study) -> str:
    if study.needs == "DATA":
        return "" if FOLDER.is_dir() else ABSENT
    return f"needs the module {study.needs}" if study.needs and not find_spec(study.needs) else ""


def run(command: str, log: Path) -> str:
    """In an empty folder, so that what it writes is not left behind."""
    folders = {"DATA": FOLDER, "ROOT": ROOT}
    words = [
        re.sub("^(DATA|ROOT)", lambda at: str(folders[at[0]]), each) for each in command.split()
    ]
    path = os.pathsep.join(filter(None, (str(ROOT), os.environ.get("PYTHONPATH"))))
    environment = os.environ | {"PYTHONPATH": path, "CONEBIN_TEST_DATA": str(FOLDER)}
    with tempfile.TemporaryDirectory() as folder, log.open("w", encoding="utf-8") as file:
        print(f"$ python -m {command}", file=file, flush=True)
        before = os.times()
        code = subprocess.call(
            [sys.executable, "-m", *words], cwd=folder, env=environment, stdout=file, stderr=file
        )
        seconds = sum(os.times()[2:4]) - sum(before[2:4])
        outcome = f"{'failed' if code else 'done'} in {seconds:.0f} s of CPU"
        print(outcome, file=file)
    return outcome


def main() -> None:
    listing = (
        f"{name:<15} {each.page + '.md':<19} {each.command}" for name, each in STUDIES.items()
    )
    parser = argparse.ArgumentParser(
        "python -m validation",
        description=__doc__,
        epilog="\n".join(listing) + f"\n\n{_BY_HAND}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", help="of the studies below; by default all")
    parser.add_argument("--logs", type=Path, default=Path("validation-logs"), metavar="FOLDER")
    parser.add_argument("--least", action="store_true", help="only see that they run")
    given, failed = parser.parse_args(), []
    if unknown := [name for name in given.names if name not in STUDIES]:
        parser.error(f"there is no study {', '.join(unknown)}; --help lists them")
    given.logs.mkdir(parents=True, exist_ok=True)
    for name in given.names or STUDIES:
        study, log = STUDIES[name], given.logs / f"{name}{'-least' * given.least}.log"
        if reason := lacking(study):
            print(f"{name}: skipped: {reason}", flush=True)
            continue
        outcome = run(f"{study.command} {study.least * given.least}".strip(), log)
        print(f"{name}: {outcome}; see {log}", flush=True)
        failed += [name] * outcome.startswith("failed")
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
