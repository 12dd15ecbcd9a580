import numpy as np
import optuna
import pytest
from matplotlib.figure import Figure
from optuna.trial import TrialState, create_trial

import edaopt
from edaopt.plots import plot_convergence


def test_study_curve_follows_the_best_feasible_trial():
    study = optuna.create_study(direction="maximize")
    study.add_trials(
        [
            create_trial(value=1.0),
            create_trial(value=9.0, system_attrs={"constraints": [0.5]}),
            create_trial(value=3.0),
            create_trial(value=2.0),
            create_trial(state=TrialState.FAIL),
        ]
    )
    (line,) = plot_convergence(study, ax=Figure().subplots()).lines
    assert line.get_xydata().tolist() == [[1, 1], [3, 3], [4, 3], [5, 3]]


def test_labels_stay_text():
    result = edaopt.minimize(sum, [(0, 1)], method="histogram", max_evals=40, rng=0)
    ax = plot_convergence({r"$\bad{ $": result, "_hidden": result}, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert len(ax.get_legend().get_texts()) == 2


def test_nothing_to_draw():
    with pytest.raises(ValueError, match="nothing to draw"):
        plot_convergence(optuna.create_study())
    with pytest.raises(TypeError, match="runs must be"):
        plot_convergence([1, 2])


@pytest.mark.parametrize(
    ("values", "scale", "notes"),
    [
        ([9, 1e-9], "log", []),
        ([9, 1e-9, 0], "log", ["reaches 0"]),
        ([9, 1, 0], "linear", []),
        ([9, 1e-9, -1], "linear", []),
        ([0], "linear", []),
    ],
)
def test_a_run_that_reaches_zero_keeps_the_log_scale(values, scale, notes):
    run = {"history": np.column_stack([np.arange(len(values)) + 1, values]), "nfev": 9}
    ax = plot_convergence(run, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert (ax.get_yscale(), [text.get_text().strip() for text in ax.texts]) == (scale, notes)
