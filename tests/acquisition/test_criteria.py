import numpy as np
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.stats import norm
from torch.testing import assert_close

from ax_priorbo.acquisition import MLEI, PGEI, WMEI, UtilityMean, estimate_guidance
from ax_priorbo.models import Committee, LocalGainGP, MismatchGP, StandardGP, fit_map
from ax_priorbo.models.fitting.scoring import random_splits, score
from tests.gps import MODELS, SQUARE, both, data, good, points, scrambled, truth

CRITERIA = {
    "wmei": WMEI,
    "mlei": MLEI,
    "utility-mean": UtilityMean,
    "pgei": lambda model, best_f, **options: PGEI(model, best_f, good, 0.3, **options),
}
WEIGHTS = np.array([0.1, 0.4, 0.0, 0.3, 0.2])


def integrated_ei(mean, deviation, best_f, sign):
    def integrand(gain):
        return gain * norm.pdf(best_f + sign * gain, mean, deviation)

    return quad(integrand, 0, 20, points=[abs(mean - best_f)])[0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("criterion", "combine"),
    [
        (WMEI, lambda ei: WEIGHTS @ ei),
        (MLEI, lambda ei: (WEIGHTS * ei).max()),
        (UtilityMean, lambda ei: ei[WEIGHTS > 0].mean()),
    ],
)
def test_criterion_equals_quadrature(criterion, combine, sign):
    gp, x = LocalGainGP(*data(3), prior=both), points(1, seed=1)
    means, variances = (t.detach()[:, 0].numpy() for t in gp.marginals(x))
    ei = np.array(
        [integrated_ei(m, v**0.5, 0.2, sign) for m, v in zip(means, variances, strict=True)]
    )
    acquisition = criterion(Committee([gp], torch.tensor(WEIGHTS)), 0.2, maximize=sign > 0)
    assert acquisition(x).exp().item() == pytest.approx(combine(ei), rel=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_pgei_equals_quadrature_of_equation_3_22(sign):
    gp, x = StandardGP(*data(3)), points(1, seed=1)
    mean, variance = (t.item() for t in gp.marginals(x))
    expected = integrated_ei(mean + 0.4 * good(x).item(), variance**0.5, 0.2, sign)
    value = PGEI(gp, 0.2, good, 0.4, maximize=sign > 0, fade=0.0)(x)
    assert value.exp().item() == pytest.approx(expected, rel=1e-6)


def test_pgei_guides_in_full_far_from_data_and_not_at_tested_points():
    X = 0.3 * points(6)
    Y = truth(X)
    gp = StandardGP(X, Y, torch.zeros_like(Y))
    faded, printed = (PGEI(gp, Y.max(), good, 1.0, fade=fade) for fade in (0.1, 0.0))
    assert printed(X[Y.argmax(), None]).exp() > 1
    assert faded(X.unsqueeze(1)).exp().max() < 1e-3
    assert_close(faded(SQUARE[1:]), printed(SQUARE[1:]))


def test_wmei_of_one_botorch_model_is_log_ei():
    gp, X = SingleTaskGP(*data()), points(6, seed=1).view(2, 3, 1, 2)
    assert_close(WMEI(gp, 1.0)(X), LogExpectedImprovement(gp, 1.0)(X))


@pytest.mark.parametrize("name", CRITERIA)
def test_gradient_survives_where_improvement_underflows(name):
    committee = Committee([LocalGainGP(*data(), prior=both)], torch.tensor(WEIGHTS))
    acquisition, X = CRITERIA[name](committee, 100.0), points(2, seed=1).view(2, 1, 2)
    assert (acquisition(X).exp() == 0).all()
    assert torch.autograd.gradcheck(acquisition, X.requires_grad_(), rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "model"),
    [*(("wmei", model) for model in MODELS), *((name, "pik-m") for name in list(CRITERIA)[1:])],
)
def test_optimize_acqf_finds_the_top_without_ax(name, model):
    X, Y = data(8)
    gp = MODELS[model](X, Y)
    acquisition = CRITERIA[name](gp if model == "wmk-m" else fit_map(gp), Y.max())
    torch.manual_seed(0)
    _, value = optimize_acqf(
        acquisition,
        SQUARE,
        q=1,
        num_restarts=4,
        raw_samples=256,
        retry_on_optimization_warning=False,
        # With SciPy 1.18, BoTorch climbs the sum of all starts, which can spoil the best.
        options={"max_optimization_problem_aggregation_size": 1},
    )
    assert value >= acquisition(points(500, seed=1).unsqueeze(1)).max() - 0.05


@pytest.mark.parametrize("name", CRITERIA)
@pytest.mark.parametrize(
    "build", [StandardGP, SingleTaskGP, lambda X, Y: SingleTaskGP(X, Y, torch.full_like(Y, 1e-4))]
)
def test_a_sequential_batch_has_distinct_points(name, build):
    X, Y = data(6)
    acquisition = CRITERIA[name](build(X, Y), Y.max())
    torch.manual_seed(0)
    batch, _ = optimize_acqf(
        acquisition, SQUARE, 3, num_restarts=2, raw_samples=64, sequential=True
    )
    assert torch.pdist(batch).min() > 0.02


@pytest.mark.parametrize("corrected", [False, True])
def test_alpha_and_its_score_equal_numerical_maximisation_on_refits(corrected):
    X, Y = data(15)
    gp = scrambled(StandardGP(X, Y))
    mismatch = scrambled(MismatchGP(X, Y, prior=both, batch_shape=(2,)))
    guidance = estimate_guidance(gp, mismatch if corrected else both)

    def log_density(rows, j):
        kept = [i for i in range(15) if i not in rows]
        with torch.no_grad():
            posterior = gp.given(X[kept], Y[kept]).posterior(X[rows], observation_noise=True)
            prior = mismatch.given(X[kept], Y[kept]).corrected if corrected else both
            f, deviation = prior(X[rows])[:, j, None], posterior.variance.sqrt()
        return lambda alpha: norm.logpdf(Y[rows], posterior.mean + alpha * f, deviation).mean()

    for j in range(2):
        densities = [log_density(rows, j) for rows in random_splits(15)]
        alpha = np.mean(
            [minimize_scalar(lambda a, d=d: -d(a), bounds=(-2, 2)).x for d in densities]
        )
        assert guidance.alpha[j].item() == pytest.approx(alpha, abs=1e-4)
        assert guidance.score[j].item() == pytest.approx(
            np.mean([d(alpha) for d in densities]), abs=1e-3
        )
    assert_close(guidance.unguided[0], score(gp))
    assert guidance.of_best().nonzero().tolist() == [[guidance.score.argmax().item()]]


@pytest.mark.parametrize("n", range(1, 6))
def test_alpha_stays_moderate_with_few_observations(n):
    alpha = estimate_guidance(fit_map(StandardGP(*data(n))), lambda X: 1e-9 * both(X)).alpha
    assert alpha.abs().max() <= (2 if n > 1 else 0)


def test_bad_arguments_are_named():
    gp = StandardGP(*data())
    with pytest.raises(ValueError, match="values of best_f"):
        WMEI(gp, torch.zeros(2))
    with pytest.raises(ValueError, match="With 1 alpha"):
        PGEI(gp, 0.0, both, 0.5)(points(1))
