"""Where the maps, colour bars and profiles go. Lengths are in inches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from conebin.views.figures.maps import Box

# The width of a journal's page across both columns.
WIDTH = 7.1

_MAX_COLUMNS = 4
_LEFT, _RIGHT, _ABOVE, _BELOW = 0.5, 0.16, 0.27, 0.4
_BAR, _BELOW_BAR = 0.07, 0.38
_MAX_HEIGHT_ALONE, _MAX_HEIGHT_STACKED, _MAX_STRETCH = 3.0, 1.7, 4.0
_PROFILE, _LEGEND, _TITLE = 1.25, 1.5, 0.28


@dataclass(frozen=True)
class PageLayout:
    """Boxes as matplotlib takes them. `maps` and `bars` are by cut and then by method."""

    height: float
    maps: list[list[Box]]
    bars: list[list[Box]]
    profiles: list[Box]


def lay_out(aspects: Sequence[float], methods: int, profiles: int, titled: bool) -> PageLayout:
    """`aspects` holds each cut's height over its width."""
    columns = _columns(methods, wide=max(aspects) < 0.6)
    cell = WIDTH / columns
    top = _TITLE if titled else 0.0
    tallest = _MAX_HEIGHT_ALONE if len(aspects) == 1 else _MAX_HEIGHT_STACKED
    maps, bars = [], []
    for aspect in aspects:
        aspect = min(max(aspect, 1 / _MAX_STRETCH), _MAX_STRETCH)
        room = min(cell - _LEFT - _RIGHT, tallest / min(aspect, 1))
        width = min(room, tallest / aspect)
        height, inset = width * aspect, (cell + _LEFT - _RIGHT - width) / 2
        step = _ABOVE + height + _BELOW + _BAR + _BELOW_BAR
        places = [(k % columns * cell, top + k // columns * step + _ABOVE) for k in range(methods)]
        maps.append([(x + inset, y, width, height) for x, y in places])
        inset -= (room - width) / 2
        bars.append([(x + inset, y + height + _BELOW, room, _BAR) for x, y in places])
        top += step * math.ceil(methods / columns)
    step = _ABOVE + _PROFILE + _BELOW
    lines = [
        (_LEFT, top + k * step + _ABOVE, WIDTH - _LEFT - _LEGEND, _PROFILE) for k in range(profiles)
    ]
    total = top + profiles * step

    def fractions(boxes: Sequence[Box]) -> list[Box]:
        return [(x / WIDTH, 1 - (y + h) / total, w / WIDTH, h / total) for x, y, w, h in boxes]

    return PageLayout(total, [*map(fractions, maps)], [*map(fractions, bars)], fractions(lines))


def _columns(methods: int, wide: bool) -> int:
    rows = math.ceil(methods / (2 if wide else _MAX_COLUMNS))
    return math.ceil(methods / rows)
