"""Goodness of fit: residuals in the data grid, and one calibrated statistic.

Pearson's χ² over thousands of sparse bins has little power and no known distribution. So the bins
are pooled in a few ways, or aspects, each of which shows one kind of fault. Each aspect's χ² uses
the covariance of its residuals, with the response's noise and the fitted parameters allowed for.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, gammaln, ndtri_exp

from conebin.inference.equations import Equations
from conebin.inference.mixture import Mixture
from conebin.responses.points import BinCones, CountedColumns, PointResponse
from conebin.support.arrays import Index, Mask, Matrix, Vector, invert

_ARM_CELLS, _AZIMUTH_CELLS = 25, 12
_FEWEST_EVENTS = 20
"""Cells with fewer, in the data or the response, are pooled to make their residuals Gaussian."""
_WIDEST_LEAN = 1.5
"""In w. The few events beyond it would add more scatter than signal."""
_LEAST_LEFT = 0.05
"""Directions in which the fit takes up all but this share of the variance are not tested."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """A mixture's equations, with the counts in all bins and the derivatives of those expected."""

    equations: Equations
    observed: Vector
    expected: Vector
    derivatives: Matrix


@dataclass(frozen=True)
class Goodness:
    """`tables` holds the observed events, expected events and residuals over two `coords`."""

    aspects: dict[str, tuple[float, int]]
    """The χ² and the degrees of freedom of each."""
    coords: dict[str, Vector]
    tables: dict[tuple[str, str], Matrix]

    @property
    def log_p_values(self) -> dict[str, float]:
        """Of the aspects that have enough events to be tested."""
        return {name: _log_tail(*each) for name, each in self.aspects.items() if each[1]}

    @property
    def log_p_value(self) -> float:
        """That the worst of so many aspects is as bad by chance (Šidák)."""
        logs = list(self.log_p_values.values())
        if not logs:
            return np.nan
        if min(logs) < -20:
            return min(logs) + np.log(len(logs))
        return float(np.log(1 - (1 - min(np.exp(min(logs)), 0.999)) ** len(logs)))

    @property
    def statistic(self) -> float:
        """The p-value as Gaussian σ, and zero for a fit that is better than most."""
        return float(np.maximum(-ndtri_exp(self.log_p_value), 0))


