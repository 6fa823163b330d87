"""The constants behind the cone response's errors, each beside what is measured.

python -m validation.cone_constants [--runs N], with the event files in CONEBIN_TEST_DATA.
"""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from validation.known_files import data_folder
from validation.observations import arguments, print_header, print_row
from validation.robustness import on_glows

import conebin as cb
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings
from conebin.inference.likelihood import Likelihood
from conebin.inference.search import Search
from conebin.responses.cone import examination, response

LOCAL_THRESHOLD = 5.8
"""σ before the search, for 4σ after one of the whole sky."""
SINGLE_SOURCES = (
    "amego/Far*",
    "amego/ComPair*",
    "cosi/*nopointinginfo.tra.gz",
    "geant4/burst.csv.gz",
)


def on_single_source(path: Path) -> dict[str, float]:
    """What the response's faults make of a source that is known to be one point."""
    projection = prepare(cb.read_events(path), Settings(response="cone", first=20_000))
    likelihood = Likelihood(projection)
    found = Search(likelihood, 4).run()
    mixture, resolution = found.mixture, projection.arm_fwhm / 2
    equations = likelihood.curved_equations(mixture)
    moments = equations.solved(mixture.trimmed().free(len(equations.score)))[0][-3:]
    offset = projection.columns.profile.offset / projection.arm_fwhm
    scale = examination.Alignment(projection.emission).fitted("offset", examination.ENERGY_SCALE)
    trial = prepare(projection.events, Settings(response="cone", field="all-sky"))
    trusting = Likelihood(replace(trial, faults=trial.faults._replace(stray=0)))
    counts = np.sort(Search(trusting, 4).run().mixture.counts)
    return {
        "blur": np.abs(np.linalg.eigvalsh(moments[[[0, 1], [1, 2]]])).max() / resolution**2,
        "stray": counts[:-1].max(initial=0) / counts[-1] / LOCAL_THRESHOLD,
        "offset": offset,
        "trend": scale.values[1],
    }


def on_own_point(seed: int) -> dict[str, float]:
    events = cb.simulate("reference", cb.point(10 + seed, 5 * seed), events=30_000, seed=seed)
    projection = prepare(events, Settings(response="cone"))
    alignment = examination.Alignment(projection.emission)
    fit, (_, weights, _) = alignment.fitted("offset"), alignment._classes
    allowed = np.radians(examination.CLASS_SCATTER * projection.arm_fwhm) ** 2
    excess = (fit.chi_square / fit.degrees - 1) / np.mean(weights) + allowed
    return {
        "scatter": np.sqrt(max(excess, 0)) / np.radians(projection.arm_fwhm),
        "swapped": alignment._swapped_share()[0],
        "counts": 1 - projection.emission.shares[0],
    }


def main() -> None:
    warnings.simplefilter("ignore", cb.ConebinWarning)
    given, folder = arguments(__doc__, 20), data_folder()
    real = [on_single_source(path) for each in SINGLE_SOURCES for path in sorted(folder.glob(each))]
    own = [on_own_point(seed) for seed in range(3)]
    glows, faults = on_glows(given.seeds).dropna(), response.FAULTS

    def rms(rows: list[dict[str, float]], name: str) -> float:
        return float(np.sqrt(np.mean([row[name] ** 2 for row in rows])))

    print_header("Constant", "Value", "Measured")
    for name, value, measured in (
        ("`FAULTS.blur`", faults.blur, rms(real, "blur")),
        ("`FAULTS.stray`", faults.stray, rms(real, "stray")),
        ("`FAULTS.counts`", faults.counts, rms(own, "counts")),
        ("`FAULTS.buried`", faults.buried, faults.buried * np.sqrt(np.mean(glows.pull**2))),
        ("`CLASS_SCATTER`", examination.CLASS_SCATTER, rms(own, "scatter")),
        ("`USUALLY_SWAPPED`", examination.USUALLY_SWAPPED, rms(own, "swapped")),
        ("`_USUAL_TREND`", examination._USUAL_TREND, rms(real, "trend")),
        ("`CONE_OFFSET`", examination.CONE_OFFSET, rms(real, "offset")),
    ):
        print_row(name, f"{value:.2g}", f"{measured:.2g}")


if __name__ == "__main__":
    main()
