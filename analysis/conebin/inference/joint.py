"""The equations of a joint fit: the sum of each observation's own, with its response's noise."""

import numpy as np

from conebin.inference import cross_fit
from conebin.inference.equations import Equations
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.responses.components import Component, Place
from conebin.responses.projection import Projection
from conebin.support.arrays import Matrix


def likelihood_of(projection: Projection) -> Likelihood:
    """One that allows for the noise which the projection, or any of its parts, states."""
    if any(_is_counted(each.projection) for each in projection.parts):
        return _JointFit(projection)
    return cross_fit.likelihood_of(projection)


def _is_counted(projection: Projection) -> bool:
    parts = (each.projection for each in projection.parts)
    return bool(projection.point_response.counted) or any(map(_is_counted, parts))


class _JointFit(cross_fit.CrossFit):
    def __init__(self, projection: Projection) -> None:
        Likelihood.__init__(self, projection)
        self._parts = [(each, likelihood_of(each.projection)) for each in projection.parts]
        self.tolerance = max(own.tolerance for _, own in self._parts)

    def goodness(self, mixture: Mixture) -> None:  # type: ignore[override]
        return None

    def equations(self, mixture: Mixture, *, curved: bool = False) -> Equations:
        pieces: list[tuple[Matrix, Equations]] = []
        for part, own in self._parts:
            emitters: list[Place | Component] = [*mixture.places, *mixture.components]
            found = [
                (k, *seen)
                for k, each in enumerate(emitters)
                for seen in self.projection.seen_by(part, each)
            ]
            if not found:
                continue
            owners, seen, shares = zip(*found, strict=True)
            kept, weights = np.array(owners), np.array(shares) * self.weight / own.weight
            count = len(sources := kept[kept < len(mixture.places)])
            amounts = weights * mixture.amounts[kept]
            local = Mixture(seen[:count], amounts[:count], seen[count:], amounts[count:])
            # Its amounts are shares of the joint ones, and its moves and moments are the same.
            unknowns, chosen = len(emitters), kept
            for size in (len(self.grid.sides), 3 * curved):
                chosen = np.append(chosen, unknowns + size * sources[:, None] + np.arange(size))
                unknowns += size * len(mixture.places)
            basis = np.eye(unknowns)[:, chosen]
            basis[:, : len(kept)] *= weights
            pieces.append((basis, own.equations(local, curved=curved)))

        def summed(name: str) -> Matrix:
            terms = [
                basis @ np.broadcast_to(getattr(each, name), each.slope.shape) @ basis.T
                for basis, each in pieces
            ]
            return np.sum(terms, axis=0)

        return Equations(
            score=np.sum([basis @ each.score for basis, each in pieces], axis=0),
            slope=summed("slope"),
            tests=np.hstack([basis @ each.tests for basis, each in pieces]),
            scatter=np.concatenate([each.scatter for _, each in pieces]),
            test_noise=summed("test_noise"),
        )
