"""Two cameras that see one source: each alone, and both in one fit.

Run as `python -m validation.joint [--runs 30]`.
"""

import argparse
import tempfile
from importlib.resources import files
from pathlib import Path

import numpy as np

import conebin as cb

BINNING = "[image]\npixels = 15\nfield = 24\n"
OBSERVATIONS = """
[[observation]]
events = "first.zarr"

[[observation]]
events = "second.zarr"
"""


def write_cameras(folder):
    """The reference camera, and one with fewer layers that lie farther apart."""
    text = files("conebin.cameras").joinpath("reference.toml").read_text()
    text = text.replace('"reference"', '"sparse"').replace("count = 25", "count = 16")
    (folder / "sparse.toml").write_text(text.replace("spacing = 2", "spacing = 3"))
    (folder / "bins.toml").write_text(BINNING)
    (folder / "both.toml").write_text(OBSERVATIONS)
    return "reference", folder / "sparse.toml"


def observe(folder, cameras, place, fluence, seed):
    """A Poisson number of events from each camera, for this fluence."""
    random, runs = np.random.default_rng(seed), []
    for number, (name, camera) in enumerate(zip(("first", "second"), cameras, strict=True)):
        events = cb.simulate(camera, cb.point(*place), events=6 * fluence, seed=2 * seed + number)
        # The longer run gives the camera's area to a fraction of the counting error.
        count = random.poisson(events.sizes["event"] * fluence / events.attrs["sky"][0]["flux"])
        runs.append(cb.select_events(events, first=count))
        cb.save(runs[-1], folder / f"{name}.zarr", overwrite=True)
    return runs


def sources(data, folder):
    return cb.source_table(cb.reconstruct(data, binning=folder / "bins.toml", methods="mle"))


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--fluence", type=int, default=1000)
    given, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as temporary:
        cameras = write_cameras(folder := Path(temporary))
        for seed in range(given.runs):
            place = np.random.default_rng(seed).uniform(-6, 6, 2)
            runs = observe(folder, cameras, place, given.fluence, seed)
            *alone, both = (sources(each, folder) for each in (*runs, folder / "both.toml"))
            combined = sum(each.fluence_error.iloc[0] ** -2 for each in alone) ** -0.5
            found = both.iloc[0]
            miss = np.hypot(found.alpha - place[0], found.delta - place[1]) / found.position_error
            pull = (found.fluence - given.fluence) / found.fluence_error
            mean = combined**2 * sum(
                t.fluence.iloc[0] / t.fluence_error.iloc[0] ** 2 for t in alone
            )
            own = (mean - given.fluence) / combined
            rows.append((pull, own, found.fluence_error / combined, miss < 1, len(both) > 1))
    pulls, separate, ratios, held, false = np.transpose(rows)
    print(
        f"Fluence pulls {pulls.mean():+.2f} ± {pulls.std():.2f}; those of the separate fits' "
        f"mean {separate.mean():+.2f} ± {separate.std():.2f}; error over the combined error "
        f"{ratios.mean():.3f}; {held.mean():.0%} within the 68% radius; "
        f"{false.sum():.0f} of {given.runs} runs list a false source"
    )


if __name__ == "__main__":
    main()
