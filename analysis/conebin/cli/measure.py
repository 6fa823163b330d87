"""`conebin measure`: one source's brightness, spectrum, light curve and polarisation."""

from typing import Any

import click

from conebin.cli import options
from conebin.cli.process import importing
from conebin.imaging.settings import Settings, option_names

_NAMES = [*option_names("measure"), "threshold", *option_names("project", "select", "read")]


@click.command(short_help="Give a source's flux, spectrum, light curve and polarisation.")
@click.argument("paths", nargs=-1, required=True, metavar="EVENTS...")
@options.gathered("choices", [name for name in _NAMES if name != "seed"])
@options.making("measurement.zarr", "A store, or a file whose ending gives its format.")
def command(
    paths: tuple[str, ...], choices: Any, output: str, overwrite: bool, seed: int, as_json: bool
) -> None:
    """Measure the brightest source, or the place --at, with the others fitted beside it.

    It gives all that the data allow, and says why it left out the rest. A transient is found
    unaided. A table, a page that works offline and, with a fitted spectrum, OGIP files are written
    beside the output, under the same name.
    """
    with importing():
        from conebin.cli.measure_files import MeasurementFiles
        from conebin.imaging.measuring.measure import measure_source
        from conebin.imaging.pipeline import Pipeline

    settings, pipeline = Settings(**choices, seed=seed), Pipeline()
    files = MeasurementFiles(output, overwrite)
    files.check([*paths, *settings.files()])
    files.check(pipeline.events(paths, settings).attrs["inputs"])  # With wildcards expanded.
    files.deliver(measure_source(pipeline, paths, settings), as_json)
