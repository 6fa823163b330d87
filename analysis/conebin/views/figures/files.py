"""Matplotlib figures that need no pyplot, and their files."""

import io
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

_PRINT_DPI, _SCREEN_DPI = 300, 100
# Journals refuse matplotlib's default Type 3 fonts. The salt fixes the names inside an SVG.
_SETTINGS = {"pdf.fonttype": 42, "svg.hashsalt": "conebin"}
_WITHOUT_DATE = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


class NotebookFigure(Figure):
    """A figure that Jupyter shows even if pyplot was never imported."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=2 * _SCREEN_DPI)
        return picture.getvalue(), {"width": round(self.get_figwidth() * _SCREEN_DPI)}


def write_figure(figure: Figure, path: Path) -> None:
    """As PNG, PDF or SVG, by the suffix. The same figure always gives the same bytes."""
    suffix = path.suffix.lower()
    with matplotlib.rc_context(_SETTINGS):  # type: ignore[arg-type]
        figure.savefig(path, format=suffix[1:], dpi=_PRINT_DPI, metadata=_WITHOUT_DATE[suffix])
