"""Compton camera imaging: from events to MLE, MAP and back-projection images."""

import lazy_loader

from conebin.support.version import __version__ as __version__

# The names are listed in __init__.pyi and load on first use, so that `conebin --help` is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
