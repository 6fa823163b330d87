"""Options and value types that several commands share."""

import functools
import math
from collections.abc import Callable
from typing import Any

import click

from conebin.cli.cluster import dask_client

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _number(text: str) -> float:
    value = float(text.replace("\N{MINUS SIGN}", "-").strip().removesuffix("°"))
    if not math.isfinite(value):
        raise ValueError(text)
    return value


class Numbers(click.ParamType):
    """Finite numbers between commas, such as 8,0,0.5, as a tuple."""

    name = "numbers"

    def __init__(self, least: int, most: int | None = None) -> None:
        self.least, self.most = least, most or least

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float, ...]:
        if isinstance(value, tuple):
            return value
        try:
            numbers = tuple(_number(part) for part in value.strip("()[] ").split(","))
        except ValueError:
            numbers = ()
        if not self.least <= len(numbers) <= self.most:
            count = self.least if self.least == self.most else f"{self.least} to {self.most}"
            self.fail(f"{value!r} is not {count} numbers with commas between them.", param, ctx)
        return numbers


class Span(click.ParamType):
    """LOW:HIGH as a pair, with None for an end that is left out."""

    name = "low:high"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float | None, float | None]:
        if isinstance(value, tuple):
            return value
        try:
            low, high = (_number(end) if end.strip() else None for end in value.split(":"))
        except ValueError:
            self.fail(f"{value!r} is not a range. Write LOW:HIGH, LOW: or :HIGH.", param, ctx)
        if low is not None and high is not None and low > high:
            self.fail(f"{value!r} runs backward. Put the lower end first.", param, ctx)
        return low, high


class Box(click.ParamType):
    """X0:X1,Y0:Y1,Z0:Z1 as three pairs. One number in place of a range is both of its ends."""

    name = "box"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[tuple[float, float], ...]:
        if isinstance(value, tuple):
            return value
        try:
            axes = [[_number(end) for end in axis.split(":")] for axis in value.split(",")]
        except ValueError:
            axes = []
        if len(axes) != 3 or any(len(ends) > 2 for ends in axes):
            self.fail(f"{value!r} is not three ranges, such as -50:50,-50:50,300:500.", param, ctx)
        return tuple((ends[0], ends[-1]) for ends in axes)


class FieldSize(click.ParamType):
    """A width, a width and a height, or 'all-sky'."""

    name = "field"

    def convert(self, value: Any, param: Any, ctx: Any) -> float | tuple[float, ...] | str:
        if str(value).strip().lower().replace("_", "-") in ("all-sky", "allsky", "all"):
            return "all-sky"
        sizes = Numbers(1, 2).convert(value, param, ctx)
        return sizes[0] if len(sizes) == 1 else sizes


class _Count(click.ParamType):
    """A whole number above zero, also written as 1e6, 108,557 or 108_557."""

    name = "count"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        first, *thousands = str(value).split(",")
        try:
            count = _number(first + "".join(thousands))
        except ValueError:
            count = 0
        if count < 1 or count != int(count) or any(len(group) != 3 for group in thousands):
            self.fail(f"{value!r} is not a whole number above zero, such as 1e5.", param, ctx)
        return int(count)


COUNT = _Count()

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
