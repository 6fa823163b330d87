"""Options and value types that several commands share."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import click

from conebin.cli.cluster import dask_client
from conebin.imaging import option as kinds
from conebin.imaging.option import STAGES, Option
from conebin.imaging.settings import OPTIONS, option_names
from conebin.support.errors import InputError
from conebin.support.typed import parse_numbers, parse_span

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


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


def declared(option: Option) -> Decorator:
    """The flag of an option of `Settings`, which passes a checked value or its default."""

    def checked(ctx: click.Context, param: click.Parameter, value: Any) -> Any:
        return option.checked(value)

    usual = option.usual or " ".join(option.texts(option.default))
    return click.option(
        option.flag,
        option.name,
        type=Typed(option.form, option.kind.parse),
        callback=checked,
        multiple=option.repeated,
        metavar=option.form,
        help=option.help
        + " May be repeated." * option.repeated
        + f"  [default: {usual}]" * bool(usual),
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
SPAN = Typed("low:high", parse_span)

imaging = gathered("choices", option_names(*STAGES))
reading = gathered("reading", option_names("read"))
table_reading = gathered("reading", ["columns", "length_unit", "energy_unit"])
selection = gathered("selection", ["energy", *option_names("select"), "first"])
seed = declared(OPTIONS["seed"])
overwrite = click.option("--overwrite", is_flag=True, help="Replace an existing output.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object on stdout.")


def output(default: str | None, description: str = "Where to write.") -> Decorator:
    """The -o option, passed as `output`. It stays text, since Path would spoil a URL."""
    return click.option(
        "-o", "--output", metavar="PATH", default=default, show_default=True, help=description
    )


def scheduler(command: Callable[..., Any]) -> Callable[..., Any]:
    """The --scheduler option. The command runs with that Dask client active."""

    @click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="A Dask scheduler's address, or 'local' to start worker processes here. "
        "[default: threads in this process]",
    )
    @functools.wraps(command)
    def with_client(*args: Any, scheduler: str | None, **kwargs: Any) -> Any:
        if scheduler is None:
            return command(*args, **kwargs)
        with dask_client(scheduler):
            return command(*args, **kwargs)

    return with_client
