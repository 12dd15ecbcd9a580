import numpy as np
import pytest
from numpy.testing import assert_allclose

from edaopt.models.discrete._inference import TooManyCellsError, posterior, sample
from edaopt.models.discrete._network import (
    GAP,
    BackOff,
    DiscreteNetwork,
    distinct_rows,
    fit_network,
)
from tests.models.discrete.networks import full_joint, probability, random_network, with_gaps


@pytest.mark.parametrize("seed", range(12))
def test_filter_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    network = random_network(8, rng)
    codes = with_gaps(sample(network, 60, {}, rng), np.linspace(0, 1, 60), rng)
    terms, inexact = network.filter.log_terms(codes)
    joint = full_joint(network)
    assert_allclose(np.exp(terms.sum(axis=1)), [probability(joint, row) for row in codes.T])
    assert not inexact.any()
    assert not terms[codes.T == GAP].any()


def test_filter_flags_exactly_the_rows_that_it_cannot_carry():
    rng = np.random.default_rng(0)
    network = random_network(14, rng)
    codes = with_gaps(sample(network, 300, {}, rng), 0.5, rng)
    before = codes.copy()
    exact = network.filter.log_terms(codes)[0]
    rough, inexact = network.filter.log_terms(codes, max_cells=9)
    assert 0 < inexact.sum() < 300
    assert_allclose(rough[~inexact], exact[~inexact])
    assert np.corrcoef(rough.sum(axis=1), exact.sum(axis=1))[0, 1] > 0.85
    assert (codes == before).all()


@pytest.mark.parametrize("seed", range(8))
def test_posterior_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    network = random_network(8, rng)
    a, b, c, d = rng.permutation(8)[:4].tolist()
    expected = np.einsum(full_joint(network), range(8), [c, d, a, b])[1, 0]
    table, log_evidence = posterior(network, [a, b], {c: 1, d: 0})
    assert_allclose(table, expected / expected.sum())
    assert_allclose(np.exp(log_evidence), expected.sum())


def test_conditional_samples_follow_the_posterior():
    rng = np.random.default_rng(1)
    network = random_network(7, rng)
    evidence = {network.order[-1]: 0, network.order[3]: 1}
    codes = sample(network, 40_000, evidence, rng)
    free = [node for node in range(7) if node not in evidence]
    expected = posterior(network, free, evidence)[0]
    counts = np.zeros(expected.shape)
    np.add.at(counts, tuple(codes[free]), 1 / 40_000)
    assert_allclose(counts, expected, atol=0.008)
    assert all((codes[node] == state).all() for node, state in evidence.items())


def test_long_evidence_does_not_underflow():
    child = np.array([[0.999, 0.001], [0.998, 0.002]])
    network = DiscreteNetwork([(), *[(0,)] * 400], [np.array([0.5, 0.5]), *[child] * 400])
    table, log_evidence = posterior(network, [0], dict.fromkeys(range(1, 401), 1))
    assert_allclose(log_evidence, np.log(0.5) + 400 * np.log(0.002))
    assert table[1] == pytest.approx(1)
    codes = np.array([[GAP], *[[1]] * 400])
    assert_allclose(network.filter.log_terms(codes)[0].sum(), log_evidence)


def test_a_huge_query_is_refused():
    network = DiscreteNetwork([()] * 40, [np.array([0.5, 0.5])] * 40)
    with pytest.raises(TooManyCellsError, match="1,099,511,627,776 cells"):
        posterior(network, range(40), {})


def test_tables_without_smoothing_are_frequencies_of_the_complete_families():
    codes = np.array([[0, 0, 0, 1, 1, GAP], [0, 1, 1, 0, GAP, 1]], dtype=np.int16)
    network = fit_network([(), (0,)], codes, np.array([1.0, 1, 2, 1, 3, 1]), [3, 2], 0.0)
    assert_allclose(network.tables[0], [0.5, 0.5, 0], atol=1e-9)
    # The parent state that never occurs backs off to the child's own distribution.
    assert_allclose(network.tables[1], [[0.25, 0.75], [1, 0], [1 / 3, 2 / 3]], atol=1e-9)


@pytest.mark.parametrize("family", [(0, 2, 1), (2, 0, 1), (0, 1, 2)])
def test_leaving_out_equals_refitting(family):
    rng = np.random.default_rng(0)
    codes = with_gaps(rng.integers(3, size=(3, 40)), [[0.1], [0.1], [0.0]], rng)
    weights = rng.integers(1, 4, 40).astype(float)
    counts = BackOff(codes, weights, [3, 3, 3], family, 2.0)
    rows = np.flatnonzero(counts.known)
    for state in range(3):
        expected = []
        for row in rows:
            table = BackOff(codes, weights - np.eye(40)[row], [3, 3, 3], family, 2.0).table()
            expected.append(table[tuple(state if j == 2 else codes[j, row] for j in family)])
        assert_allclose(counts.left_out(rows, np.ones(len(rows)), 2, state), expected)


def test_distinct_rows_match_numpy_on_wide_tables():
    rng = np.random.default_rng(0)
    codes = rng.integers(-1, 9, (70, 30)).astype(np.int16)[:, rng.integers(30, size=200)]
    codes[-1, :20] = 0
    rows, inverse = distinct_rows(codes)
    assert (codes[:, rows] == np.unique(codes, axis=1)).all()
    assert (codes[:, rows[inverse]] == codes).all()
