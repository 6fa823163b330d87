"""The ways of fitting a mixture that suit a model."""

from functools import lru_cache

import numpy as np
import xarray as xr

from conebin.inference.cross_fit import CrossFit
from conebin.inference.cube_point_response import CubePointResponse
from conebin.inference.equations import Equations
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.point_response import PointResponse, TurningPointResponse
from conebin.responses.cube.still import CubeModel
from conebin.responses.cube.turning.model import TurningModel
from conebin.responses.projection import Model


class Fitter:
    """The likelihood explores. With a cube, the cross-fit has the last word.

    Amounts are in effective events, which scatter as Poisson counts do. Each is worth `weight`.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.weight = _effective_weight(model.events)
        observed = model.problem.counts / self.weight
        self.response: PointResponse
        self.cross_fit: CrossFit | None = None
        if isinstance(model, CubeModel):
            self.response = response = CubePointResponse(model)
            in_all_bins = np.bincount(model.occupied, observed, response.layout.bins).astype(float)
            self.cross_fit = CrossFit(response, in_all_bins)
        elif isinstance(model, TurningModel):
            self.response = TurningPointResponse(model)
        else:
            self.response = PointResponse(model)
        self.space = self.response.space
        # Where the cross-fit follows, the response's noise makes a finer climb pointless.
        tolerance = 0.01 + (np.sqrt(observed.sum()) / 500 if self.cross_fit else 0)
        self.likelihood = Likelihood(self.response, observed, tolerance)
        self.curved_equations = lru_cache(maxsize=1)(self._curved_equations)
        """With the sources' second moments, which several tests ask for in turn."""

    def equations(self, mixture: Mixture) -> Equations:
        return (self.cross_fit or self.likelihood).equations(mixture)

    def _curved_equations(self, mixture: Mixture) -> Equations:
        return (self.cross_fit or self.likelihood).equations(mixture.trimmed(), curved=True)

    def settle(self, mixture: Mixture) -> tuple[Mixture, Equations]:
        """The best estimate, from a maximum of the likelihood, and the equations for its errors."""
        if not self.cross_fit:
            return mixture, self.equations(mixture)
        mixture = self.cross_fit.solve(mixture)
        return mixture, self.cross_fit.steadied(mixture)


def _effective_weight(events: xr.Dataset) -> float:
    """Σw²/Σw."""
    if "weight" not in events:
        return 1.0
    weights = events["weight"].astype(float)
    return float((weights**2).sum() / weights.sum())
