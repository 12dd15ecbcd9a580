"""Answers for the private paths that pickles of release 0.1.0 name.

`pickle` imports a module and takes a name from it. The finder here supplies the modules that have
gone, and the names that have left a module that still exists. A public name leads to today's
class or function, and a private class to an inert `Record`.

A private class that still has its old module and name is filled with the old attributes, and only
those are read. Give it a new name if it becomes a tuple or gains ``__slots__`` or ``__setstate__``.
"""

from __future__ import annotations

import sys
from functools import cache, partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# By old module. The formulas of edaopt.problems are named too: list here any that moves.
_PRIVATE = {
    "algorithms._cultural": "CulturalOptions",
    "algorithms._emna": "EMNAOptions",
    "algorithms._gbn": "GBNOptions",
    "algorithms._histogram": "HistogramOptions",
    "algorithms._offline._landscape": "Landscape OfflineOptions",
    "algorithms._offline._surrogate": "LogScale Surrogate",
    "algorithms._polytree": "PolytreeOptions",
    "algorithms._records._patterns": "Patterns",
    "algorithms._screening._options": "ScreenedOptions",
    "algorithms._self_adaptive": "SelfAdaptiveOptions",
    "designs._options": "Options",
    "estimators._coded": "CodedNetwork",
    "estimators._columns": "Bins Levels",
    "models._blind_kriging": "KrigingFit _PolynomialKernel",
    "models._discrete_filter": "Filter",
    "models._discrete_network": "DiscreteNetwork",
    "models._discrete_posterior": "WeightedNetworks",
    "models._gaussian": "Gaussian",
    "models._gaussian_network": "LinearGaussianNetwork",
    "models._kriging": "Kernel Kriging Prior _Solution",
    "models._kriging_inputs": "InputFrame",
    "optimize._offline_problem": "OfflineProblem",
    "optimize._past_data": "Column PastData",
    "optimize._record_table": "RecordTable",
    "samplers._distributions": "ParameterSpace _Choices",
    "samplers._guide": "Guide",
    "space._space": "Space",
}
# By the module that has the names today, and then by old module.
_MOVED = {
    "edaopt": {"space._variables": "Categorical Integer Ordinal Real"},
    "edaopt.estimators": {
        "estimators._blend": "NetworkBlendClassifier",
        "estimators._classifiers": "HEPClassifier PolytreeClassifier",
        "estimators._gaussian": "GaussianNetwork GaussianPolytree",
        "estimators._kriging": "KrigingRegressor",
        "estimators._networks": "HEPNetwork PolytreeNetwork",
    },
    "edaopt.optimize": {
        "algorithms._learned": "LearnedModel",
        "models._marginal": "Marginal",
        "optimize._minimize": "minimize",
        "optimize._offline": "minimize_offline",
        "optimize._recommend": "recommend",
        "optimize._recommendation": "Recommendation",
    },
    "edaopt.problems": {"problems._problem": "Problem"},
    "edaopt.qmc": {
        "qmc._design": "design",
        "qmc._engine": "OptimizedStratified",
        "qmc._estimate": "MeanEstimate estimate_mean",
    },
    "edaopt.samplers": {
        "samplers._cultural": "CulturalSampler",
        "samplers._default": "EDASampler",
        "samplers._emna": "EMNASampler",
        "samplers._gbn": "GBNSampler",
        "samplers._histogram": "HistogramSampler",
        "samplers._offline": "OfflineSampler",
        "samplers._oss": "OSSSampler",
        "samplers._polytree": "PolytreeSampler",
        "samplers._self_adaptive": "SelfAdaptiveSampler",
    },
}
_GONE_PACKAGES = ("algorithms._offline", "algorithms._records", "algorithms._screening")
_OLD_MODULES = {
    f"edaopt.{path}" for paths in (_PRIVATE, *_MOVED.values(), _GONE_PACKAGES) for path in paths
}


class Record:
    """The attributes of an object whose class has gone."""

    def __new__(cls, *fields: Any) -> Record:
        return super().__new__(cls)  # A named tuple brings fields, which nothing needs.

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError(f"{type(self).__name__} has moved; this stand-in only reads old pickles.")


@cache
def _look_up(module: str, name: str) -> Any:
    path = module.removeprefix("edaopt.")
    if name in _PRIVATE.get(path, "").split():
        return type(name, (Record,), {"__module__": module})
    for home, names in _MOVED.items():
        if name in names.get(path, "").split():
            return getattr(import_module(home), name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def _answer_for(module: ModuleType) -> None:
    vars(module).setdefault("__getattr__", partial(_look_up, module.__name__))


class _Loader:
    """Loads the module of today, if there is one, and lets it answer for its old names."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        if self._real is not None:
            module.__spec__.loader = module.__loader__ = self._real
            self._real.exec_module(module)
        _answer_for(module)


class _Finder:
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name not in _OLD_MODULES:
            return None
        others = (finder for finder in sys.meta_path if type(finder).__module__ != __name__)
        found = filter(None, (finder.find_spec(name, path, target) for finder in others))
        spec: Any = next(found, ModuleSpec(name, None, is_package=True))
        spec.loader = _Loader(spec.loader)
        return spec


def answer_for_old_names() -> None:
    """Called once by ``import edaopt``, which comes first whenever a pickle names any of it."""
    sys.meta_path.insert(0, _Finder())
    for name in _OLD_MODULES & sys.modules.keys():
        _answer_for(sys.modules[name])
