"""From a plan to images, redoing only the steps whose settings have changed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import xarray as xr

from conebin.estimation.methods import check_settings
from conebin.events.select import select_events
from conebin.grids.regrid import on_whole_grid
from conebin.imaging.edge import warn_if_on_edge
from conebin.imaging.images import assemble_images
from conebin.imaging.prepare import choose_frame, prepare
from conebin.imaging.responses import CONE
from conebin.imaging.solve import BACK_PROJECTION, solve
from conebin.inference.infer import infer
from conebin.inference.requests import check_requests
from conebin.responses.projection import Model
from conebin.serving import limits
from conebin.serving.commands import STORE, image_commands
from conebin.serving.notices import Notice, collecting_notices
from conebin.serving.plan import Plan, opened
from conebin.serving.settings import Settings
from conebin.support.errors import InputError
from conebin.support.progress import track
from conebin.views.style import method_title

Value = TypeVar("Value")

# Settings that leave the model as it is.
_AFTER_MODEL = {"methods", "beta", "threshold", "upper_limits", "regions"}
_SOURCES = "sources"


@dataclass(frozen=True)
class Outcome:
    """The images so far. `methods` also names those still to come."""

    title: str
    images: xr.Dataset
    methods: tuple[str, ...]
    store: str
    commands: Sequence[str] = ()
    """The commands that write these images to `store`; none if they are there already."""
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
        """Yield the images again each time that a method ends, and once more with the sources."""
        settings, served = plan.settings, plan.served_file
        if served and served.kind == "images":
            yield _saved(plan, on_whole_grid(opened(served)))
            return
        requests = _checked_requests(settings)
        commands = image_commands(plan)
        events_key = plan.events_key()
        doing = "Simulating" if settings.source == "simulate" else "Reading events"
        read = self._step("events", events_key, doing, plan.load_events)
        model_key = (events_key, settings.model_dump(exclude=_AFTER_MODEL), plan.off_source)
        model, response, read = self._step(
            "model", model_key, "Preparing the response", lambda: _model(plan, read)
        )

        # Each step's key, what it is called, and its work.
        steps: dict[str, tuple[Any, str, Callable[[], Any]]] = {
            method: (
                (model_key, settings.beta if method == "map" else None),
                method_title(method),
                partial(solve, model, method, beta=settings.beta, seed=settings.seed),
            )
            for method in settings.methods
        }

        def find_sources() -> xr.Dataset:
            if fitted := [method for method in settings.methods if method != BACK_PROJECTION]:
                warn_if_on_edge(model, self._steps[fitted[0]].value.share)
            return infer(model, seed=settings.seed, **requests)

        steps[_SOURCES] = ((model_key, requests), "Finding sources", find_sources)

        def outcome() -> Outcome:
            done = [name for name, (key, *_) in steps.items() if self._has(name, key)]
            estimates = {name: self._steps[name].value for name in done}
            findings = estimates.pop(_SOURCES, None)
            notices = (n for name in ("events", "model", *done) for n in self._steps[name].notices)
            return Outcome(
                title=", ".join(plan.event_names) or settings.sky,
                images=assemble_images(model, estimates, _recorded(settings), findings),
                methods=settings.methods,
                store=STORE,
                commands=commands,
                read=read,
                used=model.events,
                response=response,
                notices=tuple(dict.fromkeys(notices)),
            )

        waiting = [name for name, (key, *_) in steps.items() if not self._has(name, key)]
        for name in waiting:
            self._step(name, *steps[name])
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


def _checked_requests(settings: Settings) -> dict[str, Any]:
    """The keywords for `infer`. Mistakes in the cheap settings are reported before any work."""
    check_settings(settings.beta, None)
    positions, circles = settings.limit_positions, settings.region_circles
    check_requests(settings.threshold, positions, circles, in_volume=bool(settings.volume))
    return {"threshold": settings.threshold, "upper_limits": positions, "regions": circles}


def _model(plan: Plan, read: xr.Dataset) -> tuple[Model, xr.Dataset | None, xr.Dataset]:
    """The model, its cube, and the events before selection, as many as the dashboard holds."""
    settings = plan.settings
    # `prepare` applies the energy window, since side bands lie outside it; a count needs it first.
    first = settings.first_used
    count: dict[str, Any] = {"energy": settings.energy, "first": first} if first else {}
    events = select_events(read, **settings.cuts, **count)
    if (size := events.sizes["event"]) > limits.MAX_EVENTS:
        raise InputError(
            f"These are {size:,} events, and the dashboard's limit is {limits.MAX_EVENTS:,}. "
            "Set how many to use, or image them with conebin image and serve the result."
        )
    events = events.compute()
    response = plan.load_response(events)
    is_moved = settings.field or settings.centre
    if (
        is_moved
        and response is not None
        and choose_frame(events, settings.frame or None) == "camera"
    ):
        raise InputError(
            "A camera's response has its own field and centre. Pick the cone response for others."
        )
    model = prepare(
        events,
        CONE if response is None else response,
        line=settings.line or None,
        energy=settings.energy,
        frame=settings.frame or None,
        centre=settings.centre_position,
        field=settings.field_size,
        volume=settings.bounds,
        background=plan.load_background(),
        seed=settings.seed,
    )
    return model, response, read.isel(event=slice(limits.MAX_EVENTS)).compute()


def _recorded(settings: Settings) -> dict[str, Any]:
    changed = settings.model_dump(mode="json", exclude_defaults=True)
    return {"beta": settings.beta, "seed": settings.seed} | changed


def _saved(plan: Plan, images: xr.Dataset) -> Outcome:
    entry = plan.served_response
    return Outcome(
        title=plan.settings.file,
        images=images,
        methods=tuple(images["method"].values.tolist()),
        store=plan.settings.file,
        response=opened(entry) if entry and entry.kind == "response" else None,
    )
