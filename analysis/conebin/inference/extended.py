"""Tells extended emission from point sources, by offering the fit blobs in their place."""

import numpy as np

from conebin.estimation.mle import solve_in_memory
from conebin.estimation.operator import DenseOperator
from conebin.estimation.problem import Problem
from conebin.inference.components import blob_components
from conebin.inference.fitter import Fitter
from conebin.inference.mixture import Mixture

# In nats: what a blob and a point gain by chance, and the margin by which blobs must win.
_BLOB_COST = 0.5
_POINT_COST = 4.0
_MARGIN = 8.0


def spread_out(fitter: Fitter, mixture: Mixture) -> Mixture | None:
    """The fit with blobs round its sources, unless they take no more than a halo's events."""
    likelihood = fitter.likelihood
    wider = mixture.with_components(
        blob_components(fitter.response, mixture.places, mixture.components)
    )
    problem = Problem(
        DenseOperator(likelihood.columns(wider).T), likelihood.observed, normalised=False
    )
    wider = wider.with_amounts(problem.total * solve_in_memory(problem, tolerance=0.1))
    pairs = zip(wider.components, wider.levels, strict=True)
    wider = wider.keeping([level > 0 or each.place is None for each, level in pairs])
    return wider if _outshines_halo(fitter, wider) else None


def is_better(fitter: Fitter, spread: Mixture, points: Mixture) -> bool:
    def merit(mixture: Mixture) -> float:
        cost = _BLOB_COST * len(mixture.blobs) + _POINT_COST * len(mixture.places)
        return fitter.likelihood.value(mixture) - cost

    return merit(spread) > merit(points) + (0 if points.blobs else _MARGIN)


def _outshines_halo(fitter: Fitter, mixture: Mixture) -> bool:
    diffuse = np.sum([level for _, level in mixture.blobs])
    return bool(diffuse > fitter.response.faults.halo * (diffuse + mixture.counts.sum()))
