"""Fits a mixture with columns whose counting noise would bias the likelihood.

A wider source averages more pixels, so its column is less noisy, and the likelihood prefers it
whatever the sky. Here the equations Σ t (Y − μ) = 0 keep the likelihood's form, t = ∂μ/μ, but t
comes from the black pixels of a chessboard when μ comes from the white, and the reverse. The two
then share no noise, and μ enters linearly, so the noise adds scatter and no bias. Where pixels
share their events, as in a calibration, the response gives t from a smooth model instead.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from conebin.inference.equations import Equations, derivatives, newton_step, stepped
from conebin.inference.goodness import Goodness, Prediction, goodness_of_fit
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.responses.components import Template
from conebin.responses.points import CountedColumns
from conebin.responses.projection import Projection
from conebin.support.arrays import Matrix, Vector

_MAX_STEPS = 20
_TOLERANCE = 0.05
"""The square of a step, in standard errors, at which the fit has converged."""
_CLOSE = 1.5
"""Resolutions."""
_LEAST_SHUFFLED = 0.2
"""Below this share of its band's events, a shuffled background is taken as known."""


def likelihood_of(projection: Projection) -> Likelihood:
    """One that allows for the noise which the projection states."""
    counted = projection.point_response.counted
    return CrossFit(projection, counted) if counted else Likelihood(projection)


