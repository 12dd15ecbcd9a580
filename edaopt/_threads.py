"""Keeping BLAS on one thread where matrices are small."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_LOCK = threading.RLock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """On small matrices threads cost more than they save, and their count changes the rounding."""
    # The limit is process-wide: without the lock, one caller could restore another's limit.
    with _LOCK:
        # By hand, because `ThreadpoolController.limit` takes as long as a small fit.
        counts = [(library, library.get_num_threads()) for library in _blas().lib_controllers]
        threaded = [(library, count) for library, count in counts if count != 1]
        try:
            for library, _ in threaded:
                library.set_num_threads(1)
            yield
        finally:
            for library, count in threaded:
                library.set_num_threads(count)
