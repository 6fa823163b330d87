"""Sources, backgrounds, errors and goodness of fit, from a projection."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from conebin.formats.findings import BAD_FIT
from conebin.inference.detectable import detectable_counts
from conebin.inference.goodness import Goodness
from conebin.inference.joint import likelihood_of
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.notes import ambiguities, notes, on_edge
from conebin.inference.regions import Total, region_total
from conebin.inference.requests import Requests
from conebin.inference.result import MeasuredSky, final_fit, place_columns, source_columns
from conebin.inference.search import DEFAULT_THRESHOLD, Detections, Search
from conebin.inference.survey import find_clear_sources
from conebin.inference.upper_limits import upper_limit
from conebin.inference.variables import variables
from conebin.responses.components import Place
from conebin.responses.projection import Examination, Projection
from conebin.support.arrays import Vector
from conebin.support.errors import warn
from conebin.support.schema import label

Variables = dict[str, Any]


class FittedSky(NamedTuple):
    found: Detections
    result: MeasuredSky
    fit: Goodness | None
    examination: Examination
    remarks: list[str]


def fit_sky(likelihood: Likelihood, threshold: float) -> FittedSky:
    """Find and fit the sources, judge the fit, and warn of what is wrong with it."""
    found = Search(likelihood, threshold).run()
    result = final_fit(likelihood, found.mixture)
    mixture, found = result.mixture, found.refitted(likelihood, result.mixture)
    fit = likelihood.goodness(mixture)
    examination = likelihood.projection.examination(
        find_clear_sources, suspect=_is_suspect(likelihood, mixture, fit)
    )
    if not fit and examination.aspects:
        fit = Goodness(examination.aspects, {}, {})
    remarks = examination.causes + ambiguities(likelihood, examination)
    for remark in remarks:
        warn(remark)
    remarks += notes(likelihood, mixture, found.scatter, fit)
    return FittedSky(found, result, fit, examination, remarks)


def infer(
    projection: Projection,
    *,
    threshold: float = DEFAULT_THRESHOLD,
    upper_limits: Requests = (),
    regions: Requests = (),
) -> xr.Dataset:
    """The variables of `inference.variables`, to be merged into the images."""
    likelihood = likelihood_of(projection)
    limit_positions = [likelihood.grid.position(each) for each in upper_limits]
    circles = [(likelihood.grid.position(each[:-1]), each[-1]) for each in regions]

    found, result, fit, examination, remarks = fit_sky(likelihood, threshold)
    mixture = result.mixture
    findings = xr.Dataset(
        _sources(likelihood, result, found, examination)
        | _significance_map(likelihood, found)
        | _detectable(likelihood, mixture, threshold)
        | _backgrounds(likelihood, result)
        | (_goodness(likelihood, fit) if fit else {})
        | (_limits(likelihood, mixture, limit_positions) if limit_positions else {})
        | (_regions(likelihood, mixture, circles) if circles else {})
    )
    if any(np.isnan(findings.get(name, 0)).any() for name in ("limit_counts", "region_counts")):
        remarks.append("Limits and regions outside the image have no value.")
    findings.attrs.update(notes=remarks, extended=bool(mixture.blobs), threshold=float(threshold))
    return label(findings, variables(projection.domain, projection.units))


def _is_suspect(likelihood: Likelihood, mixture: Mixture, fit: Goodness | None) -> bool:
    """Whether the sky found could be the doing of one of the usual faults."""
    if any(on_edge(likelihood, place) for place in mixture.places):
        return True
    if not fit:
        return len(mixture.places) not in (1, 2) or bool(mixture.blobs)
    if fit.log_p_value < np.log(BAD_FIT):
        return True
    # A second source's cones would pass for a fault of the first.
    is_alone = len(mixture.places) == 1
    return is_alone and likelihood.projection.hides_a_fault(mixture.places[0].position)


def _table(name: str, columns: dict[str, Any]) -> Variables:
    return {f"{name}_{key}": (name, np.asarray(values)) for key, values in columns.items()}


def _sources(
    likelihood: Likelihood, result: MeasuredSky, found: Detections, examination: Examination
) -> Variables:
    columns = source_columns(likelihood, result, examination)
    # Classes that disagree on the background under a source make it that much less sure.
    scatters = np.maximum(found.scatter, columns.pop("doubt"))
    pairs = zip(found.evidence, scatters, strict=True)
    columns["significance"] = np.array([each.overall(scatter) for each, scatter in pairs])
    order = np.argsort(
        -columns["counts" if likelihood.projection.sensitivity is None else "fluence"]
    )
    return _table("source", {key: values[order] for key, values in columns.items()})


def _significance_map(likelihood: Likelihood, found: Detections) -> Variables:
    """What the fit leaves over, with each source put back as a spot of its own significance."""
    projection, grid = likelihood.projection, likelihood.grid
    values = found.excess.reshape(projection.domain.planes, -1)
    spots = np.zeros_like(values)
    for place, evidence in zip(found.mixture.places, found.evidence, strict=True):
        squares = grid.distances(place.position, likelihood.points) ** 2
        bell = np.exp((squares.min() - squares) / likelihood.response.resolution(place) ** 2 / 2)
        spots[place.plane] = np.maximum(spots[place.plane], evidence.local * bell)
    domain = projection.domain
    return {"significance": (domain.dims, ((values + spots) / found.scatter).reshape(domain.shape))}


def _detectable(likelihood: Likelihood, mixture: Mixture, threshold: float) -> Variables:
    """For a survey, which must say what it could have missed."""
    domain, sensitivity = likelihood.projection.domain, likelihood.projection.sensitivity
    if sensitivity is None or "path" not in likelihood.projection.events.attrs:
        return {}
    counts = detectable_counts(likelihood, mixture, threshold)
    values = counts / np.where(sensitivity > 0, sensitivity, np.nan)
    return {"detectable": (domain.dims, values.reshape(domain.shape))}


def _backgrounds(likelihood: Likelihood, result: MeasuredSky) -> Variables:
    mixture = result.mixture
    named = np.array([bool(each.name) for each in mixture.components], bool)
    levels = likelihood.weight * mixture.levels
    errors = likelihood.weight * result.errors[len(mixture.places) :]
    rough = np.array([each.is_rough for each in mixture.components], bool)
    unlisted = levels[~named].sum()
    if rough.any():  # It trades events with the broad components, so only what is left is known.
        left = likelihood.weight * (likelihood.observed.sum() - mixture.counts.sum())
        unlisted = max(left - levels[named & ~rough].sum(), 0.0)
        levels[rough] = errors[rough] = np.nan
    columns = {"level": levels[named], "level_error": errors[named]} if named.any() else {}
    return _table("background", columns) | {"unlisted_counts": unlisted}


def _goodness(likelihood: Likelihood, fit: Goodness) -> Variables:
    chi_squares, degrees = zip(*fit.aspects.values(), strict=True)
    variables = _table("aspect", {"chi_square": chi_squares, "degrees": np.array(degrees, float)})
    variables |= {
        "aspect": np.array(list(fit.aspects), dtype=object),
        "fit_statistic": fit.statistic,
        "fit_p_value": np.exp(fit.log_p_value),
    }
    if not fit.tables:
        return variables
    by_theta, by_azimuth = ("arm", "theta"), ("arm", "azimuth")
    observed, expected, residual = fit.tables[by_theta]
    return variables | {
        **fit.coords,
        "observed": (by_theta, likelihood.weight * observed),
        "expected": (by_theta, likelihood.weight * expected),
        "residual": (by_theta, residual),
        "azimuth_residual": (by_azimuth, fit.tables[by_azimuth][2]),
    }


def _limits(likelihood: Likelihood, mixture: Mixture, positions: list[Vector]) -> Variables:
    places = [
        Place(plane, each)
        for each in positions
        for plane in range(likelihood.projection.domain.planes)
    ]
    counts, areas = np.full((2, len(places)), np.nan)
    for row, place in enumerate(places):
        if likelihood.response.reaches(place):
            counts[row] = likelihood.weight * upper_limit(likelihood, mixture, place)
            areas[row] = likelihood.response.area(place)
    columns = {"counts": counts, "fluence": counts / areas}
    return _table("limit", place_columns(likelihood, places) | columns)


def _regions(
    likelihood: Likelihood, mixture: Mixture, circles: list[tuple[Vector, float]]
) -> Variables:
    planes = range(likelihood.projection.domain.planes)
    rows = [(Place(plane, position), radius) for position, radius in circles for plane in planes]
    totals = likelihood.weight * np.array([region_total(likelihood, mixture, *row) for row in rows])
    places, radii = zip(*rows, strict=True)
    columns = {"radius": np.array(radii, float), **dict(zip(Total._fields, totals.T, strict=True))}
    return _table("region", place_columns(likelihood, places) | columns)
