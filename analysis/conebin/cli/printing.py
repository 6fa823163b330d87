"""What the commands put on stdout."""

import json
import re
from collections.abc import Sequence
from typing import Any

import click

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that a file cannot steer the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def emit(text: str) -> None:
    click.echo(printable(text))


def emit_json(value: Any) -> None:
    """Print one object as strict JSON, with null for NaN and infinity."""
    lax = json.dumps(value, default=lambda numbers: numbers.tolist())
    click.echo(json.dumps(json.loads(lax, parse_constant=lambda _: None), indent=2))


def emit_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print columns of text, the first flush left and the others flush right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for first, *others in (header, *rows):
        cells = [cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True)]
        emit("  ".join([first.ljust(widths[0]), *cells]).rstrip())
