import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import differential_evolution
from scipy.spatial.distance import pdist, squareform
from sklearn.gaussian_process.kernels import Matern

from ax_priorbo.models import (
    KrigingGP,
    LocalGainGP,
    StandardGP,
    data_bounds,
    fit_bounded,
    fit_ml,
    sample_hyperparameters,
)
from ax_priorbo.models.fitting.flat import FlatView
from ax_priorbo.models.fitting.likelihood import fit_at_length
from ax_priorbo.models.fitting.slice_sampling import slice_sample
from tests.gps import both, data, points


def exact(X, Y):
    return KrigingGP(X, Y, torch.zeros_like(Y))


def concentrated(X, Y, lengths):
    """Return the textbook estimates of the process variance, and of the log likelihood."""
    R, y = Matern(lengths, nu=2.5)(X.numpy()), Y.numpy()[:, 0]
    weights = np.linalg.solve(R, np.ones(len(y)))
    residual = y - weights @ y / weights.sum()
    variance = residual @ np.linalg.solve(R, residual) / len(y)
    return variance, stats.multivariate_normal(cov=variance * R).logpdf(residual)


def test_maximum_likelihood_finds_the_peak_of_the_concentrated_likelihood():
    X, Y = data(20)
    peak = differential_evolution(
        lambda logs: -concentrated(X, Y, np.exp(logs))[1], [(-4, 1)] * 2, rng=0, popsize=8
    )
    model = fit_ml(exact(X, Y))
    assert model.log_marginal_likelihood().item() == pytest.approx(-peak.fun, abs=0.03)
    assert model.covar_module.log_lengthscale.flatten().tolist() == pytest.approx(peak.x, abs=0.05)


@pytest.mark.parametrize("length", [0.001, 0.1, 0.6])
def test_a_fixed_length_gets_the_closed_form_variance(length):
    kernel = fit_at_length(exact(*data()), length).covar_module
    assert kernel.log_lengthscale.exp().flatten().tolist() == pytest.approx([length] * 2)
    variance = (2 * kernel.log_scale).exp().item()
    assert variance == pytest.approx(concentrated(*data(), length)[0], rel=0.01)


def test_the_slice_sampler_draws_from_known_distributions():
    def log_density(x):
        return stats.gamma(3).logpdf(x[:, 0]) + stats.norm.logpdf(x[:, 1] - x[:, 0], scale=0.5)

    draws = slice_sample(log_density, np.ones((2000, 2)), steps=100)[-1]
    assert stats.kstest(draws[:, 0], stats.gamma(3).cdf).pvalue > 0.01
    assert stats.kstest(draws[:, 1] - draws[:, 0], stats.norm(scale=0.5).cdf).pvalue > 0.01


def test_sampled_hyperparameters_follow_the_likelihood_on_a_grid():
    X = torch.linspace(0, 1, 15).double()[:, None]
    model = fit_ml(exact(X, torch.sin(14 * X) + (3 * X).round()))
    view = FlatView(model, priors=False)
    axes = np.meshgrid([-4.0], *(np.linspace(*bounds, 120) for bounds in view.bounds[1:]))
    grid = np.stack(axes, axis=-1).reshape(-1, 3)
    heights = FlatView(model.copies(torch.zeros(len(grid))), priors=False).value(grid)
    weights = torch.tensor(heights).softmax(dim=0).numpy()
    mean = weights @ grid[:, 1:]
    samples = FlatView(sample_hyperparameters(model, 3000)).read()[:, 1:]
    assert samples.mean(axis=0) == pytest.approx(mean, abs=0.1)
    assert samples.std(axis=0) == pytest.approx(
        (weights @ (grid[:, 1:] - mean) ** 2) ** 0.5, rel=0.3
    )
    assert sample_hyperparameters(model).batch_shape == (100,)


def test_the_bounds_are_equations_3_to_11():
    X, Y = data(9)
    D, y = pdist(X), Y.numpy()
    shortest = (squareform(D) + np.diag([np.inf] * 9)).min(axis=1).max() / 4
    longest = np.linalg.norm(np.ptp(X.numpy(), axis=0)) / 2
    most = (1 + y.std() / np.ptp(y)) * D.max() / D.mean() * np.ptp(y) * 3
    bounds = data_bounds(X, Y, iterations=50)
    assert bounds.length == pytest.approx((shortest, (shortest + longest) / 2, longest))
    assert bounds.scale == pytest.approx((np.ptp(y) / 18, np.ptp(y) / 2, most))
    assert bounds.noise == pytest.approx((y.std() / 50, y.std(), y.std()))
    assert data_bounds(X.repeat(2, 1), Y.repeat(2, 1)).length == bounds.length


@pytest.mark.parametrize(
    "kind", [KrigingGP, StandardGP, lambda X, Y: LocalGainGP(X, Y, prior=both)]
)
@given(settings=st.integers(1, 4), repeats=st.integers(1, 3), constant=st.booleans())
def test_a_bounded_fit_survives_degenerate_data(kind, settings, repeats, constant):
    X = points(settings).repeat(repeats, 1)
    Y = points(len(X), seed=1)[:, :1] * (not constant)
    model, bounds = fit_bounded(kind(X, Y), evaluations=8), data_bounds(X, Y)
    assert all(0 < low <= start <= high < np.inf for low, start, high in bounds)
    for values, (low, _, high) in (
        (model.covar_module.log_lengthscale.exp(), bounds.length),
        ((2 * model.log_noise).exp(), bounds.noise),
    ):
        assert low - 1e-9 <= values.min() <= values.max() <= high + 1e-9
    assert model.posterior(points(3, seed=2)).variance.min() > 0


def test_restarts_use_up_the_budget_and_a_warm_start_needs_none():
    class Counting(StandardGP):
        calls = 0

        def log_marginal_likelihood(self):
            type(self).calls += 1
            return super().log_marginal_likelihood()

    cold = fit_bounded(Counting(*data(20)))
    assert Counting.calls == 100
    warm = fit_bounded(StandardGP(*data(20)), start=cold, evaluations=1)
    hasty = fit_bounded(StandardGP(*data(20)), evaluations=1)
    assert warm.log_marginal_likelihood() == cold.log_marginal_likelihood()
    assert hasty.log_marginal_likelihood() < cold.log_marginal_likelihood() - 1
    with pytest.raises(ValueError, match="Expected a start of shape"):
        fit_bounded(cold, start=np.zeros((1, 2)))
