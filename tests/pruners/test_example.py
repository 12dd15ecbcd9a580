"""The example that retunes from last month's study."""

import runpy
import sys
from pathlib import Path

import optuna

EXAMPLE = Path(__file__).parents[2] / "examples" / "retune_monthly.py"


def test_the_second_month_starts_from_the_best_of_the_first(monkeypatch, capsys, tmp_path):
    storage = f"sqlite:///{tmp_path}/retune.db"
    monkeypatch.setattr(sys, "argv", ["retune", "--trials", "3", "--storage", storage])
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    first, second = (optuna.load_study(study_name=f"month {k}", storage=storage) for k in (1, 2))
    assert second.trials[0].params == first.best_params
    assert "Month 2" in capsys.readouterr().out
