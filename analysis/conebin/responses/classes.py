"""Classes of cones. If the model is right, every class puts a source in the same place."""

import numpy as np

from conebin.support.arrays import Index, Matrix, Vector

_DIVISIONS = ((1500, (6, 3, 3)), (300, (4, 2, 2)), (0, (4, 2, 1)))
"""From so many events on: the classes of azimuth, of angle, and of lever arm."""


def cone_classes(
    axes: Matrix, towards: Matrix, levers: Vector | None, events: Vector, *, folded: bool = True
) -> Index:
    """Each cone's class, by where its axis lies round the source and by its lever arm.

    `towards` is the unit vector to the source, from each cone or from all. Each class holds a like
    share of the source's `events`. θ itself is not used, since it would select on the ARM.
    If `folded`, opposite azimuths share a class, so that a miss which moves no source cancels.
    """
    towards = np.broadcast_to(towards, axes.shape)
    first, second = np.linalg.svd((events @ towards)[None])[2][1:]
    azimuths = np.arctan2(axes @ first, axes @ second) % (np.pi if folded else 2 * np.pi)
    traits = [azimuths, np.einsum("ij,ij->i", axes, towards), levers]
    counts = next(each for fewest, each in _DIVISIONS if events.sum() >= fewest)
    classes = np.zeros(len(axes), np.intp)
    for values, count in zip(traits, counts, strict=True):
        if values is not None:
            order = np.argsort(values)
            shares = np.arange(1, count) / count * events.sum()
            edges = values[order[np.searchsorted(np.cumsum(events[order]), shares)]]
            classes = classes * count + np.searchsorted(edges, values)
    return classes
