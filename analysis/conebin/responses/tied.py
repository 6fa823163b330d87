"""A projection whose planes are known mixtures of another's, as a nuclide is of its lines."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from conebin.estimation.operator import Operator
from conebin.grids.domain import Domain
from conebin.responses.blend import Blend, Term
from conebin.responses.components import Component, Place
from conebin.responses.joint import Part
from conebin.responses.projection import Projection
from conebin.support.arrays import Index, Matrix, Vector


def tie(whole: Projection, spectra: Matrix, domain: Domain) -> Projection:
    """`spectra[p, q]` is the emission in plane p of `whole` for a unit in plane q of `domain`."""
    pixels, others = whole.grid.pixels, np.arange(whole.problem.background)
    areas = np.ones(whole.domain.size) if whole.sensitivity is None else whole.sensitivity
    own, into = (
        np.add.outer(each * pixels, np.arange(pixels)).ravel() for each in spectra.nonzero()
    )
    seen = np.repeat(spectra[spectra.nonzero()], pixels) * areas[own]
    totals = np.bincount(into, seen, domain.size)
    shares = np.append(seen / np.maximum(totals[into], 1e-300), np.ones(len(others)))
    places = np.append(into, domain.size + others), np.append(own, whole.domain.size + others)
    sums = csr_array((shares, places), (domain.size + len(others), whole.problem.operator.shape[1]))
    kept: dict[str, Any] = {each.name: getattr(whole, each.name) for each in fields(Projection)}
    kept |= {
        "problem": replace(whole.problem, operator=_Summed(whole.problem.operator, sums)),
        "domain": domain,
        "parts": (Part(whole, [], slice(None), 1.0),),
        "sensitivity": None if whole.sensitivity is None else totals,
    }
    cells = sums[: domain.size, : whole.domain.size]
    return _Tied(**kept, whole=whole, spectra=spectra, shares=cells)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Tied(Blend):
    whole: Projection
    spectra: Matrix
    shares: csr_array
    """(own cells, the whole's cells): where the events of each come from."""

    @property
    def viewpoints(self) -> Matrix:
        return self.whole.viewpoints

    def terms(self, place: Place) -> list[Term]:
        by_area = self.sensitivity is not None
        return [
            Term.of(self.whole, place._replace(plane=plane), slice(None), share, by_area)
            for plane, share in enumerate(self.spectra[:, place.plane])
            if share
        ]

    def seen_by(self, part: Part, emitter: Place | Component) -> list[tuple[Any, float]]:
        if isinstance(emitter, Place):
            return [(term.place, term.weight) for term in self.shared_out(emitter)]
        if emitter.sky is not None and emitter not in part.components:
            part.components[emitter] = replace(emitter, sky=emitter.sky @ self.shares), 1.0
        return [part.components.get(emitter, (emitter, 1.0))]

    def squared_adjoint(self, weights: Vector) -> Vector | None:
        """Exact where each row is of one plane."""
        own = self.whole.squared_adjoint(weights)
        return None if own is None else self.shares.power(2) @ own

    def beyond_grid(self) -> list[Component]:
        return self.whole.beyond_grid()

    def back_projection(self) -> Vector:
        planes = self.whole.back_projection().reshape(len(self.spectra), -1)
        return ((self.spectra / self.spectra.sum(axis=1, keepdims=True)).T @ planes).ravel()


class _Summed(Operator):
    """Column j is the whole's columns, summed by row j of `sums`."""

    def __init__(self, whole: Operator, sums: csr_array) -> None:
        self._whole, self._sums, self._spread = whole, sums, sums.T.tocsr()
        self.shape, self.in_memory = (whole.shape[0], sums.shape[0]), whole.in_memory

    def forward(self, share: Vector) -> Vector:
        return self._whole.forward(self._spread @ share)

    def adjoint(self, weights: Vector) -> Vector:
        return self._sums @ self._whole.adjoint(weights)

    def expectation(
        self, share: Vector, frequency: Vector, offset: Vector | float = 0.0
    ) -> tuple[Vector, Vector]:
        model, back = self._whole.expectation(self._spread @ share, frequency, offset)
        return model, self._sums @ back

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        sums = self._sums[chosen]
        used = np.unique(sums.indices)
        return np.ascontiguousarray(self._whole.columns(used, bins) @ sums[:, used].T.astype("f4"))

    def narrowed(self, chosen: Index) -> Operator:
        sums = self._sums[chosen]
        used = np.unique(sums.indices)
        return _Summed(self._whole.restrict(used), sums[:, used])