def goodness_of_fit(
    response: PointResponse, counted: CountedColumns, mixture: Mixture, prediction: Prediction
) -> Goodness:
    equations, expected = prediction.equations, prediction.expected
    fitted = len(equations.score) - 3 * len(mixture.places)
    free = np.flatnonzero(
        np.pad(mixture.amounts > 0, (0, 2 * len(mixture.places)), constant_values=True)
    )
    influence = invert(equations.slope[np.ix_(free, free)]) @ equations.tests[free]
    residuals = prediction.observed - expected
    # Interpolation blurs or sharpens a source a little, which is no fault of the response.
    curvatures = prediction.derivatives[fitted:].reshape(-1, 3, len(expected))
    blurs = np.array([response.blur(place) for place in mixture.places])
    allowed = [*((curvatures[:, 0] + curvatures[:, 2]) * blurs[:, None])]
    pairs = zip(mixture.places, mixture.counts, strict=True)
    allowed += [counts * counted.interpolation_error(place) for place, counts in pairs]

    from scipy import sparse

    def is_filled(cells: Index) -> Mask:
        due, variance = np.bincount(cells, expected), np.bincount(cells, equations.scatter)
        return (due >= _FEWEST_EVENTS) & (due**2 >= _FEWEST_EVENTS * variance)

    def chi_square(cells: Index) -> tuple[float, int]:
        cells = np.where(is_filled(cells)[cells], cells, cells.max() + 1)
        pool = sparse.csr_array((np.ones(len(cells)), (cells, np.arange(len(cells)))))
        pool = pool[np.flatnonzero(is_filled(cells))]
        taken, own = pool @ prediction.derivatives[free].T, pool @ equations.scatter
        shared = taken @ (pool @ (influence * equations.scatter).T).T
        covariance = np.diag(own) - shared - shared.T
        covariance += taken @ ((influence * equations.scatter) @ influence.T) @ taken.T
        for each in allowed:
            covariance += np.outer(pool @ each, pool @ each)
        variances, directions = np.linalg.eigh(covariance / np.sqrt(np.outer(own, own)))
        tested = variances > _LEAST_LEFT
        sizes = (pool @ residuals / np.sqrt(own)) @ directions[:, tested]
        return float(np.sum(sizes**2 / variances[tested])), int(tested.sum())

    cones = counted.bin_cones()
    coords, cells = _cells(response, cones, mixture)
    arm, theta, azimuth = cells["arm"], cells["theta"], cells["azimuth"]
    side = np.digitize(arm - _ARM_CELLS // 2, [-2.5, -0.5, 0.5, 2.5])
    aspects = {
        "ARM": arm,
        "scattering angle": cells["band"] * len(coords["theta"]) + theta,
        "cone axis": cells["axis"],
        "ARM by scattering angle": side * len(coords["theta"]) + theta,
        "ARM by azimuth": side * _AZIMUTH_CELLS + azimuth // 2,
    }

    def table(across: str) -> Matrix:
        shape = _ARM_CELLS, len(coords[across])
        seen, due, variance = (
            np.bincount(arm * shape[1] + cells[across], each, shape[0] * shape[1]).reshape(shape)
            for each in (prediction.observed, expected, equations.scatter)
        )
        return np.array([seen, np.maximum(due, 0), (seen - due) / np.sqrt(np.maximum(variance, 1))])

    return Goodness(
        {name: chi_square(each) for name, each in aspects.items()}
        | {"mean cone axis": _lean_chi_square(counted, cones, mixture, prediction)}
        | response.projection.checks(),
        coords,
        {("arm", across): table(across) for across in ("theta", "azimuth")},
    )


def _lean_chi_square(
    counted: CountedColumns, cones: BinCones, mixture: Mixture, prediction: Prediction
) -> tuple[float, int]:
    """Of the mean w, which shows layers that are out of line.

    It changes so slowly with a source's place that the least noisy columns predict it.
    """
    expected = prediction.expected.astype(float)
    if expected.sum() < _FEWEST_EVENTS:
        return 0.0, 0
    variance = expected.copy()
    for source, (place, counts) in enumerate(zip(mixture.places, mixture.counts, strict=True)):
        column, noise = counted.wide_column(place)
        expected += counts * (column - prediction.derivatives[source])
        variance += counts * mixture.counts.sum() * noise * column
    for component, level in zip(mixture.components, mixture.levels, strict=True):
        if component.template:
            variance += level**2 * component.noise * component.template.smooth
    w = np.clip(cones.axes[..., :2] / cones.axes[..., 2:], -_WIDEST_LEAN, _WIDEST_LEAN)
    w = w.reshape(-1, 2).T
    seen, due, spread = (
        each.reshape(counted.bands, w.shape[1], -1).sum(axis=(0, 2))
        for each in (prediction.observed, expected, variance)
    )
    w -= (w @ due / due.sum())[:, None]
    miss, covariance = w @ seen, (w * np.maximum(spread, 0)) @ w.T
    return float(miss @ np.linalg.pinv(covariance) @ miss), int(np.linalg.matrix_rank(covariance))


def _cells(
    response: PointResponse, cones: BinCones, mixture: Mixture
) -> tuple[dict[str, Vector], dict[str, Index]]:
    """The centres of the cells in degrees, and each bin's cell, by the cone at the bin's centre.

    The ARM is to the source that the cone passes nearest, or else to the middle of the field.
    """
    grid, theta, angle = response.grid, cones.theta_class, cones.theta
    middle = grid.points()[grid.pixels // 2]
    arms = np.array(np.inf)
    for position in [place.position for place in mixture.places] or [middle]:
        own = angle - np.degrees(np.arccos(np.clip(cones.axes @ position, -1, 1)))
        arms = np.where(np.abs(own) < np.abs(arms), own, arms)

    half, turn = (
        _ARM_CELLS // 2,
        np.arctan2(cones.axes[..., 1], cones.axes[..., 0]) / (2 * np.pi) + 0.5,
    )
    cells = {
        "arm": np.clip(np.rint(arms / response.sigma), -half, half) + half,
        "theta": theta,
        "azimuth": (turn * _AZIMUTH_CELLS + 1e-9) % _AZIMUTH_CELLS,
        "axis": cones.axis_class,
        "band": cones.band,
    }
    coords = {
        "arm": np.arange(-half, half + 1) * response.sigma,
        "theta": np.bincount(theta.ravel(), angle.ravel()) / np.bincount(theta.ravel()),
        "azimuth": (np.arange(_AZIMUTH_CELLS) + 0.5) * 360 / _AZIMUTH_CELLS - 180,
    }
    shape = np.broadcast_shapes(arms.shape, cones.band.shape)
    return coords, {k: np.broadcast_to(v, shape).astype(np.intp).ravel() for k, v in cells.items()}


def _log_tail(chi_square: float, degrees: int) -> float:
    """log P(χ² as large), which SciPy rounds to −∞ far out, where the density is a good guide."""
    if (tail := chdtrc(degrees, max(chi_square, 0))) > 1e-260:
        return float(np.log(tail))
    # Where the tail underflows, it is about twice the density.
    return float((degrees / 2 - 1) * np.log(chi_square / 2) - chi_square / 2 - gammaln(degrees / 2))
