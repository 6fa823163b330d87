"""The settings of each observation in an observation file, and the projection of binned counts."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from conebin.events.poses import default_frame
from conebin.formats.observations import beside, require_known
from conebin.imaging.responses import required_cosi_response
from conebin.imaging.settings import OPTIONS, Settings
from conebin.responses.backgrounds import add_backgrounds
from conebin.responses.projection import Energies, Framing, Observation, Projection
from conebin.support.errors import InputError, one_of


def _comptel(counts: xr.Dataset, settings: Settings, framing: Framing) -> Projection:
    from conebin.responses.comptel.response import ComptelResponse  # SciPy loads slowly.

    energies = Energies(windows=tuple(counts.attrs["bands"]))
    observation = Observation(counts, settings.frame or "icrs", energies, settings.seed)
    return ComptelResponse(settings.background or ()).project(observation, framing)


def _cosi(counts: xr.Dataset, settings: Settings, framing: Framing) -> Projection:
    response = required_cosi_response(settings)
    kinds = [one_of(k, ("flat", "shuffled"), "background") for k in settings.background or ()]
    counts = counts.assign_attrs(live_time=settings.live_time) if settings.live_time else counts
    energies = response.energies(counts, settings.line, settings.energy)
    frame = framing.grid.frame if framing.grid else settings.frame or counts.attrs["frame"]
    projection = response.project(Observation(counts, frame, energies, settings.seed), framing)
    return add_backgrounds(projection, kinds or response.usual_backgrounds, counts)


RESPONSES = {"comptel": _comptel, "cosi": _cosi}
"""How each instrument that has a reader of binned counts projects them."""

_OWN = [name for name, each in OPTIONS.items() if each.per_observation or name == "line"]


def observations_in(read: Any) -> dict[str, xr.Dataset]:
    """Those of an observation file, by name. A table of events has none."""
    children = read.children if isinstance(read, xr.DataTree) else {}
    return {name: each.to_dataset() for name, each in children.items()}


def usual_frame(read: xr.Dataset) -> str:
    first = next(iter(observations_in(read).values()), read)
    is_binned = first.attrs.get("kind") == "counts"
    return first.attrs.get("frame", "icrs") if is_binned else default_frame(first)


def own_settings(data: xr.Dataset, settings: Settings) -> Settings:
    """The observation's options, and the user's where it gives none."""
    options, folder = dict(data.attrs["options"]), Path(data.attrs["folder"])
    require_known(options, ["events", *_OWN])

    def found(value: Any, name: str) -> Any:
        if isinstance(value, list):
            return [found(each, name) for each in value]
        path = beside(folder, value, name)
        return path if Path(path).suffix or Path(path).exists() else value

    options |= {k: found(v, k) for k, v in options.items() if OPTIONS[k].kind.is_path}
    if options.keys() & {"response", "camera"}:
        options = {"response": None, "camera": None, "arm": None} | options
    # Text is read as it is after a flag, so a range that is open at one end can be given too.
    return replace(settings, **options)


def project_counts(counts: xr.Dataset, settings: Settings, framing: Framing) -> Projection:
    for name in ("binning", *_OWN):
        if name not in counts.attrs["takes"] and getattr(settings, name) is not None:
            raise InputError(
                f"These counts are binned, with a response of their own, so {OPTIONS[name].flag} "
                "does not apply to them. Leave it out."
            )
    return RESPONSES[counts.attrs["instrument"]](counts, settings, framing)
