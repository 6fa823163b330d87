"""Options and value types that several commands share, and the Dask client behind --scheduler."""

import functools
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

import click

from conebin.imaging import option as kinds
from conebin.imaging.option import STAGES, Option
from conebin.imaging.settings import OPTIONS, option_names
from conebin.support.errors import InputError
from conebin.support.typed import parse_numbers

logger = logging.getLogger(__name__)

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

CONNECT_SECONDS = 10


class Typed(click.ParamType):
    """A value that `parse` reads from its text."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except InputError as error:
            self.fail(str(error), param, ctx)


def numbers(least: int, most: int | None = None) -> Typed:
    """Numbers between commas, such as 8,0,0.5, as a tuple."""
    form = f"{least}{f' to {most}' if most else ''} numbers with commas between them"
    return Typed("numbers", lambda text: parse_numbers(text, least, most or least, form))


def valued(names: str, form: str, help: str, usual: str = "", **more: Any) -> Decorator:
    """An option whose value is typed as `form`. `usual` is its default in words."""
    if usual := usual or more.get("default", ""):
        help += f"  [default: {usual}]"
    return click.option(*names.split(), metavar=form, help=help, **more)


def declared(option: Option) -> Decorator:
    """The flag of an option of `Settings`, which passes a checked value or its default."""
    return valued(
        f"{option.flag} {option.name}",
        option.form,
        option.help + " May be repeated." * option.repeated,
        option.usual or " ".join(option.texts(option.default)),
        type=Typed(option.form, option.kind.parse),
        callback=lambda ctx, param, value: option.checked(value),
        multiple=option.repeated,
    )


def gathered(argument: str, names: Sequence[str]) -> Decorator:
    """Add the flags of these options, and pass those given as `argument={name: value}`."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def with_dict(*args: Any, **kwargs: Any) -> Any:
            values = {name: kwargs.pop(name) for name in names}
            given = {name: each for name, each in values.items() if each != OPTIONS[name].default}
            return command(*args, **kwargs, **{argument: given})

        decorated: Callable[..., Any] = with_dict
        for name in reversed(names):
            decorated = declared(OPTIONS[name])(decorated)
        return decorated

    return decorate


COUNT = Typed("count", Option("", kinds.COUNT, "", "", flag="it").checked)

imaging = gathered("choices", [name for name in option_names(*STAGES) if name != "seed"])
reading = gathered("reading", option_names("read"))
table_reading = gathered("reading", ["columns", "length_unit", "energy_unit"])
selection = gathered("selection", ["energy", *option_names("select"), "first"])
overwrite = click.option("--overwrite", is_flag=True, help="Replace an existing output.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object on stdout.")


def making(default: str | None, description: str) -> Decorator:
    """The options of each command that makes something: -o and so on."""
    # The output stays text, since Path would spoil a URL.
    output = valued("-o --output", "PATH", description, default=default)
    seed = declared(OPTIONS["seed"])
    return lambda command: output(overwrite(seed(_scheduler(as_json(command)))))


def _scheduler(command: Callable[..., Any]) -> Callable[..., Any]:
    """The --scheduler option. The command runs with that Dask client active."""
    help = "A Dask scheduler's address, or 'local' to start worker processes here."

    @valued("--scheduler", "ADDRESS", help, "threads in this process")
    @functools.wraps(command)
    def with_client(*args: Any, scheduler: str | None, **kwargs: Any) -> Any:
        with nullcontext() if scheduler is None else _dask_client(scheduler):
            return command(*args, **kwargs)

    return with_client


@contextmanager
def _dask_client(address: str) -> Iterator[None]:
    """Keep a client active: of the scheduler at `address`, or of a new cluster if it is 'local'."""
    from distributed import Client, LocalCluster

    from conebin.support.parallel import thread_count

    with ExitStack() as stack:
        if address.lower() == "local":
            cluster = LocalCluster(
                n_workers=thread_count(),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # Even without a dashboard it opens an HTTP port, and 8787 may be taken.
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.ERROR,
            )
            stack.enter_context(Client(stack.enter_context(cluster)))
        else:
            try:
                client = stack.enter_context(Client(address, timeout=CONNECT_SECONDS))
            except (OSError, ValueError, TypeError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {address!r}: {error}. Give the address that "
                    "`dask scheduler` printed, or use --scheduler local."
                ) from None
            if not client.nthreads():
                logger.info("The scheduler has no workers yet. Waiting for one; Ctrl-C stops.")
                client.wait_for_workers(1)
        yield
