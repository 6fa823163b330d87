"""`conebin reproduce`: the paper's experiments, figures and tables."""

import logging
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import click

from conebin.cli import options
from conebin.cli.printing import emit, emit_json, emit_table

logger = logging.getLogger(__name__)


@click.command(short_help="Run the paper's experiments, and compare with its results.")
@click.argument("names", nargs=-1, metavar="[point|A|B|C|D]...")
@options.making("reproduction", "The folder for each experiment's figure and images.")
def command(names: tuple[str, ...], output: str, overwrite: bool, seed: int, as_json: bool) -> None:
    """Run the five experiments of Ikeda et al. (2014), or those named, at their full size."""
    from conebin.formats.save import save
    from conebin.imaging.paper import DRAWN_METHODS, beside_the_paper, run_experiment
    from conebin.responses.cube.cached import cached_response
    from conebin.simulation.experiments import EXPERIMENTS
    from conebin.storage.destination import check_destination, staged_file
    from conebin.support.errors import one_of
    from conebin.views.figures.files import write_figure
    from conebin.views.figures.images import draw_figure

    chosen = dict.fromkeys(one_of(name, EXPERIMENTS, "experiment") for name in names or EXPERIMENTS)
    files = {name: (Path(output, f"{name}.zarr"), Path(output, f"{name}.png")) for name in chosen}
    for path in chain(*files.values()):
        check_destination(path, overwrite=overwrite)

    response = cached_response("reference").compute()
    results = {}
    for name, (store, picture) in files.items():
        title = f"{name}: {EXPERIMENTS[name].description}"
        logger.info("%s", title)
        images = run_experiment(name, response, seed)
        save(images, store, overwrite=overwrite)
        drawn = images.sel({"method": list(DRAWN_METHODS)})
        with staged_file(picture, overwrite=overwrite) as temporary:
            write_figure(draw_figure(drawn, relative=True, through=(0, 0), title=title), temporary)
        results[name] = beside_the_paper(name, images)

    if as_json:
        emit_json({"experiments": results, "output": output})
    else:
        _print_tables(results)
        emit(f"\nWrote each experiment's figure and images to {output}.")


def _print_tables(results: Mapping[str, Any]) -> None:
    from conebin.imaging.paper import DRAWN_METHODS, describe

    columns = {"seconds": ",.2f", "iterations": ",", "positive_pixels": ","}
    rows = []
    for name, result in results.items():
        for method, ours in result["methods"].items():
            theirs = result["paper"]["methods"].get(method, {})
            row = [f"{name:<6}{method}"]
            for key, digits in columns.items():
                row += [f"{ours[key]:{digits}}", f"{theirs[key]:,g}" if key in theirs else ""]
            rows.append([*row, f"{ours['optimality_gap']:.1e}".replace("nan", "")])
    header = ["Sky   method", "seconds", "paper", "iterations", "paper", "pixels > 0", "paper"]
    click.echo()
    emit_table([*header, "gap (nats)"], rows)

    findings = [
        [name, result["paper"]["finding"], *(describe(result["methods"][m]) for m in DRAWN_METHODS)]
        for name, result in results.items()
    ]
    click.echo()
    emit_table(["Sky", "paper", *DRAWN_METHODS], findings)
