"""`to_sql` against `predict_proba`, on real databases."""

import re
import sqlite3
import unicodedata
import warnings
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from edaopt._networks.sql._dialects import DIALECTS
from edaopt.estimators import HEPClassifier, NetworkBlendClassifier, PolytreeClassifier
from tests.estimators.customers import customers
from tests.samplers.postgres import postgres_url

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TYPES = {"f": "DOUBLE PRECISION", "i": "BIGINT", "b": "BOOLEAN", "M": "TIMESTAMP", "O": "TEXT"}


def quoted(name):
    return '"' + str(name).replace('"', '""') + '"'


class Database:
    def __init__(self, dialect, connection):
        self.dialect, self.cursor = dialect, connection.cursor()
        if dialect != "sqlite":
            self.cursor.execute("SET TimeZone = 'Asia/Tokyo'")

    def store(self, X, table):
        kinds = [TYPES[t.kind] + "TZ" * hasattr(t, "tz") for t in X.dtypes]
        columns = ", ".join(f"{quoted(name)} {kind}" for name, kind in zip(X, kinds, strict=True))
        self.cursor.execute(f"DROP TABLE IF EXISTS {quoted(table)}")
        self.cursor.execute(f"CREATE TABLE {quoted(table)} ({columns})")
        cells = X.astype(object).where(X.notna(), None).to_numpy().ravel()
        cells = [str(cell) if isinstance(cell, pd.Timestamp) else cell for cell in cells]
        row = f"({', '.join(['%s' if self.dialect == 'postgresql' else '?'] * X.shape[1])})"
        self.cursor.execute(
            f"INSERT INTO {quoted(table)} VALUES {', '.join([row] * len(X))}", cells
        )

    def run(self, query):
        self.cursor.execute(query)
        return pd.DataFrame(self.cursor.fetchall(), columns=[c[0] for c in self.cursor.description])

    def score(self, model, X, table="customers", **options):
        self.store(X, table)
        return self.run(model.to_sql(table, dialect=self.dialect, **options))

    def check(self, model, X, table="customers"):
        result = self.score(model, X, table)
        assert_allclose(result["score"], model.predict_proba(X)[:, 1], rtol=0, atol=1e-12)
        return result


@pytest.fixture(scope="module", params=DIALECTS)
def database(request):
    if request.param == "postgresql":
        driver = pytest.importorskip("psycopg2")
        with postgres_url() as url, closing(driver.connect(url.replace("+psycopg2", ""))) as link:
            link.autocommit = True
            yield Database(request.param, link)
    else:
        driver = sqlite3 if request.param == "sqlite" else pytest.importorskip("duckdb")
        with closing(driver.connect(":memory:")) as link:
            yield Database(request.param, link)


def fit(model, X, y):
    with warnings.catch_warnings(action="ignore"):
        return model.fit(X, y)


@pytest.fixture(scope="module")
def campaign():
    """Each column matters, as do its gaps, a special code and an interaction."""
    rng, X = np.random.default_rng(0), customers(1500)[0]
    X["seen"] = (X["joined"] + pd.to_timedelta(rng.random(1500) * 1e8, "s")).dt.round("us")
    X["seen"] = X["seen"].dt.tz_localize("UTC").dt.tz_convert("America/New_York")
    X["code"] = rng.integers(150, size=1500)
    X["zone"] = X["code"].map("Z {}".format)
    late = X["joined"].rank(pct=True) + X["seen"].rank(pct=True)
    pull = 2 * (X["member"] ^ (X["spend"] > 30)) + 0.7 * X["children"] + 2 * late
    pull += 2 * (X["region"] == "Zürich") + 2 * (X.pop("code") % 2)
    pull[:150] += 2
    X.loc[:74, "spend"], X.loc[75:149, ["spend", "region"]] = -999, None
    X.loc[::11, ["joined", "seen"]] = None
    return X, pull + rng.logistic(size=1500) > pull.median()


@pytest.fixture(scope="module")
def model(campaign):
    return fit(HEPClassifier(random_state=0), *campaign)


@pytest.fixture(scope="module")
def blend(campaign):
    blend = fit(NetworkBlendClassifier(random_state=0), *campaign)
    assert blend._scorecard.card.trees
    return blend


