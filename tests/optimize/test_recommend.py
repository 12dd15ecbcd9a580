import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import edaopt
from tests.optimize.washing import PRICES, TODAY, make_mixtures, make_records, miss

RECORDS, MIXTURES = make_records(), make_mixtures()
MIX_PRICES = {"a": 5.0, "b": 1.0, "c": 2.0, "d": 30.0}


def recommend(records=RECORDS, cost=PRICES, **options):
    return edaopt.recommend(records, cost, **{"environment": TODAY, "rng": 0, **options})


def mix(records=MIXTURES, cost=MIX_PRICES, **options):
    return recommend(records, cost, **{"environment": {"grade": 0.7}, "total": 1, **options})


@pytest.fixture(scope="module")
def result():
    return recommend()


@pytest.mark.parametrize("model", ["gbn", "emna"])
@pytest.mark.parametrize("alpha", [0.2, 0.5, 1])
def test_finds_the_known_answer(alpha, model):
    assert miss(recommend(alpha=alpha, model=model).best, alpha) < 0.2


def test_alpha_zero_is_the_cheapest_corner():
    bounds = {"soap": (21, 30), "water": (55, 70), "heat": (40, 50)}
    np.testing.assert_allclose(recommend(alpha=0, bounds=bounds).best, [21, 55, 40], atol=0.05)


def test_units_and_currency_change_nothing(result):
    records = RECORDS.assign(soap=RECORDS.soap * 1e6, dirt=RECORDS.dirt * 1.8 + 32)
    prices = {name: price * 1e-4 for name, price in {**PRICES, "soap": 3e-6}.items()}
    other = recommend(records, prices, environment={**TODAY, "dirt": 0.8 * 1.8 + 32})
    np.testing.assert_allclose(other.best, result.best * [1e6, 1, 1], rtol=3e-3)
    assert other.similar.index.equals(result.similar.index)


def test_the_parts_of_the_result_agree(result):
    table, prices = result.alternatives, pd.Series(PRICES)
    assert list(table) == [*PRICES, "cost", "plausibility"]
    assert len(table) == 10
    assert table.iloc[0].tolist() == [*result.best, result.cost, result.plausibility]
    np.testing.assert_allclose(table[list(PRICES)] @ prices, table.cost)
    assert min(miss(row, 0.5) for _, row in table[1:].iterrows()) > 0.3
    assert result.plausibility == pytest.approx(np.exp(-(0.5**2) / 2), abs=0.02)
    assert result.history.best_cost.iloc[-1] == result.cost
    assert result.history.dispersion.iloc[-1] < result.history.dispersion.iloc[0] / 5
    similar = RECORDS.loc[result.similar.index]
    assert result.similar_cost == pytest.approx((similar[list(PRICES)] @ prices).mean())
    np.testing.assert_allclose(similar[list(TODAY)].mean(), list(TODAY.values()), atol=0.05)
    assert "without a gain" in result.message
    assert pickle.loads(pickle.dumps(result)).best.equals(result.best)
    assert recommend().best.equals(result.best)


def test_the_network_obeys_its_rules_and_answers_queries():
    banned = [("soap", "water"), ("water", "soap")]
    result = recommend(required_arcs=[("dirt", "heat")], forbidden_arcs=banned)
    network = result.network
    assert ("dirt", "heat") in network.edges_
    assert not set(banned) & set(network.edges_)
    mean, _ = network.query("cost", given=result.best.to_dict())
    assert mean["cost"] == pytest.approx(result.cost, rel=1e-4)


def test_a_curved_cost_reaches_the_optimum_of_the_documented_ranking():
    def cost(x):
        return x["soap"] ** 2 + 0.1 * x["water"] * x["heat"]

    records = RECORDS[:300]
    options = {"decisions": list(PRICES), "environment": None, "alpha": 0.3}
    found = recommend(records, cost, vectorized=True, **options)
    table = records[list(PRICES)]
    precision, mean = np.linalg.inv(table.cov(ddof=0)), table.mean().to_numpy()
    spread = cost(table).std(ddof=0)

    def score(x):
        price = cost(dict(zip(PRICES, x, strict=True)))
        return 0.7 * price / spread + 0.3 * (x - mean) @ precision @ (x - mean)

    assert score(found.best.to_numpy()) < minimize(score, mean).fun + 0.005
    short = {"max_generations": 2, **options}
    by_row, at_once = (recommend(records, cost, vectorized=v, **short) for v in (False, True))
    np.testing.assert_allclose(by_row.best, at_once.best)
    assert "max_generations" in by_row.message


def test_nan_rules_a_setting_out():
    def cost(x):
        return (x @ pd.Series(PRICES)).where(x["soap"] >= 23)

    result = recommend(cost=cost, decisions=list(PRICES), vectorized=True)
    assert result.alternatives.soap.min() >= 23
    assert result.best["soap"] < 23.1


