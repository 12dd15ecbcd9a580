"""scikit-learn's ``param_distributions`` as the parameters of an Optuna study."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from optuna import Trial
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from edaopt._sheets._factors import errors_about, read_factor
from edaopt._studies._guidance import UNUSABLE, nearest_allowed
from edaopt._studies._parameters import Grid, is_plain, to_param
from edaopt._validation import is_number
from edaopt.space._space import Space
from edaopt.space._variables import Categorical, Integer, Ordinal, Real

BRANCH = "branch"
# What can only be drawn from stands for this many of its draws.
_N_DRAWS = 64
_TAIL = 0.001


class Parameter(NamedTuple):
    """A distribution, and if that holds labels for the user's ``objects``, those by label."""

    distribution: Any
    ordered: bool = False
    objects: dict[str, Any] | None = None

    def decode(self, value: Any) -> Any:
        return value if self.objects is None else self.objects[value]

    def encode(self, value: Any) -> Any:
        """The nearest value that the study can hold, or `UNUSABLE`."""
        if self.objects is not None:
            return repr(value) if repr(value) in self.objects else UNUSABLE
        if self.ordered and is_number(value) and is_number(self.distribution.choices[0]):
            return min(self.distribution.choices, key=lambda choice: abs(choice - value))
        return nearest_allowed(self.distribution, value)

    def holds(self, value: Any) -> bool:
        nearest = self.encode(value)
        return nearest is not UNUSABLE and (not is_number(nearest) or nearest == value)

    def suggest(self, trial: Trial, label: str) -> Any:
        asked = self.distribution
        if isinstance(asked, CategoricalDistribution):
            return self.decode(trial.suggest_categorical(label, asked.choices))
        suggest: Any = (
            trial.suggest_int if isinstance(asked, IntDistribution) else trial.suggest_float
        )
        return suggest(label, asked.low, asked.high, step=asked.step, log=asked.log)


def _listed(values: Iterable[Any], ordered: bool | None = None) -> Parameter:
    """Numbers are ordered by size, unless the caller knows better."""
    items = [item.item() if isinstance(item, np.generic) else item for item in values]
    if not items:
        raise ValueError("the list is empty; give at least one value.")
    # Two estimators that differ where their short forms do not are still two choices.
    objects: dict[str, Any] = {}
    for item in items:
        plain = item is None or isinstance(item, (int, float, str, tuple))
        taken = repr(item) in objects and not plain
        objects[f"{item!r} ({len(objects)})" if taken else repr(item)] = item
    items = list(objects.values())
    storable = all(item is None or isinstance(item, (int, float, str)) for item in items)
    if not storable or len({*items}) < len(items):
        return Parameter(CategoricalDistribution(list(objects)), bool(ordered), objects)
    if ordered is None and all(map(is_number, items)):
        return Parameter(CategoricalDistribution(sorted(items)), True)
    return Parameter(CategoricalDistribution(items), bool(ordered))


def _covered_by(distribution: Any) -> Real | Integer:
    """The range of a distribution, on the scale that puts its median nearer to the middle."""
    covered: Any = read_factor("the distribution", distribution)
    quantile = getattr(distribution, "ppf", None) or distribution.icdf
    low, median = covered.low if covered.low > 0 else quantile(_TAIL), quantile(0.5)
    if 0 < low < median < covered.high:
        linear = (median - covered.low) / (covered.high - covered.low)
        logarithmic = math.log(median / low) / math.log(covered.high / low)
        if abs(logarithmic - 0.5) < abs(linear - 0.5):
            return type(covered)(low, covered.high, log=True)
    return covered


def _parameter(spec: Any, rng: np.random.Generator) -> Parameter:
    if hasattr(spec, "ppf") or hasattr(spec, "icdf"):
        spec = _covered_by(spec)
    if isinstance(spec, (Real, Integer)):
        if spec.log and spec.step not in (None, 1 if isinstance(spec, Integer) else None):
            grid = Space([spec])  # Optuna has no logarithmic range with a step.
            levels = np.unique(grid.to_numbers(np.linspace(0, 1, _N_DRAWS)[:, None]).round(12))
            return _listed(levels.astype(type(spec.low)))
        kind: Any = IntDistribution if isinstance(spec, Integer) else FloatDistribution
        return Parameter(kind(spec.low, spec.high, log=spec.log, step=spec.step))
    if isinstance(spec, (Ordinal, Categorical)):
        return _listed(spec.values, isinstance(spec, Ordinal))
    if isinstance(spec, BaseDistribution):
        return Parameter(spec) if is_plain(spec) else _listed(spec.choices, False)  # type: ignore[attr-defined]
    if hasattr(spec, "rvs"):
        state = np.random.RandomState(rng.integers(2**31))
        return _listed(spec.rvs(random_state=state) for _ in range(_N_DRAWS))
    if isinstance(spec, (str, Mapping)) or not isinstance(spec, Iterable):
        raise TypeError(
            f"expected a list of values or a distribution, got {spec!r}. For one fixed value, "
            f"write [{spec!r}]."
        )
    if isinstance(spec, range) and len(spec) > 1 and spec.step > 0:
        return Parameter(IntDistribution(spec[0], spec[-1], step=spec.step))
    return _listed(sorted(spec, key=repr) if isinstance(spec, (set, frozenset)) else spec)


