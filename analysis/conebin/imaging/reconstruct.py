"""The main job: from events to images."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.cameras.load import CameraLike
from conebin.estimation.methods import check_settings
from conebin.grids.binning import BinningLike
from conebin.imaging.edge import warn_if_on_edge
from conebin.imaging.images import assemble_images
from conebin.imaging.prepare import BackgroundLike, prepare
from conebin.imaging.responses import ResponseLike
from conebin.imaging.solve import BACK_PROJECTION, DEFAULT_METHODS, parse_methods, solve
from conebin.inference.infer import DEFAULT_THRESHOLD, infer
from conebin.inference.requests import check_requests
from conebin.physics.lines import Lines
from conebin.responses.cone.field import Field
from conebin.support.errors import checked_seed
from conebin.support.typed import Span


def reconstruct(
    events: xr.Dataset,
    response: ResponseLike | None = None,
    *,
    camera: CameraLike | None = None,
    methods: str | Iterable[str] = DEFAULT_METHODS,
    beta: float = 0.0,
    tolerance: float | None = None,
    line: Lines | None = None,
    energy: Span | None = None,
    frame: str | None = None,
    centre: Sequence[float] | None = None,
    field: Field = None,
    binning: BinningLike | None = None,
    arm: float | None = None,
    volume: Sequence[Any] | None = None,
    voxels: Sequence[int] | None = None,
    background: BackgroundLike | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    upper_limits: Sequence[Sequence[float]] = (),
    regions: Sequence[Sequence[float]] = (),
    engine: str = "auto",
    seed: int = 0,
) -> xr.Dataset:
    """Estimate the sky by several methods, and list its sources.

    Only the events are needed. What is chosen for them is logged by the ``conebin`` logger.

    Parameters
    ----------
    events
        From `read_events`, `select_events` or `simulate`.
    response
        From `build_response`, or the path of its store, or "cone" for the response that needs no
        model of the camera and gives images in counts. By default, that of `camera` or of the
        camera that the events record, and otherwise "cone".
    camera
        A camera, its name or its TOML file. Its response is built once and kept in the cache.
    methods
        Any of "mle", "map", "back-projection", "em", "accelerated-em" and "smooth".
    beta
        The prior of "map": 0 makes a sparse image, and 1 is flat.
    tolerance
        The optimality gap in nats at which "mle" stops, 0.001 by default. Without "mle" among
        the methods, the change in one step at which "em", "accelerated-em" and "map" stop.
    line
        An energy in keV or an isotope, or several. By default, the line that the events record,
        and otherwise their strongest.
    energy
        The range of E₁ + E₂ to keep, in keV. By default, two FWHM each side of the line.
    frame
        "camera", "icrs" or "galactic". By default "icrs" if the events have pointing.
    centre, field
        The image's centre in `frame`, and its full width or (width, height), in degrees.
        `field` may also be "all-sky".
    binning
        The bins of a camera's response: "paper", "fine", a TOML file, or its content as a
        dictionary, such as ``{"image": {"pixels": 15, "field": 24}}``.
    arm
        The camera's ARM FWHM in degrees, for the cone response. By default it is fitted to the
        sources as if they were points, so extended emission needs it.
    volume, voxels
        Image the near field in a box, ``((x0, x1), (y0, y1), (z0, z1))`` in mm, with so many
        voxels along each axis. One number in place of a pair makes it a plane.
    background
        Fitted together with the sky: "flat", "shuffled", "sidebands", the events of an
        off-source run, or a list of these.
    threshold
        The significance that a listed source must reach, in σ after allowing for the search.
    upper_limits
        Positions, (α, δ) in degrees or (x, y, z) in mm, at which to give a 95% upper limit.
    regions
        Positions followed by a radius, within which to give the total and its error.
    engine
        Where the response is held: "memory", "dask", or "auto" to choose by its size.
    seed
        The seed of the random numbers.

    Returns
    -------
    xarray.Dataset
        ``intensity(method, alpha, delta)`` in photons/cm² a pixel, ``counts``, each method's
        convergence, and the sources, which `source_table` gives as a table.

    Examples
    --------
    >>> import conebin as cb
    >>> events = cb.simulate("reference", cb.point(8, -5), events=2000, seed=1)
    >>> mle = cb.reconstruct(events, "cone").sel({"method": "mle"})
    >>> round(float(mle.peak_alpha)), round(float(mle.peak_delta))
    (8, -5)
    >>> bool(mle.optimality_gap < 0.001)
    True
    """
    methods, seed = parse_methods(methods), checked_seed(seed)
    check_settings(beta, tolerance)
    check_requests(threshold, upper_limits, regions, in_volume=volume is not None)
    choices: dict[str, Any] = {
        "camera": camera,
        "line": line,
        "energy": energy,
        "frame": frame,
        "centre": centre,
        "field": field,
        "binning": binning,
        "arm": arm,
        "volume": volume,
        "voxels": voxels,
        "background": background,
        "engine": engine,
        "seed": seed,
    }
    model = prepare(events, response, **choices)

    estimates = {}
    for method in methods:
        # A gap in nats and a change in one step are too far apart in size to share a number.
        own_tolerance = tolerance if method == "mle" or "mle" not in methods else None
        estimates[method] = solve(model, method, beta=beta, tolerance=own_tolerance, seed=seed)

    if fitted := [each for method, each in estimates.items() if method != BACK_PROJECTION]:
        warn_if_on_edge(model, fitted[0].share)
    findings = infer(
        model, threshold=threshold, upper_limits=upper_limits, regions=regions, seed=seed
    )
    settings = {"response": response, **choices, "beta": beta, "tolerance": tolerance}
    recorded = {name: _recorded(value) for name, value in settings.items() if value is not None}
    return assemble_images(model, estimates, recorded, findings)


def _recorded(setting: Any) -> Any:
    """A setting as plain values, for the store's attributes."""
    if isinstance(setting, xr.Dataset):
        return {
            key: setting.attrs[key]
            for key in ("kind", "inputs", "method", "camera", "seeds")
            if key in setting.attrs
        }
    if isinstance(setting, Camera):
        return setting.to_toml()
    if isinstance(setting, np.ndarray | np.generic):
        return setting.tolist()
    if isinstance(setting, Mapping):
        return {key: _recorded(each) for key, each in setting.items()}
    if isinstance(setting, list | tuple):
        return [_recorded(each) for each in setting]
    if isinstance(setting, os.PathLike):
        return os.fspath(setting)
    return setting if isinstance(setting, str | int | float | None) else repr(setting)
