"""What the validation of inference shares: simulated observations, and running many of them."""

import argparse
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

import conebin as cb
from conebin.grids.directions import separation, to_vector
from conebin.grids.sky import ImageGrid
from conebin.inference.infer import infer
from conebin.responses.cube.still import project_still
from conebin.responses.projection import Observation, Projection
from conebin.simulation.sky import Sky


def arguments(
    description: str | None, runs: int = 0, parts: Sequence[str] = ()
) -> argparse.Namespace:
    """`seeds` and `parts`, from the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.set_defaults(runs=runs, seed=0)
    if runs:
        parser.add_argument("--runs", type=int)
        parser.add_argument("--seed", type=int, help="of the first run")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}")
    given.parts, given.seeds = given.parts or parts, range(given.seed, given.seed + given.runs)
    return given


def print_row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*names: str) -> None:
    print()
    print_row(*names)
    print("|---" * len(names) + "|")


def on_cube(events: xr.Dataset, response: xr.Dataset, engine: str = "auto") -> Projection:
    """Selected events on a still camera's cube, without the checks that a user's run makes."""
    return project_still(Observation(events), response, engine)


def observe(
    response: xr.Dataset, sky: Sky, events: int, seed: int, **options: Any
) -> tuple[xr.Dataset, list[float]]:
    """What inference finds in the reference camera's view of a sky, and the true fluences."""
    recorded = cb.simulate("reference", sky, events=events, seed=seed)
    findings = infer(on_cube(cb.select_events(recorded), response), **options)
    return findings, [each["flux"] for each in recorded.attrs["sky"]]


def random_position(response: xr.Dataset, seed: int, margin: float = 2.0) -> np.ndarray:
    """α and δ anywhere in a response's field, but for a margin in degrees."""
    half = np.divide(ImageGrid.from_dataset(response).size, 2) - margin
    return np.random.default_rng(seed).uniform(-half, half)


def misses(findings: xr.Dataset, truths: Iterable[Sequence[float]]) -> np.ndarray:
    """Degrees from each listed source (rows) to each true position (columns)."""
    listed = to_vector(findings["source_alpha"].values, findings["source_delta"].values)
    return separation(listed[:, None], to_vector(*np.transpose(list(truths))))


def pull(findings: xr.Dataset, name: str, truth: float, row: int = 0) -> float:
    """How many of its errors a value is above the truth."""
    return float((findings[name][row] - truth) / findings[f"{name}_error"][row])


def mean_and_spread(values: Iterable[float]) -> str:
    values = list(values)
    return f"{np.mean(values):+.2f}, {np.std(values, ddof=1):.2f}".replace("-", "−")
