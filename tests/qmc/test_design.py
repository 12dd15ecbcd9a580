import io
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from edaopt import Categorical, Integer, Ordinal, Real
from edaopt.qmc import design

every_criterion = pytest.mark.parametrize(
    "criterion", ["wraparound", "maximin", "maxpro", "spacing"]
)
SQUARE = {"x": (0, 1), "y": (0, 1)}
MIXED = {
    "heat": (150, 220),
    "rate": Real(1e-4, 1, log=True),
    "dose": Real(0, 0.5, step=0.1),
    "count": Integer(10, 40, step=10),
    "trees": Integer(1, 1000, log=True),
    "size": Ordinal(["S", "M", "L"]),
    "cover": Categorical(["foil", None, 7]),
    "stirred": [True, False],
    "load": stats.norm(10, 2),
    "wind": stats.Normal(mu=3, sigma=1),
    "faults": stats.poisson(3),
    "fixed": (2, 2),
}


def quick(factors, n, **options):
    return design(factors, n, **{"effort": 400, "rng": 0, **options})


def fills_strata(unit):
    return sorted(np.floor(np.asarray(unit) * len(unit))) == list(range(len(unit)))


def counts(column, levels):
    return [column.tolist().count(level) for level in levels]


@every_criterion
def test_every_kind_of_factor(criterion):
    runs = quick(MIXED, 12, criterion=criterion)
    assert list(runs) == list(MIXED)
    assert fills_strata((runs.heat - 150) / 70)
    assert fills_strata(np.log10(runs.rate) / 4 + 1)
    assert fills_strata(MIXED["load"].cdf(runs.load))
    assert fills_strata(MIXED["wind"].cdf(runs.wind.to_numpy()))
    assert counts(runs.dose, [0, 0.1, 0.2, 0.3, 0.4, 0.5]) == [2] * 6
    assert counts(runs["count"], [10, 20, 30, 40]) == [3] * 4
    assert counts(runs["size"], "SML") == counts(runs.cover, ["foil", None, 7]) == [4] * 3
    assert runs.stirred.sum() == 6
    assert 5 <= (runs.trees <= 22).sum() <= 7
    assert [runs[name].dtype.kind for name in ("count", "faults", "stirred")] == list("iib")
    assert set(runs.fixed) == {2}
    pd.testing.assert_frame_equal(runs, quick(MIXED, 12, criterion=criterion))


@every_criterion
@pytest.mark.parametrize("n", [0, 1, 2])
@pytest.mark.parametrize("factors", [{}, {"a": (0, 1)}, {"a": [1, 2], "b": ["x", "y"]}, MIXED])
def test_tiny_designs(criterion, n, factors):
    runs = quick(factors, n, criterion=criterion)
    assert runs.shape == (n, len(factors))
    assert len(quick(factors, n, criterion=criterion, existing=runs)) == 2 * n


@every_criterion
def test_discrete_designs_are_balanced_and_never_repeat(criterion):
    rng = np.random.default_rng(0)
    for seed in range(25):
        sizes = rng.integers(2, 7, rng.integers(1, 5))
        factors = {k: [f"l{i}" if k % 2 else i for i in range(m)] for k, m in enumerate(sizes)}
        n = rng.integers(1, math.prod(sizes), endpoint=True)
        runs = quick(factors, n, criterion=criterion, effort=100, rng=seed)
        assert len(runs.drop_duplicates()) == n
        assert all(np.ptp(counts(runs[k], levels)) <= 1 for k, levels in factors.items())


def test_spaces_too_large_to_list():
    runs = quick({**{k: ["a", "b", "c"] for k in range(20)}, "id": Integer(0, 10**12)}, 30)
    assert all(counts(runs[k], "abc") == [10] * 3 for k in range(20))
    assert fills_strata(runs["id"] / 10**12)


def test_twelve_runs_cover_six_by_two():
    assert len(quick({"a": range(6), "b": ["x", "y"]}, 12).drop_duplicates()) == 12


def test_runs_repeat_evenly_once_the_space_is_used_up():
    with pytest.warns(UserWarning, match="6 of the 9 new runs are replicates"):
        assert counts(quick({"batch": [16, 32, 64]}, 9).batch, [16, 32, 64]) == [3, 3, 3]
    factors = {"a": [1, 2, 3], "b": ["x", "y"]}
    with pytest.warns(UserWarning, match="replicates"):
        runs = quick(factors, 11, existing=quick(factors, 4))
    assert sorted(runs.value_counts()) == [2, 2, 2, 3, 3, 3]


@pytest.mark.parametrize("criterion", ["wraparound", "maximin", "maxpro"])
def test_each_category_covers_the_continuous_factors(criterion):
    for seed in range(5):
        runs = design({**SQUARE, "c": ["a", "b"]}, 20, criterion=criterion, rng=seed)
        for _, group in runs.groupby("c"):
            assert len(group) == 10
            assert (group[["x", "y"]] < 0.5).sum().between(3, 7).all()


def test_unscrambled_runs_are_at_cell_centres():
    assert sorted(quick({"x": (0, 8), "y": (0, 1)}, 4, scramble=False).x) == [1, 3, 5, 7]


@every_criterion
def test_existing_runs_are_kept_and_completed(criterion):
    old = quick(MIXED, 6, criterion=criterion).assign(result=np.arange(6.0))
    old.index += 100
    runs = quick(MIXED, 6, criterion=criterion, existing=old, rng=1)
    pd.testing.assert_frame_equal(runs[:6], old.reset_index(drop=True))
    assert runs.result[6:].isna().all()
    assert fills_strata((runs.heat - 150) / 70)
    assert fills_strata(MIXED["load"].cdf(runs.load))
    assert counts(runs["count"], [10, 20, 30, 40]) == [3] * 4


