"""What conebin raises and warns with."""

import difflib
import numbers
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar

rewording: ContextVar[Callable[[str], str] | None] = ContextVar("rewording", default=None)
"""Messages name options as flags. While this is set, it rewords warnings and log lines."""


class InputError(ValueError):
    """A file, setting or selection cannot be used. The message gives the cause and the remedy.

    >>> import conebin as cb
    >>> try:
    ...     cb.read_events("absent.csv")
    ... except cb.InputError as error:
    ...     "absent.csv" in str(error)
    True
    """


class ConebinWarning(UserWarning):
    """The work went on, but the result deserves a second look.

    >>> import warnings
    >>> import conebin as cb
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", cb.ConebinWarning)  # stop instead
    """

    def __init__(self, *args: object) -> None:
        reword = rewording.get()
        super().__init__(*(map(reword, map(str, args)) if reword else args))


def warn(message: str) -> None:
    """Issue a ConebinWarning, on behalf of the caller's caller."""
    warnings.warn(message, ConebinWarning, stacklevel=3)


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice closest to a misspelt word, or else all of them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    closest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    if closest:
        return f"Did you mean {by_lower_case[closest[0]]!r}?"
    return f"Choose from: {', '.join(by_lower_case.values())}."


def one_of(word: str, choices: Iterable[str], what: str) -> str:
    """The choice that `word` names, in any letter case and with - or _ between its words."""
    choices = list(choices)
    wanted = str(word).strip().lower().replace("_", "-")
    for choice in choices:
        if choice.lower().replace("_", "-") == wanted:
            return choice
    raise InputError(f"There is no {what} {word!r}. {did_you_mean(word, choices)}")


def checked_seed(seed: object) -> int:
    """The seed as a plain int, if it is a whole number that is not negative."""
    if not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"--seed is {seed!r}. Give a whole number, 0 or more.")
    return int(seed)
