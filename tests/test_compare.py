"""The comparison with a git ref tells a loss from noise."""

import numpy as np

from benchmarks.compare import verdict


def test_a_steady_loss_is_worse_and_its_mirror_is_better():
    rng = np.random.default_rng(0)
    before = rng.normal(size=60) * 10.0 ** rng.integers(-3, 4, 60)
    after = before + np.abs(before) * rng.normal(0.1, 0.1, 60)
    assert verdict(list(after), list(before)) == "WORSE"
    assert verdict(list(before), list(after)) == "better"
    assert verdict(list(before), list(before)) == "identical"


def test_noise_seldom_raises_an_alarm():
    pairs = np.random.default_rng(1).normal(size=(300, 2, 40)).tolist()
    assert sum(verdict(ours, theirs) == "WORSE" for ours, theirs in pairs) <= 6
