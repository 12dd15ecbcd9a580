"""What the density estimators share, discrete or Gaussian."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import DensityMixin

from edaopt._tables._frames import read_weights
from edaopt._validation import check_integer, check_rng
from edaopt.estimators._base import NetworkEstimator


class DensityNetwork(DensityMixin, NetworkEstimator):
    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean of `score_samples`; higher is better.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        y : ignored
        sample_weight : array of shape (n_samples,), optional

        Returns
        -------
        float
        """
        scores = self.score_samples(X)
        return float(np.average(scores, weights=read_weights(sample_weight, len(scores))))

    def sample(
        self,
        n_samples: int = 1,
        *,
        given: Mapping[Any, Any] | None = None,
        random_state: Any = None,
    ) -> pd.DataFrame | np.ndarray:
        """Draw new rows.

        Parameters
        ----------
        n_samples : int, default=1
        given : dict, optional
            Values by column name. The other columns follow their exact conditional distribution.
        random_state : int, RandomState or Generator, optional
            By default the estimator's own, if it has one.

        Returns
        -------
        DataFrame or ndarray of shape (n_samples, n_features)
            An array if the table in `fit` had no column names.
        """
        values = self._read_question(None, given)[1]
        seed = getattr(self, "random_state", None) if random_state is None else random_state
        rows = self._draw(
            check_integer("n_samples", n_samples, 1), values, check_rng("random_state", seed)
        )
        return rows if hasattr(self, "feature_names_in_") else rows.to_numpy()

    def _draw(self, n: int, values: dict[int, Any], rng: np.random.Generator) -> pd.DataFrame:
        raise NotImplementedError
