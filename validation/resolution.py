"""How close two sources can be with the `fine` binning, at the 108,557 events of the paper's A.

Run as `python -m validation.resolution [profile] [pairs] [single] [--runs 20]`. It holds the
response, 3.4 GB, in memory.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import interpn
from validation.observations import (
    arguments,
    misses,
    observe,
    on_cube,
    print_header,
    print_row,
    random_position,
)

import conebin as cb
from conebin.grids.directions import rotation_to, to_angles, to_vector
from conebin.imaging.settings import Settings
from conebin.imaging.solve import solve
from conebin.responses.cube.cached import cached_response

EVENTS = 108_557
SEPARATIONS = (1.3, 4.0, 1.1)
_MARGIN = 5.0


def random_pair(response: xr.Dataset, separation: float, seed: int) -> np.ndarray:
    """Two rows of α and δ, at a random place and angle."""
    angle = np.random.default_rng([seed, 1]).uniform(0, np.pi)
    offsets = np.outer([-0.5, 0.5], [np.cos(angle), np.sin(angle)]) * separation
    turn = rotation_to(tuple(random_position(response, seed, _MARGIN)))
    return np.transpose(to_angles(to_vector(*offsets.T) @ turn.T))


def profile_dip(response: xr.Dataset, pair: np.ndarray, seed: int) -> float:
    """The MLE between two sources, over the lower of its peaks, along the line through them."""
    events = cb.simulate(
        "reference", cb.point(*pair[0]) + cb.point(*pair[1]), events=EVENTS, seed=seed
    )
    model = on_cube(cb.select_events(events), response)
    image = (solve(model, "mle", Settings()).share / model.sensitivity).reshape(model.grid.shape)
    line = pair[0] + np.outer(np.linspace(-0.5, 1.5, 81), pair[1] - pair[0])
    profile = interpn((model.grid.alpha, model.grid.delta), image, line)
    first, second = profile[:40].argmax(), 40 + profile[40:].argmax()
    return float(profile[first : second + 1].min() / profile[[first, second]].min())


def pairs(
    response: xr.Dataset, separation: float, seeds: Iterable[int], events: int = EVENTS
) -> pd.DataFrame:
    """How many sources each run lists, and the larger miss of the two true ones."""
    rows = []
    for seed in seeds:
        pair = random_pair(response, separation, seed)
        findings, _ = observe(response, cb.point(*pair[0]) + cb.point(*pair[1]), events, seed)
        miss = misses(findings, pair).min(axis=0, initial=np.inf).max()
        rows.append({"listed": findings.sizes["source"], "miss": miss})
    return pd.DataFrame(rows)


def singles(response: xr.Dataset, seeds: Iterable[int], events: int = EVENTS) -> pd.DataFrame:
    rows = []
    for seed in seeds:
        truth = random_position(response, seed, _MARGIN)
        findings, _ = observe(response, cb.point(*truth), events, seed)
        miss, p_value = misses(findings, [truth]).min(), float(findings["fit_p_value"])
        rows.append({"listed": findings.sizes["source"], "miss": miss, "p_value": p_value})
    return pd.DataFrame(rows)


def main() -> None:
    given = arguments(__doc__, 20, ("profile", "pairs", "single"))
    response = cached_response("reference", binning="fine").load()
    if "profile" in given.parts:
        print_header("Pair", "Dip of the MLE, over its lower peak")
        others = [random_pair(response, 4, seed) for seed in given.seeds[:5]]
        for seed, pair in enumerate([np.array([[0.0, 0], [4, 0]]), *others], given.seed):
            name = ", ".join(f"({alpha:z.1f}°, {delta:z.1f}°)" for alpha, delta in pair)
            print_row(name.replace("-", "−"), f"{profile_dip(response, pair, seed):.0%}")
    if "pairs" in given.parts:
        print_header("Separation", "Runs", "Two sources listed", "Both within 0.3°", "Median miss")
        for separation in SEPARATIONS:
            runs = pairs(response, separation, given.seeds)
            split = runs[runs.listed == 2]
            close, miss = sum(split.miss < 0.3), f"{split.miss.median():.2f}°"
            print_row(f"{separation:g}°", len(runs), len(split), close, miss)
    if "single" in given.parts:
        print_header("Runs of one source", "Split", "Largest miss", "Fits with p < 0.01")
        runs = singles(response, given.seeds)
        print_row(
            len(runs), sum(runs.listed > 1), f"{runs.miss.max():.3f}°", sum(runs.p_value < 0.01)
        )


if __name__ == "__main__":
    main()
