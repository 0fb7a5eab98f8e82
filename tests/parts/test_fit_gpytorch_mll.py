import pytest
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize, Standardize, Warp
from botorch.optim.fit import fit_gpytorch_mll_torch
from gpytorch.kernels import RBFKernel
from gpytorch.means import ZeroMean
from gpytorch.mlls import ExactMarginalLogLikelihood, LeaveOneOutPseudoLikelihood
from torch.testing import assert_close

from ax_priorbo.models import (
    Committee,
    DenseGP,
    ForestModel,
    LocalGainGP,
    MismatchGP,
    PriorInformedGP,
    StandardGP,
    WeightedMixtureGP,
    fit_map,
    score,
)
from tests.gps import both, data, good, points, scrambled


def fit(model, objective=ExactMarginalLogLikelihood, **options):
    assert not fit_gpytorch_mll(objective(model.likelihood, model), **options).training
    return model


def test_by_default_it_is_fit_map():
    ours, theirs = (f(LocalGainGP(*data(), prior=both)).state_dict() for f in (fit, fit_map))
    assert_close(ours, theirs, atol=0, rtol=0)


@pytest.mark.parametrize("objective", [ExactMarginalLogLikelihood, LeaveOneOutPseudoLikelihood])
def test_the_loss_is_that_of_a_single_task_gp(objective):
    X, Y = data()
    gp = StandardGP(X, Y, torch.full_like(Y, 0.05))
    scrambled(gp.covar_module)
    modules = {"mean_module": gp.mean_module, "covar_module": gp.covar_module}
    twin = SingleTaskGP(X, Y, gp.noise().detach()[:, None], **modules, outcome_transform=None)
    expected = objective(twin.likelihood, twin)(twin(X), Y[:, 0])
    unused = gp.log_noise_prior.log_prob(gp.log_noise).sum() / len(X)
    assert_close(gp.compute_custom_loss(objective(gp.likelihood, gp)), -expected - unused)


@pytest.mark.parametrize(
    "options",
    [
        {"objective": LeaveOneOutPseudoLikelihood},
        {"optimizer_kwargs": {"options": {"maxiter": 2}}},
        {"optimizer": fit_gpytorch_mll_torch, "optimizer_kwargs": {"step_limit": 5}},
    ],
)
def test_another_objective_or_optimiser_is_used(options):
    builds = [lambda gp: gp, lambda gp: fit(gp, **options), fit_map]
    start, reached, best = (build(StandardGP(*data())).log_posterior() for build in builds)
    assert start != reached
    assert reached < best - 1e-3


def test_a_warp_of_the_inputs_is_fitted_too():
    X = points(20)
    Y = torch.sin(9 * X[:, :1] ** 4)
    plain, warped = (fit(StandardGP(X, Y, input_transform=t)) for t in (None, Warp(2, [0])))
    assert warped.log_marginal_likelihood() > plain.log_marginal_likelihood() + 5
    with torch.no_grad():
        by_hand = StandardGP(warped.input_transform(X), Y)
        by_hand.load_state_dict(warped.state_dict(), strict=False)
        assert_close(warped.expected(X / 2), by_hand.expected(warped.input_transform(X / 2)))


@pytest.mark.parametrize("kind", [Committee, WeightedMixtureGP])
def test_a_composed_model_is_that_of_its_fitted_models(kind):
    def pair(X, Y):
        return [StandardGP(X, Y), PriorInformedGP(X, Y, prior=good, span=4.0)]

    models = [*map(fit_map, pair(*data()))]
    weights = torch.stack([score(model, "k-fold") for model in models]).softmax(dim=0)
    ours, X = fit(kind(pair(*data()), scoring="k-fold")), points(3, seed=1)
    assert_close(ours.moments(X), kind(models, weights).moments(X))


X, Y = data(6)
REFUSED = {
    "one attempt": lambda: fit(StandardGP(X, Y), max_attempts=2),
    "fitted when it is built": lambda: fit(ForestModel(X, Y, trees=2), LeaveOneOutPseudoLikelihood),
    "no closure": lambda: fit(Committee([StandardGP(X, Y)]), closure=print),
    "batch of fantasies": lambda: fit(StandardGP(X, Y).given(X, Y.expand(2, -1, -1))),
    "parameters of Warp": lambda: LocalGainGP(X, Y, input_transform=Warp(2, [0])),
    "category codes": lambda: StandardGP(X, Y, categorical=[0], input_transform=Normalize(2)),
    "predicts_results=True": lambda: MismatchGP(X, Y, prior=good, outcome_transform=Standardize(1)),
    "without transforms": lambda: PriorInformedGP(
        X, Y, prior=good, span=4.0, mismatch=MismatchGP(X, Y, prior=good, predicts_results=True)
    ),
    "Use SingleTaskGP": lambda: DenseGP(X, Y, mean_module=ZeroMean(), covar_module=RBFKernel()),
    "either weights or": lambda: Committee([StandardGP(X, Y)], torch.ones(1), scoring="k-fold"),
    "Only DenseGPs": lambda: Committee([ForestModel(X, Y, trees=2)], scoring="k-fold"),
    "constant mean": lambda: WeightedMixtureGP([LocalGainGP(X, Y)]),
    "different inputs": lambda: WeightedMixtureGP([StandardGP(X, Y), StandardGP(X / 2, Y)]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_done_is_refused(message):
    with pytest.raises((TypeError, ValueError), match=message):
        REFUSED[message]()
