"""Equal sources at three lines in three places, fitted jointly: `python -m validation.lines`."""

import sys

import numpy as np
import pandas as pd

import conebin as cb
from conebin.grids.directions import separation, to_vector
from conebin.grids.sky import ImageGrid

PLACES = {356.0: (-15.0, 10.0), 662.0: (12.0, 14.0), 1332.0: (3.0, -16.0)}
EVENTS = 500_000
# Intensity this near to a source, in another line's image, has leaked from it.
LEAK_RADIUS = 6.0


def observe(camera, places, events, seed):
    points = [cb.point(*place, line=line) for line, place in places.items()]
    return cb.simulate(camera, sum(points[1:], points[0]), events=events, seed=seed)


def score(images):
    """For each true source: its miss in degrees, its fluence over the truth, and its worst leak."""
    sources, mle = cb.source_table(images), images.intensity.loc["mle"]
    pixels = ImageGrid.from_dataset(images).points()
    rows = []
    for truth in images.attrs["sky"]:
        direction = to_vector(truth["alpha"], truth["delta"])
        found = sources[sources["line"] == truth["line"]].iloc[0]
        near = separation(pixels, direction) < LEAK_RADIUS
        others = mle.drop_sel(line=truth["line"]).values.reshape(-1, near.size)
        rows.append(
            {
                "line (keV)": truth["line"],
                "miss (deg)": separation(to_vector(found["alpha"], found["delta"]), direction),
                "fluence / truth": found["fluence"] / truth["flux"],
                "image / truth": float(mle.sel(line=truth["line"]).sum()) / truth["flux"],
                "leak": np.max(others @ near) / truth["flux"],
            }
        )
    return pd.DataFrame(rows)


def main():
    reference = cb.load_camera("reference")
    for name, camera in {
        "reference": reference,
        "with electron_range": reference.model_copy(update={"electron_range": True}),
    }.items():
        images = cb.reconstruct(observe(camera, PLACES, EVENTS, seed=1), methods="mle")
        print(f"\n{name}: {len(cb.source_table(images))} sources listed")
        print(score(images).to_string(index=False, float_format="{:.4g}".format))
        sys.stdout.flush()


if __name__ == "__main__":
    main()
