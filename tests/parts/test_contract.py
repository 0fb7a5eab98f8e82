"""What BoTorch and Ax expect of every public model, kernel and acquisition function."""

import pickle
from copy import deepcopy
from functools import cache, partial

import pytest
import torch
from ax.adapter.cross_validation import cross_validate
from botorch.acquisition import (
    AcquisitionFunction,
    LogExpectedImprovement,
    qKnowledgeGradient,
    qLogNoisyExpectedImprovement,
    qMultiStepLookahead,
    qNegIntegratedPosteriorVariance,
)
from botorch.acquisition.max_value_entropy_search import qLowerBoundMaxValueEntropy
from botorch.fit import fit_gpytorch_mll
from botorch.models.model import Model
from botorch.models.transforms import Normalize, Standardize
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.transforms import standardize
from gpytorch.kernels import Kernel
from gpytorch.mlls import ExactMarginalLogLikelihood
from linear_operator.operators import DenseLinearOperator
from torch.testing import assert_close

from ax_priorbo import acquisition, load, models, save
from ax_priorbo.models.standard import constant_mean
from tests.gps import SPANS, both, data, good, points, scrambled
from tests.modular import (
    adapter_of,
    model_of,
    modular_client,
    prior_of,
    surrogate,
    through_axs_json,
)
from tests.studies import bowl, suggest

OF_BOTH = {"prior": both, "batch_shape": (2,), "as_committee": True}


def dense(X, Y, **transforms):
    modules = {
        "mean_module": constant_mean(X.new_zeros(())),
        "covar_module": models.MaternKernel(2),
    }
    return models.DenseGP(X, Y, **modules, **transforms)


def informed(X, Y, as_committee=True, **transforms):
    inside = models.StandardGP(X, Y, **transforms)
    mismatch = models.MismatchGP(
        inside.train_X, inside.train_targets[:, None], prior=both, batch_shape=(2,)
    )
    options = {"prior": both, "span": SPANS, "mismatch": mismatch, "as_committee": as_committee}
    return models.PriorInformedGP(X, Y, **options, **transforms)


def pair(X, Y, **transforms):
    return [models.StandardGP(X, Y, **transforms), informed(X, Y, False, **transforms)]


MODELS = {
    "Committee": lambda *data, **t: models.Committee(pair(*data, **t), scoring="k-fold"),
    "DenseGP": dense,
    "ForestModel": partial(models.ForestModel, trees=8),
    "KrigingGP": models.KrigingGP,
    "LocalGainGP": partial(models.LocalGainGP, prior=both, as_committee=True),
    "MismatchGP": partial(models.MismatchGP, **OF_BOTH, predicts_results=True),
    "PriorInformedGP": informed,
    "PriorMeanGP": partial(models.PriorMeanGP, **OF_BOTH),
    "StandardGP": models.StandardGP,
    "WeightedMixtureGP": lambda *data, **t: models.WeightedMixtureGP(
        pair(*data, **t), scoring="k-fold", as_committee=True
    ),
}
# For Ax: how many simulations each gets, and its other options.
MODEL_OPTIONS = {
    "Committee": (2, {"mismatch": True}),
    "DenseGP": (0, {}),
    "ForestModel": (0, {"trees": 8}),
    "KrigingGP": (0, {"nu": 1.5}),
    "LocalGainGP": (2, {}),
    "MismatchGP": (2, {}),
    "PriorInformedGP": (2, {"mismatch": True}),
    "PriorMeanGP": (2, {}),
    "StandardGP": (0, {}),
    "WeightedMixtureGP": (2, {}),
}
KERNEL_OPTIONS = {
    "LocalGainKernel": (2, {"rough": True}),
    "MaternKernel": (0, {"nu": 1.5}),
    "PriorInformedKernel": (1, {}),
    "SquaredExponentialKernel": (0, {}),
    "WeightedMixtureKernel": (2, {}),
}
CRITERIA = {
    **{name: {"best_f": 1.0} for name in ("WMEI", "MLEI", "UtilityMean", "KGCP", "LogKGCP")},
    **{name: {"X_baseline": points(8)} for name in ("AEI", "EQI", "NoisyKGCP", "LogNoisyKGCP")},
    "PGEI": {"best_f": 1.0, "prior": good, "alpha": 0.3},
}
ELSEWHERE = points(3, seed=1)
each_model = pytest.mark.parametrize("name", MODELS)
each_criterion = pytest.mark.parametrize("name", CRITERIA)


