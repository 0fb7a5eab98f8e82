import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from scipy.integrate import quad
from scipy.stats import norm
from torch.testing import assert_close

from ax_priorbo.acquisition import AEI, EQI, WMEI
from ax_priorbo.models import LocalGainGP, StandardGP
from tests.gps import SQUARE, both, data, points

NOISE = 0.2


@pytest.fixture
def gp():
    X, Y = data(5)
    return StandardGP(X, Y, torch.full_like(Y, NOISE))


def beliefs(model, X, sign):
    mean, variance = (t.detach().numpy() for t in model.marginals(X))
    return sign * mean, np.sqrt(variance)


@pytest.mark.parametrize("sign", [1, -1])
def test_aei_equals_quadrature_of_equation_2_5(gp, sign):
    x, (means, deviations) = points(1, seed=1), beliefs(gp, gp.train_X, sign)
    threshold, ((mean,), (s,)) = means[(means - deviations).argmax()], beliefs(gp, x, sign)
    ei = quad(lambda f: (f - threshold) * norm.pdf(f, mean, s), threshold, 20)[0]
    expected = ei * (1 - np.sqrt(NOISE / (s**2 + NOISE)))
    value = AEI(gp, gp.train_X, maximize=sign > 0)(x).exp().item()
    assert value == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_eqi_is_the_mean_rise_of_the_quantile_after_conditioning(gp, sign):
    def quantiles(model, X):
        mean, deviation = beliefs(model, X, sign)
        return mean - norm.ppf(0.8) * deviation

    x, best = points(1, seed=1), quantiles(gp, gp.train_X).max()
    (mean,), (s,) = beliefs(gp, x, 1)

    def rise(y):
        after = gp.condition_on_observations(x, torch.tensor([[y]]).double())
        return max(quantiles(after, x)[0] - best, 0) * norm.pdf(y, mean, np.sqrt(s**2 + NOISE))

    value = EQI(gp, gp.train_X, NOISE, maximize=sign > 0, beta=0.8)(x).exp().item()
    assert value == pytest.approx(quad(rise, -8, 8, epsabs=1e-7)[0], rel=1e-3)


@pytest.mark.parametrize("criterion", [AEI, EQI])
def test_without_noise_it_is_expected_improvement(criterion):
    X, Y = data(5)
    gp, x = StandardGP(X, Y, torch.zeros_like(Y)), points(9, seed=1).unsqueeze(1)
    assert_close(criterion(gp, X, 0.0)(x).exp(), WMEI(gp, Y.max())(x).exp(), atol=1e-3, rtol=0)


@pytest.mark.parametrize("criterion", [AEI, EQI])
@pytest.mark.parametrize("model", [SingleTaskGP, lambda X, Y: LocalGainGP(X, Y, prior=both)])
def test_it_gives_a_batch_in_plain_botorch(criterion, model):
    torch.manual_seed(0)
    acquisition = criterion(model(*data()), data()[0])
    options = {"num_restarts": 3, "raw_samples": 64, "sequential": True}
    # With SciPy 1.18, BoTorch climbs the sum of all starts, which can spoil the best.
    apart = {"max_optimization_problem_aggregation_size": 1}
    batch, values = optimize_acqf(acquisition, SQUARE, q=2, options=apart, **options)
    assert values[0] >= acquisition(points(50, seed=2).unsqueeze(1)).max()
    assert (batch[0] - batch[1]).norm() > 1e-3


def test_bad_settings_are_explained(gp):
    with pytest.raises(ValueError, match="none negative"):
        AEI(gp, gp.train_X, -1.0)
    with pytest.raises(ValueError, match="beta must be"):
        EQI(gp, gp.train_X, beta=1.0)
