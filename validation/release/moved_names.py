"""The root conftest of the release's tests, when they run on this checkout.

They import private names, which were free to move. Each is looked up where it is now, and a test
that needs one that is gone is skipped.
"""

import builtins
import re
from functools import cache
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest

import conebin

_import = builtins.__import__


class Gone:
    def __init__(self, name):
        self._name = name

    def _skip(self, *_, **__):
        pytest.skip(f"needs the private {self._name}", allow_module_level=True)

    __call__ = __getattr__ = __getitem__ = __iter__ = _skip


@cache
def _sources():
    package = Path(conebin.__file__).parent
    return {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path.read_text("utf-8")
        for path in package.rglob("*.py")
    }


def _now(module, name):
    try:
        return getattr(_import(module, fromlist=[name]), name)
    except (ImportError, AttributeError):
        definition = re.compile(rf"^(def |class )?{name}\b[(: ]", re.MULTILINE)
        homes = [home for home, text in _sources().items() if definition.search(text)]
        return getattr(import_module(homes[0]), name) if len(homes) == 1 else Gone(name)


def _following_moves(name, globals=None, locals=None, fromlist=(), level=0):
    importer = (globals or {}).get("__file__") or ""
    if name.startswith("conebin") and fromlist and importer.startswith(str(Path(__file__).parent)):
        return SimpleNamespace(**{each: _now(name, each) for each in fromlist})
    return _import(name, globals, locals, fromlist, level)


builtins.__import__ = _following_moves