def test_a_curved_dependence_on_the_environment_is_followed():
    rng = np.random.default_rng(0)
    outside = rng.uniform(-3, 3, 1500)
    records = {"outside": outside, "power": 10 + outside**2 + rng.normal(0, 0.3, 1500)}
    result = recommend(records, {"power": 1}, environment={"outside": 0.0}, alpha=1)
    assert result.cost == pytest.approx(10, abs=0.2)


def test_a_label_in_the_environment_selects_records():
    line = np.where(np.arange(len(RECORDS)) % 2, "old", "new")
    records = RECORDS.assign(line=line, soap=RECORDS.soap + 50 * (line == "old"))
    assert miss(recommend(records, environment={**TODAY, "line": "new"}).best, 0.5) < 0.25
    with pytest.raises(ValueError, match=r"'nev'.*Did you mean 'new'"):
        recommend(records, environment={"line": "nev"})


@pytest.mark.parametrize("model", ["gbn", "emna"])
def test_mixtures_stay_mixtures_and_cost_rises_with_alpha(model):
    results = [mix(alpha=alpha, model=model) for alpha in (0, 0.2, 0.5, 1)]
    for result in results:
        shares = result.alternatives[list(MIX_PRICES)]
        assert shares.min().min() >= 0
        np.testing.assert_allclose(shares.sum(axis=1), 1, atol=1e-12)
    assert np.all(np.diff([result.cost for result in results]) > 0)
    assert results[-1].cost == pytest.approx(results[-1].similar_cost, rel=0.1)


def test_bounds_grids_and_total_hold_together():
    bounds = {name: edaopt.Integer(0, 100) for name in "abc"} | {"d": (5, 5)}
    with pytest.warns(UserWarning, match="300 of the 300 records.*scaled"):
        table = mix(total=100, bounds=bounds).alternatives[list("abcd")]
    assert (table.sum(axis=1) == 100).all()
    assert (table % 1 == 0).all().all()
    assert (table.d == 5).all()


def test_many_ingredients_near_zero_do_not_starve_the_sampling():
    shares = np.random.default_rng(0).dirichlet(np.full(25, 0.2), 400)
    prices = dict(enumerate(np.arange(1.0, 26)))
    result = mix(pd.DataFrame(shares), prices, environment=None, model="emna")
    paid = shares @ list(prices.values())
    assert result.cost == pytest.approx(paid.mean() - paid.std() / 2, abs=paid.std() / 10)
    assert result.best.min() >= 0
    assert result.best.sum() == pytest.approx(1, abs=1e-12)


def test_what_never_varied_stays_as_it_was():
    records = RECORDS.assign(salt=0.1, rinse=2 * RECORDS.water, site=7.0)
    prices = {**PRICES, "water": 0.3, "salt": 9, "rinse": 0.1}
    best = recommend(records, prices, environment={**TODAY, "site": 7}).best
    assert best["salt"] == 0.1
    assert best["rinse"] == pytest.approx(2 * best["water"])
    assert miss(best, 0.5) < 0.2
    with pytest.raises(ValueError, match="No valid sample"):
        recommend(records, prices, bounds={"water": (50, 55), "rinse": (120, 130)})


def test_equal_prices_give_the_typical_mixture():
    np.testing.assert_allclose(
        mix(cost=dict.fromkeys("abcd", 2)).best, mix(alpha=1).best, atol=0.01
    )


def test_gaps_are_counted_and_the_table_is_untouched():
    records = RECORDS.astype({"soap": "Float64", "heat": object}).assign(note=None)
    records.loc[:2, "soap"], records.loc[2:4, "heat"], records.loc[9, "dirt"] = pd.NA, None, np.inf
    before = records.copy()
    with pytest.warns(UserWarning, match="6 of the 2000 rows.*'soap', 'heat', 'dirt'") as caught:
        assert miss(recommend(records).best, 0.5) < 0.2
    assert caught[0].filename == __file__
    pd.testing.assert_frame_equal(records, before)


@pytest.mark.parametrize("column", ["soap", "dirt"])
@pytest.mark.parametrize(("times", "plus"), [(0, 9999), (0, -999), (1000, 0)])
def test_a_wild_cell_is_named_and_moves_nothing(column, times, plus):
    records = RECORDS[100:600].copy()
    records.loc[105, column] = times * records.loc[105, column] + plus
    options = {"model": "emna", "max_generations": 5}
    with pytest.warns(UserWarning, match=f"row 105 has '{column}'"):
        result = recommend(records, **options)
    assert result.best.equals(recommend(records.drop(105), **options).best)


