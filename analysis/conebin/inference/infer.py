"""Sources, backgrounds, errors and goodness of fit, from a model."""

from typing import Any

import numpy as np
import xarray as xr

from conebin.grids.volume import Volume
from conebin.inference.fitter import Fitter
from conebin.inference.goodness import Goodness, goodness_of_fit
from conebin.inference.mixture import Mixture
from conebin.inference.notes import notes
from conebin.inference.point_response import Place
from conebin.inference.regions import Total, region_total
from conebin.inference.requests import Requests, check_requests
from conebin.inference.result import Result, final_fit, place_columns, source_columns
from conebin.inference.search import Found, Search
from conebin.inference.upper_limits import upper_limit
from conebin.inference.variables import variables
from conebin.responses.projection import Model
from conebin.support.arrays import Vector
from conebin.support.schema import label

DEFAULT_THRESHOLD = 4.0

Variables = dict[str, Any]


def infer(
    model: Model,
    *,
    threshold: float = DEFAULT_THRESHOLD,
    upper_limits: Requests = (),
    regions: Requests = (),
    seed: int = 0,
) -> xr.Dataset:
    """The variables of `inference.variables`, to be merged into the images."""
    check_requests(threshold, upper_limits, regions, isinstance(model.grid, Volume))
    fitter = Fitter(model)
    limit_positions = [fitter.space.position(each) for each in upper_limits]
    circles = [(fitter.space.position(each[:-1]), each[-1]) for each in regions]

    found = Search(fitter, threshold, seed).run()
    result = final_fit(fitter, found.mixture)
    mixture, found = result.mixture, found.refitted(fitter, result.mixture)
    fit = goodness_of_fit(fitter.cross_fit, mixture) if fitter.cross_fit else None
    findings = xr.Dataset(
        _sources(fitter, result, found)
        | _significance_map(fitter, found)
        | _backgrounds(fitter, result)
        | (_goodness(fitter, fit) if fit else {})
        | (_limits(fitter, mixture, limit_positions) if limit_positions else {})
        | (_regions(fitter, mixture, circles) if circles else {})
    )
    remarks = notes(fitter, mixture, found.scatter, fit)
    if any(np.isnan(findings.get(name, 0)).any() for name in ("limit_counts", "region_counts")):
        remarks.append("Limits and regions outside the image have no value.")
    findings.attrs.update(notes=remarks, extended=bool(mixture.blobs), threshold=float(threshold))
    return label(findings, variables(fitter.space.unit))


def _table(name: str, columns: dict[str, Any]) -> Variables:
    return {f"{name}_{key}": (name, np.array(values, float)) for key, values in columns.items()}


def _sources(fitter: Fitter, result: Result, found: Found) -> Variables:
    columns = source_columns(fitter, result)
    columns["significance"] = np.array([each.overall(found.scatter) for each in found.evidence])
    order = np.argsort(-columns["counts" if fitter.model.sensitivity is None else "fluence"])
    return _table("source", {key: values[order] for key, values in columns.items()})


def _significance_map(fitter: Fitter, found: Found) -> Variables:
    """What the fit leaves over, with each source put back as a spot of its own significance."""
    model, space = fitter.model, fitter.space
    values = found.excess.reshape(model.planes, -1)
    spots = np.zeros_like(values)
    for place, evidence in zip(found.mixture.places, found.evidence, strict=True):
        squares = space.distances(place.position, space.points) ** 2
        bell = np.exp((squares.min() - squares) / fitter.response.resolution(place) ** 2 / 2)
        spots[place.plane] = np.maximum(spots[place.plane], evidence.local * bell)
    dims = ("line", *model.grid.dims)[-len(model.sky_shape) :]
    return {"significance": (dims, ((values + spots) / found.scatter).reshape(model.sky_shape))}


def _backgrounds(fitter: Fitter, result: Result) -> Variables:
    mixture = result.mixture
    named = np.array([bool(each.name) for each in mixture.components], bool)
    levels = fitter.weight * mixture.levels
    errors = fitter.weight * result.errors[len(mixture.places) :]
    columns = {"level": levels[named], "level_error": errors[named]} if named.any() else {}
    return _table("background", columns) | {"unlisted_counts": levels[~named].sum()}


def _goodness(fitter: Fitter, fit: Goodness) -> Variables:
    chi_squares, degrees = zip(*fit.aspects.values(), strict=True)
    by_theta, by_azimuth = ("arm", "theta"), ("arm", "azimuth")
    observed, expected, residual = fit.tables[by_theta]
    return _table("aspect", {"chi_square": chi_squares, "degrees": degrees}) | {
        **fit.coords,
        "aspect": np.array(list(fit.aspects), dtype=object),
        "fit_statistic": fit.statistic,
        "fit_p_value": np.exp(fit.log_p_value),
        "observed": (by_theta, fitter.weight * observed),
        "expected": (by_theta, fitter.weight * expected),
        "residual": (by_theta, residual),
        "azimuth_residual": (by_azimuth, fit.tables[by_azimuth][2]),
    }


def _limits(fitter: Fitter, mixture: Mixture, positions: list[Vector]) -> Variables:
    places = [Place(plane, each) for each in positions for plane in range(fitter.model.planes)]
    counts, areas = np.full((2, len(places)), np.nan)
    for row, place in enumerate(places):
        if fitter.response.reaches(place):
            counts[row] = fitter.weight * upper_limit(fitter, mixture, place)
            areas[row] = fitter.response.area(place)
    columns = {"counts": counts, "fluence": counts / areas}
    return _table("limit", place_columns(fitter, places) | columns)


def _regions(fitter: Fitter, mixture: Mixture, circles: list[tuple[Vector, float]]) -> Variables:
    planes = range(fitter.model.planes)
    rows = [(Place(plane, position), radius) for position, radius in circles for plane in planes]
    totals = fitter.weight * np.array([region_total(fitter, mixture, *row) for row in rows])
    places, radii = zip(*rows, strict=True)
    columns = {"radius": radii, **dict(zip(Total._fields, totals.T, strict=True))}
    return _table("region", place_columns(fitter, places) | columns)
