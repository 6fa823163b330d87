"""The one thing that visitors share: responses held in memory, read-only."""

import threading
from collections import OrderedDict
from collections.abc import Hashable

import xarray as xr

from conebin.serving import limits
from conebin.support.errors import InputError
from conebin.support.limits import available_memory

_MOST_HELD = 3
_LARGEST_SHARE_OF_FREE_MEMORY = 0.3

_held: OrderedDict[str, xr.Dataset] = OrderedDict()
_loading = threading.Lock()
_asked_for: set[Hashable] = set()


def count_response(recipe: Hashable) -> None:
    """Refuse one more camera's response once visitors have had their share of the disk."""
    if recipe not in _asked_for and len(_asked_for) >= limits.MAX_RESPONSES:
        raise InputError(
            f"This dashboard has built its limit of {limits.MAX_RESPONSES} responses. "
            "Use one of those or the cone response, or have it restarted."
        )
    _asked_for.add(recipe)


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
