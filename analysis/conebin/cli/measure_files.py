"""Where `measure` puts its result, table, page and OGIP files, and what it prints."""

import logging
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import xarray as xr

from conebin.cli.printing import emit, emit_json
from conebin.formats.measurement import report
from conebin.formats.ogip import companions
from conebin.formats.save import save
from conebin.formats.writers import STORE, check_format
from conebin.storage.destination import check_destination
from conebin.storage.location import is_url, locate
from conebin.views.measured_facts import measured_facts

logger = logging.getLogger(__name__)


class MeasurementFiles:
    """The output, which is a store unless its ending names a format, and the files beside it."""

    def __init__(self, output: str, overwrite: bool) -> None:
        self.output, self.overwrite = output, overwrite
        location = locate(output)
        beside = Path(PurePosixPath(location).name if is_url(location) else output)
        self._format = check_format(output, "measurement")
        stem = beside.name[: -len(self._format)] if beside.suffix else beside.name
        self.page, self.table, self.ogip = (
            beside.parent / f"{stem}{suffix}" for suffix in (".html", "_table.csv", ".pha")
        )

    def check(self, inputs: Sequence[str] = ()) -> None:
        """Refuse, before any long work, to replace an input or, unasked, anything else."""
        is_store = self._format == STORE
        check_destination(self.output, overwrite=self.overwrite, inputs=inputs, store=is_store)
        for path in (self.page, self.table, self.ogip, *companions(self.ogip)):
            check_destination(path, overwrite=self.overwrite, inputs=inputs, store=False)

    def deliver(self, measurement: xr.Dataset, as_json: bool) -> None:
        """Write them, and print the figures on stdout and any caveats on stderr."""
        has_model = "folding" in measurement
        save(measurement, self.output, overwrite=self.overwrite)
        beside = [self.table, self.page, *[self.ogip] * has_model]
        for path in (each for each in beside if each.name != Path(self.output).name):
            save(measurement, path, overwrite=self.overwrite)
        ogip = [str(each) for each in (self.ogip, *companions(self.ogip)) if has_model]
        summary, page, table = report(measurement), str(self.page), str(self.table)
        if as_json:
            emit_json(summary | {"output": self.output, "page": page, "table": table, "ogip": ogip})
        else:
            emit("")
            for label, fact in measured_facts(measurement).items():
                emit(f"{label:<14}{fact}")
            written = ", ".join(dict.fromkeys([self.output, table, *ogip, page]))
            emit(f"\nWrote {written}. Open the page in a browser.")
        for note in summary["notes"]:
            logger.info("%s", note)
