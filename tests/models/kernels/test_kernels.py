from functools import partial

import numpy as np
import pytest
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from hypothesis import given
from hypothesis import strategies as st
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from torch.testing import assert_close

from ax_priorbo.models import (
    KrigingGP,
    LocalGainGP,
    MismatchGP,
    PriorInformedGP,
    PriorInformedKernel,
    SquaredExponentialKernel,
    WeightedMixtureKernel,
    fit_map,
)
from tests.gps import MODELS, both, data, good, points, scrambled


def dense(kernel, a, b=None):
    return kernel(a, b).to_dense().detach()


def rbf(a, b, log_lengthscale):
    return torch.tensor(RBF(log_lengthscale.detach().exp().flatten().numpy())(a.numpy(), b.numpy()))


@pytest.mark.parametrize("kind", [*MODELS.values(), KrigingGP, partial(KrigingGP, nu=1.5)])
@given(seed=st.integers(0, 10_000), n=st.integers(1, 25))
def test_kernel_is_positive_semi_definite(kind, seed, n):
    kernel = scrambled(kind(*data()), seed).covar_module
    X = points(n, seed).repeat(2, 1)
    K = dense(kernel, X)
    assert_close(K, K.mT)
    assert torch.linalg.eigvalsh(K).min() > -1e-9
    assert_close(kernel(X, diag=True).detach(), K.diagonal(dim1=-2, dim2=-1))


@pytest.mark.parametrize("rough", [False, True])
@given(seed=st.integers(0, 10_000))
def test_covariances_and_variances_at_once_are_those_of_the_whole_matrix(rough, seed):
    kernel = scrambled(LocalGainGP(*data(), prior=both, rough=rough), seed).covar_module
    K, features = dense(kernel, X := points(7, seed)), kernel.embed(X)
    at_once = kernel.with_variances(features, features[..., :3, :])
    assert_close(at_once, (K[..., :3], K.diagonal(dim1=-2, dim2=-1)))


@given(seed=st.integers(0, 10_000))
def test_categories_count_only_as_equal_or_unequal(seed):
    kernel = scrambled(SquaredExponentialKernel(2, categorical=[1]), seed)
    X = points(12, seed)
    X[:, 1] = (4 * X[:, 1]).floor()
    # One-hot rows differ by a squared distance of 2, which should count as 1/6.
    one_hot = torch.cat([X[:, :1], torch.eye(4)[X[:, 1].long()].double() / 12**0.5], dim=1)
    lengthscales = kernel.log_lengthscale[0, [0, 1, 1, 1, 1]]
    expected = (2 * kernel.log_scale.detach()).exp() * rbf(one_hot, one_hot, lengthscales)
    assert_close(dense(kernel, X), expected)
    assert_close(kernel(X, X.flip(0), diag=True).detach(), expected.flip(1).diagonal())


def test_local_gain_moments_match_draws_from_its_generative_model():
    X, draws = points(4, seed=1), 400_000
    gp = scrambled(LocalGainGP(*data(), prior=both))
    kernel, rng = gp.covar_module, np.random.default_rng(0)
    arguments = torch.cat([X, good(X)], dim=-1)
    lengths = torch.cat([kernel.log_lengthscale[0], kernel.log_level_length[0]], dim=-1)
    R = rbf(arguments, arguments, lengths).numpy()
    g, r = (
        log.exp()[0].item() * rng.multivariate_normal(np.zeros(4), R, draws)
        for log in (kernel.log_local_gain, kernel.log_residual)
    )
    b = rng.normal(kernel.gain[0].item(), 0.3, (draws, 1))
    shift = rng.normal(0, kernel.log_shift.exp()[0].item(), (draws, 2))
    middle = 0.97 * X + 0.015  # of the differences
    slopes = torch.autograd.functional.jacobian(lambda x: good(x).sum(), middle).numpy()
    f, centre = good(X).numpy().T, good(data()[0]).mean().item()
    z = kernel.log_unit.exp()[0].item() * (b * (f - centre) + shift @ slopes.T + g * f + r)
    np.testing.assert_allclose(gp.mean_module(X)[0].detach(), z.mean(axis=0), atol=0.015)
    np.testing.assert_allclose(dense(kernel, X)[0] - 100, np.cov(z.T), rtol=0.01, atol=0.02)


@pytest.mark.parametrize(
    ("kind", "disagreement", "slack"), [("consensus", 0.15, 1), ("blend", 1, 0.15)]
)
def test_joint_members_add_the_simulations_sample_covariance(kind, disagreement, slack):
    X, gp = points(5, seed=1), LocalGainGP(*data(), prior=both)
    of_mean = LocalGainGP(*data(), prior=lambda X: both(X).mean(dim=-1, keepdim=True)).covar_module
    for log_deviation in (of_mean.log_shift, of_mean.log_residual, of_mean.log_local_gain):
        log_deviation.data += np.log(slack)
    added = dense(gp.covar_module, X)[gp.kinds.index(kind)] - dense(of_mean, X)[0]
    assert_close(added, disagreement * torch.tensor(np.cov(both(X))))


