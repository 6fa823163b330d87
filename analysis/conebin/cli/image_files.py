"""Where `image` and `demo` put their images and the page, and what they print about them."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import xarray as xr

from conebin.cli.ahead import PageMaker
from conebin.cli.output_files import OutputFiles
from conebin.cli.printing import emit, emit_json, emit_table
from conebin.formats.findings import BAD_FIT
from conebin.formats.originals import replacing
from conebin.formats.save import save
from conebin.grids.domain import grid_of
from conebin.imaging.images import summarise
from conebin.imaging.pipeline import Analysis
from conebin.support.words import counted
from conebin.views import tables

logger = logging.getLogger(__name__)


class ImageFiles(OutputFiles):
    def __init__(self, output: str, overwrite: bool) -> None:
        super().__init__(output, overwrite, "images")

    def deliver(self, analyses: Iterable[Analysis], maker: PageMaker, as_json: bool) -> None:
        """Write the last one's images and page, and print its figures and any caveats."""
        for count, analysis in enumerate(analyses):
            if maker and not count:
                maker.send(analysis.images(), analysis.settings.methods, None)
        images = analysis.images()
        maker.send(images, (), self.page.stem)
        summary = summarise(images)
        if self._format != ".html":
            save(images, self.output, overwrite=self.overwrite)
        if html := maker.html():
            with replacing(self.page, ".html", overwrite=self.overwrite) as temporary:
                temporary.write_bytes(html)
        else:
            save(images, self.page, overwrite=self.overwrite)
        if as_json:
            emit_json(summary | {"output": self.output, "page": str(self.page)})
        else:
            _print_events(summary, grid_of(images).cell)
            _print_findings(images, summary)
            written = " and ".join(dict.fromkeys([self.output, str(self.page)]))
            emit(f"\nWrote {written}. Open the page in a browser.")
        for note in summary["notes"]:
            logger.info("%s", note)


def _print_events(summary: Mapping[str, Any], cell: str) -> None:
    events = summary["events"]
    emit(f"\nEvents    {events['used']:,} used of {events['read']:,}")
    for title in ("dropped", "skipped"):
        if events[title]:
            emit(f"{title.capitalize():<10}{counted(events[title])}")
    emit(f"Response  {summary['response']}, with an ARM of {summary['arm_fwhm']:.1f}° FWHM")
    emit(f"Images    in {summary['units']} a {cell}, in the {summary['frame']} frame")


def _print_findings(images: xr.Dataset, summary: Mapping[str, Any]) -> None:
    _print_rows(tables.method_rows(images))
    if not summary["sources"]:
        emit("\nNo point source reaches the threshold. --threshold changes it.")
    for table, title in (("source", "Source"), ("limit", "95% limit"), ("region", "Region")):
        _print_rows(tables.finding_rows(images, table, title))
    _print_rows(tables.background_rows(images, "Background"))
    # Extended emission is only approximated, so a verdict would blame the response for that.
    if (p_value := summary["fit"]["p_value"]) is not None and not summary["fit"]["extended"]:
        verdict = "does not fit" if p_value < BAD_FIT else "fits"
        emit(f"\nThe model {verdict} the data (p = {p_value:.2g}).")


def _print_rows(rows: Sequence[Mapping[str, str]]) -> None:
    if rows:
        emit("")
        # A plain minus, so that a position can be pasted into the next command.
        cells = [[cell.replace("−", "-") for cell in row.values()] for row in rows]
        emit_table(list(rows[0]), cells)