def public(base):
    parts = {n: getattr(p, n) for p in (models, acquisition) for n in p.__all__}
    return {n for n, part in parts.items() if isinstance(part, type) and issubclass(part, base)}


def test_every_public_part_is_under_contract():
    assert public(Model) == MODELS.keys() == MODEL_OPTIONS.keys()
    assert public(Kernel) == KERNEL_OPTIONS.keys()
    assert public(AcquisitionFunction) == CRITERIA.keys()


@cache
def fitted(name):
    model = MODELS[name](*data(8))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


@torch.no_grad()
def moments(model, X=ELSEWHERE, **options):
    normal = model.posterior(X, **options).distribution
    return normal.mean, normal.covariance_matrix


@each_model
def test_a_fitted_model_survives_pickling_copying_and_its_state_dict(name):
    model, fresh = fitted(name), MODELS[name](*data(8))
    expected, unfitted = moments(model), moments(fresh)
    assert torch.allclose(unfitted[0], expected[0]) == (name == "ForestModel")
    fresh.load_state_dict(model.state_dict())
    for other in (fresh, pickle.loads(pickle.dumps(model)), deepcopy(model)):
        assert_close(moments(other), expected)


@each_model
def test_transforms_do_what_transforming_by_hand_does(name):
    (X, Y), box = data(8), torch.tensor([[-1.0, 10.0], [3.0, 50.0]], dtype=torch.double)

    def outside(X):
        return box[0] + X * (box[1] - box[0])

    transforms = {"input_transform": Normalize(2, bounds=box), "outcome_transform": Standardize(1)}
    results = 7 + 30 * standardize(Y)
    ours = MODELS[name](outside(X), results, **transforms)
    by_hand = MODELS[name](X, Standardize(1)(results)[0])
    new_X, new_Y = points(2, seed=2), torch.tensor([[0.2], [-0.4]], dtype=torch.double)
    noise = {} if name == "ForestModel" else {"noise": torch.full_like(new_Y, 0.1)}
    conditioned = (
        ours.condition_on_observations(outside(new_X), 7 + 30 * new_Y, **noise),
        by_hand.condition_on_observations(new_X, new_Y, **noise),
    )
    for transformed, plain in ((ours.train(), by_hand), conditioned):
        mean, covariance = moments(plain, observation_noise=True)
        found = moments(transformed, outside(ELSEWHERE), observation_noise=True)
        assert_close(found, (7 + 30 * mean, 900 * covariance), atol=1e-6, rtol=1e-6)


@each_model
def test_conditioning_on_a_batch_is_conditioning_on_each_element(name):
    model, X = fitted(name), points(4, seed=2).view(2, 2, 2)
    Y = torch.linspace(-1, 1, 12, dtype=torch.double).view(3, 2, 2, 1)
    batch = model.condition_on_observations(X, Y)
    assert batch.batch_shape == (3, 2)
    assert model.batch_shape == ()
    means, covariances = moments(batch, observation_noise=True)
    for fantasy, element in ((0, 1), (2, 0)):
        alone = model.condition_on_observations(X[element], Y[fantasy, element])
        found = means[fantasy, element], covariances[fantasy, element]
        assert_close(found, moments(alone, observation_noise=True))


@each_model
def test_the_variances_at_very_many_points_need_no_covariance_matrix(name):
    X = points(600, seed=1)
    with torch.no_grad():
        posterior, (mean, covariance) = fitted(name).posterior(X), moments(fitted(name), X[:3])
        lazy = posterior.distribution.lazy_covariance_matrix
        assert not isinstance(lazy, DenseLinearOperator)
        assert_close(posterior.mean[:3, 0], mean)
        assert_close(posterior.variance[:3, 0], covariance.diagonal())
        assert_close(lazy[:3, 1:3].to_dense(), covariance[:, 1:], atol=2e-6, rtol=0)


def few(count):
    return SobolQMCNormalSampler(torch.Size([count]), seed=0)


