import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from edaopt import Integer, Ordinal, Real
from edaopt.qmc import design

PARTS = dict.fromkeys("abc", (0, 1))


@pytest.mark.parametrize("criterion", ["wraparound", "maximin"])
@pytest.mark.parametrize(("n_parts", "n"), [(10, 50), (24, 60)])
def test_mixtures_are_balanced_and_further_apart_than_chance(n_parts, n, criterion):
    factors = dict.fromkeys(range(n_parts), (0, 1))
    runs = design(factors, n, mixture=list(factors), criterion=criterion, effort=0, rng=0)
    np.testing.assert_allclose(runs.sum(axis=1), 1, atol=1e-12)
    np.testing.assert_allclose(runs.mean(), 1 / n_parts, atol=0.02)
    random = np.random.default_rng(0).dirichlet(np.ones(n_parts), (1000, n))
    assert pdist(runs).min() > max(pdist(points).min() for points in random)


@pytest.mark.parametrize("criterion", ["wraparound", "maximin", "maxpro", "spacing"])
def test_bounded_mixture_beside_process_factors(criterion):
    parts = {"oil": (10, 30), "wax": Real(0, 5, step=0.5), "water": (50, 100)}
    factors = {"heat": (20, 80), **parts, "mixer": ["a", "b", "c"]}
    runs = design(factors, 18, mixture=parts, total=100, criterion=criterion, effort=200, rng=0)
    np.testing.assert_allclose(runs[list(parts)].sum(axis=1), 100)
    assert runs.oil.between(10, 30).all()
    assert np.ptp(runs.oil) > 16
    assert (runs.wax % 0.5 == 0).all()
    assert runs.mixer.value_counts().tolist() == [6, 6, 6]
    assert sorted((runs.heat - 20) // (60 / 18)) == list(range(18))


def test_whole_lattice_of_blends():
    factors = dict.fromkeys("abc", Real(0, 1, step=0.1))
    runs = design(factors, 66, mixture=list("abc"), rng=0)
    assert len(runs.drop_duplicates()) == 66
    np.testing.assert_allclose(runs.sum(axis=1), 1)


def test_mixture_with_a_constraint_and_existing_runs():
    rules = {"mixture": list("abc"), "constraint": lambda run: run.a <= run.b, "effort": 0}
    old = design(PARTS, 8, **rules, rng=0)
    runs = design(PARTS, 8, **rules, existing=old, rng=0)
    assert (runs.a <= runs.b).all()
    np.testing.assert_allclose(runs.sum(axis=1), 1)
    assert pdist(runs).min() > 0.08


def test_candidates_come_back_digit_for_digit_and_never_twice():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(0.1, 0.7, 40), "m": rng.choice(["p", "q"], 40)})
    factors = {"x": Real(0.1, 0.7, log=True), "m": ["p", "q"]}
    first = design(factors, 10, candidates=pd.concat([table, table]).assign(id=1), rng=0)
    assert stats.ks_2samp(first.x, table.x).statistic <= 0.15
    runs = design(factors, 30, candidates=table, existing=first.round(6), rng=0)
    assert sorted([*first.x, *runs.x[10:]]) == sorted(table.x)
    with pytest.raises(ValueError, match="Only 30 of the 40 allowed runs"):
        design(factors, 31, candidates=table, existing=first)


def test_candidates_obey_the_other_rules():
    rows = [[0.33, 0.33, 0.33], [0.1, 0.2, 0.7], [0.5, 0.5, 0.5], [0.8, 0.1, 0.1], [-1, 1, 1]]
    rules = {"mixture": list("abc"), "constraint": lambda run: run.a < 0.6}
    with pytest.warns(UserWarning, match="Left out 1 of the 5 candidates") as caught:
        runs = design(PARTS, 2, candidates=pd.DataFrame(rows, columns=list("abc")), **rules)
    assert len(caught) == 2
    assert sorted(runs.to_numpy().tolist()) == sorted(rows[:2])


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.filterwarnings("ignore:constraint allows only")
def test_a_thin_slab_is_covered(seed):
    runs = design(PARTS, 20, constraint=lambda r: np.isclose(r.a + r.b + r.c, 1), rng=seed)
    assert stats.kstest(runs.to_numpy(), stats.beta(1, 2).cdf).statistic.max() < 0.2
    assert pdist(runs).min() > 0.1


