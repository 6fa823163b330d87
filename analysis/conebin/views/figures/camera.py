"""A drawing of a camera, to check its file by."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from conebin.cameras.camera import Camera, Stack
from conebin.support.arrays import Matrix
from conebin.views.figures.files import NotebookFigure

# Each view's title, and the directions that point right and up in it.
_VIEWS = {
    "from −y": ((1, 0, 0), (0, 0, 1)),
    "from +x": ((0, 1, 0), (0, 0, 1)),
    "from +z": ((1, 0, 0), (0, 1, 0)),
    "at a slant": ((0.866, 0.5, 0), (-0.211, 0.366, 0.906)),
}
_SIGNS = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)])
# The corners of each face, in turn round it: −x, +x, −y, +y, −z and +z.
_FACES = np.array(
    [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]
)
_MOST_IN_LEGEND = 12


def camera_figure(camera: Camera) -> NotebookFigure:
    """Every layer to scale, along each axis and at a slant, with the origin marked."""
    figure = NotebookFigure(figsize=(8, 8.6), layout="constrained")
    colours = [_colour(number, stack) for number, stack in enumerate(camera.layers)]
    for axes, (title, view) in zip(figure.subplots(2, 2).flat, _VIEWS.items(), strict=True):
        _draw(axes, camera, np.array([*view, np.cross(*view)]), colours)
        axes.set_title(title, fontsize="medium")
    figure.suptitle(camera.name, parse_math=False)
    labels = [f"{number}: {stack.summary}" for number, stack in enumerate(camera.layers, 1)]
    handles = [
        Patch(color=colour, label=label) for colour, label in zip(colours, labels, strict=True)
    ]
    more = len(handles) - _MOST_IN_LEGEND
    handles[_MOST_IN_LEGEND:] = [Patch(color="none", label=f"and {more} more")] * (more > 0)
    figure.legend(handles=handles, loc="outside lower center", frameon=False, fontsize="small")
    return figure


def _colour(number: int, stack: Stack) -> Any:
    return (0.6, 0.6, 0.6) if stack.role == "passive" else colormaps["tab10"](number % 7)[:3]


def _draw(axes: Any, camera: Camera, view: Matrix, colours: list) -> None:
    """`view` holds the directions to the right, up and toward the viewer."""
    faces, shades, nearness = [], [], []
    for number, placed in enumerate(camera.placed):
        centres, turn, half_size = placed.slabs
        corners = (centres[:, None] + (_SIGNS * half_size) @ turn.T) @ view.T
        facing = np.ravel(np.outer(view[2] @ turn, [-1, 1]))
        for face in np.flatnonzero(facing > 1e-6):
            faces += list(corners[:, _FACES[face], :2])
            shade = np.multiply(colours[number % len(colours)], (0.75, 0.87, 1.0)[face // 2])
            shades += [(*shade, 0.35 if placed.stack.role == "passive" else 0.85)] * len(centres)
            nearness += list(centres @ view[2])
    order = np.argsort(nearness, kind="stable")
    faces, shades = [faces[k] for k in order], [shades[k] for k in order]
    axes.add_collection(PolyCollection(faces, facecolors=shades, edgecolors="0.15", linewidths=0.3))
    axes.plot(0, 0, "+", color="black", markersize=10)
    if len(camera.heads) > 1:
        for head in range(len(camera.heads)):
            corners = [each.vertices for each in camera.placed if each.head == head]
            x, y = view[:2] @ np.mean(corners, axis=(0, 1))
            box = {"boxstyle": "circle", "color": "white", "alpha": 0.8}
            axes.text(x, y, str(head + 1), ha="center", va="center", bbox=box, fontsize="small")
    if np.count_nonzero(view[:2]) == 2:
        right, up = ("xyz"[int(np.argmax(each))] + " (mm)" for each in view[:2])
        axes.set(xlabel=right, ylabel=up)
    else:
        _draw_axes(axes, view, 0.3 * np.ptp(np.concatenate(faces), axis=0).max())
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)
    axes.autoscale_view()


def _draw_axes(axes: Any, view: Matrix, length: float) -> None:
    for name, (x, y) in zip("xyz", length * view[:2].T, strict=True):
        axes.plot([0, x], [0, y], color="black", linewidth=1)
        axes.text(1.12 * x, 1.12 * y, name, ha="center", va="center")
    axes.set_axis_off()