class SearchSpace:
    """One or more dicts of parameters. With several, the study first chooses among them.

    A parameter keeps its name in the study, unless two dicts give it different values to search.

    Attributes
    ----------
    size : float
        The number of settings.
    ordered : tuple of str
        The study's parameters whose choices are in order.
    """

    def __init__(self, spaces: Any, rng: np.random.Generator) -> None:
        dicts = list(spaces) if isinstance(spaces, (list, tuple)) else [spaces]
        if not dicts or not all(isinstance(space, Mapping) for space in dicts):
            raise TypeError(
                "param_distributions must be a dict from parameter names to lists or "
                f"distributions, or a list of such dicts; got {spaces!r}."
            )
        self.branches: dict[str, dict[str, Parameter]] = {}
        for k, space in enumerate(dicts):
            branch = {}
            for name, spec in space.items():
                with errors_about(f"param_distributions[{name!r}]"):
                    branch[name] = _parameter(spec, rng)
            held = [f"{n}={_first(p)!r}" for n, p in branch.items() if p.distribution.single()]
            self.branches[f"{k}: {', '.join(held)}" if held else str(k)] = branch
        sizes = ([Grid.of(p.distribution).size for p in b.values()] for b in self.branches.values())
        self.size = sum(map(math.prod, sizes))
        self._labels = {key: self._labels_in(key) for key in self.branches}
        self.ordered = tuple(
            label
            for key, labels in self._labels.items()
            for name, label in labels.items()
            if self.branches[key][name].ordered
        )

    def _labels_in(self, key: str) -> dict[str, str]:
        """The study's name for each parameter that is searched in a branch."""
        labels = {}
        for name, (asked, *_) in self.branches[key].items():
            rivals = (b[name].distribution for b in self.branches.values() if name in b)
            plain = all(other == asked or other.single() for other in rivals) and name != BRANCH
            if not asked.single():
                labels[name] = name if plain else f"{name} ({key.split(':')[0]})"
        return labels

    def examples(self) -> list[dict[str, Any]]:
        """A setting from each branch."""
        return [{name: _first(p) for name, p in b.items()} for b in self.branches.values()]

    def grid(self) -> Iterator[dict[str, Any]]:
        """Every setting of a finite space, in the study's terms."""
        for key, labels in self._labels.items():
            asked = [self.branches[key][name].distribution for name in labels]
            levels = (
                [to_param(d, number) for number in Grid.of(d).outwards_from(0)] for d in asked
            )
            for values in itertools.product(*levels):
                branch = {BRANCH: key} if len(self.branches) > 1 else {}
                yield branch | dict(zip(labels.values(), values, strict=True))

    def suggest(self, trial: Trial) -> dict[str, Any]:
        keys = list(self.branches)
        key = trial.suggest_categorical(BRANCH, keys) if len(keys) > 1 else keys[0]
        labels = self._labels[key]
        return {
            name: p.suggest(trial, labels[name]) if name in labels else _first(p)
            for name, p in self.branches[key].items()
        }

    def encode(self, setting: Mapping[str, Any], *, nearest: bool) -> dict[str, tuple[Any, Any]]:
        """The study's values and distributions for a setting, in the branch that holds most of it.

        A value that the space does not hold is left out, unless it may go to the ``nearest``.
        """

        def misses(key: str) -> tuple[int, int]:
            branch = self.branches[key]
            missed = [n for n, p in branch.items() if n not in setting or not p.holds(setting[n])]
            return len({*missed} - self._labels[key].keys()), len(missed)

        key = min(self.branches, key=misses)
        found: dict[str, tuple[Any, Any]] = {}
        if len(self.branches) > 1:
            found[BRANCH] = key, CategoricalDistribution(list(self.branches))
        for name, label in self._labels[key].items():
            parameter = self.branches[key][name]
            if name in setting and (nearest or parameter.holds(setting[name])):
                found[label] = parameter.encode(setting[name]), parameter.distribution
        return {label: pair for label, pair in found.items() if pair[0] is not UNUSABLE}


def _first(parameter: Parameter) -> Any:
    asked = parameter.distribution
    return parameter.decode(asked.choices[0]) if hasattr(asked, "choices") else asked.low
