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
    with _LOCK, _blas().limit(limits=1):
        yield
