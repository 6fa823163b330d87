"""The faintest point source that the search would have listed, at each cell."""

import numpy as np
from scipy.special import ndtri

from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.significance import after_search, mimicry
from conebin.responses.components import Place
from conebin.support.arrays import Matrix, Vector

CHANCE = 0.95

_CELLS, _NEAREST = 1500, 6
_STRETCHES, _ROWS_EACH = 100, 40
_LEVELLED, _STEPS = 4, 8


def detectable_counts(likelihood: Likelihood, mixture: Mixture, threshold: float) -> Vector:
    """The counts with which a source is listed with this CHANCE, beside those of the `mixture`.

    They vary slowly, so they are worked out on some cells and interpolated.
    """
    from scipy.optimize import brentq
    from scipy.spatial import KDTree

    grid, points, planes = likelihood.grid, likelihood.points, likelihood.projection.domain.planes
    cells = grid.thinned((np.prod(grid.sides) / _CELLS) ** (1 / max(len(grid.sides), 1)))
    widths = [likelihood.response.resolution(Place(0, each)) for each in points[cells[::30]]]
    lengths = likelihood.searched / np.median(widths)
    local = brentq(lambda z: after_search(z, lengths, planes) - threshold, -1, threshold + 10)
    distances, nearest = KDTree(points[cells]).query(
        points, range(1, min(_NEAREST, len(cells)) + 1)
    )
    pulls = 1 / (distances + 1e-6 * grid.cell_width + 1e-9) ** 2

    total = len(likelihood.observed)
    length = min(_ROWS_EACH, total)
    starts = np.linspace(0, total - length, min(-(-total // length), _STRETCHES)).astype(int)
    rows = (starts[:, None] + np.arange(length)).ravel()
    weights = likelihood.observed[rows].reshape(-1, length) * (total / len(rows))
    counts = []
    for plane in range(planes):
        columns = likelihood.projection.problem.operator.columns(plane * len(points) + cells, rows)
        ratios = columns / likelihood.expected(mixture)[rows, None]
        # With few events, one that happens to lie on a cell would stand for too many.
        ratios = np.minimum(ratios, np.sort(ratios, axis=0)[-min(_LEVELLED, len(rows))])
        needed = _needed(ratios.reshape(*weights.shape, -1).astype(np.float32), weights, local)
        needed = np.exp(np.average(np.log(needed)[nearest], axis=1, weights=pulls))
        # Faults of the response can hide a source, but only beside a brighter one.
        hidden = (local + ndtri(CHANCE)) * mimicry(likelihood, mixture, plane, points)
        counts.append(np.hypot(needed, np.minimum(hidden, mixture.counts.max(initial=0))))
    return likelihood.weight * np.concatenate(counts)


def _needed(ratios: Matrix, weights: Matrix, local: float) -> Vector:
    """The counts n that give `local` σ. `ratios` r are (stretches of time, events, cells).

    The observed events stand for the background, which n counts raise by 1 + n·r. A rise in the
    rate alone is no evidence, so each event is judged against the mean of its stretch.
    """
    weights = weights.astype(np.float32)
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-30)
    means = np.einsum("se,sec->sc", shares, ratios)[:, None]
    counts = np.full(ratios.shape[-1], local**2 + 5 * np.sqrt(weights.sum()) / 3, np.float32)
    for _ in range(_STEPS):
        raised = 1 + counts * ratios
        gains = np.log(raised / (1 + counts * means))
        mean, variance = (np.tensordot(weights, raised * g, 2) for g in (gains, gains * gains))
        sigmas = np.sqrt(np.maximum(2 * mean, 1e-12))
        wanted = local + ndtri(CHANCE) * np.sqrt(variance) / sigmas
        counts *= np.clip(wanted / sigmas, 0.2, 5) ** 1.3
    return counts.astype(float)
