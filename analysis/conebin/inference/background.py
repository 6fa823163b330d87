"""Background columns, which the estimators fit together with the sky."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from conebin.estimation.operator import with_columns
from conebin.events.select import within
from conebin.events.table import blocks, cone_axes, cone_cosines, event_weights
from conebin.inference import cone_background, templates
from conebin.inference.templates import Template
from conebin.responses.cone.far_field import ConeModel
from conebin.responses.cube.dataset import Layout
from conebin.responses.cube.still import CubeModel
from conebin.responses.cube.turning.model import TurningModel
from conebin.responses.projection import Model
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError, one_of
from conebin.support.schema import require_kind

logger = logging.getLogger(__name__)

FLAT, SHUFFLED, SIDEBANDS = KINDS = ("flat", "shuffled", "sidebands")
OFF_SOURCE = "off-source"
FEWEST_EVENTS = 50
"""A measured background needs this many events to have a shape."""

Choice = str | xr.Dataset
Window = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class CubeModelWithBackground(CubeModel):
    templates: tuple[Template, ...]
    """One for each of the `backgrounds`."""


def add_background(
    model: Model, background: Choice | Sequence[Choice], *, unselected: xr.Dataset, seed: int = 0
) -> Model:
    """The model with a column for each background, in each energy band.

    A background is one of KINDS, or the events of an off-source run. Side bands come from the
    `unselected` events, which have not been through the energy window.
    """
    choices = _named(background)
    if not choices:
        return model
    if isinstance(model, ConeModel):
        return _add_to_cones(model, choices, unselected, seed)
    assert isinstance(model, CubeModel | TurningModel)
    layout = (
        model.layout if isinstance(model, TurningModel) else Layout.from_dataset(model.response)
    )
    found = {}
    for name, choice in choices.items():
        for band, line in enumerate(layout.lines):
            label = f"{name}, {line:g} keV" if len(layout.lines) > 1 else name
            found[label] = _template(model, layout, band, choice, unselected, seed)
    if isinstance(model, TurningModel):
        bins = model.response.bins
        ratios = {name: each.smooth[bins.occupied] / model.typical for name, each in found.items()}
        return _joined(model, {name: ratio[bins.data_bin] for name, ratio in ratios.items()})
    values = {field.name: getattr(model, field.name) for field in fields(model)}
    return _joined(
        CubeModelWithBackground(**values, templates=tuple(found.values())),
        {name: each.smooth[model.occupied] for name, each in found.items()},
    )


def _named(background: Any) -> dict[str, Choice]:
    """Each background once, by its name. Several off-source runs are numbered."""
    given = background if isinstance(background, list | tuple) else [background]
    runs = [each for each in given if not isinstance(each, str)]
    named: dict[str, Choice] = {}
    for each in given:
        if isinstance(each, str):
            kind = one_of(each, KINDS, "background")
            named[kind] = kind
    for number, run in enumerate(runs, 1):
        require_kind(run, "events")
        named[f"{OFF_SOURCE} {number}" if len(runs) > 1 else OFF_SOURCE] = run
    return named


def _joined(model: Model, columns: dict[str, Vector]) -> Model:
    if not columns:
        return model
    logger.info("Fitting the background with the sky: %s.", "; ".join(columns))
    problem = replace(
        model.problem,
        operator=with_columns(model.problem.operator, np.column_stack(list(columns.values()))),
        background=model.problem.background + len(columns),
    )
    return replace(model, problem=problem, backgrounds=(*model.backgrounds, *columns))


def _add_to_cones(
    model: ConeModel, choices: dict[str, Choice], unselected: xr.Dataset, seed: int
) -> Model:
    energies = model.events["e1"] + model.events["e2"]
    window = float(energies.min()), float(energies.max())
    columns: dict[str, Vector] = {}
    for name, choice in choices.items():
        if name == SHUFFLED:
            last = model.problem.operator.columns(np.array([-1]))
            if (last == 1).all():  # Where no source is clear, that is the column it has already.
                model = replace(model, backgrounds=(*model.backgrounds[:-1], name))
            else:
                columns[name] = np.ones(len(last))
        elif name == FLAT:
            columns[name] = cone_background.flat_column(model, seed)
        else:
            events = xr.concat(_measurement(choice, unselected, window, [window]), "event")
            _require_events(events.sizes["event"], choice, window)
            columns[name] = cone_background.measured_column(model, events, seed)
    return _joined(model, columns)


def _template(
    model: Model, layout: Layout, band: int, choice: Choice, unselected: xr.Dataset, seed: int
) -> Template:
    window, bands = layout.windows[band], len(layout.windows)
    if isinstance(choice, str) and choice == FLAT:
        return templates.flat(layout.binning.space.shape, band, bands)
    if isinstance(choice, str) and choice == SHUFFLED:
        halves, _ = _count_halves([within(model.events, {"energy": window})], layout, seed)
        return templates.shuffled(halves, band, bands)
    parts = _measurement(choice, unselected, window, layout.windows)
    halves, events = _count_halves(parts, layout, seed)
    _require_events(events, choice, window)
    return templates.measured(halves, band, bands, events)


def _measurement(
    choice: Choice, unselected: xr.Dataset, window: Window, windows: Sequence[Window]
) -> list[xr.Dataset]:
    """The events that stand for the background in `window`."""
    if not isinstance(choice, str):
        return [within(choice, {"energy": window})]
    (low, high), width = window, window[1] - window[0]
    below = max([low - width, *(end for _, end in windows if end <= low)])
    above = min([high + width, *(start for start, _ in windows if start >= high)])
    sides = (below, np.nextafter(low, 0)), (np.nextafter(high, np.inf), above)
    return [within(unselected, {"energy": side}) for side in sides]


def _count_halves(parts: list[xr.Dataset], layout: Layout, seed: int) -> tuple[Matrix, float]:
    """Two random halves of the events in the data bins, as effective events, and their number."""
    space, random = layout.binning.space, np.random.default_rng(seed)
    halves, squares = np.zeros(2 * space.bins), 0.0
    for block in (block for part in parts for block in blocks(part)):
        bins = space.locate(cone_axes(block), cone_cosines(block))
        weights, bins = event_weights(block)[bins >= 0], bins[bins >= 0]
        half = random.permutation(len(bins)) % 2
        halves += np.bincount(bins + half * space.bins, weights, len(halves))
        squares += float(weights @ weights)
    halves *= halves.sum() / (squares or 1)
    return halves.reshape(2, *space.shape), float(halves.sum())


def _require_events(count: float, choice: Choice, window: Window) -> None:
    if count >= FEWEST_EVENTS:
        return
    span = f"{window[0]:.1f} to {window[1]:.1f} keV"
    if isinstance(choice, str):
        cause = f"The side bands beside {span} hold {count:.0f} usable events"
        remedy = "Give events from outside that window too, narrow it with --energy"
    else:
        cause = f"The off-source run holds {count:.0f} usable events from {span}"
        remedy = "Give a longer run of the same camera"
    raise InputError(
        f"{cause}, and a background needs {FEWEST_EVENTS}. {remedy}, or use --background shuffled."
    )
