"""The comparison's words and tables: what was imaged, what was found, and how each method did."""

import xarray as xr
from markupsafe import Markup

from conebin.formats.findings import BAD_FIT, report
from conebin.grids.grid import Grid
from conebin.views import markup, tables
from conebin.views.markup import number
from conebin.views.style import method_colour, method_title


def summary(images: xr.Dataset, grid: Grid) -> Markup:
    """The events, line, response and field behind the images."""
    attrs = images.attrs
    facts = {}
    if events := attrs.get("events"):
        facts["Events used"] = f"{events['used']:,} of {events['read']:,}"
    if lines := attrs.get("line"):
        title = "Lines" if len(lines) > 1 else "Line"
        facts[title] = ", ".join(f"{line:.1f}" for line in sorted(lines)) + " keV"
    if response := attrs.get("response"):
        facts["Response"] = str(response)
    if arm := tables.arm_width(images):
        facts["ARM FWHM"] = f"{arm:.1f}°"
    facts |= grid.flat.facts() | {f"{grid.cell.capitalize()}s": " × ".join(map(str, grid.shape))}
    in_counts = images["intensity"].attrs.get("units") == "counts"
    remark = "The images are in counts, not photons/cm²: this response has no effective area."
    return markup.facts(facts) + (markup.note(remark) if in_counts else "")


def methods(images: xr.Dataset) -> Markup:
    rows = tables.method_rows(images)
    for row in rows:
        row["Method"] = markup.key(method_title(row["Method"]), method_colour(row["Method"]))
    return markup.table(rows)


def sources(images: xr.Dataset) -> Markup:
    """Every table that the images have; nothing if no sources were sought."""
    if "source_counts" not in images:
        return Markup()
    threshold = f"{number(images.attrs['threshold'], 'g')}σ after allowing for the search"
    if rows := tables.finding_rows(images, "source", "Source"):
        remark = f"Above {threshold}. Zoom in on an orange cross to see its 68% error region."
        if len(rows) > 1:
            remark += (
                " A source's significance is what it adds to its brighter neighbours, so of two "
                "equal sources close together the second is lower."
            )
    else:
        remark = f"No source reaches {threshold}."
    html = markup.heading("Sources", remark) + markup.table(rows)
    for title, table in (("95% upper limits", "limit"), ("Regions", "region")):
        if rows := tables.finding_rows(images, table, table.capitalize()):
            html += markup.heading(title) + markup.table(rows)
    if rows := tables.background_rows(images, "Kind"):
        html += markup.heading("Background", "Fitted together with the sources.")
        html += markup.table(rows)
    return html + Markup().join(map(markup.note, images.attrs.get("notes", [])))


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
