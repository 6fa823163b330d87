"""Hands files to the browser to save."""

import base64
from collections import deque
from typing import ClassVar

import param
from panel.reactive import ReactiveHTML

from conebin.views.style import asset

_PIECE_BYTES = 2**20


class Delivery(ReactiveHTML):
    """Sends a `piece` and waits for `received` to name it before it sends the next.

    Small pieces pass a proxy's limit on messages. Panel's own button sends a file whole, makes it
    on the server's one thread, and cannot report a refusal.
    """

    piece = param.Dict()
    received = param.Integer()

    _template = '<a id="link" hidden></a>'
    _scripts: ClassVar = {"piece": asset("delivery.js", __package__)}

    def __init__(self) -> None:
        super().__init__(height=0, margin=0)
        self._waiting: deque[tuple[str, memoryview, bool]] = deque()
        self._sent = 0

    def send(self, name: str, content: bytes) -> None:
        starts = range(0, max(1, len(content)), _PIECE_BYTES)
        self._waiting.extend(
            (name, memoryview(content)[start : start + _PIECE_BYTES], start == starts[-1])
            for start in starts
        )
        self._send_next()

    @param.depends("received", watch=True)
    def _send_next(self) -> None:
        if self._waiting and self.received == self._sent:
            name, content, is_last = self._waiting.popleft()
            self._sent += 1
            encoded = base64.b64encode(content).decode()
            self.piece = {"name": name, "content": encoded, "last": is_last, "serial": self._sent}
