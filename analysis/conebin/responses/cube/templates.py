"""Backgrounds as distributions over all of a cube's data bins."""

from itertools import product

import numpy as np

from conebin.responses.components import Halves, Template
from conebin.support.arrays import Matrix, Vector

# Kernel widths in bins, and counts that pull a ratio toward 1, among which the data choose.
_WIDTHS = (0.0, 0.6, 1.2, 2.5)
_PSEUDO_COUNTS = (0.5, 4.0, 30.0, 1000.0)


def known(band: int, values: Matrix, bands: int) -> Template:
    """In proportion to `values`, which have no noise."""
    column = in_band(values, band, bands)
    return Template(column, Halves.noiseless(column), band)


def shuffled(halves: Matrix, band: int, bands: int) -> Template:
    """`halves` holds the counts of two random halves of the events, (2, w₁, w₂, cos θ)."""
    column = in_band(_independent(halves)[0], band, bands)
    return Template(column, Halves.noiseless(column), band, shuffled=True)


def measured(halves: Matrix, band: int, bands: int, events: float) -> Template:
    """From `events` effective events that hold background alone, counted as for `shuffled`."""
    smooth, *soft = (in_band(each, band, bands) for each in _smoothed(halves, _independent(halves)))
    sharp = [in_band(each, band, bands) for each in halves]
    rows = np.array([sharp, soft], np.float32)[:, :, None]
    return Template(smooth, Halves(*rows), band, 1 / events)


def in_band(values: Matrix, band: int, bands: int) -> Vector:
    """A flat column that sums to 1, with `values` in one band."""
    column = np.zeros((bands, values.size))
    column[band] = values.ravel() / (values.sum() or 1)
    return column.ravel()


def _independent(halves: Matrix) -> Matrix:
    """Smoothed distributions of axis and θ, multiplied: of all the events, then of each half."""
    axis, angle = (
        _smoothed(each, np.full((3, *each.shape[1:]), 1 / each[0].size))
        for each in (halves.sum(axis=3), halves.sum(axis=(1, 2)))
    )
    return axis[..., None] * angle[:, None, None]


def _smoothed(halves: Matrix, bases: Matrix) -> Matrix:
    """The distribution of all the events, then of each half, as `bases` times a smoothed ratio.

    The smoothing is that with which the first half best predicts the second.
    """
    from scipy.ndimage import gaussian_filter

    samples = [halves.sum(axis=0), *halves]

    def estimate(sample: int, width: float, pseudo_count: float) -> Matrix:
        counts, base = samples[sample], bases[sample]
        prior = pseudo_count / max(1.0, 2.5 * width) ** base.ndim
        seen, expected = (gaussian_filter(each, width) for each in (counts, counts.sum() * base))
        values = base * (seen + prior) / (expected + prior)
        return values / values.sum()

    choices = product(_WIDTHS, _PSEUDO_COUNTS)
    best = max(choices, key=lambda each: np.sum(halves[1] * np.log(estimate(1, *each))))
    return np.array([estimate(sample, *best) for sample in range(3)])
