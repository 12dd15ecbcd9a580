"""The folder for OptunaHub's registry loads, and its examples run, without the network."""

import functools
import inspect
import re
import runpy
from pathlib import Path

import pytest

from edaopt.pruners import CurvePruner
from edaopt.samplers import EDASampler

optunahub = pytest.importorskip("optunahub")

ROOT = Path(__file__).parents[1]
REGISTRY = ROOT / "integrations" / "optunahub" / "package"
FOLDER = REGISTRY / "samplers" / "edaopt"
README = (FOLDER / "README.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def local_registry(monkeypatch):
    load = functools.partial(optunahub.load_local_module, registry_root=str(REGISTRY))
    monkeypatch.setattr(optunahub, "load_module", load)


def test_it_exports_the_librarys_own_classes():
    module = optunahub.load_local_module("samplers/edaopt", registry_root=str(REGISTRY))
    assert (module.EDASampler, module.CurvePruner) == (EDASampler, CurvePruner)


def test_the_example_prunes_and_finds_the_optimum():
    study = runpy.run_path(str(FOLDER / "example.py"))["study"]
    assert study.best_value < 0.2
    assert any(trial.state.name == "PRUNED" for trial in study.trials)


def test_the_readmes_example_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], names)
    assert names["study"].best_value < 0.1


def test_it_has_what_the_registry_asks_for():
    fields = dict(line.split(": ", 1) for line in README.split("---\n")[1].splitlines())
    assert set(fields) == {"author", "title", "description", "tags", "optuna_versions", "license"}
    assert "sampler" in fields["tags"].strip("[]").split(", ")
    assert (FOLDER / "LICENSE").read_bytes() == (ROOT / "LICENSE").read_bytes()
    assert all(f"- `{name}`: " in README for name in inspect.signature(EDASampler).parameters)
