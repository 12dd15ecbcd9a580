"""Real tuning tasks, read from the ``tuning`` folder of the outside data. Each is minimized.

The first three families are YAHPO Gym's neural surrogates, which are smooth. The others are tables
of recorded runs: a setting gets the result of the nearest run, so their scores are stepped.
"""

from __future__ import annotations

import json
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from benchmarks._harness import Settings
from benchmarks.samplers._tasks import Task

SURROGATES = ("lcbench", "rbv2_xgboost", "rbv2_rpart")
TABLES = ("taskset", "xgboost_raw", "lcbench_raw")
optuna.logging.set_verbosity(optuna.logging.ERROR)
_FIDELITIES = ("epoch", "trainsize", "repl")
_RANDOM_SETTINGS, _PAIRS_PER_SMOOTH_FAMILY = 200, 34

# Given the settings and whether every step is wanted: the losses, and the seconds spent so far.
Train = Callable[[Mapping[str, Any], bool], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Parameter:
    """It exists only where ``parent``, if it has one, takes a value in ``needs``."""

    name: str
    distribution: Any
    parent: str | None = None
    needs: Sequence[Any] = ()

    def suggest(self, trial: Any) -> Any:
        d = self.distribution
        if isinstance(d, CategoricalDistribution):
            return trial.suggest_categorical(self.name, d.choices)
        suggest = trial.suggest_int if isinstance(d, IntDistribution) else trial.suggest_float
        return suggest(self.name, d.low, d.high, log=d.log)


@dataclass(frozen=True)
class TuningTask:
    name: str
    parameters: Sequence[Parameter]
    train: Train

    def settings(self, trial: Any) -> dict[str, Any]:
        chosen: dict[str, Any] = {}
        for parameter in self.parameters:
            if parameter.parent is None or chosen.get(parameter.parent) in parameter.needs:
                chosen[parameter.name] = parameter.suggest(trial)
        return chosen

    def objective(self, trial: optuna.Trial, reports: bool = False) -> float:
        """Sets the attributes ``seconds`` and, with ``reports``, ``steps``: what was spent."""
        losses, seconds = self.train(self.settings(trial), reports)
        done = len(losses)
        for step, loss in enumerate(losses.tolist() if reports else (), 1):
            trial.report(loss, step)
            if step < len(losses) and trial.should_prune():
                done = step
                break
        trial.set_user_attr("steps", done)
        trial.set_user_attr("seconds", float(seconds[done - 1]))
        if done < len(losses):
            raise optuna.TrialPruned
        return float(losses[-1])

    def as_task(self) -> Task:
        return Task(self.name, lambda seed: self.objective)

    @cached_property
    def random_trials(self) -> list[optuna.trial.FrozenTrial]:
        """Random settings with their results, best first."""
        study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
        study.optimize(self.objective, _RANDOM_SETTINGS)
        return sorted(study.get_trials(deepcopy=False), key=lambda trial: trial.value)

    @property
    def median(self) -> float:
        return self.random_trials[_RANDOM_SETTINGS // 2].value

    @property
    def scale(self) -> float:
        """How much better the best random setting is than the median one."""
        return self.median - self.random_trials[0].value

    @property
    def mean_seconds(self) -> float:
        return float(np.mean([trial.user_attrs["seconds"] for trial in self.random_trials]))


def _read(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def _parameter(entry: Mapping[str, Any], conditions: Sequence[Any] = ()) -> Parameter:
    if "choices" in entry:
        distribution: Any = CategoricalDistribution(entry["choices"])
    else:
        kind = IntDistribution if entry["type"] == "uniform_int" else FloatDistribution
        distribution = kind(entry["lower"], entry["upper"], log=entry["log"])
    for rule in conditions:
        if rule["child"] == entry["name"]:
            needs = rule["values"] if "values" in rule else [rule["value"]]
            return Parameter(entry["name"], distribution, rule["parent"], needs)
    return Parameter(entry["name"], distribution)


class _Surrogate:
    """One YAHPO Gym scenario, scored by error rate at the full fidelity."""

    def __init__(self, folder: Path) -> None:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 3
        self._network = onnxruntime.InferenceSession(folder / "model.onnx", options)
        self._columns, self._codes = _read(folder / "columns.json"), _read(folder / "encoding.json")
        space, self._id = _read(folder / "config_space.json"), self._columns["instance_names"]
        entries = [entry for entry in space["hyperparameters"] if entry["name"] != self._id]
        self._full = {e["name"]: e["upper"] for e in entries if e["name"] in _FIDELITIES}
        self.parameters = [
            _parameter(e, space["conditions"]) for e in entries if e["name"] not in self._full
        ]

    def train(self, instance: str, settings: Mapping[str, Any], curve: bool) -> tuple[Any, Any]:
        given = {**self._full, **settings, self._id: instance}
        steps = range(1, given["epoch"] + 1) if curve else [given.get("epoch")]
        rows = [given | {"epoch": step} for step in steps]
        labels = [self._codes[name][given.get(name, "#na#")] for name in self._columns["cat_names"]]
        numbers = [[row.get(name, 0) for name in self._columns["cont_names"]] for row in rows]
        inputs = {"x_cat": np.int32([labels] * len(rows)), "x_cont": np.float32(numbers)}
        outputs = self._network.run(None, inputs)[0].astype(float).T
        found = dict(zip(self._columns["y_names"], outputs, strict=True))
        if "acc" in found:
            return 1 - found["acc"], found["timetrain"]
        return 1 - found["val_accuracy"] / 100, found["time"]


@cache
def _surrogate(folder: Path) -> _Surrogate:
    return _Surrogate(folder)


def _surrogate_task(root: Path, family: str, instance: str) -> TuningTask:
    surrogate = _surrogate(root / "yahpo" / family)
    train = partial(surrogate.train, instance)
    return TuningTask(f"{family}/{instance}", surrogate.parameters, train)


def _table_task(root: Path, family: str, instance: str) -> TuningTask:
    folder = root / "tables" / family
    entries = _read(folder / "space.json")
    with np.load(folder / f"{instance}.npz") as table:
        places, curves, weights = table["U"] * table["w"], table["y"].astype(float), table["w"]
    logs, sizes = np.array([entry["log"] for entry in entries]), (places**2).sum(axis=1)

    def scaled(numbers: Sequence[float]) -> np.ndarray:
        return np.log(numbers, out=np.array(numbers, dtype=float), where=logs)

    low, high = (scaled([entry[end] for entry in entries]) for end in ("lower", "upper"))
    shares = np.arange(1, curves.shape[1] + 1) / curves.shape[1]  # no times were recorded

    def train(settings: Mapping[str, Any], curve: bool) -> tuple[Any, Any]:
        place = (scaled([settings[e["name"]] for e in entries]) - low) / (high - low) * weights
        first = 0 if curve else -1
        return curves[np.argmin(sizes - 2 * places @ place), first:], shares[first:]

    return TuningTask(f"{family}/{instance}", [_parameter(entry) for entry in entries], train)


@cache
def tuning_tasks(
    data: Path, family: str, half: Literal["development", "report"] = "report"
) -> list[TuningTask]:
    """Every second task of a family, leaving out the flat and saturated ones."""
    root, build = data / "tuning", _surrogate_task if family in SURROGATES else _table_task
    names = [name.split("/") for name in _read(root / "core.json")]
    instances = [instance for owner, instance in names if owner == family]
    return [build(root, family, instance) for instance in instances[half == "report" :: 2]]


def numeric_task(data: Path, name: str) -> TuningTask:
    """A task of the mlr3mbo paper, such as ``num_lcbench/167168``: it has no categories."""
    task = _surrogate_task(data / "tuning", *name.removeprefix("num_").split("/"))
    held = {"booster": "gbtree", "num.impute.selected.cpo": "impute.mean"}
    kept = [
        replace(parameter, parent=None)
        for parameter in task.parameters
        if parameter.name not in held and parameter.needs != ["dart"]
    ]
    return TuningTask(name, kept, lambda settings, curve: task.train(held | settings, curve))


def seeded(tasks: Sequence[Any], n_pairs: int) -> list[tuple[Any, int]]:
    """The tasks in turn, each time with a seed that no other pair has."""
    turns = [(tasks[k % len(tasks)], k // len(tasks)) for k in range(n_pairs)]
    return [(task, zlib.crc32(f"{task.name}/{turn}".encode()) >> 1) for task, turn in turns]


def smooth_pairs(settings: Settings) -> list[tuple[TuningTask, int]]:
    """Just over 100 tasks with their seeds, from the three surrogate families alike."""
    count = 1 if settings.quick else _PAIRS_PER_SMOOTH_FAMILY
    return [pair for f in SURROGATES for pair in seeded(tuning_tasks(settings.data, f), count)]


def regrets(pairs: Sequence[tuple[TuningTask, int]], values: np.ndarray) -> np.ndarray:
    """Each pair's row of values: 0 is the best seen on its task, and 1 the median random one."""
    best = {task.name: task.random_trials[0].value for task, _ in pairs}
    for (task, _), row in zip(pairs, values, strict=True):
        best[task.name] = min(best[task.name], row.min())
    zero, one = np.array([(best[task.name], task.median) for task, _ in pairs]).T[:, :, None]
    return (values - zero) / (one - zero)
