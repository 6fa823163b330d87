"""Open what `save` wrote, or any event file."""

import xarray as xr

from conebin.storage.location import PathOrUrl
from conebin.storage.store import is_store, load_store


def load(path: PathOrUrl) -> xr.Dataset:
    """Open a store or an event file."""
    if is_store(path):
        return load_store(path)
    from conebin.events.read import read_events

    return read_events(path)
