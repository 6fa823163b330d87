"""One method's estimate of one model."""

import math
import time
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from conebin.estimation.estimate import Estimate, History
from conebin.estimation.methods import METHODS as ESTIMATORS
from conebin.estimation.methods import estimate
from conebin.estimation.operator import DenseOperator
from conebin.estimation.problem import Problem
from conebin.estimation.roughness import box_neighbours
from conebin.events.select import within
from conebin.responses.cone.back_projection import back_project
from conebin.responses.projection import Model
from conebin.support.arrays import Vector
from conebin.support.errors import ConebinWarning, InputError, one_of
from conebin.support.progress import silenced

BACK_PROJECTION = "back-projection"
METHODS = (*ESTIMATORS, BACK_PROJECTION)
DEFAULT_METHODS = ("mle", "map", BACK_PROJECTION)


def parse_methods(methods: str | Iterable[str]) -> tuple[str, ...]:
    """Method names from a sequence or from text with commas, in order and without repeats."""
    names = methods.split(",") if isinstance(methods, str) else methods
    parsed = tuple(dict.fromkeys(one_of(name, METHODS, "method") for name in names if name))
    if not parsed:
        raise InputError(f"No method was given. Choose from: {', '.join(METHODS)}.")
    return parsed


def solve(
    model: Model,
    method: str,
    *,
    beta: float = 0.0,
    tolerance: float | None = None,
    seed: int = 0,
) -> Estimate:
    """Each column's share of the counts by `method`. Its `seconds` include the preparation."""
    if method == BACK_PROJECTION:
        return _back_projection(model)
    _load_kernels(method)
    result = estimate(
        model.problem,
        method,
        beta=beta,
        tolerance=tolerance,
        neighbours=box_neighbours(model.grid.shape, model.problem.pixels),
        seed=seed,
        resumable=True,
    )
    if not result.converged:
        gap = result.optimality_gap
        short = f", at most {gap:.2g} nats short of the optimum" if math.isfinite(gap) else ""
        warnings.warn(
            f"{method} stopped unconverged after {result.iterations:,} iterations{short}. "
            "A larger --tolerance accepts that.",
            ConebinWarning,
            stacklevel=2,
        )
    return replace(result, seconds=result.seconds + model.seconds)


@cache
def _load_kernels(method: str) -> None:
    """Solve a toy problem, so that loading compiled code stays out of the method's time."""
    toy = Problem(DenseOperator(np.eye(4, dtype=np.float32) * 0.6 + 0.1), np.arange(10.0, 50, 10))
    with silenced():
        estimate(toy, method)


def _back_projection(model: Model) -> Estimate:
    started = time.perf_counter()
    counts = np.concatenate([*_counts_by_line(model), np.zeros(len(model.backgrounds))])
    return Estimate(
        share=counts / model.problem.total,
        iterations=1,
        converged=True,
        log_likelihood=math.nan,
        optimality_gap=math.nan,
        history=History(*np.empty((4, 0))),
        seconds=time.perf_counter() - started,
    )


def _counts_by_line(model: Model) -> list[Vector]:
    """With several lines, each is back-projected from the events in its own band."""
    if len(model.lines) < 2:
        return [back_project(model).ravel()]
    bands = (within(model.events, {"energy": window}) for window in model.windows)
    return [
        back_project(replace(model, events=events)).ravel()
        if events.sizes["event"]
        else np.zeros(model.grid.pixels)
        for events in bands
    ]
