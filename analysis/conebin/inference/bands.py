"""Fluxes, and sources that have one position over several bands of energy.

They are searched for with the bands tied to one spectrum. Each band's counts are then fitted freely
at the positions found, so a flux does not depend on that spectrum.
"""

from typing import Any

import numpy as np
import xarray as xr

from conebin.grids.domain import BAND, Domain
from conebin.inference.infer import infer
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.model_error import uncertain_share
from conebin.inference.search import DEFAULT_THRESHOLD, Search
from conebin.responses.components import Place
from conebin.responses.projection import Projection
from conebin.responses.tied import tie
from conebin.support.arrays import Matrix

SEARCH_INDEX = 2.0
"""N(E) ∝ E^−index."""


def infer_fluxes(projection: Projection, **options: Any) -> xr.Dataset:
    """`infer`, over all bands at once, and with fluxes where the live time is known."""
    tied = tied_bands(projection)
    findings = infer(tied, **options)
    if tied is not projection:
        findings = _by_band(projection, findings)
    seconds = 1.0 if projection.per_second else projection.events.attrs.get("live_time")
    if not seconds or projection.sensitivity is None:
        return findings
    for name in [name for name in map(str, findings) if "_fluence" in name]:
        fluence = findings[name]
        findings[name.replace("fluence", "flux")] = (fluence / seconds).assign_attrs(
            long_name=fluence.long_name.replace("fluence", "flux"), units=f"{fluence.units}/s"
        )
        if projection.per_second:  # The exposure holds the time, which is not known by itself.
            findings[name] = fluence.copy(data=np.full(fluence.shape, np.nan))
    return findings


def with_sources_out_of_background(projection: Projection) -> Projection:
    """For the estimators, whose columns cannot follow the sky as a point's do."""
    if not projection.background_adapts:
        return projection
    found = Search(Likelihood(tied_bands(projection)), DEFAULT_THRESHOLD).run().mixture
    _, mixture = _fitted_in_bands(projection, found.positions(projection.grid))
    return projection.refitted(mixture.places, mixture.counts)


def _fitted_in_bands(projection: Projection, positions: Matrix) -> tuple[Likelihood, Mixture]:
    likelihood = Likelihood(projection)
    mixture = Mixture.of([*projection.backgrounds, *projection.beyond_grid()])
    mixture = likelihood.climb(mixture) if mixture.components else mixture
    for position in positions:
        for plane in range(projection.domain.planes):
            mixture = mixture.with_source(Place(plane, position), 1)
    return likelihood, likelihood.climb(mixture, False)


def _by_band(projection: Projection, findings: xr.Dataset) -> xr.Dataset:
    """With each source's counts and fluence in each band, and their sums as its own."""
    grid, domain = projection.grid, projection.domain
    coordinates = np.transpose([findings[f"source_{name}"] for name in grid.coordinate_names])
    likelihood, mixture = _fitted_in_bands(projection, np.array([*map(grid.position, coordinates)]))
    count, shape = len(mixture.places), (len(coordinates), domain.planes)
    # A band's counts may come out negative, so that faint bands do not raise the sum.
    free = np.concatenate([np.ones(count, bool), mixture.levels > 0])
    step, covariance = likelihood.equations(mixture).solved(
        np.pad(free, (0, count * len(grid.sides)))
    )
    doubts = [uncertain_share(likelihood, mixture, source) for source in range(count)]
    covariance[:count, :count] += np.diag(np.square(doubts * mixture.counts))
    areas = np.array([likelihood.response.area(each) for each in mixture.places])
    for name, gains in (("counts", np.ones(count)), ("fluence", 1 / areas)):
        gains = likelihood.weight * gains
        values = (gains * (mixture.counts + step[:count])).reshape(shape)
        spread = (np.outer(gains, gains) * covariance[:count, :count]).reshape(*shape, *shape)
        errors = np.sqrt(np.einsum("sbsb->sb", spread)), np.sqrt(np.einsum("sbsc->s", spread))
        for end, each, total in (("", values, values.sum(axis=1)), ("_error", *errors)):
            whole = findings[key := f"source_{name}{end}"]
            findings[key] = whole.copy(data=total)
            findings[f"band_{name}{end}"] = (("source", BAND), each, whole.attrs)
    if named := len(projection.backgrounds):
        levels, sigmas = findings["background_level"], findings["background_level_error"]
        levels[:] = likelihood.weight * (mixture.levels[:named] + step[count : count + named])
        sigmas[:] = likelihood.weight * np.sqrt(np.diag(covariance)[count : count + named])
    significance = findings["significance"].expand_dims({BAND: domain.planes}).copy()
    brightness = findings["source_counts" if projection.sensitivity is None else "source_fluence"]
    return findings.assign(significance=significance).isel(source=np.argsort(-brightness.values))


def tied_bands(projection: Projection) -> Projection:
    """As one image, if its planes are bands of a continuum."""
    domain = projection.domain
    if [axis.name for axis in domain.axes] != [BAND]:
        return projection
    spectrum = np.diff(np.power(projection.windows, 1 - SEARCH_INDEX))[:, 0]
    return tie(projection, spectrum[:, None] / spectrum.sum(), Domain(domain.grid))
