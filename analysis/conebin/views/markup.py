"""Small pieces of HTML. Plain strings are escaped, so text from a file stays text."""

import math
from collections.abc import Iterable, Mapping, Sequence

from markupsafe import Markup

NOTHING = "–"


def number(value: float, form: str = ".3g") -> str:
    """`value` with a real minus sign, or a dash where there is none."""
    return format(value, f"z{form}").replace("-", "−") if math.isfinite(value) else NOTHING


def plain_number(value: float) -> str:
    return number(round(float(value), 2), "g")


def symbol(units: str) -> str:
    """A variable's units as a reader expects them."""
    return {"deg": "°", "1": ""}.get(units, units)


def heading(title: str, remark: str = "") -> Markup:
    return Markup("<h2>{}</h2>").format(title) + (note(remark) if remark else "")


def note(text: str) -> Markup:
    return Markup('<p class="note">{}</p>').format(text)


def alert(text: str, *, error: bool = False) -> Markup:
    kind = "alert error" if error else "alert"
    return Markup('<p class="{}" role="alert">{}</p>').format(kind, text)


def folded(title: str, lines: Sequence[str]) -> Markup:
    """Lines that open on a click; nothing if there are none."""
    layout = Markup("<details><summary>{}</summary>{}</details>")
    return layout.format(title, Markup().join(map(note, lines))) if lines else Markup()


def key(label: str, colour: str) -> Markup:
    """A legend entry."""
    swatch = Markup('<span class="swatch" style="background:{}"></span>').format(colour)
    return Markup('<span class="key">{}{}</span>').format(swatch, label)


def facts(items: Mapping[str, str]) -> Markup:
    """Labelled values in a row that wraps."""
    pairs = (Markup("<div><dt>{}</dt><dd>{}</dd></div>").format(*item) for item in items.items())
    return Markup('<dl class="facts">{}</dl>').format(Markup().join(pairs))


def table(rows: Sequence[Mapping[str, str]]) -> Markup:
    """A table that scrolls sideways where the screen is too narrow for it."""
    if not rows:
        return Markup()

    def row(cell: str, texts: Iterable[str]) -> Markup:
        return Markup("<tr>{}</tr>").format(Markup().join(map(Markup(cell).format, texts)))

    body = Markup().join(row("<td>{}</td>", cells.values()) for cells in rows)
    layout = Markup(
        '<div class="scroll"><table style="--columns: {}">'
        "<thead>{}</thead><tbody>{}</tbody></table></div>"
    )
    return layout.format(len(rows[0]), row("<th>{}</th>", rows[0]), body)
