"""The MLE image of a projection, and what tests ask of it."""

import numpy as np

from conebin.estimation.methods import estimate
from conebin.grids.directions import separation, to_vector
from conebin.imaging.peak import peak_position
from conebin.imaging.settings import Settings
from conebin.inference.survey import find_clear_sources
from conebin.responses.cone.response import ConeResponse
from conebin.responses.cone.survey import Survey
from conebin.responses.projection import Framing, Observation


def on_cones(events, **options):
    """The projection of selected events, at any energy, without a user's checks."""
    given = Settings(**options)
    framing = Framing.of(given.centre, given.field, given.volume, given.voxels)
    response = ConeResponse(Survey(find_clear_sources, given.arm))
    return response.project(Observation(events, given.frame or "camera"), framing)


def clear_sources(events):
    return Survey(find_clear_sources).far(Observation(events)).sources


def mle_counts(model):
    """Counts in each sky column."""
    return estimate(model.problem, "mle").share[: model.domain.size] * model.problem.total


def miss(model, image, source):
    """From the image's peak to `source`, in degrees, or in mm for a position."""
    peak = peak_position(model, image)
    if len(source) == 3:
        return np.linalg.norm(np.subtract(peak, source))
    return separation(to_vector(*peak), to_vector(*source))


def counts_near(model, image, source, radius):
    if len(source) == 3:
        return image[np.linalg.norm(model.grid.points() - source, axis=1) < radius].sum()
    return image[separation(model.grid.points(), to_vector(*source)) < radius].sum()
