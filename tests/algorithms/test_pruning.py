"""Forecasts of learning curves, and how reports are related to the objective."""

import math

import numpy as np
import pytest

from edaopt.algorithms._pruning import Ending, LearningCurve, ReportScale


@pytest.mark.parametrize("power", [-0.5, 0.2, 1.0])
@pytest.mark.parametrize(("first", "spacing"), [(0, 1), (1, 1), (50, 50), (0, 10), (7000, 3)])
def test_a_power_law_is_forecast_exactly_however_steps_are_counted(power, first, spacing):
    reports = {first + k * spacing: -((k + 1) ** power) / power for k in range(100)}
    curve, end = LearningCurve(reports), max(reports)
    assert curve.forecast(first + 15 * spacing, end) == pytest.approx(reports[end])


def test_a_forecast_never_underrates_an_exponential_decay():
    for rate in np.geomspace(1e-3, 2, 12):
        curve = LearningCurve({step: math.exp(-rate * step) for step in range(1, 101)})
        assert all(curve.forecast(step, 100) <= curve.values[-1] + 1e-9 for step in range(2, 100))


def test_a_forecast_uses_no_later_report():
    values = np.random.default_rng(0).normal(-np.log(np.arange(1, 41)), 0.2).tolist()
    whole = LearningCurve(dict(enumerate(values)))
    for step in range(40):
        part = LearningCurve(dict(enumerate(values[: step + 1])))
        assert whole.forecast(step, 60) == part.forecast(step, 60)


def test_values_between_reports_match_numpy():
    curve = LearningCurve({9: 1.0, 2: 4.0, 5: math.nan, 3: 5.0, 11: math.inf})
    expected = np.interp(range(13), [2, 3, 9], [4, 5, 1])
    assert [curve.at(step) for step in range(13)] == pytest.approx(expected)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("keeps_best", [False, True])
@pytest.mark.parametrize("exact", [False, True])
def test_the_meaning_of_reports_is_recovered(sign, keeps_best, exact):
    rng, endings = np.random.default_rng(0), []
    for lowest, rebound in rng.random((12, 2)):
        value = lowest if keeps_best else lowest + rebound / 2
        reports = dict(enumerate(sign * np.array([3, lowest, lowest + rebound / 2])))
        endings.append(Ending.of(reports, value if exact else math.exp(value)))
    assert ReportScale.of(endings) == ReportScale(sign, keeps_best, exact, 1.0)