@pytest.mark.parametrize("which", ["model", "blend"])
def test_scores_equal_predict_proba(database, which, campaign, request):
    model = request.getfixturevalue(which)
    X = campaign[0][::15].reset_index(drop=True)
    X["children"] = X["children"].astype(float)
    spellings = ["moon", "", " ", "NORTH", " so uth\t", "ZÜRICH", "Zu\u0308rich", "n/a", "(other)"]
    X.loc[10:18, "region"], X.loc[10:12, "zone"] = spellings, ["z7", "Z 999", None]
    X.loc[20:24, "children"], X.loc[20:22, "spend"] = [9, -1, 1.5, 2.6, np.nan], [1e9, -5, 0]
    cuts = model._scorecard.columns[3].cuts
    X.loc[30 : 29 + len(cuts), "spend"] = cuts
    X.loc[99, ["region", "spend", "children", "joined", "seen", "zone"]] = None
    assert database.check(model, X).columns.tolist() == [*X, "score"]


@pytest.mark.parametrize("seed", range(3))
def test_trees_that_run_out_of_questions_are_written(database, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.integers(2, size=(400, 3)), columns=[*"abc"])
    y = 3 * (X.a ^ X.b) + X.c + rng.logistic(size=400) > 2
    model = fit(NetworkBlendClassifier(random_state=0), X, y)
    assert not all(question.answers.any() for question in model._scorecard.card.trees.questions)
    database.check(model, X[:40])


def test_the_columns_types_do_not_matter(database, model, campaign):
    X = campaign[0][::50].reset_index(drop=True)
    X = X.astype(object).map(str).where(X.notna(), "")
    X.loc[5, "spend"], X.loc[6, "children"], X.loc[7, "member"] = "NA", " 2.0", "1"
    database.check(model, X)


def test_names_and_levels_stay_text(database):
    levels = [
        "O'Neil",
        'a "b"',
        "c:\\new\\",
        "\\'",
        "--",
        "1; SELECT 2",
        "100%",
        ":x ? $1",
        "Ёж",
        "7",
    ]
    names = ['say "hi"', "select", "t", "a.b c", "it's\n--"]
    picks = np.random.default_rng(0).integers(len(levels), size=(1500, len(names)))
    X = pd.DataFrame(np.array(levels, dtype=object)[picks], columns=names)
    model = fit(PolytreeClassifier(), X, (picks % 2).sum(axis=1) > 2)
    assert model.feature_importances_.all()
    X.loc[0, "t"], X.loc[1, "t"] = "ЁЖ", "7.0"
    database.check(model, X[:60], table='my "best"; table')


def test_a_wide_model_is_summed_in_blocks(database, model, campaign, monkeypatch):
    short = model.to_sql("customers", dialect=database.dialect)
    monkeypatch.setattr(DIALECTS[database.dialect], "max_columns", 8)
    assert model.to_sql("customers", dialect=database.dialect).count("_step") > short.count("_step")
    database.check(model, campaign[0][::30])


def test_any_class_of_several_and_a_feature_named_score(database):
    X = pd.DataFrame(np.random.default_rng(0).random((400, 2)), columns=["score", 7]).add_prefix("")
    model = fit(
        PolytreeClassifier(), X, np.array(["a", "b", "c"])[(1.5 * X.sum(axis=1)).astype(int)]
    )
    with pytest.warns(UserWarning, match="probability of 'b'"):
        assert database.check(model, X[:40]).columns.tolist() == ["score_", "7", "score"]
    scores = database.score(model, X[:40], pos_label="c")["score"]
    assert_allclose(scores, model.predict_proba(X[:40])[:, 2], atol=1e-12)


def test_a_cell_that_python_would_refuse_or_parse_has_no_score(database, campaign):
    model = fit(PolytreeClassifier(handle_unknown="error"), *campaign)
    X = campaign[0][200:203].assign(region=["north", "moon", "north"])
    X["joined"] = ["2021-03-15", "2021-03-15", "15 March 2021"]
    assert database.score(model, X)["score"].isna().tolist() == [False, True, True]


def test_a_missing_column_is_an_error(database, model, campaign):
    with pytest.raises(Exception, match="spend"):
        database.score(model, campaign[0][:3].drop(columns="spend"))


