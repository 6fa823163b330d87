"""`conebin info`: what an event file or a store holds."""

from collections.abc import Iterator, Mapping
from typing import Any

import click

from conebin.cli import options
from conebin.cli.printing import emit_json, emit_table, printable
from conebin.support.errors import InputError
from conebin.support.words import counted, plural

_SAID = {"F-18": "F-18 (or any other emitter of positrons)"}


@click.command(short_help="Show what event files or a store hold.")
@click.argument("paths", nargs=-1, required=True, metavar="PATH...")
@click.option("--verify", is_flag=True, help="Read a whole store, and list all its problems.")
@options.valued("--camera", "NAME|TOML", "Order a hit list's hits by this camera's materials.")
@options.valued("-o --output", "PATH", "Draw a camera to this PNG, PDF or SVG file.")
@options.overwrite
@options.reading
@options.as_json
def command(
    paths: tuple[str, ...],
    verify: bool,
    camera: str | None,
    output: str | None,
    overwrite: bool,
    reading: dict[str, Any],
    as_json: bool,
) -> None:
    """Show what event files hold, with their lines and nuclides, a store of any kind, or a camera.

    With --verify, the exit status is 2 if a store has a missing or corrupt part.
    """
    from conebin.cli.camera import is_camera, show_camera

    if len(paths) == 1 and is_camera(paths[0]):
        show_camera(paths[0], output, overwrite=overwrite, as_json=as_json)
        return
    if output is not None:
        raise InputError("-o draws a camera, and this is no camera's file. Leave out -o.")
    from conebin.cli.contents import describe
    from conebin.formats.cosipy.response import cosi_response, summarise_response

    if verify:
        _verify(paths, as_json)
    if len(paths) == 1 and (response := cosi_response(paths[0])) is not None:
        contents = summarise_response(response)
    else:
        contents = describe(paths, reading | {"camera": camera})
    if verify:
        contents["problems"] = []
    if as_json:
        emit_json({key: each for key, each in contents.items() if key != "facts"})
        return
    width = 14 if "facts" in contents else 12
    for name, text in _facts(contents):
        click.echo(printable(f"{name:<{width}}{text}"))
    for header, rows in _tables(contents):
        click.echo()
        emit_table(header, rows)


def _verify(paths: tuple[str, ...], as_json: bool) -> None:
    """Files need no pass of their own, since describing them reads all of them."""
    from conebin.storage.store import is_store, verify_store

    stores = filter(is_store, paths)
    problems = [f"{path}: {problem}" for path in stores for problem in verify_store(path)]
    if not problems:
        return
    if as_json:
        emit_json({"problems": problems})
    listed = "".join(f"\n  {problem}" for problem in problems)
    raise InputError(
        f"{plural(len(problems), 'problem')}:{listed}\n"
        "Restore the store from a copy, or make it again."
    )


def _facts(contents: Mapping[str, Any]) -> Iterator[tuple[str, str]]:

    version = contents.get("format_version")
    form = f"store, format version {version}" if version else contents["format"]
    yield "Holds", f"{contents['kind']} ({form})"
    for key, name in (("camera", "Camera"), ("method", "Method"), ("response", "Response")):
        if contents.get(key):
            yield name, contents[key]
    if "facts" in contents:
        yield from contents["facts"].items()
        yield from [("Verified", "no problems")] * ("problems" in contents)
        return
    if contents.get("line"):
        yield "Line", ", ".join(f"{line:g} keV" for line in contents["line"])
    if events := contents.get("events"):
        yield "Events", f"{events['read']:,} read, {events['used']:,} usable"
        for key in ("dropped", "skipped"):
            if events.get(key):
                yield key.title(), counted(events[key])
    if contents["kind"] == "events":
        yield "Pointing", "yes" if contents["pointing"] else "no"
        if not contents["lines"]:
            yield "Spectrum", "no line stands out"
        else:
            names = [each["name"] for each in contents["nuclides"]]
            yield "Nuclides", ", ".join(_SAID.get(name, name) for name in names) or "none known"
        for peak in contents["other_peaks"]:
            yield "No line", f"{peak['energy']:.1f} keV is {peak['cause']}"
    elif "shape" in contents:
        yield "Shape", " × ".join(f"{size} {dim}" for dim, size in contents["shape"].items())
        yield "Frame", contents["frame"]
    if edges := contents.get("energy_edges"):
        yield "Bin edges", ", ".join(f"{edge:g}" for edge in edges) + " keV"
    elif contents["kind"] == "response":
        yield from _response_facts(contents)
    if contents.get("arm_fwhm"):
        yield "ARM", f"{contents['arm_fwhm']:.2f}° FWHM"
    if "problems" in contents:
        yield "Verified", "no problems"


def _response_facts(contents: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    windows = ", ".join(f"{low:.1f} to {high:.1f}" for low, high in contents["energy_window"])
    yield "Energies", f"{windows} keV"
    area, events = contents["sensitivity"], contents["effective_events_per_pixel"]
    yield "Area", f"{area['min']:.3g} to {area['max']:.3g} cm²"
    yield "Covered", f"{contents['covered']:.0%} of the pixels"
    yield "Statistics", f"{events:,.0f} effective events a pixel" if events else "no counting noise"


def _tables(contents: Mapping[str, Any]) -> Iterator[tuple[list[str], list[list[str]]]]:
    if lines := contents.get("lines"):
        rows = [
            [f"{n['energy']:.1f}", f"{n['fwhm']:.1f}", f"{n['counts']:,.0f}", n["nuclide"] or ""]
            for n in lines
        ]
        yield ["Line (keV)", "FWHM (keV)", "Events", "Nuclide"], rows
    if areas := contents.get("areas"):
        rows = [[f"{n['low']:g} to {n['high']:g}", f"{n['area']:.2f}"] for n in areas]
        yield ["Photons (keV)", "Area of source pixel 0 (cm²)"], rows
    if observations := contents.get("observations"):
        rows = [
            [
                each["inputs"][0],
                f"{each['kind']} ({each['format']})",
                ", ".join(f"{low:g} to {high:g}" for low, high in each["bands"]),
                f"{each['events']['used']:,}",
            ]
            for each in observations
        ]
        yield ["Observation", "Holds", "Band (keV)", "Events"], rows
    if variables := contents.get("variables"):
        rows = [
            [
                name if span["units"] in ("", "1") else f"{name} ({span['units']})",
                *(f"{span[end]:.{14 if name == 'time' else 6}g}" for end in ("min", "max")),
            ]
            for name, span in variables.items()
        ]
        yield ["Variable", "Least", "Most"], rows
    if methods := contents.get("methods"):
        rows = [
            [
                method,
                ", ".join(f"{value:.2f}" for value in figures["peak"].values()),
                f"{figures['positive_pixels']:,}",
                f"{figures['iterations']:,}",
                "yes" if figures["converged"] else "no",
            ]
            for method, figures in methods.items()
        ]
        yield ["Method", "Peak", "Pixels > 0", "Iterations", "Converged"], rows
