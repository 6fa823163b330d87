"""The emission within a circle or a ball, with its error."""

from typing import NamedTuple

import numpy as np

from conebin.inference.components import on_plane, sky_components
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.model_error import uncertain_share
from conebin.inference.significance import mimicry
from conebin.responses.components import Place


class Total(NamedTuple):
    counts: float
    counts_error: float
    fluence: float
    fluence_error: float


def region_total(likelihood: Likelihood, mixture: Mixture, place: Place, radius: float) -> Total:
    """The sources and the spread emission inside. If there are none, an even glow is fitted."""
    response, grid, projection = likelihood.response, likelihood.grid, likelihood.projection

    def holds(other: Place) -> bool:
        near = grid.distances(place.position, other.position) <= radius
        return bool(near and other.plane == place.plane)

    distances = grid.distances(place.position, likelihood.points)
    if distances.min() > max(radius, grid.cell_width):
        return Total(*np.full(4, np.nan))
    glow = on_plane(likelihood, place.plane, distances <= max(radius, distances.min()))
    fit, sources, inside = mixture, len(mixture.places), glow > 0
    listed = [*mixture.places, *(each for each, _ in mixture.blobs)]
    if not any(map(holds, listed)):
        start = mixture.with_components(sky_components(likelihood, glow[None]))
        fit = likelihood.climb(start, False)

    # What one event of each source and component adds to the counts and to the fluence.
    gains = np.zeros((2, len(fit.amounts)))
    for source, each in enumerate(fit.places):
        if holds(each):
            gains[:, source] = 1, 1 / response.area(each)
    areas = np.full(len(glow), np.nan) if projection.sensitivity is None else projection.sensitivity
    for index, component in enumerate(fit.components, sources):
        if component.sky is not None:
            held = inside & (component.sky > 0)
            gains[:, index] = component.sky[held].sum(), np.sum(component.sky[held] / areas[held])

    # The glow may come out negative, so that an empty region averages to zero.
    free = np.pad(fit.amounts > 0, (0, sources * len(grid.sides)), constant_values=True)
    free[len(mixture.amounts) : len(fit.amounts)] = True
    amounts = slice(len(fit.amounts))
    # A step from the likelihood's maximum changes the errors too.
    fit = fit.with_amounts(fit.amounts + likelihood.equations(fit).solved(free)[0][amounts])
    step, covariance = likelihood.equations(fit).solved(free)
    values = gains @ (fit.amounts + step[amounts])
    errors = np.sqrt(np.abs(np.diag(gains @ covariance[amounts, amounts] @ gains.T)))
    moves = slice(amounts.stop, None)
    slopes = [
        gains[1, k] * fit.counts[k] * response.area_slope(at) for k, at in enumerate(fit.places)
    ]
    errors[1] = np.sqrt(
        errors[1] ** 2 + abs(np.ravel(slopes) @ covariance[moves, moves] @ np.ravel(slopes))
    )
    # Sources outside it can stray in, and those too faint to be listed can hide in their light.
    outside = mixture.without(*(k for k, each in enumerate(mixture.places) if holds(each)))
    outside = outside.keeping([not (c.place and holds(c.place)) for c in outside.components])
    strays = mimicry(likelihood, outside, place.plane, place.position[None])[0]
    strays *= np.hypot(1, radius / response.resolution(place))
    own = [uncertain_share(likelihood, fit, k) * fit.counts[k] for k in range(sources)]
    doubt = np.array([strays, strays / (areas[inside].mean() or np.inf)])
    errors = np.sqrt(errors**2 + doubt**2 + gains[:, :sources] ** 2 @ np.square(own))
    if projection.sensitivity is None:
        values[1] = errors[1] = np.nan
    return Total(values[0], errors[0], values[1], errors[1])
