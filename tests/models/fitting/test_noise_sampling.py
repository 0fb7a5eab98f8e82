import math

import numpy as np
import pytest
import torch
from scipy.stats import norm, t

from ax_priorbo.models import LocalGainGP
from ax_priorbo.models.fitting.noise_sampling import sample_noise
from ax_priorbo.models.fitting.particles import joint_draws
from ax_priorbo.models.noise import Observations

RUNS = np.array([0.1, -0.15, 0.05, 0.2, -0.1, 0.0, -0.05, 1.5])


def draws_of_one_setting(sem, **options):
    X, Y = torch.full((len(RUNS), 1), 0.5).double(), torch.tensor(RUNS)[:, None]
    seen = Observations.of(X, Y, torch.full_like(Y, sem**2))
    noise, members = seen.noise_by_sems() or seen.unknown_noise(), torch.zeros(2000, dtype=int)
    gp = LocalGainGP(seen.X, seen.means[:, None], noise=noise, members=members)
    pooled = sample_noise(gp, seen, **options)
    given = gp.given(seen.X, pooled.means[..., None], pooled.variances[..., None])
    return joint_draws(given, seen.X, 20, seed=0).flatten().numpy(), seen


def by_quadrature(log_scales, prior, degrees):
    """The posterior's quantiles, from a grid over the true value and the noise's scale."""
    truth = np.linspace(-2, 2, 801)
    errors, scales = RUNS - truth[:, None, None], np.exp(log_scales)[:, None]
    likelihood = sum(p * t.pdf(errors, df, scale=scales).prod(axis=-1) for df, p in degrees)
    cumulative = np.cumsum(norm.pdf(truth, 0, 2**0.5) * (likelihood @ prior))
    return np.interp([0.1, 0.5, 0.9], cumulative / cumulative[-1], truth + 0.0025)


@pytest.mark.parametrize("heavy_tails", [True, False])
def test_without_sems_the_draws_agree_with_quadrature(heavy_tails):
    draws, _ = draws_of_one_setting(math.nan, heavy_tails=heavy_tails)
    levels = np.linspace(-6, 2, 81)
    unevenness = ((0, 0.5), (0.4, 0.25), (1, 0.25))
    prior = sum(p * norm.pdf(levels, -1.5, np.hypot(1.2, s)) for s, p in unevenness)
    degrees = ((1e4, 0.6), (6, 0.2), (2.5, 0.2)) if heavy_tails else ((1e4, 1),)
    expected = by_quadrature(levels, prior, degrees)
    assert np.quantile(draws, [0.1, 0.5, 0.9]) == pytest.approx(expected, abs=0.025)
    assert (expected[1] < 0.06) == heavy_tails  # the runs' mean is 0.19


def test_with_sems_the_draws_agree_with_quadrature():
    draws, seen = draws_of_one_setting(0.1)
    excess = np.linspace(-2, 5, 141)
    prior = norm.pdf(excess, math.log(RUNS.std(ddof=1) / 0.1), 0.6)
    degrees = ((1e4, 0.6), (6, 0.2), (2.5, 0.2))
    expected = by_quadrature(math.log(0.1) + excess.clip(0), prior, degrees)
    assert np.quantile(draws, [0.1, 0.5, 0.9]) == pytest.approx(expected, abs=0.025)
    assert seen.reported.item() == pytest.approx(RUNS.var(ddof=1) / len(RUNS))