def test_a_thin_ring_is_covered_or_refused():
    def ring(width):
        square = dict.fromkeys("xy", (-1, 1))
        return design(square, 30, constraint=lambda r: abs(r.x**2 + r.y**2 - 0.8) < width, rng=0)

    runs = ring(1e-4)
    angles = np.sort(np.arctan2(runs.y, runs.x))
    assert np.diff(angles, append=angles[0] + 2 * np.pi).max() < 0.5
    with pytest.raises(ValueError, match="too thin to spread 30 runs"):
        ring(3e-6)


def test_existing_runs_outside_todays_ranges_leave_the_strata_free():
    old = pd.DataFrame({"x": [-3.0, 1.4, 0.1, 0.5], "rate": [0.5, 0.5, 0.5, 0.0]})
    runs = design({"x": (0, 1), "rate": Real(0.1, 1, log=True)}, 4, existing=old, rng=0)
    pd.testing.assert_frame_equal(runs[:4], old)
    assert sorted(runs.x[4:] // 0.2) == [1, 2, 3, 4]


def test_existing_runs_off_the_levels_use_up_no_level():
    factors = {"time": [10, 20], "count": Integer(2, 4, step=2), "flour": ["rye"]}
    old = pd.DataFrame({"time": [12, 10, 10], "count": [2, 3, 2], "flour": ["rye", "rye", "rey"]})
    with pytest.warns(UserWarning, match="holds 'rey' for 'flour'.*Did you mean 'rye'") as caught:
        runs = design(factors, 4, existing=old, rng=0)
    assert len(caught) == 1
    assert len(runs[3:].drop_duplicates()) == 4


def test_levels_survive_a_file():
    factors = {"a": ["None", "salt"], "b": ["01", "02"], "c": Ordinal([False, "x", 0.5])}
    first = design(factors, 7, rng=0)
    old = pd.read_csv(io.StringIO(first.to_csv(index=False)))
    rest = design(factors, 5, existing=old, rng=0)[7:]
    assert len(pd.concat([first, rest]).astype(str).drop_duplicates()) == 12


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        (PARTS, {"mixture": "abc"}, "mixture must be a list"),
        (PARTS, {"mixture": ["a"]}, "at least two"),
        (PARTS, {"mixture": ["a", "a"]}, "'a' more than once"),
        (PARTS, {"mixture": ["a", "z"]}, "'z', which is not a factor"),
        (PARTS, {"mixture": ["a", "b"], "total": 100}, "between 0 and 2, never to total=100"),
        (PARTS, {"total": 100}, "needs mixture"),
        ({**PARTS, "m": ["p"]}, {"mixture": ["a", "m"]}, "'m', which must then be a range"),
        ({**PARTS, "m": stats.norm()}, {"mixture": ["a", "m"]}, "'m', which must then be a range"),
        ({"a": [0, 0.4], "b": [0, 0.7]}, {"mixture": ["a", "b"]}, "No levels of the mixture"),
        ({"a": (0.5, 1), "b": (0.5, 1)}, {"mixture": ["a", "b"]}, "Too few different .* by 4"),
        (PARTS, {"mixture": list("abc"), "constraint": lambda r: r.a > 1}, "rejects all"),
        (PARTS, {"candidates": [[0, 0, 0]]}, "candidates must be a table"),
        (PARTS, {"candidates": {"a": [0], "b": [0]}}, "needs one column 'c'"),
        (PARTS, {"candidates": {"a": [], "b": [], "c": []}}, "has no rows"),
        (PARTS, {"candidates": {"a": [0], "b": [7], "c": [0]}}, "out of range in 'b'"),
    ],
)
def test_bad_rules(factors, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        design(factors, 5, rng=0, **options)


def test_percentages_without_their_total_are_queried():
    with pytest.warns(UserWarning, match="pass total=100"):
        design(dict.fromkeys("ab", (0, 100)), 2, mixture=["a", "b"], effort=0)
