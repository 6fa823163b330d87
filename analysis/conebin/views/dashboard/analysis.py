"""From a plan to images, redoing only the steps whose settings have changed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import xarray as xr

from conebin.errors import InputError
from conebin.estimation.estimate import Estimate
from conebin.estimation.methods import check_settings
from conebin.events.select import select_events
from conebin.imaging.images import assemble
from conebin.imaging.prepare import choose_frame, prepare
from conebin.imaging.responses import CONE
from conebin.imaging.solve import solve
from conebin.models.model import Model
from conebin.progress import track
from conebin.views.dashboard import limits
from conebin.views.dashboard.commands import commands
from conebin.views.dashboard.notices import Notice, collecting_notices
from conebin.views.dashboard.plan import Plan, opened
from conebin.views.style import method_title

Value = TypeVar("Value")

_MODEL_SETTINGS = (
    "first", "line", "energy", "response", "binning", "frame", "field", "volume", "seed",
)  # fmt: skip


@dataclass(frozen=True)
class Outcome:
    """The images so far. `methods` also names those still to come."""

    title: str
    images: xr.Dataset
    methods: tuple[str, ...]
    commands: str
    read: xr.Dataset | None = None
    used: xr.Dataset | None = None
    response: xr.Dataset | None = None
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class _Step:
    key: Any
    value: Any
    notices: list[Notice]


class Analysis:
    """One visitor's latest events, model and estimates. Only one thread may run it at a time."""

    def __init__(self) -> None:
        self._steps: dict[str, _Step] = {}

    def run(self, plan: Plan) -> Iterator[Outcome]:
        """Yield the images again each time that a method ends."""
        settings, served = plan.settings, plan.served_file
        if served and served.kind == "images":
            yield _saved(plan, opened(served).compute())
            return
        check_settings(settings.beta, None)
        events_key = plan.events_key()
        read = self._step("events", events_key, "Loading events", plan.load_events)
        model_key = (events_key, settings.values(*_MODEL_SETTINGS))
        model, response, read = self._step(
            "model", model_key, "Preparing the response", lambda: _model(plan, read)
        )
        keys = {
            method: (model_key, settings.beta if method == "map" else None)
            for method in settings.methods
        }

        def outcome() -> Outcome:
            done = [method for method, key in keys.items() if self._has(method, key)]
            estimates: dict[str, Estimate] = {name: self._steps[name].value for name in done}
            steps = (self._steps[name] for name in ("events", "model", *done))
            return Outcome(
                title=", ".join(plan.event_names) or settings.sky,
                images=assemble(model, estimates, settings.model_dump(mode="json")),
                methods=settings.methods,
                commands=commands(plan),
                read=read,
                used=model.events,
                response=response,
                notices=tuple(dict.fromkeys(n for step in steps for n in step.notices)),
            )

        waiting = [method for method, key in keys.items() if not self._has(method, key)]
        for method in waiting:
            work = partial(solve, model, method, beta=settings.beta, seed=settings.seed)
            self._step(method, keys[method], method_title(method), work)
            yield outcome()
        if not waiting:
            yield outcome()

    def _has(self, name: str, key: Any) -> bool:
        return name in self._steps and self._steps[name].key == key

    def _step(self, name: str, key: Any, description: str, work: Callable[[], Value]) -> Value:
        if not self._has(name, key):
            self._steps.pop(name, None)  # Frees its memory for the new one.
            with collecting_notices() as notices, track(description):
                self._steps[name] = _Step(key, work(), notices)
        value: Value = self._steps[name].value
        return value


def _model(plan: Plan, read: xr.Dataset) -> tuple[Model, xr.Dataset | None, xr.Dataset]:
    """The model, its cube, and the events before selection, as many as the dashboard holds."""
    settings = plan.settings
    events = read
    if settings.first and settings.source != "simulate":
        events = select_events(read, energy=settings.energy, first=settings.first)
    if (count := events.sizes["event"]) > limits.MAX_EVENTS:
        raise InputError(
            f"These are {count:,} events, and the dashboard's limit is {limits.MAX_EVENTS:,}. "
            "Set how many to use, or image them with conebin image and serve the result."
        )
    events = events.compute()
    response = plan.load_response(select_events(events))
    field = settings.field if settings.field == "all-sky" else float(settings.field or 0) or None
    if field and response is not None and choose_frame(events, settings.frame or None) == "camera":
        raise InputError(
            "A camera's response has its own field. Pick the cone response for another."
        )
    model = prepare(
        events,
        CONE if response is None else response,
        line=settings.line or None,
        energy=settings.energy,
        frame=settings.frame or None,
        field=field,
        volume=plan.volume,
        seed=settings.seed,
    )
    return model, response, read.isel(event=slice(limits.MAX_EVENTS)).compute()


def _saved(plan: Plan, images: xr.Dataset) -> Outcome:
    entry = plan.served_response
    return Outcome(
        title=plan.settings.file,
        images=images,
        methods=tuple(images["method"].values.tolist()),
        commands=commands(plan),
        response=opened(entry) if entry and entry.kind == "response" else None,
    )
