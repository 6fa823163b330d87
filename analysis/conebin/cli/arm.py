"""`conebin arm`: the angular resolution for a source at a known position."""

import logging
from typing import TYPE_CHECKING, Any

import click

from conebin.cli import options
from conebin.cli.printing import emit_json
from conebin.imaging.settings import OPTIONS
from conebin.support.errors import InputError
from conebin.support.words import counted

if TYPE_CHECKING:
    import xarray as xr

logger = logging.getLogger(__name__)

_FIGURES = ("fwhm", "fwhm_error", "centre", "containment")
_WIDEST_PEAK = 45.0


@click.command(short_help="Fit and plot the angular resolution (ARM).")
@click.argument("paths", nargs=-1, required=True, metavar="EVENTS...")
@options.valued(
    "--position", "ALPHA,DELTA|X,Y,Z", "The source: a direction in degrees, or a place nearby in "
    "mm.", "the brightest source", type=options.numbers(2, 3))  # fmt: skip
@options.declared(OPTIONS["frame"])
@options.declared(OPTIONS["line"])
@options.selection
@options.reading
@options.making(None, "Plot the fit to this PNG, PDF or SVG file.")
def command(
    paths: tuple[str, ...],
    position: tuple[float, ...] | None,
    frame: str | None,
    line: str | None,
    selection: dict[str, Any],
    reading: dict[str, Any],
    output: str | None,
    overwrite: bool,
    seed: int,
    as_json: bool,
) -> None:
    """Fit the angular resolution measure: by how much each event's cone misses the source."""
    from conebin.events.arm import fit_arm
    from conebin.events.poses import default_frame
    from conebin.events.select import select_events
    from conebin.formats.read import read_events
    from conebin.responses.lines import choose_window

    if output is not None:
        from conebin.views.figures.arm import check_figure_path, write_arm_figure

        check_figure_path(output, overwrite=overwrite, inputs=paths)
    events = read_events(list(paths), **reading)
    nearby = position is not None and len(position) == 3
    frame = frame or ("camera" if nearby else default_frame(events))
    if len(events.attrs.get("line") or ()) > 1:
        events = events.assign_attrs(line=[])  # The ARM depends on energy: take the strongest.
    _, selection["energy"] = choose_window(events, line, selection.get("energy"))
    events = select_events(events, **selection)
    fit = fit_arm(events, position or _brightest(events, frame, seed), frame=frame)
    if fit["fwhm"] > _WIDEST_PEAK or abs(fit["centre"]) > fit["fwhm"] / 2:
        logger.warning("The ARM has no peak near 0°. Check --position, and the source's distance.")
    if output is not None:
        write_arm_figure(fit, output, overwrite=overwrite)
        logger.info("Wrote %s", output)
    _report(events, fit, as_json)
    if output is None and not as_json:
        logger.info("-o arm.png plots the fit.")


def _brightest(events: "xr.Dataset", frame: str, seed: int) -> tuple[float, float]:
    from conebin.grids.directions import to_angles
    from conebin.inference.survey import find_clear_sources
    from conebin.responses.cone.survey import Survey
    from conebin.responses.projection import Observation

    sources = Survey(find_clear_sources).far(Observation(events, frame, seed=seed)).sources
    if not len(sources):
        raise InputError("The events show no clear source. Give its place with --position.")
    alpha, delta = (round(float(angle), 2) + 0.0 for angle in to_angles(sources[0]))
    alpha = alpha if frame == "camera" else round(alpha % 360, 2)
    logger.info("Using the brightest source, at (%g°, %g°). --position changes that.", alpha, delta)
    return alpha, delta


def _report(events: "xr.Dataset", fit: "xr.Dataset", as_json: bool) -> None:
    from conebin.events.arm import describe_position
    from conebin.events.table import event_counts

    figures = {name: fit[name].item() for name in _FIGURES}
    counts, position = event_counts(events), fit.attrs["position"]
    if as_json:
        axes = ("alpha", "delta") if len(position) == 2 else "xyz"
        place = dict(zip(axes, position, strict=True))
        emit_json({"events": counts, "frame": fit.attrs["frame"], "position": place} | figures)
        return
    click.echo(f"Events    {counts['used']:,} of {counts['read']:,}")
    if counts["dropped"]:
        click.echo(f"Dropped   {counted(counts['dropped'])}")
    click.echo(f"Source    {describe_position(fit)}")
    click.echo(f"FWHM      {figures['fwhm']:.2f}° ± {figures['fwhm_error']:.2f}°")
    click.echo(f"Centre    {figures['centre']:+.2f}°")
    click.echo(f"68% in    ±{figures['containment']:.2f}°")
