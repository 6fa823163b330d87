"""Write a dataset in the format that the file's name asks for."""

import xarray as xr

from conebin.storage.location import PathOrUrl
from conebin.storage.store import save_store


def save(dataset: xr.Dataset, path: PathOrUrl, *, overwrite: bool = False) -> None:
    """Write events, a response or images."""
    save_store(dataset, path, overwrite=overwrite)
