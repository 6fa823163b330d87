"""What each part of a measurement gives."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

LeftOut = str
"""A sentence that says why the data do not allow a part."""


class Part(NamedTuple):
    variables: Mapping[str, Any]
    notes: Sequence[str] = ()
    attrs: Mapping[str, Any] = MappingProxyType({})