BOTORCH = {
    "analytic": (1, lambda model: LogExpectedImprovement(model, 1.0)),
    "monte-carlo": (2, lambda model: qLogNoisyExpectedImprovement(model, points(8), few(16))),
    "entropy": (1, lambda model: qLowerBoundMaxValueEntropy(model, points(20, seed=4))),
    "variance": (2, lambda model: qNegIntegratedPosteriorVariance(model, ELSEWHERE, few(1))),
    "knowledge": (3, lambda model: qKnowledgeGradient(model, 2, few(2))),
    "two-steps": (7, lambda model: qMultiStepLookahead(model, [1, 1], samplers=[few(2), few(2)])),
}


@each_model
@pytest.mark.parametrize("function", BOTORCH)
def test_botorchs_acquisition_functions_get_values_and_true_gradients(name, function):
    torch.manual_seed(0)
    q, build = BOTORCH[function]
    criterion, X = build(fitted(name)), points(2 * q, seed=3).view(2, q, 2).requires_grad_()
    values, step = criterion(X), 1e-6 * (points(2 * q, seed=5).view_as(X) - 0.5)
    (gradient,) = torch.autograd.grad(values.sum(), X)
    assert values.shape == (2,)
    with torch.no_grad():
        rise = (criterion(X + step) - criterion(X - step)) / 2
    assert_close(1e6 * (gradient * step).sum(dim=(1, 2)), 1e6 * rise, rtol=2e-3, atol=1e-4)


def with_prior(count, options):
    return {"prior": prior_of(count)} | options if count else options


def reloaded_goes_on(client, tmp_path):
    """Save after a trial. The model that results has learnt the plant, and suggests."""
    ((index, setting),) = client.get_next_trials(max_trials=1).items()
    client.complete_trial(index, {"cost": float(bowl(**setting))})
    save(client, tmp_path / "study.json")
    study = load(tmp_path / "study.json")
    assert suggest(study) != setting
    best, worst = study.predict([{"x": 0.5, "y": 12.0}, {"x": -1.8, "y": 2.0}])
    assert best["cost"][0] < worst["cost"][0] - 3
    return study


@each_model
def test_a_model_serves_in_axs_generator(name, tmp_path):
    config = {
        "botorch_model_class": getattr(models, name),
        "outcome_transform_classes": [Standardize],
    }
    options = with_prior(*MODEL_OPTIONS[name])
    client = modular_client(**surrogate(**config, model_options=options))
    client = reloaded_goes_on(client, tmp_path)
    assert type(model_of(client)) is getattr(models, name)
    assert len(cross_validate(adapter_of(client), folds=2)) == 9


@pytest.mark.parametrize("name", KERNEL_OPTIONS)
def test_a_kernel_serves_in_axs_generator(name, tmp_path):
    options = with_prior(*KERNEL_OPTIONS[name])
    config = {"covar_module_class": getattr(models, name), "covar_module_options": options}
    client = modular_client(**surrogate(**config))
    client = reloaded_goes_on(client, tmp_path)
    assert type(model_of(client).covar_module) is getattr(models, name)


@each_criterion
def test_a_criterion_survives_pickling_and_its_state_dict(name):
    build = partial(getattr(acquisition, name), **CRITERIA[name], X_pending=points(1, seed=2))
    criterion = build(scrambled(models.LocalGainGP(*data(8), prior=both)).committee())
    fresh, X = build(models.LocalGainGP(*data(8), prior=both).committee()), ELSEWHERE[:, None]
    assert not torch.allclose(fresh(X), criterion(X))
    fresh.load_state_dict(criterion.state_dict())
    for other in (fresh, pickle.loads(pickle.dumps(criterion))):
        assert_close(other(X), criterion(X))


@each_criterion
def test_a_criterion_gives_distinct_batches_in_axs_generator(name):
    options = with_prior(1, {"alpha": 0.3}) if name == "PGEI" else {}
    client = modular_client(
        deviation=3.0,
        botorch_acqf_class=getattr(acquisition, name),
        botorch_acqf_options=options,
        **surrogate(botorch_model_class=models.StandardGP),
    )
    if options:
        client = through_axs_json(client)
    trials = client.get_next_trials(max_trials=3).values()
    batch = torch.tensor([[setting["x"] / 4, setting["y"] / 20] for setting in trials])
    assert len(batch) == 3
    assert torch.pdist(batch).min() > 0.01
