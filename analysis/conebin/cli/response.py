"""`conebin response`: build a response into a store."""

from dataclasses import replace
from typing import Any

import click

from conebin.cli import options
from conebin.cli.options import valued
from conebin.cli.printing import emit, emit_json
from conebin.imaging.settings import OPTIONS


def _of_each_run(flag: str, form: str, help: str, kind: Any) -> options.Decorator:
    help += " Give it once, or once for each file."
    return valued(flag, form, help, type=kind, multiple=True)


@click.command(short_help="Build a camera's response, or extend one.")
@click.argument("more_runs", nargs=-1, metavar="")
@valued("--camera", "NAME|TOML", "The camera.", "reference")
@valued("--line", "KEV|ISOTOPE", "One line, or several between commas.", "Cs-137")
@valued(
    "--method", "METHOD", "monte-carlo, klein-nishina, or calibration, which --from implies.",
    "monte-carlo")  # fmt: skip
@valued("--binning", "paper|fine|TOML", "Pixels and bins.", "paper")
@valued(
    "--events", "COUNT", "Effective events to simulate for each line.",
    "28,817,844 for the paper's bins", type=options.COUNT)  # fmt: skip
@valued("--extend", "STORE", "A response to add the new photons to.")
@valued(
    "--from runs", "EVENTS...", "Calibration runs: event files or stores, or a TOML manifest of "
    "them.", multiple=True)  # fmt: skip
@_of_each_run("--position", "ALPHA,DELTA", "A run's source, in degrees.", options.numbers(2))
@_of_each_run("--fluence", "FLOAT", "A run's photons/cm² at the camera.", float)
@valued(
    "--radius", "DEGREES", "The runs are even floods this far round --position, with true "
    "directions.", type=float)  # fmt: skip
@options.declared(replace(OPTIONS["energy"], help="A calibration's window on E₁ + E₂, in keV."))
@valued(
    "--pooling", "DEGREES", "Each pixel takes a flood's events from this far round it.",
    "as needed, up to 7", type=float)  # fmt: skip
@options.table_reading
@options.making("response.zarr", "A path or an fsspec URL.")
def command(output: str, as_json: bool, reading: dict[str, Any], **settings: Any) -> None:
    """Build a camera's response into a store. If interrupted, the same command resumes it."""
    from conebin.formats.writers import STORE, suffixes
    from conebin.responses.cube.build import build_response

    radius = settings.pop("radius")
    shared = reading if radius is None else {"radius": radius, **reading}
    own = {key: settings.pop(key) for key in ("position", "fluence")}
    described = _describe_runs(settings.pop("runs"), settings.pop("more_runs"), own, shared)
    endings = {*suffixes("events"), *suffixes("images")} - {STORE}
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
        emit(_in_words(summary))


def _describe_runs(
    runs: tuple[str, ...], more_runs: tuple[str, ...], own: dict[str, Any], shared: dict[str, Any]
) -> list[dict[str, Any]] | None:
    """`own` holds the values that are given once or for each run, and `shared` those of all."""
    if not runs:
        if more_runs:
            raise click.UsageError(
                f"{more_runs[0]!r} belongs to no option. Put -o before the output, "
                "or --from before calibration events."
            )
        if any(own.values()) or shared:
            raise click.UsageError("Options that describe calibration runs need --from EVENTS.")
        return None
    if len(runs) > 1 and more_runs:
        raise click.UsageError("Put all files after one --from, or each after its own.")
    described = [{"events": file, **shared} for file in (*runs, *more_runs)]
    for key, values in own.items():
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
