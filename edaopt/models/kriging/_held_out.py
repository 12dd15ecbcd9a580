"""How well kriging predicts runs that it has not seen."""

from __future__ import annotations

import math

import numpy as np

from edaopt.models.kriging._blind import KrigingFit
from edaopt.space._space import Array

# Beyond this many settings, several are left out at a time.
_MAX_FOLDS = 30
# With more rows than this, one row hardly moves the lengths, and they are not fitted again.
_MAX_REFITTED_ROWS = 300


def held_out_r2(fit: KrigingFit, categorical: Array, blind: bool) -> float:
    """The share of the values' variance that predictions from the other settings explain.

    The whole model is fitted again without each setting. The closed form of these errors keeps
    lengths and terms that have seen the run, and so finds skill in a few dozen runs of pure noise.
    """
    points, values = fit.model.points, fit.model.values[:, 0]
    folds = np.unique(fit.held_together(), return_inverse=True)[1] % _MAX_FOLDS
    if not folds.any() or not values.var():
        return math.nan
    if len(values) > _MAX_REFITTED_ROWS:
        errors = fit.leave_one_out_errors() / fit.dump()["scale"]
    else:
        errors = values.copy()
        for held in (folds == fold for fold in np.unique(folds)):
            rest = KrigingFit(points[~held], values[~held], categorical, blind=blind)
            errors[held] -= rest.predict(points[held])[0]
    return float(1 - np.mean(errors**2) / values.var())
