import importlib.util
import sys
import tempfile

import numba
import pytest
from numba.core import event

from edaopt import _jit

SOURCE = """
from edaopt._jit import kernel

@kernel
def ratio(a, b):
    return a / b

@kernel(error_model="python")
def checked_ratio(a, b):
    return a / b
"""


def load_kernels(folder, name="kernels"):
    path = folder / "kernels.py"
    if not path.exists():  # Older releases of numba take a new file time for an edit.
        path.write_text(SOURCE)
    spec = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(autouse=True)
def cache_beside_the_source(monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")


def test_kernels_are_cached_and_take_options(tmp_path):
    kernels = load_kernels(tmp_path)
    assert kernels.ratio(1.0, 0.0) == float("inf")
    assert list(tmp_path.rglob("*ratio*.nbc"))
    with pytest.raises(ZeroDivisionError):
        kernels.checked_ratio(1.0, 0.0)


def test_kernels_run_when_no_folder_is_writable(tmp_path, monkeypatch):
    def refuse(*args, **kwargs):
        raise PermissionError

    # numba probes each folder this way, and permission bits would not stop a root user.
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    assert load_kernels(tmp_path).ratio(1.0, 4.0) == 0.25
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize(("name", "expected"), [("edaopt.kernels", [1, 0]), ("other", [0, 0])])
def test_compiling_our_kernels_is_announced_once_and_loading_them_never(
    tmp_path, caplog, monkeypatch, name, expected
):
    monkeypatch.setattr(_jit._Announcer, "announced", True)  # Silences the installed one.
    counts = []
    for _ in range(2):
        caplog.clear()
        announcer = _jit._Announcer()
        announcer.announced = False
        with event.install_listener("numba:compile", announcer):
            kernels = load_kernels(tmp_path, name)
            monkeypatch.setitem(sys.modules, name, kernels)
            kernels.ratio(1.0, 2.0)
            kernels.checked_ratio(1.0, 2.0)
        counts.append(caplog.text.count("is compiling"))
    assert counts == expected
