import runpy
from pathlib import Path

import pandas as pd


def test_the_example_goes_round_the_loop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = Path(__file__).parents[2] / "examples" / "experiment_loop.py"
    runpy.run_path(str(example), run_name="__main__")
    table = pd.read_csv("runs.csv")
    assert len(table) == 12 + 12 + 3
    confirmation = table[-3:]
    assert confirmation["yield"].astype(float).min() > 90
    assert confirmation["impurity"].astype(float).mean() < 2
    assert (tmp_path / "effects.png").stat().st_size > 1000
