"""Options and value types that several commands share."""

import functools
from collections.abc import Callable
from typing import Any

import click

from conebin.cli.cluster import dask_client
from conebin.support.errors import InputError
from conebin.support.typed import parse_box, parse_hits, parse_number, parse_numbers, parse_span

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


def _parse_field(text: str) -> float | tuple[float, ...] | str:
    if text.strip().lower().replace("_", "-") in ("all-sky", "allsky", "all"):
        return "all-sky"
    sizes = parse_numbers(text, 1, 2, "a width, a width and a height, or all-sky")
    return sizes[0] if len(sizes) == 1 else sizes


def _parse_count(text: str) -> int:
    """Also written as 1e6, 108,557 or 108_557."""
    first, *thousands = text.split(",")
    try:
        count = parse_number(first + "".join(thousands))
    except ValueError:
        count = 0
    if count < 1 or count != int(count) or any(len(group) != 3 for group in thousands):
        raise InputError(f"{text!r} is not a whole number above zero, such as 1e5.")
    return int(count)


BOX = Typed("box", parse_box)
COUNT = Typed("count", _parse_count)
FIELD = Typed("field", _parse_field)
HITS = Typed("low:high", parse_hits)
SPAN = Typed("low:high", parse_span)

seed = click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="Seed of the random numbers.  [default: 0]",
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace an existing output.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object on stdout.")
line = click.option(
    "--line",
    default="Cs-137",
    show_default=True,
    metavar="KEV|ISOTOPE",
    help="The gamma-ray line, or several with commas between them.",
)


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
