"""The `conebin` command: finds each subcommand, and turns bad input into one message."""

import importlib
import logging
import sys
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from conebin.cli.printing import printable
from conebin.support.errors import ConebinWarning, InputError
from conebin.support.version import __version__

COMMANDS = (
    "demo", "image", "measure", "simulate", "response", "info", "arm", "convert", "serve",
    "reproduce", "cache",
)  # fmt: skip
BAD_INPUT, INTERRUPTED = 2, 130


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"conebin.cli.{cmd_name}").command
        command.name = cmd_name
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with _messages_on_stderr():
                return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly when the reader of our output has gone
        except (InputError, OSError, MemoryError) as error:
            click.echo(f"Error: {printable(_explain(error))}", err=True)
            ctx.exit(BAD_INPUT)
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            ctx.exit(INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="conebin")
def main() -> None:
    """Compton camera imaging. Try `conebin demo`, then `conebin image YOUR_EVENTS`."""


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory. Select fewer events, or use fewer pixels or coarser bins."
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror}. Check the path, its permissions and the free space."
    return str(error)


class _Stderr(logging.Handler):
    """Does not repeat itself, though a stage may run twice and a warning may also be a note."""

    def __init__(self) -> None:
        super().__init__()
        self._said: deque[str] = deque(maxlen=20)

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.append(message)
            prefix = "Warning: " if record.levelno >= logging.WARNING else ""
            click.echo(prefix + printable(message), err=True)


@contextmanager
def _messages_on_stderr() -> Iterator[None]:
    for stream in (sys.stdout, sys.stderr):
        # A console in a legacy code page has no α or θ.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logger, handler = logging.getLogger("conebin"), _Stderr()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", ConebinWarning)
            warnings.showwarning = lambda message, *_, **__: logger.warning("%s", message)
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
