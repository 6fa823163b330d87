"""What inference found, as tables: sources, upper limits, regions, backgrounds and the fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from markupsafe import Markup

from conebin.formats.findings import BAD_FIT, report
from conebin.support.words import with_error
from conebin.views import markup
from conebin.views.comparison.marks import LABEL_PREFIXES
from conebin.views.comparison.scene import ANGLE_NAMES
from conebin.views.markup import number

Record = Mapping[str, Any]


def sources(images: xr.Dataset) -> Markup:
    """Every table that the images have; nothing if no sources were sought."""
    if "source_counts" not in images:
        return Markup()
    found, frame = report(images), images.attrs["frame"]
    threshold = f"{number(images.attrs['threshold'], 'g')}σ after allowing for the search"
    if found["sources"]:
        remark = f"Above {threshold}. Zoom in on an orange cross to see its 68% error region."
    else:
        remark = f"No source reaches {threshold}."
    html = markup.heading("Sources", remark) + _table("source", found["sources"], frame)
    for title, kind, key in (
        ("95% upper limits", "limit", "upper_limits"),
        ("Regions", "region", "regions"),
    ):
        if found[key]:
            html += markup.heading(title) + _table(kind, found[key], frame)
    if found["background"]:
        used = images.attrs["events"]["used"]
        rows = [
            (
                each["name"],
                with_error(each["level"], each["level_error"]),
                f"{each['level'] / used:.1%}",
            )
            for each in found["background"]
        ]
        html += markup.heading("Background", "Fitted together with the sources.")
        html += markup.table(("Kind", "Events", "Share of the events used"), rows)
    return html + Markup().join(map(markup.note, found["notes"]))


def fit(images: xr.Dataset) -> Markup:
    """The verdict that heads the significance map and the residuals."""
    if "source_counts" not in images:
        return Markup()
    html = markup.heading("Significance and goodness of fit")
    found = report(images)["fit"]
    if (p_value := found["p_value"]) is None:
        return html + markup.note(
            "The goodness of fit needs a camera's response, in the camera frame."
        )
    chance = f"p = {number(p_value, '.2g')}" if p_value > 1e-9 else "p < 1e−9"
    figures = f"misfit {number(found['statistic'], '.1f')}σ, {chance}"
    if p_value < BAD_FIT:
        return html + markup.alert(
            f"The model does not fit the data ({figures}). The residuals show where."
        )
    return html + markup.note(f"The model fits the data ({figures}).")


def _table(kind: str, records: Sequence[Record], frame: str) -> Markup:
    rows = [
        {kind.capitalize(): f"{LABEL_PREFIXES[kind]}{rank}", **_cells(record, frame)}
        for rank, record in enumerate(records, 1)
    ]
    header = list(dict.fromkeys(title for row in rows for title in row))
    cells = ([row.get(title, markup.NOTHING) for title in header] for row in rows)
    return markup.table(header, cells) if rows else Markup()


def _cells(record: Record, frame: str) -> dict[str, str]:
    """The record's values as text, under their column titles. Unknown ones are left out."""
    known = {key: value for key, value in record.items() if value is not None}
    unit = "mm" if "x" in known else "°"
    names = dict(zip(("alpha", "delta", *"xyz"), (*ANGLE_NAMES[frame], *"xyz"), strict=True))
    decimals = ".3f" if unit == "°" else ".1f"
    cells = {
        f"{names[key]} ({unit})": number(known[key], decimals) for key in names if key in known
    }
    for key, title, form in (
        ("position_error", f"68% radius ({unit})", ".2g"),
        ("radius", f"Radius ({unit})", "g"),
        ("line", "Line (keV)", ",.1f"),
    ):
        if key in known:
            cells[title] = number(known[key], form)
    for key, title in (("counts", "Counts"), ("fluence", "Fluence (photons/cm²)")):
        if key in known:
            cells[title] = with_error(known[key], known.get(f"{key}_error")).replace("-", "−")
    if "significance" in known:
        cells["Significance (σ)"] = number(known["significance"], ",.1f")
    return cells
