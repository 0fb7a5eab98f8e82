import numpy as np
import pytest
import torch
from scipy import stats

from ax_priorbo.engine.surrogates.trend import among_replicates, in_residuals

TIMES = torch.arange(12, dtype=torch.double)


def test_one_repeated_setting_gives_the_usual_regression():
    y = 0.1 * TIMES + torch.from_numpy(np.random.default_rng(0).normal(size=12))
    expected = stats.linregress(TIMES, y)
    slope = among_replicates(torch.zeros(12, 2).double(), y, TIMES)
    assert slope == pytest.approx((expected.slope, expected.pvalue))
    # A wide prior on the level leaves it as free as the regression does.
    slope = in_residuals(y - y.mean(), 1e4 + torch.eye(12).double(), TIMES)
    assert slope == pytest.approx((expected.slope, expected.pvalue))


def test_better_settings_that_come_later_are_no_trend():
    X = (TIMES // 3).unsqueeze(-1)
    assert among_replicates(X, 5 * X[:, 0], TIMES).p_value == 1
    assert among_replicates(TIMES.unsqueeze(-1), TIMES, TIMES).p_value == 1


def test_p_values_are_uniform_without_a_trend():
    rng, X = np.random.default_rng(0), (TIMES % 4).unsqueeze(-1)
    draws = torch.from_numpy(rng.normal(size=(300, 12))) + X[:, 0]
    p_values = [among_replicates(X, y, TIMES).p_value for y in draws]
    assert stats.kstest(p_values, "uniform").pvalue > 0.05
