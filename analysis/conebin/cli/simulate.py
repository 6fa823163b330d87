"""`conebin simulate`: an observation of a known sky."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from conebin.cli import options
from conebin.cli.printing import emit_json, printable
from conebin.support.typed import SHAPES, parse_source

if TYPE_CHECKING:
    from conebin.simulation.sky import Sky

_DEFAULT_EVENTS = 100_000


def _source(shape: str, description: str) -> options.Decorator:
    kind, form = options.Typed("source", partial(parse_source, shape)), SHAPES[shape][2]
    return click.option(f"--{shape}", type=kind, multiple=True, metavar=form, help=description)


@click.command(short_help="Simulate an observation of a known sky.")
@_source("point", "A point source at α, δ.")
@_source("ring", "A ring between two radii.")
@_source("disc", "A disc; a wide one is a flood for calibration.")
@_source("near", "A point source at a position in mm.")
@click.option("--image", type=Path, help="A sky from a picture, or a .npy, .csv or images store.")
@click.option(
    "--field", type=options.numbers(1, 2), metavar="W[,H]", help="Its full width.  [default: 60]"
)
@click.option(
    "--centre", type=options.numbers(2), metavar="A,D", help="Its centre.  [default: 0,0]"
)
@click.option("--preset", metavar="point|A|B|C|D", help="One of the paper's five experiments.")
@click.option(
    "--camera", default="reference", show_default=True, metavar="NAME|TOML", help="The camera."
)
@click.option(
    "--line",
    default="Cs-137",
    show_default=True,
    metavar="KEV|ISOTOPE",
    help="The gamma-ray line, or several with commas between them.",
)
@click.option(
    "--events", type=options.COUNT, help="Events to record.  [default: 100,000, or the preset's]"
)
@click.option("--orientation", type=Path, metavar="FILE", help="A .ori file: the camera turns.")
@click.option(
    "--frame", metavar="icrs|galactic", help="The sky's frame with --orientation.  [default: icrs]"
)
@options.output("events.zarr", "A store, or a file whose suffix gives its format.")
@options.overwrite
@options.seed
@options.scheduler
@options.as_json
def command(
    camera: str,
    line: str,
    events: int | None,
    orientation: Path | None,
    frame: str | None,
    output: str,
    overwrite: bool,
    seed: int,
    as_json: bool,
    preset: str | None,
    **sources: Any,
) -> None:
    """Simulate the events that a camera records from a known sky.

    Angles are in degrees and fluxes are relative. Sources add up, and their options may be
    repeated. End one with @LINE to give it a line of its own, as in --point 8,0,0.5@Co-60.
    """
    from conebin.formats.save import save
    from conebin.formats.writers import STORE, check_format
    from conebin.simulation.experiments import EXPERIMENTS
    from conebin.simulation.simulate import simulate
    from conebin.storage.destination import check_destination
    from conebin.support.errors import one_of

    skies = _skies(**sources)
    if preset is not None:
        experiment = EXPERIMENTS[one_of(preset, EXPERIMENTS, "preset")]
        skies, events = [experiment.sky, *skies], events or experiment.events
    if not skies:
        raise click.UsageError("The sky is empty. Give a source, as in --point 0,0, or a --preset.")
    to_store = check_format(output, "events") == STORE
    inputs = [each for each in (camera, orientation, sources["image"]) if each]
    check_destination(output, overwrite=overwrite, inputs=inputs, store=to_store)

    table = simulate(
        camera,
        sum(skies[1:], skies[0]),
        line=line,
        events=events or _DEFAULT_EVENTS,
        seed=seed,
        orientation=orientation,
        frame=frame,
        store=output if to_store else None,
        overwrite=overwrite,
    )
    if not to_store:
        save(table, output, overwrite=overwrite)
    _report(output, table.attrs, as_json)


def _skies(image: Path | None, field: Any, centre: Any, **shapes: Any) -> list["Sky"]:
    from conebin.simulation.sky_file import read_sky_image
    from conebin.simulation.typed_sky import typed_sky

    skies = [typed_sky(source) for shape in SHAPES for source in shapes[shape]]
    if image is not None:
        skies.append(read_sky_image(image, field=field, centre=centre))
    elif field or centre:
        raise click.UsageError("--field and --centre place an --image, and there is none.")
    return skies


def _report(output: str, attrs: dict[str, Any], as_json: bool) -> None:
    sources = [
        {("fluence" if key == "flux" else key): each[key] for key in each if key != "values"}
        for each in attrs["sky"]
    ]
    if as_json:
        emit_json(
            {"output": output, "events": attrs["read"], "line": attrs["line"], "sky": sources}
        )
        return
    lines = ", ".join(f"{line:g}" for line in attrs["line"])
    fluence = sum(each["fluence"] for each in sources)
    click.echo(
        printable(
            f"Wrote {output}: {attrs['read']:,} events at {lines} keV, "
            f"from a fluence of {fluence:,.6g} photons/cm²."
        )
    )
