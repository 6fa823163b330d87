"""The sky that one source is measured in."""

from typing import NamedTuple

from conebin.inference.goodness import Goodness
from conebin.inference.infer import _is_suspect
from conebin.inference.likelihood import Likelihood
from conebin.inference.notes import ambiguities, notes
from conebin.inference.result import MeasuredSky, final_fit
from conebin.inference.search import Detections, Search
from conebin.inference.survey import find_clear_sources
from conebin.responses.projection import Examination


class FittedSky(NamedTuple):
    found: Detections
    result: MeasuredSky
    fit: Goodness | None
    examination: Examination
    remarks: list[str]


def fit_sky(likelihood: Likelihood, threshold: float) -> FittedSky:
    found = Search(likelihood, threshold).run()
    result = final_fit(likelihood, found.mixture)
    mixture, found = result.mixture, found.refitted(likelihood, result.mixture)
    fit = likelihood.goodness(mixture)
    examination = likelihood.projection.examination(
        find_clear_sources, suspect=_is_suspect(likelihood, mixture, fit)
    )
    remarks = examination.causes + ambiguities(likelihood, examination)
    remarks += notes(likelihood, mixture, found.scatter, fit)
    return FittedSky(found, result, fit, examination, remarks)
