"""How often a probability map's regions hold the truth, as ligo.skymap reads the file.

pip install ligo.skymap
python -m validation.sky_maps [alone] [background] [--runs N]
"""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from astropy.coordinates import SkyCoord
from astropy.io import fits
from scipy.spatial.transform import Rotation
from validation.observations import arguments, print_header, print_row
from validation.robustness import findings

import conebin as cb
from conebin.events.table import POINTING
from conebin.grids.directions import to_angles, to_vector

BURST_EVENTS, BACKGROUND_EVENTS = 300, {"alone": 0, "background": 600}


def burst(seed: int, background: int) -> tuple[xr.Dataset, SkyCoord]:
    """Up to 45° off the axis along α and δ, for a camera that points anywhere."""
    random = np.random.default_rng([seed, 16])
    place, attitude = random.uniform(-45, 45, 2), Rotation.random(rng=random).as_matrix()
    parts = [cb.simulate("reference", cb.point(*place), events=BURST_EVENTS, seed=2 * seed)]
    if background:
        parts.append(cb.simulate("reference", cb.disc(90), events=background, seed=2 * seed + 1))
    events = xr.concat(parts, "event").drop_attrs(deep=False)
    angles = (*to_angles(attitude[:, 0]), *to_angles(attitude[:, 2]))
    for name, angle in zip(POINTING, angles, strict=True):
        events[name] = ("event", np.full(events.sizes["event"], angle))
    return events, SkyCoord(*to_angles(attitude @ to_vector(*place)), unit="deg", frame="galactic")


def searched(seeds: Iterable[int], background: int, path: Path) -> pd.DataFrame:
    """For each run, the least probability whose region holds the truth; 1 if it lists nothing."""
    from ligo.skymap.io import read_sky_map
    from ligo.skymap.postprocess import crossmatch

    rows = []
    for seed in seeds:
        events, truth = burst(seed, background)
        frame = ("icrs", "galactic")[seed % 2]
        found = findings(events, response="cone", frame=frame)[0]
        if not found.sizes["source"]:
            rows.append({"probability": 1.0})
            continue
        cb.save(found.assign_attrs(kind="images", frame=frame), path, overwrite=True)
        match = crossmatch(read_sky_map(str(path), moc=True), truth.icrs, contours=[0.9])
        area = fits.getval(path, "AREA90", 1)
        rows.append(
            {"probability": match.searched_prob, "area": area, "theirs": match.contour_areas[0]}
        )
    return pd.DataFrame(rows)


def main() -> None:
    given = arguments(__doc__, 200, tuple(BACKGROUND_EVENTS))
    print_header("Burst", "Listed", "In 50%", "In 90%", "In 99%", "Median 90% area", "Areas differ")
    for part in given.parts:
        with tempfile.TemporaryDirectory() as folder:
            runs = searched(given.seeds, BACKGROUND_EVENTS[part], Path(folder, "a.multiorder.fits"))
        print_row(
            part,
            f"{runs.area.count()} of {len(runs)}",
            *(f"{(runs.probability < share).mean():.1%}" for share in (0.5, 0.9, 0.99)),
            f"{runs.area.median():.2g} deg²",
            f"{(runs.area / runs.theirs - 1).abs().max():.1%}",
        )


if __name__ == "__main__":
    main()
