"""The main job: from events to images."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any

import xarray as xr

from conebin.formats.observations import observation_files
from conebin.imaging.observations import observations_in
from conebin.imaging.pipeline import Pipeline
from conebin.imaging.settings import OPTIONS, Settings, option_names
from conebin.support.schema import require_kind

Function = Callable[..., xr.Dataset]


def with_options(*stages: str) -> Callable[[Function], Function]:
    """A function's `**options` are those of `stages`: in its signature, and at {options}."""
    names = option_names(*stages)

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *named, _ = signature.parameters.values()
        named += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=OPTIONS[name].default)
            for name in names
            if name not in signature.parameters
        ]
        signature = signature.replace(parameters=named)

        @functools.wraps(function)
        def checked(*args: Any, **options: Any) -> xr.Dataset:
            signature.bind(*args, **options)
            return function(*args, **options)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        entries = "\n".join(map(_entry, names))
        checked.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", entries)
        return checked

    return decorate


def _entry(name: str) -> str:
    option = OPTIONS[name]
    text = option.help + " A list gives several." * option.repeated
    text += f" Default: {option.usual}." * bool(option.usual)
    return f"{name}\n" + textwrap.indent(textwrap.fill(text, 92), "    ")


@with_options("project", "solve", "infer")  # `read_events` and `select_events` take the others.
def reconstruct(events: Any, response: Any = None, **options: Any) -> xr.Dataset:
    """Estimate the sky by several methods, and list its sources.

    Only the events are needed. What is chosen for them is logged by the ``conebin`` logger.
    A range is ``(low, high)``, with None for an open end, and a position is ``(α, δ)`` or
    ``(x, y, z)``. astropy's Quantities and SkyCoords are accepted, and a response, a camera, a
    binning or an off-source run may be an object or its file.

    Parameters
    ----------
    events
        From `read_events`, `select_events` or `simulate`. Or an observation file, by its path or
        from `load`, whose observations are fitted jointly.
    {options}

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
    settings = Settings(response=response, **options)
    if not (observations_in(events) or observation_files(events)):
        require_kind(events, "events")
    return Pipeline().images(events, settings)
