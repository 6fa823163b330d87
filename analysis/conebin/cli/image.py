"""`conebin image`: from event files to images, a source list and a page."""

from typing import TYPE_CHECKING, Any

import click

from conebin.cli import options
from conebin.cli.gathering import gathered
from conebin.cli.image_files import ImageFiles
from conebin.cli.image_report import report_images
from conebin.cli.reading import reading
from conebin.cli.selection import selection

if TYPE_CHECKING:
    import xarray as xr

# Each is passed to `reconstruct` under its own name.
_choices = gathered(
    "choices",
    response=click.option(
        "--response",
        metavar="STORE|cone",
        help="A stored response, or the one that needs no camera.  "
        "[default: that of the camera, else cone]",
    ),
    camera=click.option(
        "--camera",
        metavar="NAME|TOML",
        help="Build this camera's response, once.  [default: as the events record]",
    ),
    methods=click.option(
        "--method",
        "methods",
        metavar="NAMES",
        help="Any of mle, map, back-projection, em, accelerated-em and smooth.  "
        "[default: mle,map,back-projection]",
    ),
    beta=click.option(
        "--beta", type=float, help="MAP's prior: 0 is sparse, and 1 is flat.  [default: 0]"
    ),
    tolerance=click.option(
        "--tolerance",
        type=float,
        help="The gap in nats at which mle stops. Without mle, the change in one step at which "
        "the others stop.  [default: 0.001 for mle]",
    ),
    line=click.option(
        "--line",
        metavar="KEV|ISOTOPE",
        help="The line to image, or several.  [default: the recorded one, else the strongest]",
    ),
    frame=click.option(
        "--frame",
        metavar="camera|icrs|galactic",
        help="The image's coordinates.  [default: icrs with pointing, else camera]",
    ),
    centre=click.option(
        "--centre", type=options.numbers(2), metavar="A,D", help="The field's centre, in degrees."
    ),
    field=click.option(
        "--field",
        type=options.FIELD,
        metavar="W[,H]|all-sky",
        help="The field's full width and height, in degrees.",
    ),
    binning=click.option(
        "--binning",
        metavar="paper|fine|FILE",
        help="The bins of a camera's response.  [default: paper]",
    ),
    arm=click.option(
        "--arm",
        type=float,
        metavar="FWHM",
        help="The camera's ARM in degrees, for the cone response.  "
        "[default: fitted to the sources as points]",
    ),
    volume=click.option(
        "--volume",
        type=options.BOX,
        metavar="X0:X1,Y0:Y1,Z0:Z1",
        help="Image the near field in this box, in mm. One number on an axis makes a plane.",
    ),
    voxels=click.option(
        "--voxels", type=options.numbers(3), metavar="NX,NY,NZ", help="Voxels along each axis."
    ),
    threshold=click.option(
        "--threshold", type=float, metavar="SIGMA", help="The significance of a listed source."
    ),
    upper_limits=click.option(
        "--upper-limit",
        "upper_limits",
        type=options.numbers(2, 3),
        multiple=True,
        metavar="A,D|X,Y,Z",
        help="Give a 95% upper limit at this position. May be repeated.",
    ),
    regions=click.option(
        "--region",
        "regions",
        type=options.numbers(3, 4),
        multiple=True,
        metavar="A,D,R|X,Y,Z,R",
        help="Give the total within R of this position, with its error. May be repeated.",
    ),
    engine=click.option(
        "--engine",
        metavar="auto|memory|dask",
        help="Where the response is held.  [default: auto, by its size]",
    ),
)


@click.command(short_help="Make images and a source list from event files.")
@click.argument("paths", nargs=-1, required=True, metavar="EVENTS...")
@options.output("images.zarr", "A store, or a file whose ending gives its format.")
@_choices
@click.option(
    "--background",
    "backgrounds",
    multiple=True,
    metavar="flat|shuffled|sidebands|FILE",
    help="Fit this background, or that of an off-source file, with the sky. May be repeated.",
)
@selection
@reading
@options.overwrite
@options.seed
@options.scheduler
@options.as_json
def command(
    paths: tuple[str, ...],
    output: str,
    choices: dict[str, Any],
    backgrounds: tuple[str, ...],
    selection: dict[str, Any],
    reading: dict[str, Any],
    overwrite: bool,
    seed: int,
    as_json: bool,
) -> None:
    """Image the events by MLE, MAP and back-projection, and list their sources.

    Only the events are needed. conebin says what it chose for them, and which option changes
    that. A page that works offline is written beside the output, under the same name.
    """
    from conebin.events.select import select_events
    from conebin.formats.read import read_events
    from conebin.imaging.reconstruct import reconstruct

    named = [choices.get(name) for name in ("response", "camera", "binning")]
    others = [*filter(None, [*named, reading.get("orientation")]), *backgrounds]
    files = ImageFiles(output, overwrite)
    files.check([*paths, *others])
    events = read_events(list(paths), **reading)
    files.check(events.attrs["inputs"])  # The reader has now expanded any wildcards.

    # `reconstruct` applies the energy window itself, since side bands lie outside it.
    energy = selection.get("energy") if "first" in selection else selection.pop("energy", None)
    if selection:
        events = select_events(events, **selection)
    background = [_background(each, reading, selection) for each in backgrounds]
    images = reconstruct(events, energy=energy, background=background or None, seed=seed, **choices)
    images.attrs["settings"] |= selection | {name: str(value) for name, value in reading.items()}
    files.write(images)
    report_images(images, files, as_json)


def _background(
    name: str, reading: dict[str, Any], selection: dict[str, Any]
) -> "str | xr.Dataset":
    """The name of a kind of background, or an off-source file's events, chosen like the others."""
    from pathlib import Path

    from conebin.events.select import select_events
    from conebin.formats.read import read_events
    from conebin.inference.background import KINDS
    from conebin.support.errors import one_of

    if name.lower() in KINDS or not (Path(name).suffix or Path(name).exists()):
        return one_of(name, KINDS, "background")
    cuts = {key: value for key, value in selection.items() if key not in ("time", "first")}
    return select_events(read_events(name, **reading), **cuts)
