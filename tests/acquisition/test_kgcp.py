import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import logsumexp
from scipy.stats import norm
from torch.testing import assert_close

from ax_priorbo.acquisition import KGCP, LogKGCP, LogNoisyKGCP, NoisyKGCP
from ax_priorbo.acquisition.noisy_kgcp import log_expected_rise
from ax_priorbo.models import KrigingGP, LocalGainGP, fit_ml, sample_hyperparameters
from tests.gps import SQUARE, both, data, points

X, Y = data(6)
PROBES = points(12, seed=1).unsqueeze(1)
CRITERIA = {
    "closed": lambda model: KGCP(model, Y.max()),
    "soft": lambda model: KGCP(model, Y.max(), sharpness=10),
    "log": lambda model: LogKGCP(model, Y.max()),
    "noisy": lambda model: NoisyKGCP(model, X, 0.1),
    "log-noisy": lambda model: LogNoisyKGCP(model, X, 0.1),
}


def kriging(noise=0.0):
    return KrigingGP(X, Y, torch.full_like(Y, noise))


def beliefs(model):
    mean, variance = (t.detach().numpy() for t in model.marginals(PROBES[:, 0]))
    return zip(mean, np.sqrt(variance), strict=True)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_closed_form_equals_quadrature_of_equation_6(sign):
    def integrated(mean, deviation):
        rise = quad(lambda y: max(y, 0.2) * norm.pdf(y, mean, deviation), -9, 9, points=[0.2, mean])
        return rise[0] - max(mean, 0.2)

    expected = [integrated(sign * mean, s) for mean, s in beliefs(kriging())]
    values = KGCP(kriging(), sign * 0.2, maximize=sign > 0)(PROBES)
    assert values.tolist() == pytest.approx(expected, abs=1e-7)


def test_the_soft_form_is_equation_13a_and_tends_to_the_hard_one():
    def soft(mean, s):
        z, k = (0.2 - mean) / s, 10 / s
        gain, loss = (s * (t * norm.cdf(t) + norm.pdf(t)) for t in (-z, z))
        return -logsumexp([-k * gain, -k * loss]) / k

    expected = [soft(*belief) for belief in beliefs(kriging())]
    assert KGCP(kriging(), 0.2, sharpness=10)(PROBES).tolist() == pytest.approx(expected, abs=1e-12)
    assert_close(KGCP(kriging(), 0.2, sharpness=1e9)(PROBES), KGCP(kriging(), 0.2)(PROBES))
    with pytest.raises(ValueError, match="sharpness must be"):
        KGCP(kriging(), 0.2, sharpness=0)


@pytest.mark.parametrize("sharpness", [None, 30])
def test_the_log_form_keeps_a_gradient_where_the_value_underflows(sharpness):
    x = PROBES.clone().requires_grad_()
    value = LogKGCP(kriging(), 500.0, sharpness=sharpness)(x)
    (gradient,) = torch.autograd.grad(value.sum(), x)
    assert value.max() < -1000
    assert value.isfinite().all()
    assert gradient.isfinite().all()
    assert gradient.norm(dim=-1).min() > 0


@given(seed=st.integers(0, 10_000), lines=st.integers(1, 12), coarse=st.booleans())
def test_the_expected_maximum_of_lines_equals_quadrature(seed, lines, coarse):
    a, b = np.random.default_rng(seed).normal(size=(2, lines)).round(0 if coarse else 9)
    z = np.linspace(-10, 10, 200_001)
    expected = np.trapezoid((a + b * z[:, None]).max(axis=1) * norm.pdf(z), z) - a.max()
    value = log_expected_rise(torch.tensor(a), torch.tensor(b)).exp().item()
    assert value == pytest.approx(expected, abs=1e-7)


@pytest.mark.filterwarnings("ignore:Data .outcome observations. is not standardized")
@pytest.mark.parametrize("sign", [1, -1])
def test_the_noisy_form_equals_monte_carlo_over_refitted_means(sign):
    noise, draws = torch.full_like(Y, 0.5), 400_000  # a small value comes from the far tails
    model = SingleTaskGP(X, Y, noise, outcome_transform=None)
    x, everything = PROBES[0], torch.cat([X, PROBES[0]])
    with torch.no_grad():
        before = sign * model.posterior(everything).mean
        run = model.posterior(x, observation_noise=noise[:1])
        normal = torch.tensor(norm.ppf((np.arange(draws) + 0.5) / draws)).view(-1, 1, 1)
        results = torch.cat([Y.expand(draws, -1, -1), run.mean + run.variance.sqrt() * normal], 1)
        K = model.covar_module(everything).to_dense()
        after = sign * K @ (K + 0.5 * torch.eye(len(K))).inverse() @ results
        expected = after.amax(dim=-2).mean() - before.max()
    value = NoisyKGCP(model, X, maximize=sign > 0)(x)
    assert value.item() == pytest.approx(expected.item(), rel=0.01)
    assert expected > 1e-4


def test_the_noisy_form_tends_to_the_closed_form():
    closed = KGCP(kriging(), Y.max())(PROBES)
    gaps = [(NoisyKGCP(kriging(v), X, v)(PROBES) - closed).abs().max() for v in (1e-1, 1e-3, 1e-6)]
    assert gaps[0] > 10 * gaps[1] > 100 * gaps[2]
    assert gaps[2] < 1e-5


@pytest.mark.parametrize("name", CRITERIA)
def test_the_gradient_equals_finite_differences(name):
    criterion = CRITERIA[name](kriging(0.1))
    assert torch.autograd.gradcheck(criterion, PROBES[:5].clone().requires_grad_())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["log", "log-noisy"])
@pytest.mark.parametrize(
    "model", [lambda: SingleTaskGP(X, Y), lambda: LocalGainGP(X, Y, prior=both), kriging]
)
def test_it_gives_a_batch_in_plain_botorch(name, model):
    torch.manual_seed(0)
    criterion = CRITERIA[name](model())
    options = {"num_restarts": 4, "raw_samples": 128, "retry_on_optimization_warning": False}
    batch, values = optimize_acqf(criterion, SQUARE, q=2, sequential=True, **options)
    assert values[0] >= criterion(PROBES).max()
    assert (batch[0] - batch[1]).norm() > 1e-3


def test_over_samples_it_is_the_mean_of_their_values():
    samples = sample_hyperparameters(fit_ml(kriging()), 5)
    means, variances = (t.detach().numpy() for t in samples.marginals(PROBES[:, 0]))
    z = -np.abs(means - 0.2) / np.sqrt(variances)
    expected = (np.sqrt(variances) * (z * norm.cdf(z) + norm.pdf(z))).mean(axis=0)
    assert KGCP(samples, 0.2)(PROBES).tolist() == pytest.approx(expected)
