"""Source lists on imperfect data: one-sided glows, and cameras that differ from their file.

python -m validation.robustness [glows] [gain] [resolution] [shift] [none] [--runs N]
"""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from validation.observations import arguments, mean_and_spread, misses, print_header, print_row

import conebin as cb
from conebin.cameras.camera import Camera
from conebin.grids.directions import separation, to_vector
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings
from conebin.inference.infer import infer
from conebin.responses.cube.cached import cached_response

CAMERA_EVENTS = 5000
SMALL_FIELD = {"image": {"pixels": 15, "field": 24}}
CAUSES = {"gain": "energy scale", "resolution": None, "shift": "layers were shifted", "none": None}


def findings(events: xr.Dataset, **options: object) -> tuple[xr.Dataset, xr.Dataset, str]:
    """The source list, the events used, and all that the user is warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        projection = prepare(events, Settings(**options))
        found = infer(projection)
    return found, projection.events, " ".join(str(each.message) for each in caught)


def on_glows(seeds: Iterable[int], events: int = 20_000) -> pd.DataFrame:
    """A row for each of one to three points, with 2% to 30% of a glow 40° to 90° in radius."""
    rows = []
    for seed in seeds:
        random = np.random.default_rng([seed, 13])
        sky = cb.disc(random.uniform(40, 90), centre=tuple(random.uniform(-40, 40, 2)))
        places: list[np.ndarray] = []
        for _ in range(random.integers(1, 4)):
            place = random.uniform(-40, 40, 2)
            if all(separation(to_vector(*place), to_vector(*each)) > 8 for each in places):
                places.append(place)
                sky += cb.point(*place, flux=np.exp(random.uniform(np.log(0.02), np.log(0.3))))
        recorded = cb.simulate("reference", sky, events=events, seed=seed)
        found, used, _ = findings(recorded, response="cone")
        apart = misses(found, places)
        false = bool((apart.min(axis=1) > 3).any())
        true = to_vector(used["true_alpha"].values, used["true_delta"].values)
        for column, place in enumerate(places):
            row = {"seed": seed, "false": false, "extended": found.attrs["extended"]}
            row["counts"] = counts = np.count_nonzero(separation(true, to_vector(*place)) < 1e-3)
            if len(apart) and apart[:, column].min() < 3:
                source = found.isel(source=apart[:, column].argmin())
                row["pull"] = float((source.source_counts - counts) / source.source_counts_error)
                row["radii"] = float(apart[:, column].min() / source.source_position_error)
            rows.append(row)
    return pd.DataFrame(rows)


def with_fault(fault: str, seed: int) -> tuple[xr.Dataset, np.ndarray]:
    """A point, as a camera records it that differs from the reference in one way."""
    random, camera = np.random.default_rng([seed, 14]), cb.load_camera("reference")
    place, sign = random.uniform(-8, 8, 2), random.choice([-1, 1])
    if fault == "shift":
        step = random.normal(size=3)
        step /= np.linalg.norm(step)
        settings = camera.model_dump(exclude_none=True)
        absorbers = settings["layers"][1]
        absorbers |= {"offset": tuple(step[:2]), "top": absorbers["top"] + step[2]}
        camera = Camera(**settings)
    events = cb.simulate(camera, cb.point(*place), events=CAMERA_EVENTS, seed=seed)
    if fault == "gain":
        events = events.assign({e: events[e] * (1 + 0.02 * sign) for e in ("e1", "e2")})
    elif fault == "resolution":
        for name in ("e1", "e2"):
            sigma = np.hypot(2, 0.01 * events[name]) / 2.355 * np.sqrt(1.3**2 - 1)
            events[name] = events[name] + sigma * random.normal(size=CAMERA_EVENTS)
    elif fault == "shift":  # Hits are recorded where the camera's file has its pixels.
        pairs = zip(("x2", "y2", "z2"), step, strict=True)
        events = events.assign({name: events[name] - each for name, each in pairs})
    return events.drop_vars(["true_alpha", "true_delta"]).assign_attrs(
        sky=[], line=[], camera=""
    ), place


def on_cameras(fault: str, seeds: Iterable[int], **options: object) -> pd.DataFrame:
    rows = []
    for seed in seeds:
        events, place = with_fault(fault, seed)
        found, _, warned = findings(events, **options)
        source, flagged = found.isel(source=0), bool(found["fit_p_value"] < 0.01)
        rows.append(
            {
                "radii": float(misses(found, [place])[0, 0] / source.source_position_error),
                "growth": float(source.source_position_error / source.source_statistical_error),
                "flagged": flagged,
                "named": flagged and bool(CAUSES[fault]) and CAUSES[fault] in warned,
            }
        )
    return pd.DataFrame(rows)


def main() -> None:
    given = arguments(__doc__, 100, ("glows", *CAUSES))
    if "glows" in given.parts:
        runs = on_glows(given.seeds)
        print_header(
            "Skies", "With a false source", "Points listed", "Counts' pull", "Within a radius"
        )
        listed = runs.dropna()
        print_row(
            len(given.seeds),
            f"{runs.groupby('seed')['false'].any().mean():.0%}",
            f"{len(listed)} of {len(runs)}",
            mean_and_spread(listed.pull),
            f"{(listed.radii < 1).mean():.0%}",
        )
    faults = [each for each in CAUSES if each in given.parts]
    if not faults:
        return
    print_header(
        "Fault", "Response", "Flagged", "Named", "Within one radius", "Within two", "Growth"
    )
    cube = cached_response("reference", binning=SMALL_FIELD).load()
    for fault in faults:
        for name, response in (("cone", "cone"), ("cube", cube)):
            runs = on_cameras(fault, given.seeds, response=response)
            shares = [runs.flagged, runs.named, *((runs.radii < n) | runs.named for n in (1, 2))]
            print_row(
                fault,
                name,
                *(f"{each.mean():.0%}" for each in shares),
                f"{runs.growth.median():.2f}",
            )


if __name__ == "__main__":
    main()
