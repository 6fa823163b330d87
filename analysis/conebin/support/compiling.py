"""How kernels are compiled and cached: as numba does, without the steps that they do not need.

Each shortcut overrides one of numba's methods, so a version that lacks it is merely slower.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core import codegen
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

Decorator = Callable[[Callable[..., Any]], Any]

_LONGEST_WAIT = 60
"""Seconds, for another process that is compiling the same kernel."""


def compiled(**options: Any) -> Decorator:
    """For a kernel that Python calls. It releases the GIL, and is cached on disk."""
    options = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True, **options}
    return lambda function: _Kernel(function, targetoptions=dict(options))


def inner(**options: Any) -> Decorator:
    """For a function that only kernels call. It is compiled into them, and cached with them."""
    return numba.njit(**{"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **options})


def is_cached(kernel: Any) -> bool:
    """Whether some process has compiled its present source, for any types."""
    with suppress(AttributeError, OSError):
        return bool(kernel._cache._cache_file._load_index())
    return False


class _Kernel(CPUDispatcher):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._cache = _Cache(self.py_func)

    def _compilation_chain_init_hook(self) -> None:
        """numba would import every package that extends it, even to load a kernel."""

    @global_compiler_lock
    def compile(self, sig: Any) -> Any:
        context: Any = self.targetctx
        rtsys.initialize(context)
        with self._turn(), _quickly(context.codegen()):
            return super().compile(sig)

    def _turn(self) -> ExitStack:
        """Of several processes that want a kernel, one compiles it and the others then load it."""
        held = ExitStack()
        if not is_cached(self):
            path = Path(
                str(self.stats.cache_path), f"{self.__module__}.{self.py_func.__name__}.lock"
            )
            with suppress(OSError, NotImplementedError):
                held.enter_context(FileLock(path, _LONGEST_WAIT))
        return held


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Without first importing and registering all that numba can compile."""
        if hasattr(self, "_load_overload"):
            with suppress(OSError):
                return self._load_overload(sig, target_context)
        return super().load_overload(sig, target_context)


class _Library(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """An inner function is optimised and made machine code only as part of its kernel."""
        defined = [each for each in self._final_module.functions if not each.is_declaration]
        own = [each.name for each in defined if each.linkage.name == "external"]
        if not own or any(name.startswith("_ZN7cpython") for name in own):
            super()._optimize_final_module()
            return
        self._finalized = True
        self._get_module_for_linking()  # Keeps a copy for the callers.
        self._finalized = False
        for each in defined:
            each.linkage = "available_externally"


@contextmanager
def _quickly(generator: Any) -> Iterator[None]:
    usual, collecting = getattr(generator, "_library_class", None), gc.isenabled()
    generator._library_class = _Library
    gc.disable()  # The compiler makes millions of objects, and collecting finds few to free.
    try:
        yield
    finally:
        generator._library_class = usual
        if collecting:
            gc.enable()
