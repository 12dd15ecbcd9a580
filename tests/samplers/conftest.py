import os
import sqlite3

import optuna
import pytest
from sqlalchemy import Engine, event

from tests.samplers.roster import LEARNING_SAMPLERS

optuna.logging.set_verbosity(optuna.logging.ERROR)


@pytest.fixture(params=LEARNING_SAMPLERS, ids=lambda sampler: sampler.__name__)
def make_sampler(request):
    return request.param


@pytest.fixture(params=LEARNING_SAMPLERS[:2], ids=lambda sampler: sampler.__name__)
def any_sampler(request):
    """For what the shared adapter does alone: the default, and one of the papers' samplers."""
    return request.param


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """Flushing every write would take most of the time of the storage tests."""

    def relax(connection, _):
        if isinstance(connection, sqlite3.Connection):
            connection.execute("PRAGMA synchronous = OFF")

    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    event.listen(Engine, "connect", relax)
    yield
    event.remove(Engine, "connect", relax)
