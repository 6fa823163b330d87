"""The variables that inference adds to the images."""

from conebin.grids.domain import Domain
from conebin.support.schema import Variable


def variables(domain: Domain, units: str = "photons/cm²") -> dict[str, Variable]:
    length = domain.grid.unit
    declared = {
        "source_position_error": Variable("68% radius", length),
        "source_statistical_error": Variable("68% radius without the model's error", length),
        "source_error_major": Variable("semi-major axis of the 68% region", length),
        "source_error_minor": Variable("semi-minor axis of the 68% region", length),
        "source_error_angle": Variable("angle of the major axis, from +δ toward +α", "deg"),
        "source_significance": Variable("significance after the search", "σ"),
        "significance": Variable("significance before the search", "σ"),
        "detectable": Variable("least source that is listed 19 times in 20", units),
        "background": Variable("background"),
        "background_level": Variable("background events", "counts"),
        "background_level_error": Variable("error of the background events", "counts"),
        "unlisted_counts": Variable("events from no listed source or background", "counts"),
        "limit_counts": Variable("95% upper limit", "counts"),
        "limit_fluence": Variable("95% upper limit", units),
        "region_radius": Variable("radius", length),
        "arm": Variable("ARM", "deg"),
        "theta": Variable("θ", "deg"),
        "azimuth": Variable("azimuth of the cone's axis", "deg"),
        "observed": Variable("observed events", "counts"),
        "expected": Variable("expected events", "counts"),
        "residual": Variable("residual", "σ"),
        "azimuth_residual": Variable("residual", "σ"),
        "fit_statistic": Variable("misfit", "σ"),
        "fit_p_value": Variable("p-value of the fit"),
        "aspect": Variable("aspect of the data"),
        "aspect_chi_square": Variable("χ²"),
        "aspect_degrees": Variable("degrees of freedom"),
    }
    for table in ("source", "limit", "region"):
        declared[f"{table}_alpha"] = Variable("longitude", "deg")
        declared[f"{table}_delta"] = Variable("latitude", "deg")
        declared |= {f"{table}_{axis.name}": axis.variable for axis in domain.axes}
        declared |= {f"{table}_{axis}": Variable(axis, "mm") for axis in "xyz"}
    for table in ("source", "region"):
        declared[f"{table}_counts"] = Variable("recorded events", "counts")
        declared[f"{table}_counts_error"] = Variable("error of the events", "counts")
        declared[f"{table}_fluence"] = Variable("fluence", units)
        declared[f"{table}_fluence_error"] = Variable("error of the fluence", units)
    return declared | {f"source_{axis}_error": Variable(f"error of {axis}", "mm") for axis in "xyz"}
