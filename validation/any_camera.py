"""A camera's own response against Geant4's scenes: `python -m validation.any_camera FOLDER`.

FOLDER holds the scenes and their cameras. It also measures how much of a bright source the
response's faults can put elsewhere.
"""

import sys
from pathlib import Path

import numpy as np

import conebin as cb
from conebin.formats.findings import report
from conebin.grids.directions import separation, to_vector
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.responses.components import Place

PHANTOM = {(-20, 0, -25): 1.5e7, (20, 10, 25): 1.5e7, (0, -20, 0): 3e7}
SCENES = {  # the camera, the options, the measure, and its true value at each place
    "reference_points": ("layered", {}, "fluence", {(8, -5): 8000, (-14, 12): 4000}),
    "burst": ("layered", {"energy": (150, 2000), "photon_index": 1.6}, "fluence", {(12, 7): 6000}),
    "czt_sky": (
        "czt",
        {"line": "all"},
        "fluence",
        {(40, 20): 5000, (-100, -15): 8000, (160, 45): 4000},
    ),
    "phantom": (
        "heads",
        {"volume": [(-50, 50)] * 3, "regions": [(*at, 18) for at in PHANTOM]},
        "emitted",
        PHANTOM,
    ),
    "czt_survey": (
        "czt",
        {"line": "Cs-137", "volume": "-6000:6000,-4000:4000,-500:3000"},
        "activity",
        {(3500, 500, 0): 8e6, (-4000, -1500, 1800): 4e6},
    ),
}


def miss(record, place):
    if len(place) == 2:
        return float(separation(to_vector(record["alpha"], record["delta"]), to_vector(*place)))
    return float(np.linalg.norm(np.subtract([record[axis] for axis in "xyz"], place)))


def compare(folder, scene):
    name, options, measure, truth = SCENES[scene]
    camera, path = folder / f"{name}.toml", folder / f"{scene}_path.csv.gz"
    events = cb.read_events(folder / f"{scene}.csv.gz", camera=camera)
    options = options | ({"path": path} if path.exists() else {})
    found = report(cb.reconstruct(events, camera=camera, methods="mle", **options))
    print(f"{scene}: {len(found['sources'])} sources")
    for place, value in truth.items():
        source, measured = (
            min(records, key=lambda each: miss(each, place))
            for records in (found["sources"], found["regions"] or found["sources"])
        )
        ratio, error = (measured[key] / value for key in (measure, f"{measure}_error"))
        print(
            f"  {place}: {measure} {ratio:.3f} ± {error:.3f} of the truth; the nearest source "
            f"misses by {miss(source, place):.2g}, and its statistical radius is "
            f"{source['statistical_error']:.2g}"
        )


def stray(camera, place, events=40_000):
    """The rms share of a lone source that a second would take, over the places away from it."""
    projection = prepare(cb.simulate(camera, cb.point(*place), events=events), Settings())
    likelihood, grid, source = Likelihood(projection), projection.grid, to_vector(*place)
    start = Mixture.of([*projection.backgrounds, *projection.beyond_grid()])
    mixture = likelihood.climb(start.with_source(Place(0, source), 0.9 * events))
    cells = np.flatnonzero(grid.distances(source, grid.points()) > projection.arm_fwhm)[::7]
    ratios = projection.problem.operator.columns(cells) / likelihood.expected(mixture)[:, None]
    information = len(ratios) * ratios.var(axis=0)
    excess = (ratios.sum(axis=0) - 1) / information
    return np.sqrt(max(excess.var() - np.mean(1 / information), 0)) / mixture.counts[0]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for scene in SCENES:
        compare(folder, scene)
    for name, place in (("layered", (8, -5)), ("czt", (100, 40))):
        print(f"{name}: a stray share of {stray(folder / f'{name}.toml', place):.4f}")
