"""What a user must know before trusting the source list."""

import numpy as np

from conebin.formats.findings import BAD_FIT
from conebin.inference.extended import groups_of
from conebin.inference.goodness import Goodness
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.search import MOST_SOURCES
from conebin.responses.components import Place
from conebin.responses.projection import Examination

_NOTABLE_SCATTER = 1.2


def notes(
    likelihood: Likelihood, mixture: Mixture, scatter: float, fit: Goodness | None
) -> list[str]:
    grid, found = likelihood.grid, []

    def where(place: Place) -> str:
        return grid.describe(place.position)

    if mixture.blobs:
        place, _ = max(mixture.blobs, key=lambda blob: blob[1])
        events = likelihood.weight * sum(level for _, level in mixture.blobs)
        found.append(
            f"There is extended emission near {where(place)}, of about {events:,.0f} "
            "events, which is not listed as sources. --method smooth images it, and --region "
            "measures it."
        )
    for group in groups_of(likelihood, mixture):
        count, first = len(group.members), mixture.places[group.members[0]]
        if group.is_wide:
            width = grid.length(np.sqrt(group.variance))
            which = "The source at {} is" if count == 1 else f"The {count} sources near {{}} are"
            found.append(
                f"{which.format(where(first))} wider than a point, by a Gaussian σ of "
                f"{width}. The emission is extended, or the response is sharper than the camera."
            )
        elif group.may_be_extended:
            found.append(
                f"The {count} sources near {where(first)} are crowded: with these events, "
                "extended emission would look the same. --method smooth shows it as that."
            )
    if any(each.is_rough for each in mixture.components):
        found.append(
            "Shuffled events have only roughly a background's shape, so they get no level and "
            "count among unlisted_counts. An off-source run or side bands give a level."
        )
    if len(mixture.places) >= MOST_SOURCES:
        found.append(f"The list stops at {MOST_SOURCES} sources, and there may be more.")
    found += [
        f"The source at {where(place)} is on the edge of the image and may lie beyond it, "
        "so its position and errors are not to be trusted."
        for place in mixture.places
        if on_edge(likelihood, place)
    ]
    if scatter > _NOTABLE_SCATTER:
        found.append(
            "The model leaves structure all over the field, so significances are divided by "
            f"{scatter:.1f}. A --background or a wider --field may account for it."
        )
    if fit and fit.log_p_value < np.log(BAD_FIT):
        worst = min(fit.log_p_values, key=fit.log_p_values.__getitem__)
        found.append(
            f"The model does not fit the data ({fit.statistic:.1f}σ, worst in {worst}), so errors "
            "may be too small. The response may not match the camera, or the sky and background "
            "may hold more than the model does."
            + (" Extended emission is only approximated." if mixture.blobs else "")
        )
    found += likelihood.projection.notes
    if mixture.places and likelihood.projection.caveat:
        found.append(likelihood.projection.caveat)
    return found


def ambiguities(likelihood: Likelihood, examination: Examination) -> list[str]:
    found = []
    for pair in examination.mirrors[:1]:
        first, second = (likelihood.grid.describe(each[:3] / (each[3] or 1)) for each in pair)
        found.append(
            f"The position of the source at {first} is ambiguous: the cones' axes lie in a plane, "
            f"so its mirror image at {second} fits as well. Turn or move the camera, and add a run."
        )
    return found


def on_edge(likelihood: Likelihood, place: Place) -> bool:
    grid, axes = likelihood.grid, np.eye(len(likelihood.grid.sides))
    steps = 0.01 * likelihood.response.resolution(place) * np.vstack([axes, -axes])
    return not all(map(grid.holds, grid.shifted(place.position, steps)))
