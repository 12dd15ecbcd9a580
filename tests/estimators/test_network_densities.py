import os
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from edaopt.estimators import HEPNetwork, PolytreeNetwork
from edaopt.models._dag import arcs_of
from edaopt.models.discrete import _scores
from edaopt.models.discrete._inference import sample
from tests.estimators.customers import blank, customers
from tests.models.discrete.networks import random_network

both = pytest.mark.parametrize("estimator", [HEPNetwork, PolytreeNetwork])


def network_rows(n_nodes, n_rows, seed=0, max_parents=2):
    rng = np.random.default_rng(seed)
    network = random_network(n_nodes, rng, max_parents, concentration=0.3)
    table = pd.DataFrame(sample(network, n_rows, {}, rng).T).add_prefix("v")
    return table, {frozenset((f"v{a}", f"v{b}")) for a, b in arcs_of(network.parents)}


@both
def test_a_collider_among_noise_is_directed_and_a_lone_pair_is_not(estimator):
    table = pd.DataFrame(
        np.random.default_rng(0).integers(3, size=(5000, 5)), columns=list("ABCDE")
    )
    table = table.assign(J=table.A * table.B, K=table.C // 2, constant=1)
    model = estimator(random_state=0).fit(table)
    assert set(model.edges_) - set(model.undirected_edges_) == {("A", "J"), ("B", "J")}
    assert [set(edge) for edge in model.undirected_edges_] == [{"C", "K"}]
    assert set(model.to_pgmpy().nodes) == set(model.sample(2)) == set(table)


def test_a_polytree_has_no_loops_and_respects_its_limit():
    table = network_rows(15, 3000, max_parents=3)[0]
    model = PolytreeNetwork(max_parents=2).fit(table)
    incidence = np.array([(table.columns == a) * 1 - (table.columns == b) for a, b in model.edges_])
    assert np.linalg.matrix_rank(incidence) == len(model.edges_) >= 12
    assert pd.Series([child for _, child in model.edges_]).value_counts().max() == 2


def test_gaps_in_training_cost_few_links():
    table, truth = network_rows(35, 2000)
    whole, holed = (
        HEPNetwork(patience=3, random_state=0).fit(t) for t in (table, blank(table, 0.1))
    )
    errors = [len({frozenset(edge) for edge in m.edges_} ^ truth) for m in (whole, holed)]
    assert errors[1] <= errors[0] + 5
    assert holed.score(table) > whole.score(table) - 0.25


@both
def test_scores_and_queries_match_pgmpy(estimator):
    from pgmpy.inference import VariableElimination

    X = customers()[0]
    model = estimator(random_state=0).fit(X)
    exported, rows = model.to_pgmpy(), blank(X[:10], np.linspace(0, 0.6, 10)[:, None])
    assert exported.check_model()
    states = [row.dropna().to_dict() for _, row in model.discretize(rows).iterrows()]
    assert_allclose(
        np.exp(model.score_samples(rows)), list(map(exported.get_state_probability, states))
    )
    assert model.score_samples(blank(X[:1], 1.0)) == 0

    ours = model.query(["region", "member"], given={"spend": X["spend"].max(), "children": None})
    evidence = {"spend": model.states_["spend"][-1]}
    theirs = VariableElimination(exported).query(
        ["region", "member"], evidence, show_progress=False
    )
    for (region, member), probability in ours.items():
        assert probability == pytest.approx(theirs.get_value(region=region, member=member))


def test_rows_too_wide_for_one_pass_are_still_exact(monkeypatch):
    table = network_rows(12, 1000, max_parents=3)[0]
    model, rows = HEPNetwork(patience=2, random_state=0).fit(table), blank(table[:30], 0.6)
    expected = model.score_samples(rows)
    monkeypatch.setattr(type(model._model.network.filter).log_terms, "__defaults__", (3,))
    assert_allclose(model.score_samples(rows), expected, atol=1e-12)
    monkeypatch.setattr("edaopt.models.discrete._inference.MAX_TABLE_CELLS", 3)
    with pytest.warns(UserWarning, match="too many linked gaps"):
        model.score_samples(rows)


def test_conditional_samples_agree_with_the_query():
    model, given = HEPNetwork(random_state=0).fit(customers()[0]), {"spend": 80.5}
    drawn = model.sample(5000, given=given)
    assert (drawn["spend"] == 80.5).all()
    expected = model.query("region", given)
    assert_allclose(
        drawn["region"].value_counts(normalize=True)[expected.index], expected, atol=0.02
    )


def test_bad_questions_are_named():
    model = PolytreeNetwork().fit(customers()[0])
    for columns, given, message in [
        ("regoin", None, "Did you mean 'region'"),
        ("member", {"region": "east"}, "unknown value 'east'"),
        ("member", {"member": True}, "both asked about and given"),
        (["member", "member"], None, "different columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.query(columns, given)


def test_rules_decide_directions():
    table = customers()[0][["region", "member"]]
    model = HEPNetwork(forbidden_arcs=[("region", "member")]).fit(table)
    assert (model.edges_, model.undirected_edges_) == ([("member", "region")], [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"required_arcs": [(j, 20) for j in range(20)]},
            "'x20' given its 20.*10,460,353,203 cells",
        ),
        ({"required_arcs": [(0, 1), (1, 0)]}, "cycle through 'x0', 'x1'"),
        ({"required_arcs": [(0, 1)], "forbidden_arcs": [("x0", "x1")]}, "both required and"),
        ({"required_arcs": [(0, 2), (1, 2)], "max_parents": 1}, "max_parents is 1"),
        ({"required_arcs": ("x0", "x1")}, "must be a list of .parent, child. names"),
        ({"forbidden_arcs": 3}, "forbidden_arcs must be a list of"),
        ({"forbidden_arcs": [("x0", "y")]}, "'y', which is not a column"),
        ({"search": "HEP "}, "search must be one of"),
        ({"n_bins": 1}, "n_bins must be at least 2"),
        ({"patience": "never"}, "patience"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_impossible_options_are_refused(options, message):
    model = HEPNetwork(**options)
    with pytest.raises(ValueError, match=message):
        model.fit(np.random.default_rng(0).integers(3, size=(50, 21)))
    with pytest.raises(NotFittedError):
        model.sample()


def test_progress_is_shown_only_on_request(capsys):
    table = network_rows(5, 200)[0]
    HEPNetwork(patience=2).fit(table)
    assert capsys.readouterr() == ("", "")
    model = HEPNetwork(patience=2, verbose=True).fit(table)
    shown = capsys.readouterr().err
    assert f"best score {model.score_history_[-1]:,.1f}; stopped: no improvement in 2" in shown


def test_the_global_generator_is_left_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    HEPNetwork(patience=1).fit(blank(network_rows(5, 200)[0], 0.1)).sample(3)
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_another_process_with_other_string_hashes_learns_the_same(tmp_path):
    table = network_rows(12, 500)[0].map("abc".__getitem__)
    table.to_pickle(tmp_path / "table.pickle")
    HEPNetwork(patience=2, random_state=1).fit(table).save(tmp_path / "here.json")
    program = (
        "import pandas, edaopt.estimators as e; table = pandas.read_pickle('table.pickle');"
        "e.HEPNetwork(patience=2, random_state=1).fit(table).save('there.json')"
    )
    environment = os.environ | {"PYTHONHASHSEED": "123", "LC_ALL": "C"}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "here.json").read_bytes() == (tmp_path / "there.json").read_bytes()


def assert_same_with_workers(n_jobs, monkeypatch):
    table = network_rows(10, 500)[0]
    alone = HEPNetwork(max_generations=1, n_jobs=1, random_state=0).fit(table)
    monkeypatch.setattr(_scores, "_PARALLEL_WORK", 0)
    shared = HEPNetwork(max_generations=1, n_jobs=n_jobs, random_state=0).fit(table)
    assert shared.edges_ == alone.edges_
    assert_array_equal(shared.score_history_, alone.score_history_)


@pytest.mark.parametrize("n_jobs", [2, 3])
def test_threads_give_the_same_network(n_jobs, monkeypatch):
    assert_same_with_workers(n_jobs, monkeypatch)


def test_a_dask_cluster_does_the_counting_and_gives_the_same_network(monkeypatch):
    distributed = pytest.importorskip("distributed")
    local = {
        "processes": False,
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        assert_same_with_workers(-1, monkeypatch)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 2