def test_the_simulations_are_only_asked_about_the_cube_and_whole_categories():
    def fussy(X):
        assert ((X[..., 0] >= 0) & (X[..., 0] <= 1) & (X[..., 1] % 1 == 0)).all()
        return X[..., :1] ** 2

    X = torch.tensor([[0.0, 0.0], [1.0, 3.0]]).double()
    gp = LocalGainGP(X, X[:, :1], prior=fussy, categorical=[1])
    assert gp.covar_module.embed(X)[0, :, 3].tolist() == pytest.approx([0.03, 1.97])


def test_a_shifted_peak_is_found_from_its_flanks():
    def peak(X, at):
        return 6 * (-(X - at).square().sum(dim=-1, keepdim=True) / 0.08).exp() - 1.5

    X = 0.5 + 0.1 * torch.tensor([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]]).double()
    Y, truth = peak(X, X.new_tensor([0.55, 0.46])), [0.55, 0.46]
    gp = fit_map(LocalGainGP(X, (Y - Y.mean()) / Y.std(), prior=lambda X: peak(X, 0.5)))
    grid = torch.cartesian_prod(*[torch.linspace(0, 1, 101).double()] * 2)
    assert grid[gp.expected(grid)[0].argmax()].tolist() == pytest.approx(truth, abs=0.015)


def test_prior_informed_kernel_is_equation_3_14():
    kernel, a, b = scrambled(PriorInformedKernel(good, 4.0)), points(5), points(3, seed=1)
    expected = rbf(good(a), good(b), kernel.log_lengthscale + np.log(4))
    assert_close(dense(kernel, a, b), (2 * kernel.log_scale.detach()).exp() * expected)


def test_mismatch_corrected_kernel_is_equation_3_19():
    (X, Y), a = data(), points(6, seed=1)
    mismatch = scrambled(MismatchGP(X, Y, prior=good))
    kernel = scrambled(PriorInformedKernel(good, 4.0, mismatch))
    of_mismatch, constant = mismatch.covar_module, mismatch.mean_module.constant.item()
    reference = GaussianProcessRegressor(
        ConstantKernel((2 * of_mismatch.log_scale).exp().item())
        * RBF(of_mismatch.log_lengthscale.detach().exp()[0].numpy()),
        alpha=mismatch.noise()[0].item(),
        optimizer=None,
    ).fit(X.numpy(), ((good(X) - Y).flatten() - constant).numpy())
    g = torch.tensor(np.column_stack([good(a), reference.predict(a) + constant]))
    expected = rbf(g, g, kernel.log_lengthscale + np.log(4))
    assert_close(dense(kernel, a), (2 * kernel.log_scale.detach()).exp() * expected)
    assert_close(mismatch.corrected(a).detach()[:, 0], g[:, 0] - g[:, 1])


def test_mixture_kernel_is_equation_3_33():
    parts = [scrambled(SquaredExponentialKernel(2)), scrambled(PriorInformedKernel(good, 4.0))]
    mixture, X = WeightedMixtureKernel(parts, torch.tensor([1.0, 3.0]).double()), points(6)
    assert_close(dense(mixture, X), 0.25 * dense(parts[0], X) + 0.75 * dense(parts[1], X))


@pytest.mark.parametrize("name", MODELS)
def test_gradients_reach_x(name):
    kernel = MODELS[name](*data()).covar_module
    X = points(2, seed=1).requires_grad_()
    assert torch.autograd.gradcheck(lambda X: kernel(X, points(3)).to_dense(), X)


def test_lengthscale_stops_at_the_span_with_either_fitting_routine():
    X = points(30)
    Y = good(X)  # a straight line in the feature, which asks for an endless length-scale
    ours = fit_map(PriorInformedGP(X, Y, prior=good, span=4.0))
    botorchs = SingleTaskGP(X, Y, covar_module=PriorInformedKernel(good, 4.0))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(botorchs.likelihood, botorchs))
    for model in (ours, botorchs):
        assert model.covar_module.log_lengthscale.exp().item() == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: PriorInformedKernel(good, 0.0), "span is the highest"),
        (lambda: PriorInformedKernel(both, 4.0)(points(3)).to_dense(), "one column for each"),
        (
            lambda: PriorInformedKernel(both, torch.ones(2), MismatchGP(*data(), prior=good)),
            "batch",
        ),
        (lambda: WeightedMixtureKernel([SquaredExponentialKernel(2)], -torch.ones(1)), "negative"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
