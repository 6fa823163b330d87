"""The data bins v = (w₁, w₂, cos θ), and the one function that puts an event in its bin."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.compiling import compiled, inner
from conebin.support.errors import InputError
from conebin.support.schema import Variable, label

MAX_BINS = 50_000_000

BACKWARD, OUTSIDE_W, OUTSIDE_THETA = -1, -2, -3
DROP_REASONS = {
    BACKWARD: "absorbed level with or above the scatter",
    OUTSIDE_W: "cone axis outside the data bins",
    OUTSIDE_THETA: "scattering angle outside the data bins",
}

# Pixel centres put many events exactly on an edge of w, and float32 or a change of unit moves
# them by up to about 1e-5. Anything this close to an edge counts as on it, and goes toward zero.
_TIE = 3e-5

_VARIABLES = {
    "w1": Variable("w₁", "1"),
    "w2": Variable("w₂", "1"),
    "cos_theta": Variable("cos θ", "1"),
    "w1_edge": Variable("w₁ edge", "1"),
    "w2_edge": Variable("w₂ edge", "1"),
    "cos_theta_edge": Variable("cos θ edge", "1"),
}


@dataclass(frozen=True)
class DataSpace:
    """Bins of equal width in sign(w)·√|w| up to |w| = `w_limit`, and in cos θ."""

    shape: tuple[int, int, int] = (21, 21, 32)
    w_limit: float = 4.0
    cos_theta_range: tuple[float, float] = (-0.56, 0.96)

    dims: ClassVar[tuple[str, ...]] = ("w1", "w2", "cos_theta")

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", tuple(int(count) for count in self.shape))
        object.__setattr__(self, "w_limit", float(self.w_limit))
        object.__setattr__(self, "cos_theta_range", tuple(map(float, self.cos_theta_range)))
        if min(self.shape) < 1 or self.bins > MAX_BINS:
            raise InputError(
                f"A data space of {' × '.join(map(str, self.shape))} has {self.bins:,} bins. "
                f"Give each axis at least one, and all together at most {MAX_BINS:,}."
            )
        if not 0 < self.w_limit < math.inf:
            raise InputError(f"w_limit is {self.w_limit:g}. Give a number above 0, such as 4.")
        low, high = self.cos_theta_range
        if not -1 <= low < high <= 1:
            raise InputError(
                f"cos θ cannot run from {low:g} to {high:g}. Give a rising range within -1 to 1."
            )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "DataSpace":
        """The data space of a response."""
        w1, w2, cos_theta = (dataset[f"{dim}_edge"].values for dim in cls.dims)
        return cls(
            shape=(len(w1) - 1, len(w2) - 1, len(cos_theta) - 1),
            w_limit=w1[-1],
            cos_theta_range=(cos_theta[0], cos_theta[-1]),
        )

    @property
    def bins(self) -> int:
        return math.prod(self.shape)

    @property
    def parameters(self) -> Vector:
        """This space as `bin_index` takes it."""
        return np.array([*self.shape, self.w_limit, *self.cos_theta_range], dtype=np.float64)

    def locate(self, axes: ArrayLike, cos_theta: ArrayLike) -> Index:
        """`bin_index` of each cone, from its axis r₁ − r₂ (n, 3) and its cos θ (n,)."""
        return _bin_indices(
            self.parameters,
            np.require(axes, np.float64, ["C", "W"]),
            np.require(cos_theta, np.float64, ["C", "W"]),
        )

    def coords(self) -> xr.Coordinates:
        """Labelled bin centres and edges."""
        coords = {}
        for dim, count in zip(self.dims, self.shape, strict=True):
            # Edges and centres alternate.
            if dim == "cos_theta":
                steps = np.linspace(*self.cos_theta_range, 2 * count + 1)
            else:
                root = np.arange(-count, count + 1) / count
                steps = self.w_limit * root * np.abs(root)
            coords[dim], coords[f"{dim}_edge"] = steps[1::2], steps[::2]
        return label(xr.Dataset(coords=coords), _VARIABLES).coords


@inner(error_model="numpy")
def _w_index(w: float, limit: float, count: int) -> int:
    size = abs(w) * (1 - _TIE) - _TIE
    if not size <= limit:
        return -1
    root = math.copysign(math.sqrt(size / limit), w) if size > 0 else 0.0
    return min(int((root + 1) * 0.5 * count), count - 1)


@inner(error_model="numpy")
def bin_index(parameters: Vector, dx: float, dy: float, dz: float, cos_theta: float) -> int:
    """The flat bin of a cone with axis (dx, dy, dz) = r₁ − r₂, or a key of DROP_REASONS."""
    w1_bins, w2_bins, theta_bins = int(parameters[0]), int(parameters[1]), int(parameters[2])
    low, high = parameters[4], parameters[5]
    if not dz > _TIE * (abs(dx) + abs(dy)):
        return BACKWARD
    first = _w_index(dx / dz, parameters[3], w1_bins)
    second = _w_index(dy / dz, parameters[3], w2_bins)
    if first < 0 or second < 0:
        return OUTSIDE_W
    if not low <= cos_theta <= high:
        return OUTSIDE_THETA
    third = min(int((cos_theta - low) / (high - low) * theta_bins), theta_bins - 1)
    return (first * w2_bins + second) * theta_bins + third


@compiled()
def _bin_indices(parameters: Vector, axes: Matrix, cos_theta: Vector) -> Index:
    bins = np.empty(len(cos_theta), np.int64)
    for i in range(len(bins)):
        bins[i] = bin_index(parameters, axes[i, 0], axes[i, 1], axes[i, 2], cos_theta[i])
    return bins