class CrossFit(Likelihood):
    """The likelihood explores, and the cross-fit has the last word."""

    def __init__(self, projection: Projection, counted: CountedColumns) -> None:
        super().__init__(projection)
        self._counted, self._in_all_bins = counted, counted.everywhere(self.observed)
        self.tolerance += (
            np.sqrt(self.observed.sum()) / 500
        )  # The noise makes a finer one pointless.

    def is_noisy(self, mixture: Mixture) -> bool:
        return bool(mixture.places or mixture.blobs or any(c.noise for c in mixture.components))

    def goodness(self, mixture: Mixture) -> Goodness:
        prediction = self.predict(mixture, curved=True)
        return goodness_of_fit(self.response, self._counted, mixture, prediction)

    def settle(self, mixture: Mixture) -> tuple[Mixture, Equations]:
        movable, previous, length = np.ones(len(mixture.places), bool), None, 1.0
        for _ in range(_MAX_STEPS):
            equations = self.steadied(mixture)
            step = newton_step(self.response, mixture, equations, movable)
            # There is no likelihood to search along, so shorten steps that overshoot.
            if previous is not None and previous @ equations.slope @ step < 0:
                length = max(length * 0.7, 0.25)
            loss = np.max(-step[: len(movable)] / mixture.counts, initial=0)
            step *= length / max(1.0, 2 * loss)
            mixture, previous = stepped(self.response, mixture, step)
            if abs(previous @ equations.slope @ previous) < _TOLERANCE * length**2:
                break
        return mixture, self.steadied(mixture)

    def equations(self, mixture: Mixture, *, curved: bool = False) -> Equations:
        return self.predict(mixture, curved=curved).equations

    def steadied(self, mixture: Mixture) -> Equations:
        """The equations, knowing too that each of a close pair has between none and all of it.

        The data hardly say how such a pair shares its events, and the fit would wander.
        """
        equations, places, counts = self.equations(mixture), mixture.places, mixture.counts
        prior = np.zeros_like(equations.slope)
        for pair in map(list, combinations(range(len(places)), 2)):
            first, second = (places[source] for source in pair)
            apart = self.grid.distances(first.position, second.position)
            if first.plane == second.plane and apart < _CLOSE * self.response.sigma:
                # (a − b)/(a + b) is even from −1 to 1, so its variance is 1/3.
                prior[np.ix_(pair, pair)] += (
                    3 * np.array([[1, -1], [-1, 1]]) / counts[pair].sum() ** 2
                )
        return replace(
            equations,
            score=equations.score - prior[:, : len(places)] @ counts,
            slope=equations.slope + prior,
            test_noise=equations.test_noise + prior,
        )

    def predict(self, mixture: Mixture, *, curved: bool = False) -> Prediction:
        amounts, noise = mixture.amounts.astype(np.float32), self._noise(mixture)
        sources = [self._counted.halves(place, curved=curved) for place in mixture.places]
        others = self._counted.component_halves(mixture.components)

        def rows(kind: str, half: int) -> Matrix:
            columns = np.array([getattr(each, kind)[half] for each in others], np.float32)
            own = [getattr(each, kind)[half] for each in sources]
            return derivatives(mixture.counts, own, columns.reshape(-1, len(self._in_all_bins)), 2)

        sharp, tests = ([rows(kind, half) for half in (0, 1)] for kind in ("sharp", "soft"))
        soft = (tests[0] + tests[1])[: len(amounts)]
        relative_noise = noise @ soft / (amounts @ soft + np.float32(1e-20))
        for each in tests:
            variance = (amounts + noise) @ each[: len(amounts)]
            each /= variance + np.float32(1e-3 / len(variance))
            for parameter, template in self._shuffled(mixture):
                self._counted.blind(each, parameter, template, self.observed.sum())

        mean = (sharp[0] + sharp[1]) / 2
        residuals = [self._in_all_bins - amounts @ each[: len(amounts)] for each in sharp]
        columns = np.maximum(mean[: len(amounts)], 0)
        for index, component in enumerate(mixture.components, len(sources)):
            if component.template:
                columns[index] = component.template.smooth
        heavy = np.zeros(len(self._in_all_bins), np.float32)
        for place, factor in zip(mixture.places, noise, strict=False):
            heavy += factor * self._counted.heavy_variance(place)
        from_noise = noise @ columns + heavy
        disagreement = (tests[0] - tests[1]) / 2
        equations = Equations(
            score=(tests[0] @ residuals[1] + tests[1] @ residuals[0]) / 2,
            slope=(tests[0] @ sharp[1].T + tests[1] @ sharp[0].T).astype(float) / 2,
            tests=(tests[0] + tests[1]).astype(float) / 2,
            # As between two samples: a column that is low by chance would also claim less noise.
            scatter=amounts @ columns + relative_noise * self._in_all_bins + heavy,
            parts=lambda: (tests[0] * residuals[1] + tests[1] * residuals[0]) / 2,
            test_noise=(disagreement * from_noise) @ disagreement.T,
        )
        return Prediction(equations, self._in_all_bins, amounts @ mean[: len(amounts)], mean)

    def _noise(self, mixture: Mixture) -> Vector:
        """What each column must be multiplied by to give the variance that its noise adds to μ.

        Sources that are close share pixels, and so noise.
        """
        drawn = np.zeros((len(mixture.amounts), self.projection.domain.size))
        for row, place, count in zip(drawn, mixture.places, mixture.counts, strict=False):
            row += count * self._counted.drawn_from(place)
        own = np.zeros(len(drawn))
        pairs = zip(mixture.components, mixture.levels, strict=True)
        for index, (component, level) in enumerate(pairs, len(mixture.places)):
            own[index] = level**2 * component.noise
            if component.sky is not None:
                drawn[index] = level * component.sky
        return (own + np.maximum(self._counted.shared_noise(drawn), 0)).astype(np.float32)

    def _shuffled(self, mixture: Mixture) -> list[tuple[int, Template]]:
        """The shuffled backgrounds that are large enough to matter, by their parameters."""
        in_band = self._in_all_bins.reshape(self._counted.bands, -1).sum(axis=1)
        pairs = zip(mixture.components, mixture.levels, strict=True)
        return [
            (parameter, template)
            for parameter, (component, level) in enumerate(pairs, len(mixture.places))
            if (template := component.template)
            and template.shuffled
            and level > _LEAST_SHUFFLED * in_band[template.band]
        ]
