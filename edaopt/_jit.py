"""The one way that kernels are compiled."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function with numba at its first call. Use as ``@kernel`` or ``@kernel(...)``.

    The result releases the GIL and divides as NumPy does, since a check for zero would keep loops
    from being vectorized. ``options`` go to ``numba.njit``.

    Machine code is cached on disk where a folder is writable; elsewhere each process compiles its
    own. numba notices edits to a kernel's own file only, so keep a kernel beside those it calls.
    """
    return partial(_compile, **options) if function is None else _compile(function, **options)


class _Announcer(event.Listener):
    """Explains the first wait for the compiler. numba sends no event for cached code."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if not self.announced and str(module).startswith("edaopt."):
            self.announced = True
            # Not a warning, which a strict filter would turn into an error.
            logging.getLogger("edaopt").warning(
                "edaopt is compiling its inner loops, which takes several seconds. They are "
                "cached, so later runs start at once."
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


def _compile(function: F, **options: Any) -> F:
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba found no writable folder.
        return cast(F, numba.njit(**options)(function))
