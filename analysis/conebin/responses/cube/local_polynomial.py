"""Weights that turn the noisy averages of nearby pixels into values at one point.

A set of weights has up to six rows: the value, two slopes, and the curvatures xx, xy and yy.
"""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np

from conebin.support.arrays import Index, Mask, Matrix, Vector

REACH = 3.3
"""Pixels count up to this many windows away."""
FEWEST_PIXELS = 32
"""The window widens to hold this many, for the 15 terms of a quartic."""

_POWERS = [(degree - y, y) for degree in range(5) for y in range(degree + 1)]
_DERIVATIVES = np.array([factorial(x) * factorial(y) for x, y in _POWERS[:6]])
_ORDERS = np.sum(_POWERS, axis=1)


@dataclass(frozen=True)
class Neighbourhood:
    """Some `pixels`, at `offsets` (pixels, 2) and of `sizes` (pixels, 2), all in degrees."""

    pixels: Index
    offsets: Matrix
    sizes: Matrix
    window: float

    @cached_property
    def sharp(self) -> Matrix:
        """A quartic fitted to the pixels' averages. It does not blur, but it can go negative."""
        return self._moving_fit(4, True)

    def finest_detail(self) -> Vector:
        """What the quartic's value gains from a window of a third the area, a pixel or two."""
        return self._fit(4, self._bell**3)[0] - self.sharp[0]

    def soft(self, chosen: Mask) -> Matrix:
        """A weighted mean of the `chosen` pixels, and a parabola's curvatures: less noisy."""
        curvatures = self._scaled(self._fit(2, self._bell * chosen))[3:]
        return np.vstack([self._moving_fit(0, chosen), curvatures])

    def wide(self, degree: int) -> Vector:
        """The value from all the pixels nearly alike: blurred, with the least noise."""
        return self._fit(degree, np.maximum(REACH**2 - self._squares, 1e-9))[0]

    @cached_property
    def _squares(self) -> Vector:
        return np.sum(self.offsets**2, axis=1) / self.window**2

    @cached_property
    def _bell(self) -> Vector:
        """It ends at zero, so weights change smoothly as pixels enter the window."""
        return np.maximum(np.exp(-self._squares / 2) - np.exp(-(REACH**2) / 2), 0)

    @cached_property
    def _design(self) -> Matrix:
        offsets, sizes = self.offsets / self.window, self.sizes / self.window
        x, y = (_mean_powers(offsets[:, axis], sizes[:, axis]) for axis in range(2))
        return np.array([x[i] * y[j] for i, j in _POWERS])

    def _moving_fit(self, degree: int, chosen: Mask | bool) -> Matrix:
        """The slopes are those of the value as the window moves along, and not the polynomial's.

        The difference is small, but it is all that tells the two fluxes of a close pair apart.
        """
        taper = self._bell * chosen
        rows = self._fit(degree, taper)
        growth = self.offsets.T / self.window**2 * np.exp(-self._squares / 2)
        pull = rows[0] * np.divide(growth, taper, np.zeros_like(growth), where=taper > 0)
        # A shift of weight changes the value by the pixels' residuals from the fit.
        change = pull - (pull @ self._design[: len(rows)].T) @ rows
        rows = self._scaled(rows)
        return np.vstack([rows[0], change + (rows[1:3] if degree else 0), rows[3:]])

    def _fit(self, degree: int, taper: Vector) -> Matrix:
        """The weights that give each coefficient, with lengths in windows."""
        terms = np.count_nonzero(degree >= _ORDERS)
        weighted = self._design[:terms] * taper
        # A grid of one row leaves terms undetermined; the ridge sets them to zero.
        ridge = np.diag(1e-12 + 1e-7 * _ORDERS[:terms] ** 4)
        return np.linalg.solve(weighted @ self._design[:terms].T + ridge, weighted)

    def _scaled(self, coefficients: Matrix) -> Matrix:
        """The first six as derivatives by degrees."""
        rows = coefficients[:6]
        return rows * (_DERIVATIVES / self.window ** _ORDERS[:6])[: len(rows), None]


def _mean_powers(centres: Vector, widths: Vector) -> list[Vector]:
    """The mean of 1, x, ... x⁴ over intervals."""
    squares, spread = centres**2, widths**2 / 12
    return [
        np.ones(len(centres)),
        centres,
        squares + spread,
        centres * (squares + 3 * spread),
        squares * (squares + 6 * spread) + 1.8 * spread**2,
    ]
