"""Open what `save` wrote, or any event file."""

from pathlib import Path
from typing import Any

import xarray as xr

from conebin.formats.cosipy.response import is_response_file, read_response
from conebin.formats.observations import observation_files, read_observations
from conebin.formats.read import read_events
from conebin.storage.location import locate
from conebin.storage.store import is_store, load_store
from conebin.support.typed import PathOrUrl

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def load(path: PathOrUrl) -> Any:
    """Open events, a response, images or an observation file.

    Parameters
    ----------
    path
        A store or its URL, a NetCDF file that `save` wrote, COSI's response or binned data, or
        any file that `read_events` reads without options. The large variables of a store or a
        response stay on disk until they are needed.

    Returns
    -------
    xarray.Dataset
        In mm, keV, s and degrees. ``attrs["kind"]`` is "events", "response" or "images".
        An observation file gives a DataTree for `reconstruct`, with a child for each observation.

    Examples
    --------
    >>> import conebin as cb
    >>> events = cb.simulate("reference", cb.point(0, 0), events=500, seed=1)
    >>> cb.save(events, "events.zarr")
    >>> cb.load("events.zarr").identical(events)
    True
    """
    if files := observation_files(path):
        return read_observations(files)
    saved = load_saved(path)
    return read_events(path) if saved is None else saved


def load_saved(path: PathOrUrl) -> xr.Dataset | None:
    """A store, or a file of images or a response. None for what `read_events` is for."""
    if is_store(path):
        return load_store(path)
    file = Path(locate(path))
    if not _is_hdf5(file):
        return None
    if is_response_file(file):
        return read_response(file)
    from conebin.formats.netcdf import read_netcdf, recorded_attrs

    attrs = recorded_attrs(file)
    return None if attrs is None or attrs["kind"] == "events" else read_netcdf(file, attrs)


def _is_hdf5(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
