"""Compton camera imaging: from events to MLE, MAP and back-projection images."""

import lazy_loader

from conebin.support.version import __version__ as __version__

# The names are listed in __init__.pyi and load on first use, so that `conebin --help` is quick.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    found = _load(name)
    from conebin.imaging.wording import for_python

    globals()[name] = found if isinstance(found, type) else for_python(found)
    return globals()[name]
