"""The main job: from events to images."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

import xarray as xr

from conebin.imaging.pipeline import Pipeline
from conebin.imaging.settings import OPTIONS, Settings
from conebin.support.errors import did_you_mean
from conebin.support.schema import require_kind

Function = TypeVar("Function", bound=Callable[..., Any])

# The other stages have functions of their own: `read_events` and `select_events`.
KEYWORDS = [name for name, each in OPTIONS.items() if each.stage not in ("read", "select")]


def with_options(function: Function) -> Function:
    """Spell out a function's `**options`, in its signature and at {options} in its docstring."""
    signature = inspect.signature(function)
    *named, _ = signature.parameters.values()
    named += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=OPTIONS[name].default)
        for name in KEYWORDS
        if name not in signature.parameters
    ]
    function.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    entries = (f"{name}\n{_described(name)}" for name in KEYWORDS)
    text = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = text.replace("{options}", "\n".join(entries))
    return function


def _described(name: str) -> str:
    option = OPTIONS[name]
    text = option.help + " A list gives several." * option.repeated
    text += f" Default: {option.usual}." * bool(option.usual)
    return textwrap.indent(textwrap.fill(text, 92), "    ")


@with_options
def reconstruct(events: xr.Dataset, response: Any = None, **options: Any) -> xr.Dataset:
    """Estimate the sky by several methods, and list its sources.

    Only the events are needed. What is chosen for them is logged by the ``conebin`` logger.
    A range is ``(low, high)``, with None for an open end, and a position is ``(α, δ)`` or
    ``(x, y, z)``. astropy's Quantities and SkyCoords are accepted, and a response, a camera, a
    binning or an off-source run may be an object or its file.

    Parameters
    ----------
    events
        From `read_events`, `select_events` or `simulate`.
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
    if unknown := [name for name in options if name not in KEYWORDS]:
        raise TypeError(
            f"reconstruct() got an unexpected keyword argument {unknown[0]!r}. "
            + did_you_mean(unknown[0], KEYWORDS)
        )
    settings = Settings(response=response, **options)
    require_kind(events, "events")
    return Pipeline().images(events, settings)
