"""Where `measure` puts its result, table, page and OGIP files, and what it prints."""

import logging
from pathlib import Path

import xarray as xr

from conebin.cli.output_files import OutputFiles
from conebin.cli.printing import emit, emit_json
from conebin.formats.measurement import report
from conebin.formats.ogip import companions
from conebin.formats.save import save
from conebin.views.measured_facts import measured_facts

logger = logging.getLogger(__name__)


class MeasurementFiles(OutputFiles):
    def __init__(self, output: str, overwrite: bool) -> None:
        super().__init__(output, overwrite, "measurement")
        self.table, self.ogip = self.beside("_table.csv"), self.beside(".pha")

    def others(self) -> list[Path]:
        return [self.page, self.table, self.ogip, *companions(self.ogip)]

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
