"""`conebin convert`: from any file that can be read to any format that can be written."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from conebin.cli import options
from conebin.support.errors import InputError
from conebin.support.words import counted

if TYPE_CHECKING:
    import xarray as xr

logger = logging.getLogger(__name__)


@click.command()
@click.argument("inputs", metavar="IN...", nargs=-1, required=True)
@click.argument("output", metavar="OUT")
@click.option("--sources", is_flag=True, help="Write the images' source list, not their pixels.")
@options.valued("--camera", "NAME|TOML", "Order a hit list's hits by this camera's materials.")
@options.reading
@options.selection
@options.overwrite
def command(
    inputs: tuple[str, ...],
    output: str,
    sources: bool,
    camera: str | None,
    reading: dict[str, Any],
    selection: dict[str, Any],
    overwrite: bool,
) -> None:
    """Write events, a response, images or a measurement in another format.

    Several event files are joined, and may be larger than memory. OUT's ending is its format:

    \b
      anything     .zarr .nc
      events       .tra .tra.gz .csv .csv.gz .parquet .fits
      images       .fits .csv .csv.gz .parquet .png .pdf .svg .html
                   .nii .nii.gz .multiorder.fits
      measurement  .pha .csv .csv.gz .parquet .png .pdf .svg .html
    """
    from conebin.events.select import select_events
    from conebin.formats.save import save
    from conebin.formats.writers import STORE, check_format
    from conebin.storage.destination import check_destination

    reading |= {"camera": camera} if camera else {}
    used = [*inputs, *(reading[key] for key in ("orientation", "camera") if key in reading)]
    store = check_format(output) == STORE
    check_destination(output, overwrite=overwrite, inputs=used, store=store)
    with _opened(inputs, output, reading) as dataset:
        if (kind := dataset.attrs["kind"]) != "events" and (reading or selection):
            flag = "--" + next(iter(reading | selection)).replace("_", "-")
            raise InputError(f"{inputs[0]} holds {kind}, and {flag} is for events. Leave it out.")
        if selection:
            dataset = select_events(dataset, **selection)
        save(dataset, output, sources=sources, overwrite=overwrite)
    logger.info(
        "Wrote %s to %s", "the source list" if sources else _contents(dataset, output), output
    )


@contextmanager
def _opened(
    inputs: tuple[str, ...], output: str, reading: dict[str, Any]
) -> Iterator["xr.Dataset"]:
    from conebin.formats.load import load_saved
    from conebin.formats.read import spooled_events

    saved = load_saved(inputs[0]) if len(inputs) == 1 else None
    if saved is not None and not (reading and saved.attrs["kind"] == "events"):
        yield saved
        return
    with spooled_events(inputs, folder=_spool_folder(output), **reading) as events:
        yield events


def _spool_folder(output: str) -> Path | None:
    """On the output's disk: the system's temporary folder may be small, or in memory."""
    from conebin.storage.location import is_url, locate

    location = locate(output)
    return None if is_url(location) else next(p for p in Path(location).parents if p.is_dir())


def _contents(dataset: "xr.Dataset", output: str) -> str:
    if output.lower().endswith(".multiorder.fits") and dataset.attrs["kind"] == "images":
        return "the first source's probability map"
    if output.lower().endswith(".pha"):
        return "the spectrum, with its background and response beside it,"
    if dataset.attrs["kind"] != "events":
        return f"the {dataset.attrs['kind']}"
    left_out = dataset.attrs.get("dropped", {}) | dataset.attrs.get("skipped", {})
    reasons = counted(left_out)
    return f"{dataset.sizes['event']:,} events" + (f" (left out: {reasons})" if reasons else "")
