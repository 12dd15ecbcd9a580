"""The import rules, and the line between public and private."""

import ast
import graphlib
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "edaopt").rglob("*.py")
}
CORE = ["space", "problems", "models", "designs", "algorithms"]
READERS = ["_tables", "_sheets", "_studies", "_offline", "_networks"]
HOSTS = [
    "metrics",
    "estimators",
    "inspection",
    "qmc",
    "optimize",
    "samplers",
    "pruners",
    "model_selection",
    "plots",
]
LAYERS = [*CORE, *READERS, *HOSTS, ""]
HOST_LIBRARIES = {"optuna", "sklearn", "pandas", "pgmpy", "matplotlib"}
PUBLIC = ["edaopt", *sorted({f"edaopt.{name}" for name in ("problems", *HOSTS)} & SOURCES.keys())]


def imports_of(module):
    found = set()
    for node in ast.walk(ast.parse(SOURCES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found.update(name if name in SOURCES else node.module for name in names)
    return found


def level(module):
    """Private modules at the top are helpers that every layer may use."""
    layer = module.partition(".")[2].partition(".")[0]
    return -1 if layer.startswith("_") and layer not in READERS else LAYERS.index(layer)


def test_layers_import_only_downwards():
    upwards = [
        (module, target)
        for module in SOURCES
        for target in imports_of(module) & SOURCES.keys()
        if level(target) > level(module)
    ]
    assert not upwards


def test_only_hosts_know_the_host_libraries():
    for module in SOURCES:
        if level(module) < len(CORE):
            assert not {name.split(".")[0] for name in imports_of(module)} & HOST_LIBRARIES, module


def test_no_import_cycle():
    graph = {module: imports_of(module) & SOURCES.keys() for module in SOURCES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(SOURCES)


def test_private_optuna_names_stay_in_one_module():
    private = re.compile(r"\b(study|trial|distribution)\._\w|optuna[\w.]*\._")
    users = [module for module, path in SOURCES.items() if private.search(path.read_text("utf-8"))]
    assert users == ["edaopt._studies._storage"]


@pytest.mark.parametrize(
    ("module", "allowed"),
    [
        ("edaopt", ""),
        ("edaopt.plots", "scipy"),
        ("edaopt.optimize", "scipy"),
        ("edaopt.samplers", "scipy optuna"),
        ("edaopt.estimators", "scipy sklearn pandas numba"),
    ],
)
def test_imports_stay_light(module, allowed):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split())
    assert loaded & {*HOST_LIBRARIES, "numba", "scipy"} <= set(allowed.split())


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_are_documented_with_an_example(name):
    module = importlib.import_module(name)
    assert f"::: {name}\n" in (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for item in filter(callable, (getattr(module, public) for public in module.__all__)):
        assert ">>>" in item.__doc__, item


def test_every_other_module_is_private():
    for module, path in SOURCES.items():
        if path.name != "__init__.py" and module not in PUBLIC:
            assert "._" in module
