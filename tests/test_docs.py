"""The code in the README and the docs runs as written, and so does the demo."""

import re
import runpy
import sys
import types
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_page_runs(page, monkeypatch):
    import optuna

    text = page.read_text(encoding="utf-8")
    if "trial.set_constraint(" in text and not hasattr(optuna.Trial, "set_constraint"):
        pytest.skip("set_constraint came with Optuna 5")
    # A real module, so that what a page defines can be pickled.
    monkeypatch.setitem(sys.modules, "page", module := types.ModuleType("page"))
    for block in BLOCK.findall(text):
        exec(compile(block, str(page), "exec"), vars(module))


def test_links_lead_to_files():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http|#)([^)#\s]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_demo(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(sys, "argv", ["demo", "--trials", "10"])
    runpy.run_path(str(ROOT / "examples" / "tune_boosting.py"), run_name="__main__")
    assert "learning_rate =" in capsys.readouterr().out
    assert (tmp_path / "convergence.png").stat().st_size > 1000