def test_existing_runs_from_a_file():
    factors = {"a": [16, 32, 64], "b": ["x", None], "c": Real(0, 0.3, step=0.1)}
    old = pd.read_csv(io.StringIO(quick(factors, 10).to_csv(index=False)))
    assert len(quick(factors, 14, existing=old).fillna("").drop_duplicates()) == 24


def test_new_runs_even_out_lopsided_levels():
    old = pd.DataFrame({"x": [0.1, 0.2, 0.3, 0.4], "c": ["b"] * 4})
    runs = quick({"x": (0, 1), "c": ["a", "b", "c"]}, 6, existing=old)
    assert counts(runs.c, "abc") == [3, 4, 3]


@every_criterion
def test_constraint_keeps_the_feasible_regions_marginals(criterion):
    runs = quick(SQUARE, 20, criterion=criterion, constraint=lambda run: run.x + run.y <= 1)
    assert len(runs) == 20
    assert (runs.x + runs.y <= 1).all()
    for name in SQUARE:
        assert stats.kstest(runs[name], lambda x: 1 - (1 - x) ** 2).statistic <= 0.1


def test_search_improves_a_constrained_design():
    def distance(effort):
        options = {"criterion": "maximin", "effort": effort, "constraint": lambda r: r.x < r.y}
        points = quick(SQUARE, 20, **options).to_numpy()
        return np.sort(np.linalg.norm(points[:, None] - points, axis=2))[:, 1].min()

    assert distance("normal") > max(0.13, 1.5 * distance(0))


def test_constraint_on_tables_or_on_single_runs_gives_the_same_design(recwarn):
    factors = {"a": ["p", "q", "r"], "b": [1, 2], "c": Integer(1, 9)}
    by_table = quick(factors, 15, constraint=lambda runs: ~((runs.a == "p") & (runs.b == 2)))
    by_run = quick(factors, 15, constraint=lambda run: not (run["a"] == "p" and run.b == 2))
    assert not [warning for warning in recwarn if warning.filename == __file__]
    pd.testing.assert_frame_equal(by_table, by_run)
    assert not ((by_run.a == "p") & (by_run.b == 2)).any()
    assert counts(by_run.a, "pqr") == [3, 6, 6]
    assert not by_run.duplicated().any()


def test_constraint_that_would_mean_something_else_on_a_table():
    runs = quick({**SQUARE, "z": (0, 1)}, 20, constraint=lambda r: r.z < np.max([r.x, r.y]))
    assert (runs.z < runs[["x", "y"]].max(axis=1)).all()
    runs = quick({"size": (0, 1), "x": (0, 1)}, 20, constraint=lambda r: r.x < r.size)
    assert (runs.x < runs["size"]).all()
    runs = quick(SQUARE, 20, constraint=lambda table: table.sum(axis=1) < 1)
    assert (runs.x + runs.y < 1).all()


def test_thin_region_with_existing_runs_outside_it():
    old = pd.DataFrame({"x": [0.1], "y": [0.1]})
    runs = quick(SQUARE, 40, existing=old, constraint=lambda r: abs(r.x + r.y - 1) < 5e-5)[1:]
    assert (abs(runs.x + runs.y - 1) < 5e-5).all()
    assert stats.kstest(runs.x, "uniform").statistic < 0.15


def test_a_fault_in_the_constraint_is_not_hidden():
    with pytest.raises(AttributeError, match="no factor 'xx'"):
        quick(SQUARE, 5, constraint=lambda run: run.xx < 1)


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        ([(0, 1)], {}, "factors must be a dict"),
        ({"t": (9, 1)}, {}, "Factor 't': low .* swap them"),
        ({"t": (0, np.inf)}, {}, "Factor 't': high must be a finite"),
        ({"t": (0, 1, 2)}, {}, "write levels as a list"),
        ({"t": []}, {}, "Factor 't': values is empty"),
        ({"t": [1, 1]}, {}, "more than once"),
        ({"t": 5}, {}, "Factor 't': expected"),
        ({"t": "abc"}, {}, "Factor 't'"),
        ({"t": stats.gamma}, {}, "give the distribution its parameters"),
        ({"t": stats.norm(0, -1)}, {}, "valid, scalar parameters"),
        (SQUARE, {"n": -1}, "n must be at least 0"),
        (SQUARE, {"n": 2.5}, "n must be a whole number"),
        (SQUARE, {"constraint": "x < 1"}, "constraint must be a function"),
        (SQUARE, {"constraint": lambda r: r.x - r.y}, "True or False"),
        (SQUARE, {"constraint": lambda r: r.x > 2}, "constraint rejects all"),
        ({"a": [1, 2]}, {"constraint": lambda r: r.a > 2}, "rejects all 2 combinations"),
        (SQUARE, {"constraint": lambda r: r.x < 1, "n": 10**5}, "10,000 points"),
        (SQUARE, {"existing": [[0, 0]]}, "existing must be a table"),
        (SQUARE, {"existing": pd.DataFrame({"x": [0]})}, "needs one column 'y'"),
        (SQUARE, {"existing": pd.DataFrame({"x": [0], "y": ["hot"]})}, "'y' .*holds 'hot'"),
        ({"a": ["p"]}, {"existing": pd.DataFrame({"a": [" "]})}, "is blank for 'a'"),
        ({"a": stats.expon()}, {"existing": pd.DataFrame({"a": [np.nan]})}, "is blank for 'a'"),
    ],
)
def test_bad_input(factors, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        design(factors, **{"n": 5, **options})
