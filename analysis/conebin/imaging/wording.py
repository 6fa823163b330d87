"""Messages name options as flags. This rewords them for Python and for the dashboard."""

import functools
import inspect
import logging
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from conebin.imaging.option import Option
from conebin.imaging.settings import OPTIONS
from conebin.support.errors import InputError, rewording
from conebin.support.notebook import show_warnings_as_notes
from conebin.support.progress import holding

_BY_FLAG = {option.flag: option for option in OPTIONS.values()}
# Flags of `conebin response` that are not named as a keyword of `build_response` is.
_OF_RUNS = {"--from": "runs"} | {f"--{key}": key for key in ("position", "fluence", "radius")}

# A whole command keeps its flags, and so does a name or a quotation that contains one.
_FLAG = re.compile(
    r"""(?P<command>\bconebin\ (?:image|simulate|response|info|arm|convert|serve|measure)\b
        (?:(?![.,;]\s)[^`\n])*)
    | (?<![^\s(])(?P<flag>--[a-z][a-z\d-]*)(?![\w-]|\.\w)
      (?:[ =](?P<value>[^\s()]*[^\s().,;]))?""",
    re.VERBOSE,
)
_EXAMPLE = re.compile(r"[-−:]?\.?\d.*|-inf:.*|[A-Z][a-z]?-\d+m?|.*[,=].*")
_PLACEHOLDER = re.compile(r"[A-Z][A-Z\d,:]+")


def reworded(text: str, name: Callable[[str, str | None], str | None]) -> str:
    """`text` with each flag and any value after it as `name` gives them, unless it gives None."""

    def replace(found: re.Match[str]) -> str:
        flag, value = found["flag"], found["value"] or ""
        if not flag:
            return found[0]
        choices = _BY_FLAG[flag].kind.choices if flag in _BY_FLAG else ()
        rest = "" if _PLACEHOLDER.fullmatch(value) else found[0].removeprefix(flag)
        is_value = bool(rest) and bool(value in choices or _EXAMPLE.fullmatch(value))
        named = name(flag, value if is_value else None)
        return found[0] if named is None else named + ("" if is_value else reworded(rest, name))

    return _FLAG.sub(replace, text)


def with_labels(text: str, labels: Mapping[str, str]) -> str:
    """For a form, whose `labels` are given by flag."""

    def name(flag: str, value: str | None) -> str | None:
        return f"“{labels[flag]}{f': {value}' if value else ''}”" if flag in labels else None

    return reworded(text, name)


def with_keywords(text: str, parameters: Mapping[str, inspect.Parameter]) -> str:
    """For the caller of a function with these parameters, who also knows conebin's others."""

    def name(flag: str, value: str | None) -> str | None:
        option, keyword = _BY_FLAG.get(flag), flag[2:].replace("-", "_")
        if keyword not in parameters:
            keyword = option.name if option else _OF_RUNS.get(flag, "")
        if keyword in parameters and parameters[keyword].default is False:
            return f"`{keyword}=True`"
        return f"`{keyword}={_literal(value, option) if value else ''}`" if keyword else None

    return re.sub(r"=` (is|takes)\b", r"` \1", reworded(text, name))


def _literal(text: str, option: Option | None) -> str:
    value: Any = text
    with suppress(ValueError):
        value = option.kind.parse(re.sub(r"-?inf\b", "", text)) if option else text
        value = float(value) if isinstance(value, str) else value
    if isinstance(value, str):
        return repr(value)
    return re.sub(r"\.0\b", "", repr([value] if option and option.repeated else value))


def for_python(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with keywords in its errors, warnings, log lines and result's notes."""
    reword = functools.partial(with_keywords, parameters=inspect.signature(function).parameters)

    @functools.wraps(function)
    def public(*args: Any, **kwargs: Any) -> Any:
        try:
            with holding(rewording, reword):
                result = function(*args, **kwargs)
        except InputError as error:
            error.args = (reword(str(error)),)
            raise
        return with_notes(result, reword)

    public.__module__ = "conebin"  # Where pickle finds it.
    return public


def with_notes(result: Any, reword: Callable[[str], str]) -> Any:
    """Images with their notes reworded. Anything else is left alone."""
    notes = getattr(result, "attrs", {}).get("notes")
    return result.assign_attrs(notes=list(map(reword, notes))) if notes else result


def _reword_log(make_record: Callable[..., logging.LogRecord]) -> None:
    # A filter on the `conebin` logger would not see the records of its children.
    def make(*args: Any, **kwargs: Any) -> logging.LogRecord:
        record = make_record(*args, **kwargs)
        if (reword := rewording.get()) and str(record.name).startswith("conebin."):
            record.msg, record.args = reword(record.getMessage()), ()
        return record

    logging.setLogRecordFactory(make)


_reword_log(logging.getLogRecordFactory())
show_warnings_as_notes()
