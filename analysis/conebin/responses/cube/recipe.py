"""Short names for everything that decides a response, to cache it and resume it by."""

import hashlib
from typing import Any

import xarray as xr

from conebin.storage.cache import KEY_LENGTH
from conebin.storage.header import FORMAT_VERSION, to_json
from conebin.support.version import __version__

# Raise this with any change to the transport, its tables or the binning that alters a response.
PHYSICS_VERSION = 2


def digest(*ingredients: Any) -> str:
    """A hash of JSON values, together with the versions of conebin and of its physics."""
    text = to_json([__version__, FORMAT_VERSION, PHYSICS_VERSION, *ingredients], sort_keys=True)
    return hashlib.sha256(text).hexdigest()[:KEY_LENGTH]


def fingerprint(response: xr.Dataset | None) -> str | None:
    """Tells responses apart without reading their cubes: no two tallies have the same sums."""
    if response is None:
        return None
    return digest(response.attrs, response["sensitivity"].values, response["exposure"].values)
