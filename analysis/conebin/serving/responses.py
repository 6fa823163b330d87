"""The one thing that visitors share: responses held in memory, read-only."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from functools import lru_cache

import xarray as xr

from conebin.cameras.camera import Camera
from conebin.cameras.load import camera_from_toml
from conebin.grids.binning import Binning, load_binning
from conebin.imaging.responses import cached_response
from conebin.serving import limits
from conebin.support.errors import InputError
from conebin.support.limits import available_memory

_MOST_HELD = 3
_LARGEST_SHARE_OF_FREE_MEMORY = 0.3

_held: OrderedDict[str, xr.Dataset] = OrderedDict()
_loading = threading.Lock()
_asked_for: set[Hashable] = set()


def cube_of(camera: Camera, lines: tuple[float, ...], binning: Binning) -> xr.Dataset:
    """The camera's response, unless it is too large."""
    limits.require_within(len(lines), limits.MAX_LINES, "lines")
    size, most = (each.grid.pixels * each.space.bins for each in (binning, load_binning("fine")))
    if len(lines) * size > most:
        raise InputError(
            "This response would be larger than the dashboard's limit, which is one line in fine "
            "bins. Use a smaller --field, a coarser --binning, fewer lines or --response cone."
        )
    count((camera.fingerprint(), lines, repr(binning)))
    return _cached(camera.to_toml(), lines, binning)


def count(recipe: Hashable) -> None:
    """Refuse a new response once visitors have had their share."""
    if recipe not in _asked_for and len(_asked_for) >= limits.MAX_RESPONSES:
        raise InputError(
            f"This dashboard has built its limit of {limits.MAX_RESPONSES} responses. "
            "Use one of those or the cone response, or have it restarted."
        )
    _asked_for.add(recipe)


@lru_cache(maxsize=_MOST_HELD)
def _cached(camera: str, lines: tuple[float, ...], binning: Binning) -> xr.Dataset:
    """Opening a store takes as long as a fit, so all visitors' runs open it once."""
    return shared(cached_response(camera_from_toml(camera), line=lines, binning=binning))


def shared(response: xr.Dataset) -> xr.Dataset:
    """The process's one copy of a stored response. One too large for memory stays on disk."""
    cube = response["probability"]
    if cube.chunks is None:
        return response
    key = cube.data.name  # A store names its arrays after their content.
    with _loading:
        if key not in _held:
            if cube.nbytes > _LARGEST_SHARE_OF_FREE_MEMORY * available_memory():
                return response
            _held[key] = response.compute()
            _held[key]["probability"].values.flags.writeable = False
        _held.move_to_end(key)
        while len(_held) > _MOST_HELD:
            _held.popitem(last=False)
        return _held[key].assign_attrs(response.attrs)
