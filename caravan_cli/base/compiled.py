"""The one way in which functions are handed to numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that is damaged, or cannot be written in full, only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba's own first loads its whole compiler, and scipy.linalg with it, which is a quarter
        # of a short run. Finished machine code needs only the runtime.
        rtsys.initialize(context)
        return self._attempt(self._load_overload, signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._attempt(super().save_overload, signature, compiled)

    def _attempt(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()  # or the index would point at the bad file, or at an outdated one
            return None


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code on disk if possible."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no cache folder is writable
        dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """A helper of kernels that becomes part of its caller."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def on_first_compile(notify: Callable[[], None]) -> None:
    """Call `notify` once if a kernel has to be compiled rather than loaded from the cache."""
    pending = [notify]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            """Only the start is news."""

    event.register("numba:compile", Listener())
