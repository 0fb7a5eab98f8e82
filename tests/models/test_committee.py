import numpy as np
import pytest
import torch
from torch.testing import assert_close

from ax_priorbo.acquisition import WMEI
from ax_priorbo.models import Committee, LocalGainGP, StandardGP, fit_map
from tests.gps import both, data, points, useless


def test_posterior_has_the_moments_of_draws_from_the_mixture():
    X, gp = points(3, seed=1), LocalGainGP(*data(4), prior=both)
    counts, rng = np.array([100_000, 50_000, 30_000, 20_000]), np.random.default_rng(0)
    members = gp.posterior(X).distribution
    parts = zip(members.mean.detach(), members.covariance_matrix.detach(), counts, strict=True)
    draws = np.concatenate([rng.multivariate_normal(*part) for part in parts])
    committee = Committee([gp], torch.tensor(counts).double())
    with torch.no_grad():
        joint, single = committee.posterior(X), committee.posterior(X.unsqueeze(1))
    np.testing.assert_allclose(joint.mean[:, 0], draws.mean(axis=0), atol=0.01)
    np.testing.assert_allclose(joint.distribution.covariance_matrix, np.cov(draws.T), atol=0.01)
    assert_close(single.variance[:, 0], joint.variance)


def test_weight_goes_to_the_simulation_that_explains_the_data():
    weights = fit_map(LocalGainGP(*data(), prior=both)).committee().weights
    assert weights[0] > 0.9
    assert weights.min() >= 0.02 / 4 - 1e-12


def test_a_useless_simulation_loses_to_the_plain_member():
    assert fit_map(LocalGainGP(*data(25), prior=useless)).committee().weights[1] > 0.9


@pytest.mark.parametrize("weights", [[1.0, 1.0], [-1.0], [0.0], [float("nan")]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="Expected 1 finite weights"):
        Committee([StandardGP(*data())], torch.tensor(weights))


def test_a_table_that_is_exact_at_one_peak_is_still_doubted_at_the_next():
    def peaks(X):
        return sum(h * (-((X - at) ** 2) / 0.005).exp() for h, at in [(5, 0.2), (4, 0.8)])

    X, other = torch.linspace(0.05, 0.35, 9).double()[:, None], torch.tensor([[0.8]]).double()
    gp = fit_map(LocalGainGP(X, peaks(X), prior=peaks))
    as_fitted = gp.marginals(other)
    mean, variance = gp.committee().marginals(other)
    assert mean[0].item() == pytest.approx(4, abs=0.4)
    assert variance[0].sqrt() > 2.5 * as_fitted[1][0].sqrt()
    assert_close(gp.marginals(other), as_fitted)


def test_after_one_result_a_tables_member_is_not_drawn_to_its_worst_point():
    def hill(X):
        return 1.5 - 18 * (X - 0.4) ** 2

    X, grid = torch.tensor([[0.4]]).double(), torch.linspace(0, 1, 101).double()[:, None]
    gp = fit_map(LocalGainGP(X, torch.zeros_like(X), prior=hill, members=torch.tensor([0])))
    gains = WMEI(gp.committee(), best_f=0.0)(grid[:, None])
    assert hill(grid[gains.argmax()]) > 0.5
