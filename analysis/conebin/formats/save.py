"""Write a dataset in the format that the file's name asks for."""

import logging
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from conebin.formats.findings import source_list
from conebin.formats.ogip import companions
from conebin.formats.originals import keep_original
from conebin.formats.writers import OGIP, STORE, check_format, writer
from conebin.storage.destination import check_destination, staged_file
from conebin.storage.location import locate
from conebin.storage.store import save_store
from conebin.support.errors import InputError
from conebin.support.parallel import reporting_closed_client
from conebin.support.schema import KINDS
from conebin.support.typed import PathOrUrl

logger = logging.getLogger(__name__)


@reporting_closed_client()
def save(
    dataset: xr.Dataset, path: PathOrUrl, *, sources: bool = False, overwrite: bool = False
) -> None:
    """Write events, a response, images or a measurement. The file appears whole or not at all.

    Parameters
    ----------
    dataset
        Events and responses that are still on disk are written a piece at a time.
    path
        Its ending chooses the format. ``.zarr`` (a store, also at a URL) and ``.nc`` (NetCDF)
        keep all of any dataset. Events and images also go to ``.fits``, ``.csv``, ``.csv.gz``
        and ``.parquet``; events to MEGAlib's ``.tra`` and ``.tra.gz``; and images to a figure
        (``.png``, ``.pdf``, ``.svg``) or an offline page (``.html``). A measurement goes to a
        figure, a page, CSV or Parquet, and to OGIP's ``.pha``, with a background and a response
        beside it. Values are in mm, keV, s and degrees, except that .tra has lengths in cm.
    sources
        Write the images' source list, as a CSV, Parquet or FITS table, in place of their pixels.
    overwrite
        Replace an existing file or store, unless the dataset's events were read from it. A file
        that may hold events from elsewhere is kept beside the new one, as ``NAME.kept``.

    Examples
    --------
    >>> import conebin as cb
    >>> events = cb.simulate("reference", cb.point(8, -5), events=500, seed=1)
    >>> cb.save(events, "events.tra.gz")
    >>> cb.load("events.tra.gz").sizes["event"]
    500
    """
    content = _kind(dataset)
    if sources:
        content, dataset = "sources", source_list(dataset)
    suffix = check_format(path, content)
    others = companions(Path(path)) if suffix == OGIP else []
    for each in (path, *others):
        check_destination(each, overwrite=overwrite, inputs=_inputs(dataset), store=suffix == STORE)
    if suffix == STORE:
        save_store(dataset, path, overwrite=overwrite)
        return
    with ExitStack() as stack:
        staged = {
            p: stack.enter_context(staged_file(p, overwrite=overwrite)) for p in (path, *others)
        }
        writer(content, suffix)(dataset, *staged.values())
        kept = {
            p: overwrite and keep_original(Path(locate(p)), t, suffix) for p, t in staged.items()
        }
    for each in filter(kept.get, kept):
        cause = "held what may be events, and no record that conebin wrote it"
        logger.warning("%s %s. The old file is kept, unchanged, as %s.", each, cause, kept[each])


def _inputs(dataset: xr.Dataset) -> list[str]:
    """The files that the dataset's events were read from."""
    names = dataset.attrs.get("inputs")
    if not isinstance(names, list):
        return []
    return [name for name in names if isinstance(name, str) and name and "\0" not in name]


def _kind(dataset: object) -> str:
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"save takes a dataset and then a path, but got a {type(dataset).__name__} first. "
            "Give it the whole of the events, response, images or measurement."
        )
    if (kind := dataset.attrs.get("kind")) not in KINDS:
        raise InputError(
            f'save writes {", ".join(KINDS)}; this dataset\'s attrs["kind"] says {kind!r}. '
            "Save other datasets with xarray's to_netcdf or to_zarr."
        )
    return kind
