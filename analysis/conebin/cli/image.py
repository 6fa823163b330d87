"""`conebin image`: from event files to images, a source list and a page."""

from typing import Any

import click

from conebin.cli import options
from conebin.cli.process import importing
from conebin.imaging.settings import Settings


@click.command(short_help="Make images and a source list from event files.")
@click.argument("paths", nargs=-1, required=True, metavar="EVENTS...")
@options.imaging
@options.making("images.zarr", "A store, or a file whose ending gives its format.")
def command(
    paths: tuple[str, ...], choices: Any, output: str, overwrite: bool, seed: int, as_json: bool
) -> None:
    """Image the events by MLE, MAP and back-projection, and list their sources.

    Only the events are needed. conebin says what it chose for them, and which option changes
    that. A page that works offline is written beside the output, under the same name.
    """
    with importing():
        from conebin.cli import ahead

        maker = ahead.PageMaker()
        from conebin.cli.image_files import ImageFiles
        from conebin.imaging.pipeline import Pipeline

    settings, pipeline = Settings(**choices, seed=seed), Pipeline()
    files = ImageFiles(output, overwrite)
    files.check([*paths, *settings.files()])
    ahead.compile_solvers()
    files.check(pipeline.events(paths, settings).attrs["inputs"])  # With wildcards expanded.
    files.deliver(pipeline.run(paths, settings), maker, as_json)
