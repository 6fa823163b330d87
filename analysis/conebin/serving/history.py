"""The browser's address and its Back button."""

from collections.abc import Callable
from typing import ClassVar

import param
from panel.reactive import ReactiveHTML

from conebin.views.style import asset


class History(ReactiveHTML):
    """Panel's own adds an entry for each change of the address, and does not hear Back."""

    shown = param.Dict()
    visited = param.Dict()

    _template = '<span id="nothing"></span>'
    _scripts: ClassVar = {"render": asset("history.js", __package__), "shown": "state.write()"}

    def __init__(self, on_visit: Callable[[str], None]) -> None:
        super().__init__(height=0, margin=0)
        self.param.watch(lambda event: on_visit(event.new["query"]), "visited")

    def write(self, query: str) -> None:
        self.shown = {"query": query, "after": (self.visited or {}).get("serial")}
