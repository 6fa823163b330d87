"""Jupyter paints whatever goes to stderr as an error, so messages take other ways there."""

import sys
import warnings
from html import escape
from typing import Any

from conebin.support.errors import ConebinWarning

_AMBER = "padding: 10px 14px; border-left: 4px solid #c98a00; background: #fff7e3; color: #1c2430"


def in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


def show_warnings_as_notes() -> None:
    """In a notebook, show conebin's warnings in amber and without its source code."""
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *details: Any, **more: Any) -> None:
        if not (issubclass(category, ConebinWarning) and in_notebook()):
            return usual(message, category, *details, **more)
        from IPython.display import display

        html = f'<div class="conebin-warning" style="{_AMBER}">{escape(str(message))}</div>'
        return display({"text/html": html, "text/plain": f"Warning: {message}"}, raw=True)

    if in_notebook():
        warnings.showwarning = show
