"""What a model of finished runs says about the factors, their ranges and further runs."""

from __future__ import annotations

import numpy as np

from edaopt.algorithms.screened._acquisition import log_expected_excess
from edaopt.algorithms.screened._kernels import Score
from edaopt.models.kriging._regression import Forecast
from edaopt.space._space import Array, Space

N_SAMPLED = 256
# A range cuts the optimum off if the best setting is near its end, the score is highest at that
# end, and some response changes within the outer quarter: by this many of its deviations, and by
# more than the doubt about the best setting's result.
_N_PLACES, _OUTER, _LEAST_FALL = 21, 5, 0.02


def importances(mean: Score, sample: Array, rng: np.random.Generator) -> Array:
    """Each variable's share of the total effects: how far redrawing it alone moves the mean.

    The estimate is from Jansen, "Analysis of variance designs for model output".
    """
    before, others = mean(sample), rng.permutation(sample)
    redrawn = [np.where(alone, others, sample) for alone in np.eye(sample.shape[1], dtype=bool)]
    changes = np.array([*map(mean, redrawn)]) - before
    effects = np.mean((changes / (np.abs(changes).max() or 1.0)) ** 2, axis=1)
    return effects / effects.sum() if effects.any() else np.full(len(effects), 1 / len(effects))


def cut_off(
    space: Space, score: Score, best: Array, responses: list[tuple[Score, float]]
) -> dict[int, str]:
    """For each variable whose range seems to end too soon, which end: "lower" or "upper".

    Each response comes as its mean and the doubt about it at ``best``, in its own deviations.
    """
    found = {}
    has_inside = ~space.categorical & ((space.n_levels == 0) | (space.n_levels > 2))
    for j in np.flatnonzero(has_inside & ~np.isnan(best)):
        places = np.linspace(0, 1, _N_PLACES)[:: 1 if best[j] < 0.5 else -1]
        line = space.snap(np.where(np.arange(space.dim) == j, places[:, None], best))
        inward = max(_OUTER, int(np.argmax(line[:, j] != line[0, j])))
        near = abs(best[j] - line[0, j]) <= _OUTER / (_N_PLACES - 1)
        shows = (
            np.ptp(mean(line[[0, inward]])) > np.fmax(_LEAST_FALL, doubt)
            for mean, doubt in responses
        )
        if near and score(line).argmax() == 0 and any(shows):
            found[int(j)] = "lower" if best[j] < 0.5 else "upper"
    return found


def log_gain(forecast: Forecast, sign: float, inputs: Array, best: Array) -> Array:
    """The log of the expected improvement, noise aside, of each input over the ``best`` one."""
    mean, spread = forecast.fit.predict(np.vstack([best, inputs]))
    least = np.finfo(float).eps * forecast.scale
    return log_expected_excess(sign * (mean[0] - mean[1:]), spread[1:] + least)
