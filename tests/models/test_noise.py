import math

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import sem
from torch.testing import assert_close

from ax_priorbo.models import LocalGainGP, StandardGP, fit_map
from ax_priorbo.models.fitting.flat import FlatView
from ax_priorbo.models.fitting.particles import joint_draws
from ax_priorbo.models.noise import Observations
from tests.gps import both, points, scrambled, truth


def noisy(X, deviation, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return truth(X) + deviation * torch.randn(len(X), 1, generator=generator).double()


@given(seed=st.integers(0, 10_000))
def test_pooling_rows_with_variances_leaves_the_posterior_as_it_was(seed):
    X = points(4, seed)[torch.tensor([0, 1, 0, 2, 3, 0, 2])]
    Y, Yvar = noisy(X, 0.3, seed), 0.05 + points(7, seed)[:, :1]
    rows, pooled = scrambled(StandardGP(X, Y, Yvar), seed), Observations.of(X, Y, Yvar)
    assert pooled.runs.tolist() == [3, 1, 2, 1]
    same = rows.given(pooled.X, pooled.means[:, None], pooled.reported[:, None])
    assert_close(same.moments(points(5)), rows.moments(points(5)), atol=1e-4, rtol=0)


def test_an_exact_row_outweighs_the_others_and_rows_without_a_sem_stay_apart():
    Y, Yvar = torch.tensor([[1.0, 2, 3, 5], [0.5, 0, math.nan, math.nan]]).double()[..., None]
    pooled = Observations.of(points(1).repeat(4, 1), Y, Yvar)
    assert (pooled.means.tolist(), pooled.squares.tolist()) == ([2, 4], [0, 2])
    assert pooled.estimated.tolist() == [0, 1]
    assert Observations.of(points(1).repeat(4, 1), Y, aggregate=False).runs.tolist() == [1] * 4


def test_five_runs_have_their_own_standard_error_and_fewer_borrow():
    X = points(3)[torch.tensor([0] * 5 + [1] * 2 + [2])]
    Y = noisy(X, 0.3)
    Y[6] = Y[5]
    pooled = Observations.of(X, Y)
    assert pooled.settled[0].sqrt().item() == pytest.approx(sem(Y[:5, 0]))
    assert pooled.settled[1:].isnan().all()
    assert (pooled.estimated[1:] > 0.2 * Y[:5].var() / pooled.runs[1:]).all()


@pytest.mark.parametrize(("rise", "least", "most"), [(1.0, 0.7, 1.4), (10.0, 3.0, 10.0)])
def test_noise_is_found_to_vary_where_it_does(rise, least, most):
    X = torch.cat([points(40).repeat(3, 1), torch.tensor([[0.05, 0.5], [0.95, 0.5]]).double()])
    quiet, loud = Observations.of(X, noisy(X, 0.1 * rise ** X[:, :1])).estimated[-2:].sqrt()
    assert least < loud / quiet < most


def test_the_noise_prior_follows_the_replicates():
    X = points(2).repeat(200, 1)
    prior = Observations.of(X, noisy(X, 0.05)).unknown_noise().prior
    assert prior.deviation == pytest.approx((2 * 398) ** -0.5, rel=0.01)
    assert prior.mean == pytest.approx(math.log(0.05), abs=3 * prior.deviation)
    assert Observations.of(X, truth(X)).unknown_noise().prior.mean == prior.low


def test_particles_agree_with_importance_sampling_from_the_prior():
    X = points(8)[:, :1]
    Y = torch.sin(6 * X) + 0.3 * points(8, seed=1)[:, :1]
    noise = Observations.of(X, Y).unknown_noise()
    gp = LocalGainGP(X, Y, noise=noise, members=torch.zeros(40_000, dtype=torch.long))
    view = FlatView(gp)
    deviations = [noise.prior.deviation, 1.0, 1.0]
    values = np.random.default_rng(0).normal(view.read(), deviations).clip(*view.bounds.T)
    view.write(values)
    weights = gp.log_marginal_likelihood().softmax(dim=0).detach().numpy()
    mean = weights @ values
    spread = np.sqrt(weights @ (values - mean) ** 2)
    particles = FlatView(fit_map(LocalGainGP(X, Y, noise=noise)).particles(2000)).read()
    assert (np.abs(particles.mean(axis=0) - mean) < 0.3 * spread).all()
    assert particles.std(axis=0) == pytest.approx(spread, rel=0.3)


def test_particles_follow_the_weights_and_their_draws_the_posterior():
    gp = fit_map(LocalGainGP(points(6), noisy(points(6), 0.1), prior=both))
    particles = gp.particles(200)
    weights = pd.Series(gp.weights(), gp.kinds).groupby(level=0).sum().to_dict()
    assert {k: particles.kinds.count(k) / 200 for k in weights} == pytest.approx(weights, abs=0.006)
    mean, covariance = (m.detach() for m in particles.moments(points(3, seed=1)))
    draws = joint_draws(particles, points(3, seed=1), 200, seed=0)
    assert_close(draws.mean(dim=0), mean.mean(dim=0))
    assert_close(draws.T.cov(), covariance.mean(dim=0) + mean.T.cov(), atol=0.01, rtol=0.05)
