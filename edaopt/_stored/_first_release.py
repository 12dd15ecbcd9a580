"""The states that release 0.1.0 pickled, turned into version 1 of the plain ones.

Those states are the objects' attributes, private objects included. Both sides are fixed for good,
so this module calls no other code of ours and never needs to follow it.
"""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from edaopt._stored._old_names import Record

State = dict[str, Any]


def upgrade(name: str, state: State) -> State:
    """The plain data of the public class ``name``. What it replaces is taken out of ``state``."""
    return _UPGRADES[name](state) if name in _UPGRADES else {}


def _is_fitted(state: State, attribute: str) -> bool:
    # A user's own __getstate__ may return today's attributes, which need no upgrade.
    return isinstance(state.get(attribute), Record)


def _as_is(labels: Any) -> SimpleNamespace:
    """How the saved form of a network holds objects that it does not spell out."""
    return SimpleNamespace(value=labels)


def _column(column: Any) -> State:
    if hasattr(column, "levels"):
        kind = "categorical" if column.levels else "ignored"
        fields = {"kind": kind, "levels": _as_is(column.levels), "rare": _as_is(column.rare)}
    else:
        fields = {key: getattr(column, key) for key in ("kind", "step", "time_zone")}
        fields |= {"lows": column.lows.tolist(), "highs": column.highs.tolist()}
    return {"name": _as_is(column.name), **fields}


def _discrete_network(model: Any) -> State:
    return {
        "columns": [_column(column) for column in model.columns],
        "parents": _parents(model.network),
        "tables": [table.ravel().tolist() for table in model.network.tables],
    }


def _parents(network: Any) -> list[list[int]]:
    return [[int(parent) for parent in family] for family in network.parents]


def _density(state: State) -> State:
    if not _is_fitted(state, "_model"):
        return {}
    return {
        "known_arcs": state.pop("_known_arcs"),
        "network": _discrete_network(state.pop("_model")),
        "score_history": state["score_history_"].tolist(),
    }


def _classifier(state: State) -> State:
    if not _is_fitted(state, "_model"):
        return {}
    del state["_model"]  # the first of the members
    posterior = state.pop("_posterior")
    networks = [_discrete_network(member) for member in state.pop("_members")]
    return {
        "known_arcs": state.pop("_known_arcs"),
        "class_dtype": "|O",  # classes_ itself stays among the attributes
        "networks": networks,
        **{key: getattr(posterior, key).tolist() for key in ("weights", "offsets", "importances")},
        "score_history": state["score_history_"].tolist(),
    }


def _gaussian(state: State) -> State:
    if not _is_fitted(state, "_network"):
        return {}
    network = state.pop("_network")
    parents = _parents(network)
    return {
        "known_arcs": state.pop("_known_arcs"),
        "names": _as_is(state["nodes_"]),
        "parents": parents,
        "mean": network.mean.tolist(),
        "slopes": [network.coefficients[family, j].tolist() for j, family in enumerate(parents)],
        "variances": network.variances.tolist(),
    }


def _factor(name: str, keys: Any) -> tuple[State, int]:
    """A regressor's column, and the code of a blank. Labels were keyed as (tag, label)."""
    if keys is None:
        one_bin = {"lows": [0.0], "highs": [0.0], "step": 0, "time_zone": None}
        return {"name": name, "kind": "numeric", **one_bin}, -1
    levels: list[Any] = []
    blanks = []
    for code, key in enumerate(keys):
        label = key[1] if len(key) > 1 else None
        blank = str(label).strip() == "" or type(label).__name__ in (
            "NoneType",
            "NAType",
            "NaTType",
        )
        blanks += [code] * blank
        levels.append(("unused", code) if blank or label in set(levels) else label)
    column = {"name": name, "kind": "categorical", "levels": _as_is(levels), "rare": []}
    return column, blanks[0] if blanks else -1


def _kriging(state: State) -> State:
    if not _is_fitted(state, "_fit"):
        return {}
    fit, labels, width = state.pop("_fit"), state.pop("_labels"), state["n_features_in_"]
    names = state.get("feature_names_in_", [f"x{j}" for j in range(width)])
    columns, gap_codes = zip(*(_factor(names[j], labels.get(j)) for j in range(width)), strict=True)
    return {
        "columns": columns,
        "gap_codes": gap_codes,
        "fit": {
            "points": fit.model.points,
            "values": fit.model.values,
            "offset": fit._offset,
            "scale": fit._scale,
            **{key: getattr(fit.model.kernel, key) for key in ("lengths", "noise", "terms")},
        },
    }


def _recommendation(state: State) -> State:
    network = state.pop("_network")
    arrays = {key: getattr(network, key) for key in ("mean", "coefficients", "variances")}
    return {"network": {"parents": _parents(network), **arrays}}


def _engine(state: State) -> State:
    del state["_space"], state["_init_quad"]
    return {"arguments": {"d": state["d"], **vars(state.pop("_options"))}}


def _default_sampler(state: State) -> State:
    del state["_options"], state["_budget"], state["_lock"], state["_model"]
    arguments = {"constraints_func": state.pop("_constraints_func")}
    return {"arguments": arguments, "stream": state.pop("_seed")}


def _paper_sampler(state: State) -> State:
    arguments = {**vars(state["_options"]), "n_trials": state["_budget"]}
    if (guide := state.pop("_guide", None)) is not None:
        arguments |= {
            "records": guide._columns,
            "environment": guide.environment,
            "alpha": guide._alpha,
            "decisions": guide.decisions or None,
            "total": guide.total,
        }
    plain = _default_sampler(state)
    return plain | {"arguments": plain["arguments"] | arguments}


def _design_sampler(state: State) -> State:
    del state["_recipe"], state["_lock"], state["_blocks"]
    options = vars(state.pop("_options"))
    arguments = {
        "search_space": state.pop("_parameters").distributions,
        "n_trials": state.pop("_n_trials"),
        "criterion": options["criterion"],
        "effort": options["effort"],
        "seed": state.pop("_seed"),
    }
    return {"arguments": arguments}


def _offline_sampler(state: State) -> State:
    del state["_lock"], state["_plans"]
    data, problem = vars(state.pop("_data")), vars(state.pop("_problems")[1])
    columns = {name: vars(column) for name, column in data["columns"].items()}
    return {
        "options": vars(problem["_options"]),
        "data": data | {"columns": columns},
        "stream": state.pop("_seed"),
    }


_UPGRADES: dict[str, Callable[[State], State]] = {
    "CulturalSampler": _paper_sampler,
    "EDASampler": _default_sampler,
    "EMNASampler": _paper_sampler,
    "GBNSampler": _paper_sampler,
    "GaussianNetwork": _gaussian,
    "GaussianPolytree": _gaussian,
    "HEPClassifier": _classifier,
    "HEPNetwork": _density,
    "HistogramSampler": _paper_sampler,
    "KrigingRegressor": _kriging,
    "NetworkBlendClassifier": _classifier,
    "OSSSampler": _design_sampler,
    "OfflineSampler": _offline_sampler,
    "OptimizedStratified": _engine,
    "PolytreeClassifier": _classifier,
    "PolytreeNetwork": _density,
    "PolytreeSampler": _paper_sampler,
    "Recommendation": _recommendation,
    "SelfAdaptiveSampler": _paper_sampler,
}
