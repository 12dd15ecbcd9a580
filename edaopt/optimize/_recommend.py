"""`recommend`: cheap settings that stay true to past records."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt._sheets._records import (
    bounds_by_name,
    read_decisions,
    read_environment,
    read_limits,
    read_records,
)
from edaopt._stored._state import Stored
from edaopt._tables._table import column_names
from edaopt._validation import (
    check_arcs,
    check_choice,
    check_flag,
    check_integer,
    check_names,
    check_number,
    check_rng,
    warn,
)
from edaopt.algorithms.recommend._evolution import (
    MODELS,
    Rules,
    RunRecord,
    distinct_best,
    run,
)
from edaopt.algorithms.recommend._likelihood import LikelihoodModel, ValidSettings
from edaopt.models._dag import ArcRules
from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.space._space import Array

if TYPE_CHECKING:
    import pandas as pd

    from edaopt.estimators import GaussianNetwork

_SELECTED_SHARE = 0.25
_MAX_POPULATION = 20_000
_IMPLAUSIBLE = 1e-3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Recommendation(Stored):
    """The result of `edaopt.recommend`.

    Attributes
    ----------
    best : pandas.Series
        The recommended value of each decision.
    cost : float
        Its cost.
    plausibility : float
        From 0 to 1: its likelihood in the records under today's conditions, as a share of the
        most typical setting's.
    alternatives : pandas.DataFrame
        ``best`` and then distinct settings that rank nearly as well, each with its ``cost``
        and ``plausibility``.
    similar : pandas.DataFrame
        The records made under conditions like today's, each with its ``cost`` at today's prices.
    similar_cost : float
        Their mean cost.
    history : pandas.DataFrame
        For each generation: ``best_cost``, the cost of the best-ranked setting so far, and the
        generation's ``mean_cost`` and ``dispersion`` (the standard deviation of its costs).
    network : edaopt.estimators.GaussianNetwork
        Over the decisions, the numeric environment and ``"cost"``, learned from the last
        selection and the similar records.
    alpha : float
    message : str
        Why the search stopped.

    Examples
    --------
    >>> import edaopt
    >>> records = {"soap": [4, 5, 6, 5, 4, 6, 5, 3, 7, 5]}
    >>> result = edaopt.recommend(records, {"soap": 2}, alpha=1, rng=0)
    >>> round(result.cost, 1), result.similar_cost, result.network.edges_
    (10.0, 10.0, [('soap', 'cost')])
    """

    best: pd.Series
    cost: float
    plausibility: float
    alternatives: pd.DataFrame
    similar: pd.DataFrame
    similar_cost: float
    history: pd.DataFrame
    alpha: float
    message: str
    _network: LinearGaussianNetwork
    _nodes: list[Hashable]
    _arc_rules: dict[str, Any] = field(default_factory=dict)

    _rebuilt = ("_network",)

    def _to_plain(self) -> dict[str, Any]:
        fields = ("parents", "mean", "coefficients", "variances")
        return {"network": {name: getattr(self._network, name) for name in fields}}

    def _from_plain(self, plain: dict[str, Any]) -> None:
        parents = [tuple(family) for family in plain["network"]["parents"]]
        vars(self)["_network"] = LinearGaussianNetwork(**plain["network"] | {"parents": parents})

    @cached_property
    def network(self) -> GaussianNetwork:
        from edaopt.estimators import GaussianNetwork  # loads scikit-learn

        return GaussianNetwork._from_network(self._network, self._nodes, **self._arc_rules)

    def __repr__(self) -> str:
        return (
            f"Recommendation at alpha={self.alpha:g}: cost {self.cost:.6g} (similar records "
            f"{self.similar_cost:.6g}), plausibility {self.plausibility:.2f}\n"
            + self.best.to_string()
        )


def recommend(
    records: Any,
    cost: Any,
    *,
    decisions: Any = None,
    environment: Any = None,
    alpha: float = 0.5,
    bounds: Any = None,
    total: float | None = None,
    model: str = "gbn",
    required_arcs: Any = (),
    forbidden_arcs: Any = (),
    n_alternatives: int = 10,
    n_clusters: int | None = None,
    population_size: int | None = None,
    max_generations: int = 300,
    patience: int = 10,
    fade: float = 0.8,
    vectorized: bool = False,
    rng: Any = None,
) -> Recommendation:
    """Find cheap settings that stay true to the patterns in past records, for today's conditions.

    Settings are ranked by ``(1 - alpha) * cost + alpha * surprise``. The cost is counted in
    standard deviations of what the records cost under today's conditions, and the surprise is
    the squared Mahalanobis distance from the most typical setting. With unit prices and no bound
    in the way, the answer is ``(1 - alpha) / (2 * alpha)`` standard deviations cheaper than usual.

    Parameters
    ----------
    records : table
        What was done: a data frame, a dict of columns or a list of dicts. Rows with gaps in the
        columns used, or with an impossible cell such as 9999, are left out, with a warning.
    cost : dict or callable
        The unit price of each decision, or a function of a Series of the decisions. A function
        may return NaN or infinity to rule a setting out.
    decisions : list of column names, optional
        The numeric columns to choose. By default, those that have a price; with a cost function,
        the factors in ``bounds`` that are not part of the environment.
    environment : dict, optional
        Today's value of each column that cannot be chosen. A text or boolean column restricts
        the records to those with today's label.
    alpha : float, default 0.5
        From 0 (the cost alone) to 1 (the most typical setting).
    bounds : dict, optional
        ``(low, high)``, `edaopt.Integer`, `edaopt.Real` or a list of numeric levels for some
        decisions. What is not given, or None, is the recorded range. It may be the factors of
        `edaopt.qmc.design`; those that are not decisions are ignored.
    total : float, optional
        What the decisions must sum to, such as 1 for a mixture. Each record is scaled to it.
    model : {"gbn", "emna"}, default "gbn"
        Sample from a Gaussian Bayesian network, or from a Gaussian with a full covariance.
    required_arcs, forbidden_arcs : list of (parent, child), optional
        Rules for the network, whose nodes are the decisions, the environment and ``"cost"``.
    n_alternatives : int, default 10
        The most rows in the result's ``alternatives``.
    n_clusters : int, optional
        Clusters of the environment, of which today's holds the similar records. By default
        about half the square root of the count of records.
    population_size : int, optional
        Settings per generation: by default 20 per decision, and at least 200.
    max_generations : int, default 300
    patience : int, default 10
        Stop after this many generations without a better setting.
    fade : float, default 0.8
        The similar records' weight in the search shrinks by this factor in each generation,
        so that it converges. The paper has 1.
    vectorized : bool, default False
        Call ``cost`` with a DataFrame of many settings.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    edaopt.optimize.Recommendation

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> import edaopt
    >>> dirt, noise = np.random.default_rng(0).normal(size=(2, 1000))
    >>> records = pd.DataFrame({"dirt": dirt, "soap": 20 + 5 * dirt + 2 * noise})
    >>> result = edaopt.recommend(records, {"soap": 0.1}, environment={"dirt": 1.0}, rng=0)
    >>> round(result.best["soap"])  # 25 is usual for this much dirt, give or take 2
    24
    """
    names = read_decisions(_implied(cost, bounds, environment) if decisions is None else decisions)
    total = None if total is None else check_number("total", total, 0, strict=True)
    bounds = bounds_by_name(bounds, names, column_names(records) or names)
    table = read_records(records, names, read_environment(environment), total, bounds)
    price = read_cost(cost, names, check_flag("vectorized", vectorized))
    nodes, space = _node_names([*names, *table.environment_names]), read_limits(table, bounds)
    size = _read_population_size(population_size, len(names))
    rules = Rules(
        alpha=check_number("alpha", alpha, 0, 1),
        n_selected=round(_SELECTED_SHARE * size),
        fade=check_number("fade", fade, 0, 1, strict=True),
        model=check_choice("model", model, MODELS),
        arcs=_read_arc_rules(nodes, required_arcs, forbidden_arcs, model),
    )
    schedule = {
        "population_size": size,
        "max_generations": check_integer("max_generations", max_generations, 1),
        "patience": check_integer("patience", patience, 1),
    }
    n_alternatives = check_integer("n_alternatives", n_alternatives, 1)
    n_clusters = None if n_clusters is None else check_integer("n_clusters", n_clusters, 1)
    generator = check_rng("rng", rng)

    patterns = LikelihoodModel(table.decisions, table.environment, table.today, n_clusters)
    region = ValidSettings(patterns, space, total)
    region.check_reachable()
    costs = price(table.decisions)
    outcome = run(region, price, costs, rules, generator, **schedule)
    rows = table.rows[patterns.similar[np.isfinite(costs[patterns.similar])]]
    labels = records.index[rows] if hasattr(records, "iloc") else rows
    result = _describe(outcome, rules, names, nodes, labels, n_alternatives)
    if rules.alpha >= 0.5 and result.plausibility < _IMPLAUSIBLE:
        warn(
            "The best valid setting is unlike the records for this environment (plausibility "
            f"{result.plausibility:.1g}); check the bounds and the environment."
        )
    return result


def _implied(cost: Any, bounds: Any, environment: Any) -> list[Hashable]:
    """The decisions, where the caller has not listed them."""
    if is_price_list(cost):
        return list(cost.keys())
    if not isinstance(bounds, Mapping):
        raise TypeError("decisions is missing; with a cost function, list the columns to choose.")
    return [name for name in bounds if environment is None or name not in environment]


def _node_names(names: list[Hashable]) -> list[Hashable]:
    for reserved in ("cost", "plausibility"):
        if reserved in names:
            raise ValueError(f"The result uses the name {reserved!r}; rename that column.")
    return [*names, "cost"]


def _read_population_size(size: Any, n_decisions: int) -> int:
    if size is None:
        return max(200, 20 * n_decisions)
    check_number("population_size", size, high=_MAX_POPULATION)
    return check_integer("population_size", size, 8)


def _read_arc_rules(nodes: list[Hashable], required: Any, forbidden: Any, model: str) -> ArcRules:
    required = check_arcs("required_arcs", required)
    forbidden = check_arcs("forbidden_arcs", forbidden)
    for argument, arcs in (("required_arcs", required), ("forbidden_arcs", forbidden)):
        named = [name for arc in arcs for name in arc]
        check_names(argument, named, nodes, "a decision, a numeric condition or 'cost'")
    if model == "emna" and (required or forbidden):
        raise ValueError("model='emna' has no arcs to require or forbid; use model='gbn'.")
    return ArcRules.from_names(nodes, required, forbidden)


def _describe(
    outcome: RunRecord,
    rules: Rules,
    names: list[Hashable],
    nodes: list[Hashable],
    similar_labels: Any,
    count: int,
) -> Recommendation:
    import pandas as pd

    generations, evolution, message = outcome
    patterns = evolution.ranking.likelihood
    chosen = distinct_best(patterns, generations, count)
    plausibility = patterns.plausibility(chosen.decisions)
    return Recommendation(
        best=pd.Series(chosen.decisions[0], names),
        cost=float(chosen.costs[0]),
        plausibility=float(plausibility[0]),
        alternatives=pd.DataFrame(
            np.column_stack([chosen.decisions, chosen.costs, plausibility]),
            columns=[*names, "cost", "plausibility"],
        ),
        similar=pd.DataFrame(evolution.similar, similar_labels, nodes),
        similar_cost=evolution.ranking.usual_cost,
        history=pd.DataFrame(
            outcome.history(),
            pd.RangeIndex(1, len(generations) + 1, name="generation"),
            ["best_cost", "mean_cost", "dispersion"],
        ),
        alpha=rules.alpha,
        message=message,
        _network=evolution.network(),
        _nodes=nodes,
        _arc_rules={
            "required_arcs": [(nodes[a], nodes[b]) for a, b in rules.arcs.required],
            "forbidden_arcs": [(nodes[a], nodes[b]) for a, b in rules.arcs.forbidden],
        },
    )


def is_price_list(cost: Any) -> bool:
    if not callable(cost) and not hasattr(cost, "items"):
        raise TypeError(
            f"cost must be a dict of unit prices by decision, or a function; got {cost!r}."
        )
    return not callable(cost)


def read_cost(cost: Any, decisions: list[Hashable], vectorized: bool) -> Callable[[Array], Array]:
    if not is_price_list(cost):
        return lambda rows: _call(cost, decisions, rows, vectorized)
    given = dict(cost.items())
    check_names("cost", given, decisions, "a decision")
    for name in decisions:
        if name not in given:
            raise ValueError(f"cost has no price for the decision {name!r}; give 0 if it is free.")
    prices = np.array([check_number(f"cost[{name!r}]", given[name]) for name in decisions])
    return lambda rows: rows @ prices


def _call(cost: Any, decisions: list[Hashable], rows: Array, vectorized: bool) -> Array:
    import pandas as pd

    index, rows = pd.Index(decisions), rows.copy()
    if vectorized:
        returned = cost(pd.DataFrame(rows, columns=index))
    else:
        returned = [cost(pd.Series(row, index, copy=False)) for row in rows]
    try:
        costs = np.asarray(returned)
    except ValueError:  # of unequal lengths
        costs = np.empty(0)
    if costs.dtype.kind not in "iuf" or costs.size != len(rows):
        raise TypeError(
            "cost must return one number for each setting, or NaN for an invalid one; for "
            f"{len(rows)} settings it gave {str(returned)[:60]}."
        )
    return costs.astype(float).ravel()
