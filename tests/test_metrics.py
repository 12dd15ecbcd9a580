import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from edaopt.metrics import gains_table, lift_score, uplift_table


def test_deciles_match_sorting_and_slicing():
    rng = np.random.default_rng(0)
    scores = rng.random(1000)
    y = rng.random(1000) < scores**3
    table, groups = gains_table(y, scores), y[np.argsort(-scores)].reshape(10, 100)
    assert table.index.tolist() == list(range(1, 11))
    assert_allclose(table["responders"], groups.sum(axis=1))
    assert_allclose(table["lift"], groups.mean(axis=1) / y.mean())
    assert_allclose(table["cumulative_gain"], groups.sum(axis=1).cumsum() / y.sum())
    assert_allclose(table["mean_score"], np.sort(scores)[::-1].reshape(10, 100).mean(axis=1))
    assert table["cumulative_lift"][3] == pytest.approx(groups[:3].mean() / y.mean())
    assert lift_score(y, scores, depth=0.3) == pytest.approx(table["cumulative_lift"][3])


def test_ties_get_the_average_over_orders():
    assert_allclose(gains_table([1] * 3 + [0] * 20, [0.5] * 23)["lift"], 1)
    table = gains_table([1, 1, 0, 0, 0, 0], [9, 5, 5, 5, 5, 1], n_groups=3)
    assert_allclose(table["responders"], [1.25, 0.5, 0.25])


@pytest.mark.parametrize(("n", "n_groups"), [(1000, 10), (70, 7), (33, 10)])
def test_a_cutoff_selects_the_list_down_to_its_group(n, n_groups):
    scores = np.random.default_rng(0).random(n)
    cutoffs = gains_table(np.arange(n) % 2, scores, n_groups=n_groups)["cutoff"]
    expected = [-(-n * group // n_groups) for group in cutoffs.index]
    assert [(scores >= cutoff).sum() for cutoff in cutoffs] == expected


def test_a_guessed_response_gets_a_warning():
    y, scores = ["Churned", "Stayed", "Stayed", "Stayed"], [4, 3, 2, 1]
    with pytest.warns(UserWarning, match="'Stayed' is taken for the response"):
        assert lift_score(y, scores, depth=0.25) == 0
    assert lift_score(y, scores, depth=0.25, pos_label="churned") == 4
    with pytest.warns(UserWarning, match="YES"):
        assert lift_score(["YES", "yes", "yes", *["no"] * 3], range(6, 0, -1), depth=0.5) == 2


def test_weights_equal_repeats():
    rng = np.random.default_rng(0)
    y, scores, weights = rng.integers([[2], [9], [4]], size=(3, 50))
    repeated = gains_table(y.repeat(weights), scores.repeat(weights))
    pd.testing.assert_frame_equal(gains_table(y, scores, sample_weight=weights), repeated)


def test_labels_and_whole_probability_tables():
    y, yes = (
        pd.Series(["yes", "no", "no", "no"], index=[3, 1, 2, 0]),
        np.array([0.9, 0.2, 0.3, 0.1]),
    )
    both = np.column_stack([1 - yes, yes])
    assert lift_score(y, yes, depth=0.25) == lift_score(y, both, depth=0.25) == 4
    assert lift_score(y, both, depth=0.25, pos_label="no") == pytest.approx(4 / 3)


@pytest.mark.parametrize(
    ("y", "scores", "options", "message"),
    [
        ([0, 0], [1, 2], {}, "no responders"),
        ([0, 1], [1, 2], {"sample_weight": [1, 0]}, "no responders"),
        ([0, 1, 2], [1, 2, 3], {}, "pass pos_label"),
        ([0, None], [1, 2], {}, "gaps"),
        ([0, 1], [1, np.nan], {}, "y_score contains NaN"),
        ([0, 1], ["no", "yes"], {}, "y_score must hold numbers"),
        ([0, 1], [1, 2, 3], {}, "same number of rows"),
        ([], [], {}, "at least one"),
        ([0, 1], [1, 2], {"depth": 10}, "depth must be at most 1"),
        ([0, 1], [1, 2], {"sample_weight": [-1, 2]}, "none negative"),
    ],
)
def test_bad_input_is_named(y, scores, options, message):
    with pytest.raises(ValueError, match=message):
        lift_score(y, scores, **options)


def test_an_amount_for_each_responder_adds_up_by_group():
    amounts = [10, np.nan, 30, 99, 5, 0]
    table = gains_table([1, 0, 1, 0, 1, 0], [6, 5, 4, 3, 2, 1], n_groups=3, value=amounts)
    assert table[["value", "cumulative_value"]].to_numpy().T.tolist() == [[10, 30, 5], [10, 40, 45]]
    with pytest.raises(ValueError, match="value must be one number, or 2"):
        gains_table([1, 0], [2, 1], value=[1, 2, 3])


def test_uplift_is_each_groups_difference_and_its_interval_covers():
    covered = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        effect, treated = np.linspace(0.3, 0, 2000), rng.random(2000) < 0.7
        y = rng.random(2000) < 0.1 + effect * treated
        table = uplift_table(y, effect, treated, n_groups=4)
        rates = pd.Series(y).groupby([np.arange(2000) // 500, treated]).mean().unstack()
        np.testing.assert_allclose(table["uplift"], rates[True] - rates[False])
        covered += [*((table["qini"] - effect.cumsum()[499::500]).abs() < 2 * table["qini_std"])]
    assert 0.9 < np.mean(covered) < 1
    with pytest.raises(ValueError, match="segment != 'control'"):
        uplift_table([1, 0], [2, 1], ["mail", "control"])
