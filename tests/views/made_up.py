"""Images datasets with blobs at chosen places, so that tests of drawing need no solver."""

import numpy as np
import xarray as xr

from conebin.grids.directions import separation, to_vector
from conebin.grids.domain import Domain
from conebin.grids.sky import ImageGrid
from conebin.support.schema import Variable, label

WIDTHS = {"mle": 1.0, "map": 0.6, "back-projection": 5.0, "smooth": 2.0, "em": 1.2}


def made_up_images(
    grid=None,
    peaks=((8, -5), (-14, 12)),
    methods=("mle", "map", "back-projection"),
    lines=(),
    axes=(),
):
    """The first peak is twice as bright as the rest. With axes, each plane has one peak."""
    grid = grid or ImageGrid()
    domain = Domain(grid, axes) if axes else Domain.of_lines(grid, lines)
    is_sky = grid.unit == "deg"
    points = grid.points()
    distances = (
        np.array(
            [
                separation(points, to_vector(*peak))
                if is_sky
                else np.linalg.norm(points - peak, axis=1)
                for peak in peaks
            ]
        ).reshape(len(peaks), *grid.shape)
        / grid.cell_width
    )
    fluxes = np.array([4000.0] + [2000.0] * (len(peaks) - 1))
    blobs = np.array([np.exp(-((distances / WIDTHS[method]) ** 2) / 2) for method in methods])
    blobs = np.einsum("mp...,p->mp...", blobs, fluxes)
    blobs = blobs.reshape(len(methods), *domain.shape) if domain.axes else blobs.sum(1)
    intensity = xr.Variable(("method", *domain.dims), blobs, {"units": "photons/cm²"})

    step = np.arange(1.0, 21.0)
    iterates = np.array([1 if method != "back-projection" else np.nan for method in methods])
    certifies = np.array([1 if method in ("mle", "em") else np.nan for method in methods])
    history = {
        "iteration": np.outer(iterates, step),
        "seconds": np.outer(iterates, step / 100),
        "log_likelihood": -1e6
        - np.outer(iterates, 1e4 / step**4)
        - 9 * np.isnan(certifies)[:, None],
        "gap": np.outer(certifies, 1e5 / step**6),
    }
    variables = {f"history_{name}": (("method", "step"), rows) for name, rows in history.items()}
    variables |= {
        "seconds": ("method", np.full(len(methods), 0.2)),
        "iterations": ("method", 20 * iterates),
        "converged": ("method", np.ones(len(methods), bool)),
        "log_likelihood": ("method", history["log_likelihood"][:, -1]),
        "optimality_gap": ("method", history["gap"][:, -1]),
        "positive_pixels": ("method", np.full(len(methods), 98)),
    }
    for dim, position in zip(grid.coordinate_names, peaks[0], strict=True):
        variables[f"peak_{dim}"] = ("method", np.full(len(methods), float(position)))
    attrs = {
        "kind": "images",
        "arm_fwhm": 2.6,
        "response": "monte-carlo",
        "line": list(lines) or [661.657],
        "events": {"read": 108_557, "used": 91_000, "dropped": {"outside the bins": 17_557}},
        **grid.attrs(),
    }
    if is_sky:
        attrs["sky"] = [
            {"shape": "point", "alpha": alpha, "delta": delta, "flux": flux, "line": line}
            for (alpha, delta), flux, line in zip(
                peaks, fluxes.tolist(), lines or [None] * len(peaks), strict=True
            )
        ]
    images = xr.Dataset({"intensity": intensity, **variables}, domain.coords(), attrs)
    return images.assign_coords(method=list(methods))


def with_findings(images, p_value=0.4):
    """The images with a source at their peak, a background, a limit, a region and residuals."""
    is_sky = "peak_alpha" in images
    dims = ("alpha", "delta") if is_sky else "xyz"
    peak = {dim: float(images[f"peak_{dim}"][0]) for dim in dims}
    source = {"position_error": 1.5, "counts": 1234.5, "counts_error": 41.0, "significance": 28.4}
    source |= {"fluence": 890.12, "fluence_error": 3.3}
    source |= {"error_major": 3.0, "error_minor": 1.0, "error_angle": 90.0} if is_sky else {}
    tables = {
        "source": peak | source,
        "limit": {dim: at - 9 for dim, at in peak.items()} | {"counts": 17.2, "fluence": np.nan},
        "region": peak | {"radius": 6.0, "counts": 1300.0, "counts_error": 120.0},
        "background": {"level": 9100.0, "level_error": 130.0},
    }
    variables = {
        f"{table}_{name}": (table, [value])
        for table, columns in tables.items()
        for name, value in columns.items()
    }
    arm, noise = np.linspace(-10, 10, 21), np.random.default_rng(1).normal(size=(21, 12))
    expected = np.outer(3000 / (1 + arm**2), np.ones(12))
    variables |= {
        "significance": np.sqrt(images["intensity"].isel(method=0, drop=True)).variable,
        "expected": (("arm", "theta"), expected),
        "observed": (("arm", "theta"), expected + noise * np.sqrt(expected)),
        "residual": (("arm", "theta"), noise),
        "azimuth_residual": (("arm", "azimuth"), noise[::-1]),
        "fit_statistic": 0.3,
        "fit_p_value": p_value,
    }
    coords = {"arm": arm, "theta": np.arange(5, 125, 10), "azimuth": np.arange(-165, 180, 30)}
    found = images.assign(variables).assign_coords(**coords, background=["shuffled"])
    labels = {
        "source_position_error": Variable("68% radius", "deg" if is_sky else "mm"),
        "source_significance": Variable("significance after the search", "σ"),
    }
    return label(found, labels).assign_attrs(threshold=4.0, notes=[])
