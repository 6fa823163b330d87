"""`conebin simulate`: an observation of a known sky."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from conebin.cli import options
from conebin.cli.options import valued
from conebin.cli.printing import emit, emit_json
from conebin.support.typed import SHAPES, parse_source

if TYPE_CHECKING:
    from conebin.simulation.sky import Sky

_DEFAULT_EVENTS = 100_000


def _source(shape: str, description: str) -> options.Decorator:
    kind, form = options.Typed("source", partial(parse_source, shape)), SHAPES[shape][2]
    return valued(f"--{shape}", form, description, type=kind, multiple=True)


@click.command(short_help="Simulate an observation of a known sky.")
@_source("point", "A point source at α, δ.")
@_source("ring", "A ring between two radii.")
@_source("disc", "A disc; a wide one is a flood for calibration.")
@_source("near", "A point source at a position in mm.")
@valued("--image", "PATH", "A sky from a picture, or a .npy, .csv or images store.", type=Path)
@valued("--field", "W[,H]", "Its full width.", "60", type=options.numbers(1, 2))
@valued("--centre", "A,D", "Its centre.", "0,0", type=options.numbers(2))
@valued("--emitting", "WORDS", "How it shines: what would follow a source's @.")
@valued("--preset", "point|A|B|C|D", "One of the paper's five experiments.")
@valued("--camera", "NAME|TOML", "The camera.", default="reference")
@valued("--line", "KEV|ISOTOPE", "The gamma-ray line, or several between commas.", default="Cs-137")
@valued("--events", "COUNT", "Events to record.", "100,000, or the preset's", type=options.COUNT)
@click.option("--absolute", is_flag=True, help="Fluxes are photons/cm², and decide the events.")
@valued(
    "--duration", "S", "The run's length: events get times.", "100 with a light curve", type=float
)
@valued("--orientation", "FILE", "A .ori file: the camera turns.", type=Path)
@valued("--frame", "icrs|galactic", "The sky's frame with --orientation.", "icrs")
@valued("--path", "FILE", "A table of poses: the camera is carried past --near sources.", type=Path)
@options.making("events.zarr", "A store, or a file whose suffix gives its format.")
def command(
    preset: str | None,
    events: int | None,
    absolute: bool,
    output: str,
    overwrite: bool,
    as_json: bool,
    **rest: Any,
) -> None:
    """Simulate the events that a camera records from a known sky.

    Angles are in degrees and fluxes are relative. Sources add up, and their options may be
    repeated. End one with @LINE to give it a line of its own, as in --point 8,0,0.5@Co-60.
    These may follow an @ too, in keV, seconds and degrees:

    \b
      power-law=INDEX   cutoff=INDEX,KEV   band=INDEX,PEAK,HIGH_INDEX
      LOW:HIGH          the continuum's range, by default 100:5000
      pulse=START,DECAY[,RISE]   box=START,STOP
      spectrum=E,N,E,N...   light-curve=T,RATE,T,RATE...
      polarised=DEGREE,ANGLE

    \b
    A burst in an isotropic background:
      --point 12,7@power-law=1.6@pulse=40,5@polarised=0.6,30
      --disc 180@power-law=2
    """
    from conebin.formats.save import save
    from conebin.formats.writers import STORE, check_format
    from conebin.simulation.experiments import EXPERIMENTS
    from conebin.simulation.simulate import simulate
    from conebin.storage.destination import check_destination
    from conebin.support.errors import one_of

    settings = {
        key: rest.pop(key)
        for key in ("camera", "line", "orientation", "frame", "path", "seed", "duration")
    }
    if absolute and events:
        raise click.UsageError(
            "With --absolute the fluences decide the events. Leave out --events."
        )
    skies = _skies(**rest)
    if preset is not None:
        experiment = EXPERIMENTS[one_of(preset, EXPERIMENTS, "preset")]
        skies, events = [experiment.sky, *skies], events or experiment.events
    if not skies:
        raise click.UsageError("The sky is empty. Give a source, as in --point 0,0, or a --preset.")
    to_store = check_format(output, "events") == STORE
    inputs = [
        each
        for each in (settings["camera"], settings["orientation"], settings["path"], rest["image"])
        if each
    ]
    check_destination(output, overwrite=overwrite, inputs=inputs, store=to_store)

    sky, count = sum(skies[1:], skies[0]), None if absolute else events or _DEFAULT_EVENTS
    store = output if to_store else None
    table = simulate(sky=sky, events=count, store=store, overwrite=overwrite, **settings)
    if not to_store:
        save(table, output, overwrite=overwrite)
    _report(output, table.attrs, as_json)


def _skies(
    image: Path | None, field: Any, centre: Any, emitting: str | None, **shapes: Any
) -> list["Sky"]:
    from conebin.simulation.sky_file import read_sky_image
    from conebin.simulation.typed_sky import parse_emission, typed_sky

    skies = [typed_sky(source) for shape in SHAPES for source in shapes[shape]]
    if image is not None:
        line, emission = parse_emission(emitting and emitting.removeprefix("@"))
        sky = read_sky_image(image, field=field, centre=centre, line=line)
        skies.append(sky.emitting(**emission))
    elif field or centre:
        raise click.UsageError("--field and --centre place an --image, and there is none.")
    elif emitting:
        raise click.UsageError(
            "--emitting is for an --image. End other sources with @ and the words."
        )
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
    ranges = ["{:g} to {:g}".format(*each["energy"]) for each in sources if "energy" in each]
    lines = ", ".join(dict.fromkeys([*(f"{line:g}" for line in attrs["line"]), *ranges]))
    fluence = sum(each["fluence"] for each in sources)
    emit(
        f"Wrote {output}: {attrs['read']:,} events at {lines} keV, "
        f"from a fluence of {fluence:,.6g} photons/cm²."
    )
