"""Run `conebin image` on every event file with a known answer, with only the options shown.

Run as `python -m validation.real_files [WORD...]`; words choose among the files by name.
"""

import json
import sys
import tempfile
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from click.testing import CliRunner
from validation.known_files import data_folder

from conebin.cli.main import main as conebin
from conebin.grids.directions import frame_rotation, separation, to_vector
from conebin.support.arrays import Matrix

CRAB = (184.5551, -5.7877)
UNPOINTED = "cosi/*nopointinginfo.tra.gz"


@dataclass(frozen=True)
class Case:
    """`truths` are in degrees in `frame`, or in mm; `goal` is the largest miss, in that unit."""

    name: str
    pattern: str
    truths: tuple[tuple[float, ...], ...]
    goal: float | None = None
    frame: str = "camera"
    options: tuple[str, ...] = ()
    orientation: str | None = None

    def arguments(self, folder: Path) -> list[str]:
        arguments = ["image", str(next(folder.glob(self.pattern))), *self.options]
        if self.orientation:
            arguments += ["--orientation", str(next(folder.glob(self.orientation)))]
        return arguments

    def misses(self, places: list[dict[str, float]], frame: str) -> Matrix:
        """From each of the summary's `places` (rows) to each truth (columns)."""
        truths = np.array(self.truths, float)
        if truths.shape[1] == 3:
            positions = np.array([[place[axis] for axis in "xyz"] for place in places])
            return np.linalg.norm(positions[:, None] - truths, axis=-1)
        directions = np.array([to_vector(place["alpha"], place["delta"]) for place in places])
        rotation = frame_rotation(self.frame, frame)
        return separation(directions[:, None], to_vector(*truths.T) @ rotation.T)

    def peak_miss(self, summary: dict[str, Any]) -> float:
        return float(self.misses([summary["methods"]["mle"]["peak"]], summary["frame"]).min())


CASES = (
    Case("AMEGO, 501 keV, 0°", "amego/*0.501MeV_Cos1.0*", ((0, 0),), 0.5),
    Case("AMEGO, 501 keV, 37°", "amego/*0.501MeV_Cos0.8*", ((36.87, 0),), 0.5),
    Case("AMEGO, 501 keV, 60°", "amego/*0.501MeV_Cos0.5*", ((60, 0),), 0.5),
    Case("AMEGO, 316 keV, 26°", "amego/*0.316MeV_Cos0.9*", ((25.84, 0),), 1),
    Case("Reference camera, two points", "reference/two_points.csv.gz", ((8, -5), (-14, 12)), 0.4),
    Case("COSI Crab, pointed", "cosi/*testsample.tra.gz", (CRAB,), 1.5, "galactic"),
    Case("COSI Crab, unpointed", UNPOINTED, ((-24.39, 37.20),), 0.5),
    Case("COSI Crab, `--orientation`", UNPOINTED, (CRAB,), 0.5, "galactic", (), "cosi/*.ori"),
    Case("Burst", "grb/GRB170817A.R1*", ((0, 0),), 3),
    Case("Burst in background", "grb/GRB170817A_w_backgrounds*", ((0, 0),), 3),
    Case("Orbital background", "grb/TotalBackground_R1/*", ()),
    Case(
        "HUREL, measured Cs-137, `--columns` and units",
        "hurel/cs137_lmData.csv",
        ((0, 0),),
        5,
        options=("--columns=time,x1,y1,z1,e1,x2,y2,z2,e2", "--length-unit=m", "--energy-unit=keV"),
    ),
    Case(
        "ComPair, `--volume=-100:100,-100:100,310:510`",
        "amego/UseCase1*",
        ((30, 0, 410), (-30, 0, 410)),
        5,
        options=("--volume=-100:100,-100:100,310:510",),
    ),
    Case(
        "GATE, `--volume=-30:30,-30:30,-30:30`",
        "gate/*.root",
        ((0, 0, 0),),
        5,
        options=("--volume=-30:30,-30:30,-30:30",),
    ),
    Case("ComPair, 662 keV", "amego/ComPair23*", ((0, 0),)),
    Case("COSI burst", "cosi/polarization_data.hdf5", ((20, 0),), options=("--frame=camera",)),
    Case("Geant4, two points", "geant4/reference_points*", ((8, -5), (-14, 12))),
    Case("Geant4, burst", "geant4/burst*", ((12, 7),)),
    Case(
        "Measured crystals, `--volume` and units",
        "measured/crystals.parquet",
        ((0, 0, 202),),
        options=("--volume=-100:100,-100:100,100:300", "--length-unit=cm", "--energy-unit=MeV"),
    ),
    Case(
        "Simulated crystals, `--volume` and units",
        "measured/crystals_simulated*",
        ((0, 0, 0),),
        options=("--volume=-30:30,-30:30,-30:30", "--length-unit=mm", "--energy-unit=MeV"),
    ),
    Case("Turntable", "layouts/turntable*", ((0, 0),)),
    Case("Horizon pan", "layouts/horizon_pan*", ((5, 8),), frame="horizon"),
    Case(
        "Stepped attitude",
        "layouts/steps.tra.gz",
        ((20, 10),),
        None,
        "galactic",
        (),
        "layouts/steps.ori",
    ),
    Case("Live time", "layouts/saa.tra.gz", ((10, 5),), None, "galactic", (), "layouts/saa.ori"),
    Case("GATE 9, unordered hits", "layouts/gate9_unordered*", ((11.31, 5.60),)),
    Case("GATE 10, hits", "layouts/gate10_coincidences*", ((11.28, 5.63),)),
    Case(
        "ComptonSoft, `--volume`",
        "layouts/comptonsoft*",
        ((30, -20, 100),),
        options=("--volume=0:60,-50:10,70:130",),
    ),
)


def row(case: Case, folder: Path) -> str:
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        arguments = [*map(str, case.arguments(folder)), "--json"]
        result = CliRunner().invoke(conebin, arguments, catch_exceptions=False)
    if result.exit_code:
        sys.exit(result.stderr)
    summary = json.loads(result.stdout)
    sources, unit = (
        summary["sources"],
        "°" if "alpha" in summary["methods"]["mle"]["peak"] else " mm",
    )
    nearest = radii = "–"
    if case.truths and sources:
        apart = case.misses(sources[: len(case.truths)], summary["frame"])
        misses, errors = (
            apart.min(axis=0),
            [sources[k]["position_error"] for k in apart.argmin(axis=0)],
        )
        radii = ", ".join(f"{each:.1f}" for each in misses / errors)
        nearest = ", ".join(f"{miss:.2f}{unit}" for miss in misses)
    cells = (
        case.name,
        f"{summary['events']['used']:,}",
        f"{summary['arm_fwhm']:.1f}°",
        f"{case.peak_miss(summary):.2f}{unit}" if case.truths else "–",
        f"{len(sources)} of {len(case.truths)}",
        nearest,
        radii,
        f"{case.goal:g}{unit}" if case.goal else "–",
    )
    return f"| {' | '.join(cells)} |"


def main(words: list[str]) -> None:
    folder = data_folder()
    print(
        "| File | Events used | ARM | MLE peak's miss | Sources | Their misses | In radii | Goal |"
    )
    print("|---" * 8 + "|")
    for case in CASES:
        if not words or any(word.lower() in case.name.lower() for word in words):
            print(row(case, folder), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
