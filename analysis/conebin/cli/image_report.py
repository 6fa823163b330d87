"""What `image` and `demo` print about their images."""

import logging
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from conebin.cli.image_files import ImageFiles
from conebin.cli.printing import emit_json, emit_table, printable
from conebin.support.words import counted

if TYPE_CHECKING:
    import xarray as xr

logger = logging.getLogger(__name__)

Record = Mapping[str, Any]


def report_images(images: "xr.Dataset", files: ImageFiles, as_json: bool) -> None:
    """Print the figures on stdout, as tables or as JSON, and any caveats on stderr."""
    from conebin.imaging.summary import summarise

    summary = summarise(images)
    if as_json:
        emit_json(summary | {"output": files.output, "page": str(files.page)})
    else:
        _print_events(summary)
        _print_findings(images, summary)
        written = " and ".join(dict.fromkeys([files.output, str(files.page)]))
        click.echo(printable(f"\nWrote {written}. Open the page in a browser."))
    for note in summary["notes"]:
        logger.info("%s", note)


def _print_events(summary: Record) -> None:
    events = summary["events"]
    click.echo(f"\nEvents    {events['used']:,} used of {events['read']:,}")
    for title in ("dropped", "skipped"):
        if events[title]:
            click.echo(printable(f"{title.capitalize():<10}{counted(events[title])}"))
    click.echo(f"Response  {summary['response']}, with an ARM of {summary['arm_fwhm']:.1f}° FWHM")
    click.echo(f"Images    in {summary['units']} a pixel, in the {summary['frame']} frame")


def _print_findings(images: "xr.Dataset", summary: Record) -> None:
    from conebin.formats.findings import BAD_FIT
    from conebin.views import tables

    _print_rows(tables.method_rows(images))
    if not summary["sources"]:
        click.echo("\nNo point source reaches the threshold. --threshold changes it.")
    for table, title in (("source", "Source"), ("limit", "95% limit"), ("region", "Region")):
        _print_rows(tables.finding_rows(images, table, title))
    _print_rows(tables.background_rows(images, "Background"))
    # Extended emission is only approximated, so a verdict would blame the response for that.
    if (p_value := summary["fit"]["p_value"]) is not None and not summary["fit"]["extended"]:
        verdict = "does not fit" if p_value < BAD_FIT else "fits"
        click.echo(f"\nThe model {verdict} the data (p = {p_value:.2g}).")


def _print_rows(rows: Sequence[Mapping[str, str]]) -> None:
    if rows:
        click.echo()
        # A plain minus, so that a position can be pasted into the next command.
        cells = [[cell.replace("−", "-") for cell in row.values()] for row in rows]
        emit_table(list(rows[0]), cells)
