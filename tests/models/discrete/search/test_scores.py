from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, chi2_contingency
from scipy.stats.contingency import crosstab

from edaopt.models.discrete._scores import Counter, Dependence
from tests.models.discrete.search.problems import problem


def slow_likelihood(codes, weights, child, parents):
    rows = pd.DataFrame(codes.T).assign(weight=weights, one=0)
    joint = rows.groupby(["one", *parents, child]).weight.transform("sum")
    return weights @ np.log(joint / rows.groupby(["one", *parents]).weight.transform("sum"))


@pytest.mark.parametrize("scale", [1.0, 0.37, 5000.0])
def test_kernel_matches_grouping(scale):
    rng = np.random.default_rng(0)
    codes = np.array([rng.binomial(k, 0.4, 300) for k in (1, 2, 6, 0, 600)], dtype=np.int16)
    weights = rng.integers(1, 4, 300) * scale
    counter = Counter(codes, weights, [2, 4, 7, 1, 601])
    for child, parents in [(0, ()), (2, (1,)), (1, (0, 4)), (4, (2,))]:
        others = [j for j in range(5) if j != child and j not in parents]
        families = [parents, *((*parents, j) for j in others)]
        expected = [slow_likelihood(codes, weights, child, family) for family in families]
        assert_allclose(counter.log_likelihoods(child, parents, np.array(others)), expected)


def test_bic_matches_pgmpy_and_mdl_adds_the_naming_of_parents():
    structure_score = pytest.importorskip("pgmpy.structure_score")
    scorer, _, codes = problem(5, 2000, 0)
    mdl = problem(5, 2000, 0, criterion="mdl")[0]
    theirs = structure_score.BIC(pd.DataFrame(codes.T, columns=list("abcde")))
    assert scorer.cost(0, (1, 3)) == pytest.approx(-theirs.local_score("a", ("b", "d")))
    assert mdl.cost(0, (1, 3)) == pytest.approx(scorer.cost(0, (1, 3)) + 2 * np.log(5))
    extension = (0, (1,), np.array([2, 3]))
    costs = mdl.costs(extension, mdl.counter.log_likelihoods(*extension))
    assert_allclose(costs, [mdl.cost(0, family) for family in [(1,), (1, 2), (1, 3)]])


def test_p_values_are_the_highest_of_all_order_0_and_order_1_tests():
    scorer, rules, codes = problem(5, 400, 3)
    tests = Dependence(scorer, rules)
    tests.condition_on_single_nodes()

    def statistic(x, y, rows):
        counts = crosstab(codes[x, rows], codes[y, rows]).count
        return chi2_contingency(counts, correction=False, lambda_="log-likelihood").statistic

    for x, y in combinations(range(5), 2):
        freedom = (scorer.n_states[x] - 1) * (scorer.n_states[y] - 1)
        p_values = [chi2.sf(statistic(x, y, slice(None)), freedom)]
        for z in set(range(5)) - {x, y}:
            total = sum(statistic(x, y, codes[z] == state) for state in np.unique(codes[z]))
            p_values.append(chi2.sf(total, freedom * scorer.n_states[z]))
        assert tests.p_values[x, y] == tests.p_values[y, x] == pytest.approx(max(p_values))
