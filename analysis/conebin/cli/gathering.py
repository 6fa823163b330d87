"""Several options that reach a command as one dict of keywords."""

import functools
from collections.abc import Callable
from typing import Any

from conebin.cli.options import Decorator


def gathered(argument: str, **options: Decorator) -> Decorator:
    """Add the options, and pass those that were given as `argument={name: value}`."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def with_dict(*args: Any, **kwargs: Any) -> Any:
            values = {name: kwargs.pop(name) for name in options}
            given = {name: value for name, value in values.items() if value is not None}
            return command(*args, **kwargs, **{argument: given})

        decorated: Callable[..., Any] = with_dict
        for option in reversed(options.values()):
            decorated = option(decorated)
        return decorated

    return decorate
