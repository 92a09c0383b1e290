"""Decorators that compile functions with numba and cache the machine code.

Every compiled function in caravan goes through this module, so that all share the same options.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core import event

from caravan_cli.base.errors import CaravanError

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _ForgivingCache:
    """A wrapper of numba's cache that recompiles if the cache is damaged or cannot be written."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return self._load_without_compiler(*arguments)
        return self._attempt(self._cache.load_overload, *arguments)

    def save_overload(self, *arguments: Any) -> None:
        self._attempt(self._cache.save_overload, *arguments)

    def _load_without_compiler(self, signature: Any, context: Any) -> Any:
        """Load cached code through numba's private interface, which any release may change.

        The public way first imports the whole compiler and scipy.linalg, which takes a quarter of a
        short run. Finished machine code needs only the runtime.
        """
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        return self._cache._load_overload(signature, context)

    def _attempt(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(Exception):
                self._cache.flush()  # or the index would point at a bad or outdated file
            return None


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first call, release the GIL, and keep the machine code on disk if possible."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # no cache folder is writable
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))
    with suppress(AttributeError):
        dispatcher._cache = _ForgivingCache(dispatcher._cache)
    return cast(Function, dispatcher)


def summing_kernel(function: Function) -> Function:
    """Compile a kernel whose sums may be reordered, so that its dot products can be vectorised."""
    return kernel(function, fastmath={"reassoc", "contract"})


def _refuse(*_: Any) -> NoReturn:
    raise CaravanError("caravan cannot run without numba's compiler; unset NUMBA_DISABLE_JIT.")


def inlined(function: Function) -> Function:
    """Compile a helper that is inlined into the kernels that call it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


class _Listener(event.Listener):  # type: ignore[misc]
    pending: Callable[[], None] | None = None

    def on_start(self, _: object) -> None:
        notify, self.pending = self.pending, None
        if notify:
            notify()

    def on_end(self, _: object) -> None:
        """Ignore the end of a compilation, since only its start is reported."""


_LISTENER = _Listener()
event.register("numba:compile", _LISTENER)


def on_first_compile(notify: Callable[[], None]) -> None:
    """Call the latest `notify` once if a kernel has to be compiled rather than loaded."""
    _LISTENER.pending = notify