def test_no_engine_plans_joins_or_compiles_the_query(database, model, campaign):
    database.store(pd.concat([campaign[0][:20]] * 10), "customers")
    query = model.to_sql("customers", dialect=database.dialect)
    if database.dialect == "postgresql":
        database.cursor.execute("ANALYZE customers; SET jit_above_cost = 100")
    plan = str(database.run(f"EXPLAIN {query}").to_numpy().tolist()).upper()
    if database.dialect == "postgresql":
        database.cursor.execute("RESET jit_above_cost")
    assert not re.search(r"JOIN\b|JIT", plan)


def test_a_model_without_terms_gives_the_base_rate(database):
    X = pd.DataFrame({"same": ["a"] * 20})
    database.check(fit(PolytreeClassifier(), X, np.arange(20) < 5), X)


def test_what_cannot_be_written_is_refused():
    X, y = customers(400)
    with pytest.raises(ValueError, match="node_weights=True"):
        fit(PolytreeClassifier(node_weights=False), X, y).to_sql("t")
    with pytest.raises(ValueError, match="'spend' was text in a local form"):
        fit(PolytreeClassifier(), X.assign(spend=X["spend"].map("${:.2f}".format)), y).to_sql("t")
    with pytest.raises(ValueError, match="'spend' and 'Spend' apart"):
        fit(PolytreeClassifier(), X.assign(Spend=1), y).to_sql("t")
    model = fit(PolytreeClassifier(), X, y)
    assert 'FROM "crm"."people" AS' in model.to_sql(("crm", "people"))
    with pytest.raises(ValueError, match="Did you mean 'postgresql'"):
        model.to_sql("t", dialect="postgres")
    with pytest.raises(TypeError, match="table must be a name"):
        model.to_sql(X)
    with pytest.raises(ValueError, match="cannot hold a character"):
        model.to_sql("a\0b")


WORDS = ["Straße", "İzmir", "izmir", "ΟΔΟΣ", "Ёлка", "ﬁn", "Kelvin", "東京 都", "Éa b"]


def respellings(word):
    cased = [word.upper(), word.lower(), word.casefold(), unicodedata.normalize("NFD", word)]
    spaced = [f"{word[:1]}{space}{word[1:]}{space}" for space in "\u3000\u2009\u200b\x0b\ufeff"]
    return [*cased, *spaced, word.replace("K", "\N{KELVIN SIGN}"), word.replace("s", "\u017f")]


@pytest.mark.parametrize("seed", range(3))
def test_a_generated_table_gets_pythons_score_or_null(database, seed):
    rng, n = np.random.default_rng(seed), 900
    words, rates = rng.choice(WORDS, 5, replace=False), np.float32([0.1, 0.35, 0.7])
    X = pd.DataFrame(
        {"_e1": rng.normal(size=n), "word": rng.choice(words, n), "rate": rng.choice(rates, n)}
    )
    odds = X["_e1"] + pd.factorize(X.word)[0] + 4 * X.rate + rng.logistic(size=n)
    y = pd.qcut(odds, [2, 3, 18][seed], labels=False)
    options = {"monotonic_cst": {"_e1": 1}} if seed == 0 else {}
    model = PolytreeClassifier(column_kinds={"rate": "categorical"}, **options).fit(X, y)
    spelt = [text for word in WORDS for text in respellings(word)]
    new = X[: len(spelt)].assign(word=spelt, rate=rng.choice([0.1, 0.35, 0.7], len(spelt)))
    own = set(re.findall(r"AS (_\w+)", model.to_sql("t", dialect=database.dialect, pos_label=1)))
    new = new.assign(**dict.fromkeys(sorted(own)[:8], 7.0))
    as_trained = model.predict_proba(new[list(X)].astype({"rate": "float32"}))[:, 1]
    assert_allclose(
        database.score(model, new, pos_label=1)["score"], as_trained, rtol=0, atol=1e-12
    )
    infinite = new[:4].assign(_e1=[np.inf, -np.inf, 0, 0], rate=[0.1, 0.1, np.inf, -np.inf])
    assert database.score(model, infinite, pos_label=1)["score"].isna().all()


def test_an_old_column_of_scores_is_never_taken_for_the_new(database):
    X = pd.DataFrame({"age": np.arange(60.0)})
    with pytest.raises(Exception, match=r"(?i)ambiguous"):
        database.score(PolytreeClassifier().fit(X, X.age > 20), X.assign(score=0.5))
