"""`conebin demo`: simulate, reconstruct and write the page."""

import logging

import click

from conebin.cli import options
from conebin.cli.process import importing
from conebin.imaging.settings import Settings

logger = logging.getLogger(__name__)


@click.command(short_help="Simulate two sources, image them and write a page.")
@options.making("demo.zarr", "The images. Their page is written beside them.")
def command(output: str, overwrite: bool, seed: int, as_json: bool) -> None:
    """Simulate two Cs-137 sources 8° apart in the reference camera, and image them.

    The first run also compiles the kernels and builds the camera's response. Both are kept.
    """
    with importing():
        from conebin.cli import ahead

        maker = ahead.PageMaker()
        from conebin.cli.image_files import ImageFiles
        from conebin.imaging.pipeline import Pipeline
        from conebin.simulation.experiments import EXPERIMENTS
        from conebin.simulation.simulate import simulate

    files = ImageFiles(output, overwrite)
    files.check()
    ahead.compile_response_building()
    ahead.compile_solvers()
    experiment = EXPERIMENTS["B"]
    logger.info("%s: simulating %s events.", experiment.description, f"{experiment.events:,}")
    events = simulate("reference", experiment.sky, events=experiment.events, seed=seed)
    files.deliver(Pipeline().run(events, Settings(camera="reference", seed=seed)), maker, as_json)
