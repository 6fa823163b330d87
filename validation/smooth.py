"""`smooth` against the MLE on extended skies. Run as `python -m validation.smooth`."""

import sys

import numpy as np
import pandas as pd

import conebin as cb
from conebin.grids.sky import ImageGrid
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings
from conebin.imaging.solve import solve

_GAUSSIAN = np.exp(-(np.arange(-30, 31) ** 2) / (2 * 6**2))

CASES = [
    ("ring, 16° to 24°", cb.ring(16, 24), 4_337_897),
    ("ring, 16° to 24°", cb.ring(16, 24), 100_000),
    ("disc, 12°", cb.disc(12), 1_000_000),
    ("disc, 12°", cb.disc(12), 10_000),
    ("disc, 6°, off axis", cb.disc(6, centre=(14, -9)), 100_000),
    ("Gaussian, σ = 6°", cb.sky_image(np.outer(_GAUSSIAN, _GAUSSIAN)), 100_000),
]
MAX_ERROR_RATIO, MAX_FLUX_ERROR = 0.5, 0.03


def score(events, sky, response=None):
    """Each method's rms error over the pixels, as a share of the true peak, and the total flux."""
    model = prepare(events, Settings(response=response))
    assert isinstance(model.grid, ImageGrid)
    fluence = sum(source["flux"] for source in events.attrs["sky"])
    truth = sky.render(model.grid).ravel() * fluence
    mle, smooth = (
        solve(model, method, Settings()).share * model.problem.total / model.sensitivity
        for method in ("mle", "smooth")
    )
    errors = [np.sqrt(np.mean((image - truth) ** 2)) / truth.max() for image in (mle, smooth)]
    return {
        "mle rms": errors[0],
        "smooth rms": errors[1],
        "ratio": errors[1] / errors[0],
        "flux / truth": smooth.sum() / fluence,
    }


def main():
    table = pd.DataFrame(
        {"sky": name, "events": f"{events:,}"}
        | score(cb.simulate("reference", sky, events=events, seed=2), sky)
        for name, sky, events in CASES
    )
    print(table.to_string(index=False, float_format="{:.3f}".format))
    flux_error = (table["flux / truth"] - 1).abs().max()
    if table["ratio"].max() > MAX_ERROR_RATIO or flux_error > MAX_FLUX_ERROR:
        sys.exit("smooth misses its target")


if __name__ == "__main__":
    main()
