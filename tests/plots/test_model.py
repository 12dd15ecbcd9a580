import numpy as np
import optuna
import pytest

import edaopt
from edaopt.algorithms._learned_model import LearnedModel, Marginal
from edaopt.plots import plot_model
from edaopt.samplers import PolytreeSampler

Figure = pytest.importorskip("matplotlib.figure").Figure

MODEL = LearnedModel(
    {
        "$kind$": Marginal(np.array([0.2, 0.8]), levels=(None, r"$\oops$")),
        "rate": Marginal(np.array([0.5, 0.5]), edges=np.array([1e-4, 1e-3, 1]), log=True),
        "fixed": Marginal(np.array([0.0, 1.0]), edges=np.full(3, 2.0)),
    },
    [("rate", "fixed")],
)


@pytest.fixture
def ax():
    return Figure().subplots()


def texts(ax):
    return [text.get_text() for text in ax.texts]


def test_bars_show_probabilities_and_densities_and_labels_stay_text(ax):
    assert plot_model(MODEL, kind="histograms", ax=ax) is ax
    heights = np.array([bar.get_height() for bar in ax.patches])
    assert heights / heights.max() == pytest.approx([0.25, 1, 1, 1 / 3, 1])
    assert {"None", r"\$\oops\$", "0.0001", "1", "2"} <= set(texts(ax))
    ax.figure.draw_without_rendering()


def test_arcs_are_drawn_when_there_are_any(ax):
    assert {"rate", "fixed"} <= set(texts(plot_model(MODEL, ax=ax)))


def test_names_choose_the_rows(ax):
    plot_model(MODEL, names=["fixed", "$kind$"], ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["fixed", r"\$kind\$"]


def test_a_study_is_drawn_by_parameter_name(ax):
    study = optuna.create_study(sampler=PolytreeSampler(seed=0))
    study.optimize(lambda t: t.suggest_float("a", 0, 1) + t.suggest_int("b", 0, 99), n_trials=15)
    assert sorted(texts(plot_model(study, ax=ax))) == ["a", "b"]


def test_too_many_histograms_are_refused():
    result = edaopt.minimize(sum, [(0, 1)] * 61, method="self-adaptive", max_evals=1, rng=0)
    with pytest.raises(ValueError, match="choose some with names"):
        plot_model(result)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="Did you mean 'rate'"):
        plot_model(MODEL, names=["raet"])
    with pytest.raises(ValueError, match="kind"):
        plot_model(MODEL, kind="bars")
    with pytest.raises(TypeError, match="RandomSampler, has no model"):
        plot_model(optuna.create_study(sampler=optuna.samplers.RandomSampler()))
    with pytest.raises(TypeError, match="model must be"):
        plot_model({})


@pytest.mark.parametrize("method", ["emna", "gbn", "histogram"])
def test_a_converged_model_shows_no_rounding(method, ax):
    factors = {"a": (-2, 2), "b": (-2, 2), "grade": edaopt.Ordinal(["low", "mid", "high"])}
    result = edaopt.minimize(
        lambda x: (x.a - 1) ** 2 + (x.a + x.b - 1) ** 2 + (x.grade != "mid"),
        factors,
        method=method,
        max_evals=3000,
        vectorized=True,
        rng=0,
        options={"variant": "EDA_mv"} if method == "histogram" else {"restarts": False},
    )
    assert texts(plot_model(result, ax=ax)) == [
        *("-2", "2", "(peak at 1)", "-2", "2", "(peak at 0)"),
        *("low", "mid", "high"),
    ]
