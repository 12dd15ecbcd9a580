"""Randomly generated define-by-run objectives on small finite spaces."""

import math
import zlib

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

ENDINGS = ["prune", "raise", "nan", "penalty", "value"]


class RandomObjective:
    """A few steps, each of which may be skipped, change its range or end the trial.

    What a step does is an arbitrary function of some of the earlier values.
    """

    def __init__(self, seed):
        self._seed, rng = seed, np.random.default_rng(seed)
        self._steps = [
            {
                "kind": rng.choice(["int", "log", "float", "choice", "equal choices"]),
                "quirk": rng.choice(["none", "skip", "range", "range", "end", "end", "rename"]),
                "parents": [f"p{j}" for j in range(k) if j == k - 1 or rng.random() < 0.5],
                "ending": rng.choice(ENDINGS),
            }
            for k in range(rng.integers(2, 5))
        ]

    def _dice(self, *keys):
        return np.random.default_rng(zlib.crc32(ascii((self._seed, keys)).encode()))

    def _next(self, k, params):
        """An ending, None to skip the step, or a name and a distribution."""
        step, name = self._steps[k], f"p{k}"
        causes = [params.get(parent) for parent in step["parents"]]
        causes = [round(float(c), 6) if isinstance(c, (int, float)) else c for c in causes]
        dice, quirk = self._dice(k, causes), step["quirk"] if k else "none"
        if dice.random() < 0.4:
            if quirk in ("skip", "end"):
                return step["ending"] if quirk == "end" else None
            name += "b" * (quirk == "rename")
        dice = dice if quirk == "range" else self._dice(k)
        low, count, stride = (int(dice.integers(1, 5)) for _ in range(3))
        count = max(count, 1 if quirk == "range" else 2)
        return name, {
            "int": IntDistribution(low, low + (count - 1) * stride, step=stride),
            "log": IntDistribution(low, low + count - 1, log=True),
            "float": FloatDistribution(
                low / 10, (low + (count - 1) * stride) / 10, step=stride / 10
            ),
            "choice": CategoricalDistribution(["a", None, 2.5]),
            "equal choices": CategoricalDistribution([1, "a", True, 1.0]),
        }[step["kind"]]

    def __call__(self, trial):
        for k in range(len(self._steps)):
            match self._next(k, trial.params):
                case "prune":
                    raise optuna.TrialPruned
                case "raise":
                    raise ArithmeticError
                case "nan":
                    return math.nan
                case "penalty":
                    return 1e9
                case "value":
                    break
                case name, CategoricalDistribution() as asked:
                    trial.suggest_categorical(name, asked.choices)
                case name, IntDistribution() as asked:
                    trial.suggest_int(name, asked.low, asked.high, step=asked.step, log=asked.log)
                case name, asked:
                    trial.suggest_float(name, asked.low, asked.high, step=asked.step)
        return sum(self._dice(name).random() * len(ascii(v)) for name, v in as_point(trial.params))

    def n_points(self, k=0, params=None):
        """How many different trials there are, by trying everything."""
        params = params or {}
        if k == len(self._steps) or isinstance(call := self._next(k, params), str):
            return 1
        if call is None:
            return self.n_points(k + 1, params)
        name, asked = call
        if isinstance(asked, CategoricalDistribution):
            values = dict.fromkeys(asked.choices)
        else:
            values = np.arange(asked.low, asked.high + asked.step / 2, asked.step).tolist()
        return sum(self.n_points(k + 1, params | {name: value}) for value in values)


def as_point(params):
    """Parameters in a form that is equal for equal trials, whatever the rounding errors."""
    return tuple(
        (name, round(float(value), 6) if isinstance(value, (int, float)) else value)
        for name, value in params.items()
    )
