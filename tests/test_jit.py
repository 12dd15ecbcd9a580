import importlib.util
import tempfile

import numba
import pytest

SOURCE = """
from edaopt._jit import kernel

@kernel
def ratio(a, b):
    return a / b

@kernel(error_model="python")
def checked_ratio(a, b):
    return a / b
"""


def load_kernels(folder):
    path = folder / "kernels.py"
    path.write_text(SOURCE)
    spec = importlib.util.spec_from_file_location("kernels", path)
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