def test_takes_the_factors_of_a_design():
    factors = {"soap": [20, 22, 25, 30], "water": (40, 80), "heat": (30, 50), "dirt": (-3, 3)}
    options = {"bounds": factors, "model": "emna", "max_generations": 5}
    result = recommend(RECORDS.assign(note="ok"), **options)
    assert result.best["soap"] == 22
    assert set(result.alternatives.soap) <= {20, 22, 25, 30}
    priced = recommend(cost=lambda x: x @ pd.Series(PRICES), vectorized=True, **options)
    np.testing.assert_allclose(priced.best, result.best)


def test_cells_and_conditions_are_read_as_in_any_other_table():
    records = RECORDS[:200].round(2).assign(line=["North", "south"] * 100)
    options = {"model": "emna", "max_generations": 3}
    expected = recommend(records, environment={"dirt": 0.8, "line": "North"}, **options)
    typed = records.assign(soap=[f"{x:.2f} kg".replace(".", ",") for x in records.soap])
    typed.loc[200] = {"water": records.water.sum(), "heat": records.heat.sum(), "line": "Total"}
    with pytest.warns(UserWarning, match="totals"):
        result = recommend(typed, environment={"dirt": "0.8", "line": "NORTH"}, **options)
    assert result.best.equals(expected.best)
    assert result.similar.index.equals(expected.similar.index)


def test_an_unseen_environment_warns():
    with pytest.warns(UserWarning, match=r"environment\['dirt'\] is 4.2, outside"):
        assert recommend(environment={"dirt": 4.2}).best["soap"] > 30


def test_bounds_that_force_an_odd_setting_warn():
    with pytest.warns(UserWarning, match="unlike the records"):
        assert recommend(bounds={"soap": (None, 12)}).best["soap"] == pytest.approx(12, abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decisions": ["soap", "watr"]}, "'watr'.*Did you mean 'water'"),
        ({"environment": {"drit": 1}}, "'drit'.*Did you mean 'dirt'"),
        ({"environment": {"soap": 20}}, "'soap' is both a decision"),
        ({"environment": {"dirt": "high"}}, r"environment\['dirt'\] must be a number"),
        ({"environment": ["dirt"]}, "environment must be a dict"),
        ({"decisions": "soap"}, "decisions must be a list"),
        ({"decisions": ["soap", "soap"]}, "'soap' more than once"),
        ({"cost": {"soap": 1}, "decisions": ["soap", "heat"]}, "no price for the decision 'heat'"),
        ({"cost": {"soap": np.nan}}, r"cost\['soap'\] must be a finite"),
        ({"cost": sum}, "decisions is missing"),
        ({"cost": str, "decisions": ["soap"], "vectorized": True}, "one number for each"),
        ({"records": RECORDS.assign(heat=[*range(1999), "hot"])}, "'heat'.*'hot' at position 1999"),
        ({"records": RECORDS.assign(dirt=[*range(1999), "mud"])}, "'dirt'.*'mud'"),
        ({"records": RECORDS.assign(heat=np.nan)}, "'heat' has no values"),
        ({"records": RECORDS[:6]}, "has 6 complete rows, and at least 10"),
        ({"records": RECORDS[:0]}, "has 0 complete rows"),
        ({"records": RECORDS.to_numpy()}, "named columns"),
        ({"records": RECORDS.assign(cost=1), "cost": {"cost": 1}}, "rename that column"),
        ({"alpha": 1.5}, "alpha must be at most 1"),
        ({"bounds": {"dirt": (0, 1)}}, "'dirt', which is not a decision"),
        ({"bounds": {"soap": (3, 1)}}, r"bounds\['soap'\]"),
        ({"bounds": {"soap": (500, 600)}}, "No valid sample.*'soap'"),
        ({"required_arcs": [("soap", "cots")]}, "Did you mean 'cost'"),
        ({"required_arcs": [("soap", "heat"), ("heat", "soap")]}, "cycle"),
        ({"required_arcs": [("soap", "heat")], "model": "emna"}, "no arcs"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        recommend(**options)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": dict.fromkeys("abcd", (0, 0.2))},
        {"bounds": dict.fromkeys("abcd", edaopt.Real(0, 0.9, step=0.3))},
        {"cost": lambda x: x["a"] * np.nan, "decisions": list("abcd"), "vectorized": True},
    ],
)
def test_says_so_when_nothing_is_valid(options):
    with pytest.raises(ValueError, match="No valid sample"):
        mix(**options)


def test_a_local_habit_is_not_averaged_away():
    rng = np.random.default_rng(0)
    size = rng.integers(1, 41, 1200)
    records = {"size": size, "glue": 10 + size + 0.8 * (size == 20) + rng.normal(size=1200)}
    result = recommend(records, {"glue": 1}, environment={"size": 20}, alpha=1, n_clusters=40)
    assert result.cost == pytest.approx(result.similar_cost, abs=0.05)
    assert result.cost > 30.4
