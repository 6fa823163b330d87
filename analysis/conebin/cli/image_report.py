"""What `image` and `demo` print about their images."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from conebin.cli.image_files import ImageFiles
from conebin.cli.printing import emit_json, emit_table, printable
from conebin.support.words import counted, with_error

if TYPE_CHECKING:
    import xarray as xr

logger = logging.getLogger(__name__)

Record = Mapping[str, Any]

_AXES = {"alpha": "α", "delta": "δ", "x": "x", "y": "y", "z": "z"}


def report_images(images: "xr.Dataset", files: ImageFiles, as_json: bool) -> None:
    """Print the figures on stdout, as tables or as JSON, and any caveats on stderr."""
    from conebin.imaging.summary import summarise

    summary = summarise(images)
    if as_json:
        emit_json(summary | {"output": files.output, "page": str(files.page)})
    else:
        _print_events(summary)
        _print_methods(summary["methods"])
        _print_findings(summary)
        written = " and ".join(dict.fromkeys([files.output, str(files.page)]))
        click.echo(printable(f"\nWrote {written}. Open the page in a browser."))
    for note in summary["notes"]:
        logger.info("%s", note)


def _print_events(summary: Record) -> None:

    events = summary["events"]
    click.echo(f"\nEvents    {events['used']:,} used of {events['read']:,}")
    for title in ("dropped", "skipped"):
        if events[title]:
            click.echo(printable(f"{title.capitalize():<10}{counted(events[title])}"))
    click.echo(f"Response  {summary['response']}, with an ARM of {summary['arm_fwhm']:.1f}° FWHM")
    click.echo(f"Images    in {summary['units']} a pixel, in the {summary['frame']} frame")


def _print_methods(methods: Mapping[str, Record]) -> None:
    rows = [
        {
            "Method": name,
            **{f"peak {axis}": value for axis, value in _position(figures["peak"]).items()},
            "seconds": f"{figures['seconds']:.2f}",
            "iterations": f"{figures['iterations']:,}",
            "gap (nats)": _number(figures["optimality_gap"], ".1e"),
            "pixels > 0": f"{figures['positive_pixels']:,}",
        }
        for name, figures in methods.items()
    ]
    _print_rows(rows)


def _print_findings(summary: Record) -> None:
    from conebin.formats.findings import BAD_FIT

    sources = [
        {
            "Source": str(rank),
            **_position(source),
            "68% radius": _number(source["position_error"], ".2g") + _unit(source),
            **_amounts(source),
            "significance": _number(source["significance"], ".1f") + "σ",
        }
        for rank, source in enumerate(summary["sources"], 1)
    ]
    if not sources:
        click.echo("\nNo point source reaches the threshold. --threshold changes it.")
    _print_rows(sources)
    for title, key in (("95% limit", "upper_limits"), ("Region", "regions")):
        records = enumerate(summary[key], 1)
        _print_rows([{title: str(n), **_position(each), **_amounts(each)} for n, each in records])
    _print_rows(
        [
            {"Background": each["name"], "counts": _amount(each, "level")}
            for each in summary["background"]
        ]
    )
    # Extended emission is only approximated, so a verdict would blame the response for that.
    if (p_value := summary["fit"]["p_value"]) is not None and not summary["fit"]["extended"]:
        verdict = "does not fit" if p_value < BAD_FIT else "fits"
        click.echo(f"\nThe model {verdict} the data (p = {p_value:.2g}).")


def _print_rows(rows: Sequence[Mapping[str, str]]) -> None:
    if rows:
        click.echo()
        emit_table(list(rows[0]), [list(row.values()) for row in rows])


def _unit(record: Record) -> str:
    return " mm" if "x" in record else "°"


def _position(record: Record) -> dict[str, str]:
    digits, unit = "z.1f" if "x" in record else "z.2f", _unit(record)
    cells = {_AXES[axis]: _number(record[axis], digits, unit) for axis in _AXES if axis in record}
    return cells | ({"keV": f"{record['line']:g}"} if record.get("line") else {})


def _amounts(record: Record) -> dict[str, str]:
    cells = {"counts": _amount(record, "counts")}
    if record.get("fluence") is not None:
        cells["photons/cm²"] = _amount(record, "fluence")
    return cells


def _amount(record: Record, key: str) -> str:
    return "-" if record[key] is None else with_error(record[key], record.get(f"{key}_error"))


def _number(value: float | None, digits: str, unit: str = "") -> str:
    return "-" if value is None or not math.isfinite(value) else f"{value:{digits}}{unit}"
