"""A response that conebin does not have: Gaussian cones, in a camera that sees evenly all round."""

import numpy as np

from conebin.estimation.problem import Problem
from conebin.events.table import cone_axes, cone_cosines
from conebin.grids.domain import Domain
from conebin.responses.components import Component
from conebin.responses.projection import Projection, Response

FWHM = 4.0
AREA = 2.5


def densities(events, directions):
    """(events, directions), over the density of events from an even sky."""
    sigma = np.radians(FWHM) / 2.3548
    theta = np.arccos(cone_cosines(events))[:, None]
    arm = theta - np.arccos(np.clip(cone_axes(events) @ directions.T, -1, 1))
    return np.exp(-((arm / sigma) ** 2) / 2) * np.sqrt(2 / np.pi) / sigma / np.sin(theta)


class Products:
    """All that an operator must have."""

    def __init__(self, matrix):
        self.shape, self.forward, self.adjoint = matrix.shape, matrix.dot, matrix.T.dot


class GaussianProjection(Projection):
    def columns_at(self, positions):
        return densities(self.events, positions).T

    def flat_background(self, band):
        return Component(np.ones(self.events.sizes["event"]))


class GaussianCones(Response):
    def project(self, observation, framing):
        matrix = densities(observation.events, framing.grid.points())
        return GaussianProjection(
            problem=Problem(Products(matrix), np.ones(len(matrix)), normalised=False),
            domain=Domain(framing.grid),
            observation=observation,
            name="gaussian",
            arm_fwhm=FWHM,
            sensitivity=np.full(framing.grid.pixels, AREA),
        )
