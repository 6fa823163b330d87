"""The MLE image of a model, and what tests ask of it."""

import numpy as np

from conebin.estimation.methods import estimate
from conebin.grids.directions import separation, to_vector
from conebin.imaging.peak import peak_position


def mle_counts(model):
    """Counts in each sky column."""
    return estimate(model.problem, "mle").share[: model.sky_columns] * model.problem.total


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
