"""Linear Gaussian records whose best setting is known."""

import numpy as np
import pandas as pd

PRICES = {"soap": 3.0, "water": 0.5, "heat": 1.0}
TODAY = {"dirt": 0.8, "load": -0.5}
INTERCEPTS = np.array([20.0, 60.0, 40.0])
SLOPES = np.array([[4.0, 2.0, 0.0], [1.0, 8.0, -3.0]])
ROOT = np.array([[1.5, -2.0, 1.0], [0.0, 3.0, 0.5], [0.0, 0.0, 2.0]])


def make_records(n=2000):
    rng = np.random.default_rng(0)
    conditions = rng.normal(size=(n, 2))
    settings = INTERCEPTS + conditions @ SLOPES + rng.normal(size=(n, 3)) @ ROOT
    return pd.DataFrame(np.hstack([settings, conditions]), columns=[*PRICES, *TODAY])


def miss(setting, alpha):
    """The Mahalanobis distance from the true optimum of the ranking."""
    slope = ROOT @ list(PRICES.values())
    best = -(1 - alpha) / (2 * alpha) * slope / np.linalg.norm(slope)
    offset = [setting[name] for name in PRICES] - INTERCEPTS - list(TODAY.values()) @ SLOPES
    return np.linalg.norm(offset @ np.linalg.inv(ROOT) - best)


def make_mixtures(n=300):
    """Four shares that sum to 1, of which the last is often exactly 0."""
    rng = np.random.default_rng(0)
    grade = rng.random(n)
    amounts = rng.gamma(np.column_stack([8 + 8 * grade, np.full((n, 3), [10, 6, 2])]))
    amounts[rng.random(n) < 0.6, 3] = 0
    shares = amounts / amounts.sum(axis=1, keepdims=True)
    return pd.DataFrame(shares, columns=list("abcd")).assign(grade=grade)
