import numpy as np
import pytest
import torch
from torch.testing import assert_close

from ax_priorbo.acquisition import WMEI
from ax_priorbo.models import Committee, LocalGainGP, StandardGP, fit_map
from tests.gps import both, data, points, useless


def test_posterior_has_the_moments_of_draws_from_the_mixture():
    X, gp = points(3, seed=1), LocalGainGP(*data(4), prior=both)
    counts, rng = np.array([100_000, 50_000, 30_000, 20_000, 40_000]), np.random.default_rng(0)
    members = gp.posterior(X).distribution
    parts = zip(members.mean.tolist(), members.covariance_matrix.tolist(), counts, strict=True)
    draws = np.concatenate([rng.multivariate_normal(*part) for part in parts])
    committee = Committee([gp], torch.tensor(counts).double())
    with torch.no_grad():
        joint, single = committee.posterior(X), committee.posterior(X.unsqueeze(1))
    np.testing.assert_allclose(joint.mean[:, 0], draws.mean(axis=0), atol=0.01)
    np.testing.assert_allclose(joint.distribution.covariance_matrix, np.cov(draws.T), atol=0.01)
    assert_close(single.variance[:, 0], joint.variance)


def test_weight_goes_to_the_simulation_that_explains_the_data():
    gp = fit_map(LocalGainGP(*data(), prior=both))
    assert (gp.weights() @ gp.reliance())[0] > 0.9
    assert gp.weights().min() >= 0.02 / 5 - 1e-12


def waves(X):
    return 1.4 * torch.cos(X @ X.new_tensor([[7, -2, 4], [1, 6, -8]]) + 1)


@pytest.mark.parametrize("mix", [[0.7, 0.3, 0.0], [0.5, -0.1, 0.4]])
def test_the_blend_finds_a_weighted_sum_of_simulations_from_few_results(mix):
    X, elsewhere, mix = points(8), points(50, seed=1), torch.tensor(mix).double()
    gp = fit_map(LocalGainGP(X, waves(X) @ mix[:, None], prior=waves))
    assert gp.kinds[gp.weights().argmax()] == "blend"
    assert_close(gp.reliance()[-1], mix.abs(), atol=0.02, rtol=0)
    assert_close(gp.expected(elsewhere)[-1], waves(elsewhere) @ mix, atol=0.06, rtol=0)


def test_coefficients_are_those_of_a_regression_of_the_posterior_mean():
    X, elsewhere = points(6), points(40, seed=1)
    gp = LocalGainGP(X, X[:, :1], prior=waves)
    kernel = gp.covar_module
    for log_deviation in (kernel.log_shift, kernel.log_residual, kernel.log_local_gain):
        log_deviation.data -= 20
    kernel.log_unit.data += 0.4
    design = torch.cat([waves(elsewhere), torch.ones(40, 1)], dim=-1)
    sizes = torch.linalg.lstsq(design, gp.expected(elsewhere)[-2:].T).solution[:3].abs()
    assert_close(gp.reliance()[-2:], (sizes / sizes.sum(dim=0)).T, atol=1e-4, rtol=0)
    assert_close(gp.reliance()[:4], torch.eye(4, 3).double())


def test_a_safety_limit_gets_no_blend():
    assert "blend" not in LocalGainGP(*data(), prior=both, cautious=True).kinds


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
