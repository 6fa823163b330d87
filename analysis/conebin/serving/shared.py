"""The one thing that visitors share: responses held in memory, read-only."""

import math
import threading
from collections import OrderedDict
from collections.abc import Hashable

import xarray as xr

from conebin.cameras.camera import Camera
from conebin.grids.binning import Binning, load_binning
from conebin.serving import limits
from conebin.support.errors import InputError
from conebin.support.limits import available_memory

_MOST_HELD = 3
_LARGEST_SHARE_OF_FREE_MEMORY = 0.3

_held: OrderedDict[str, xr.Dataset] = OrderedDict()
_loading = threading.Lock()
_asked_for: set[Hashable] = set()


def allow_response(camera: Camera, lines: tuple[float, ...], binning: Binning) -> None:
    """Refuse a response that is too large, or one more once visitors have had their share."""
    limits.require_within(len(lines), limits.MAX_LINES, "lines")
    if len(lines) * _size(binning) > _size(load_binning("fine")):
        raise InputError(
            "This response would be larger than the dashboard's limit, which is one line in fine "
            "bins. Use a smaller --field, a coarser --binning, fewer lines or --response cone."
        )
    recipe = (camera.fingerprint(), lines, repr(binning))
    if recipe not in _asked_for and len(_asked_for) >= limits.MAX_RESPONSES:
        raise InputError(
            f"This dashboard has built its limit of {limits.MAX_RESPONSES} responses. "
            "Use one of those or the cone response, or have it restarted."
        )
    _asked_for.add(recipe)


def _size(binning: Binning) -> int:
    return binning.grid.pixels * math.prod(binning.space.shape)


def shared_response(response: xr.Dataset) -> xr.Dataset:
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
