"""`conebin response`: build a response into a store."""

from typing import Any

import click

from conebin.cli import options
from conebin.cli.printing import emit_json, printable


@click.command(short_help="Build a camera's response, or extend one.")
@click.argument("more_runs", nargs=-1, metavar="")
@click.option("--camera", metavar="NAME|TOML", help="The camera.  [default: reference]")
@click.option(
    "--line", metavar="KEV|ISOTOPE", help="One line, or several between commas.  [default: Cs-137]"
)
@click.option(
    "--method",
    metavar="METHOD",
    help="monte-carlo, klein-nishina, or calibration, which --from implies.  "
    "[default: monte-carlo]",
)
@click.option("--binning", metavar="paper|fine|TOML", help="Pixels and bins.  [default: paper]")
@click.option(
    "--events",
    type=options.COUNT,
    help="Effective events to simulate for each line.  [default: 28,817,844 for the paper's bins]",
)
@click.option("--extend", metavar="STORE", help="A response to add the new photons to.")
@click.option(
    "--from",
    "runs",
    multiple=True,
    metavar="EVENTS...",
    help="Calibration runs: event files or stores, or a TOML manifest of them.",
)
@click.option(
    "--position",
    "positions",
    type=options.numbers(2),
    multiple=True,
    metavar="ALPHA,DELTA",
    help="A run's source, in degrees. Give it once, or once for each file.",
)
@click.option(
    "--fluence",
    "fluences",
    type=float,
    multiple=True,
    help="A run's photons/cm² at the camera. Give it once, or once for each file.",
)
@click.option(
    "--radius",
    type=float,
    metavar="DEGREES",
    help="The runs are even floods this far round --position, with true directions.",
)
@click.option("--energy", type=options.SPAN, help="A calibration's window on E₁ + E₂, in keV.")
@click.option(
    "--pooling",
    type=float,
    metavar="DEGREES",
    help="Each pixel takes a flood's events from this far round it.  [default: as needed, up to 7]",
)
@options.table_reading
@options.output("response.zarr", "A path or an fsspec URL.")
@options.overwrite
@options.seed
@options.scheduler
@options.as_json
def command(
    runs: tuple[str, ...],
    more_runs: tuple[str, ...],
    positions: tuple[tuple[float, float], ...],
    fluences: tuple[float, ...],
    radius: float | None,
    reading: dict[str, Any],
    output: str,
    as_json: bool,
    **settings: Any,
) -> None:
    """Build a camera's response into a store. If interrupted, the same command resumes it."""
    shared = {
        key: value for key, value in {"radius": radius, **reading}.items() if value is not None
    }
    described = _describe_runs(runs, more_runs, positions, fluences, shared)

    from conebin.formats.writers import STORE, suffixes
    from conebin.responses.cube.build import build_response
    from conebin.support.schema import KINDS

    endings = {ending for kind in KINDS for ending in suffixes(kind)} - {STORE}
    if output.lower().endswith(tuple(endings)):
        raise click.UsageError(
            f"{output}: a response is built into a store. End the name in {STORE}; "
            "`conebin convert` turns that into NetCDF."
        )
    response = build_response(runs=described, store=output, **settings)
    summary = {
        "output": output,
        "method": response.attrs["method"],
        "line": response.attrs["line"],
        "shape": dict(response["probability"].sizes),
        "covered_pixels": int(response["covered"].sum()) // len(response.attrs["line"]),
        "effective_events": float(response["effective_events"].sum()),
        "events": response.attrs.get("events"),
        "peak_sensitivity": float(response["sensitivity"].max()),
        "arm_fwhm": response.attrs["arm_fwhm"],
    }
    if as_json:
        emit_json(summary)
    else:
        click.echo(printable(_in_words(summary)))


def _describe_runs(
    runs: tuple[str, ...],
    more_runs: tuple[str, ...],
    positions: tuple[Any, ...],
    fluences: tuple[float, ...],
    shared: dict[str, Any],
) -> list[dict[str, Any]] | None:
    if not runs:
        if more_runs:
            raise click.UsageError(
                f"{more_runs[0]!r} belongs to no option. Put -o before the output, "
                "or --from before calibration events."
            )
        if positions or fluences or shared:
            raise click.UsageError("Options that describe calibration runs need --from EVENTS.")
        return None
    if len(runs) > 1 and more_runs:
        raise click.UsageError("Put all files after one --from, or each after its own.")
    described = [{"events": file, **shared} for file in (*runs, *more_runs)]
    for key, values in (("position", positions), ("fluence", fluences)):
        if len(values) not in (0, 1, len(described)):
            raise click.UsageError(
                f"--{key} is given {len(values)} times for {len(described)} files. "
                "Give it once, or once for each file."
            )
        for index, run in enumerate(described if values else ()):
            run[key] = values[index % len(values)]
    return described


def _in_words(summary: dict[str, Any]) -> str:
    pixels = summary["shape"]["alpha"] * summary["shape"]["delta"]
    events = summary["effective_events"]
    noise = "no counting noise" if events == float("inf") else f"{events:,.0f} effective events"
    if summary["events"]:  # A point run's events serve many pixels, so their sum would mislead.
        noise = f"{summary['events']['used']:,} events"
    return (
        f"Wrote {summary['output']}: {summary['method']} response at "
        f"{', '.join(f'{line:g}' for line in summary['line'])} keV, "
        f"{summary['covered_pixels']:,} of {pixels:,} pixels covered, {noise}, "
        f"effective area up to {summary['peak_sensitivity']:.3g} cm², "
        f"ARM {summary['arm_fwhm']:.2f}°."
    )
