import pytest
import torch
from botorch.models import SingleTaskGP
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from torch.nn.utils import parameters_to_vector, vector_to_parameters
from torch.testing import assert_close

from ax_priorbo.models import (
    LocalGainGP,
    MismatchGP,
    PriorInformedGP,
    PriorMeanGP,
    StandardGP,
    fit_map,
)
from ax_priorbo.models.gaussian import gaussian_log_density
from tests.gps import MODELS, both, data, good, points, scrambled, truth


@pytest.mark.filterwarnings("ignore::botorch.exceptions.InputDataWarning")
@pytest.mark.parametrize("name", MODELS)
def test_posterior_is_that_of_a_single_task_gp(name):
    (X, Y), test = data(), points(4, seed=1)
    gp = scrambled(MODELS[name](X, Y))
    reference = SingleTaskGP(
        X.expand(*gp.batch_shape, -1, -1),
        Y.expand(*gp.batch_shape, -1, -1),
        gp.noise().detach().unsqueeze(-1),
        mean_module=gp.mean_module,
        covar_module=gp.covar_module,
        outcome_transform=None,
    )
    for noisy in (True, False):
        ours, theirs = (m.posterior(test, observation_noise=noisy) for m in (gp, reference))
        assert_close(ours.mean, theirs.mean)
        assert_close(ours.distribution.covariance_matrix, theirs.distribution.covariance_matrix)
    assert_close(gp.marginals(test), (theirs.mean[..., 0], theirs.variance[..., 0]))
    assert_close(gp.expected(test), theirs.mean[..., 0])


def test_marginal_likelihood_is_the_normal_density():
    X, Y = data()
    gp = scrambled(LocalGainGP(X, Y, prior=both))
    moments = zip(*(t.detach() for t in gp.observation_prior()), strict=True)
    expected = [multivariate_normal(mean, cov).logpdf(Y[:, 0]) for mean, cov in moments]
    assert gp.log_marginal_likelihood().tolist() == pytest.approx(expected)


def test_fit_reaches_the_optimum_that_a_derivative_free_search_finds():
    gp = StandardGP(*data(15))

    def loss(values):
        vector_to_parameters(torch.tensor(values), gp.parameters())
        return -gp.log_posterior().item()

    start = parameters_to_vector(gp.parameters()).detach().numpy()
    reference = minimize(loss, start, method="Nelder-Mead").fun
    assert -fit_map(StandardGP(*data(15))).log_posterior().item() < reference + 0.02


def test_members_are_fitted_independently():
    together = fit_map(LocalGainGP(*data(), prior=both)).expected(points(5, seed=1))
    alone = fit_map(LocalGainGP(*data(), prior=good)).expected(points(5, seed=1))
    assert_close(together[[0, 2]], alone, atol=1e-4, rtol=0)


def test_predictions_follow_a_change_of_hyperparameters():
    gp, test = StandardGP(*data()), points(3, seed=1)
    gp.expected(test)
    assert_close(scrambled(gp).expected(test), scrambled(StandardGP(*data())).expected(test))


def test_conditioning_equals_having_had_the_data_and_leaves_the_original():
    (X, Y), test = data(), points(3, seed=1)
    few = scrambled(LocalGainGP(X[:8], Y[:8], prior=both))
    before = few.marginals(test)
    whole = scrambled(LocalGainGP(X, Y, prior=both))
    whole.covar_module.centres = few.covar_module.centres  # they stay, as hyperparameters do
    expected = whole.marginals(test)
    assert_close(few.condition_on_observations(X[8:], Y[8:]).marginals(test), expected)
    assert_close(few.given(X, Y).marginals(test), expected)
    assert_close(few.marginals(test), before)


def test_only_unknown_noise_is_fitted():
    X, Y = data(2)
    gp = StandardGP(X, Y, torch.tensor([[0.25], [torch.nan]]).double())
    assert gp.noise().tolist() == pytest.approx([0.25, (2 * gp.log_noise).exp().item()], abs=2e-6)


def test_left_out_means_equal_refits():
    X, Y = data(6)
    gp = scrambled(MismatchGP(X, Y, prior=good))
    others = [torch.arange(6) != i for i in range(6)]
    refits = [gp.given(X[rest], Y[rest]).expected(X[~rest]) for rest in others]
    assert_close(gp.left_out_means(), torch.cat(refits))


@pytest.mark.parametrize("model", [LocalGainGP, PriorMeanGP, MismatchGP])
def test_fitting_leaves_a_users_network_alone(model):
    network = torch.nn.Linear(2, 1).double()
    before = parameters_to_vector(network.parameters()).clone()
    fit_map(model(*data(), prior=network))
    assert torch.equal(parameters_to_vector(network.parameters()), before)


def test_fitting_a_corrected_kernel_leaves_the_mismatch_model_alone():
    mismatch = fit_map(MismatchGP(*data(), prior=good))
    before = parameters_to_vector(mismatch.parameters()).clone()
    fit_map(PriorInformedGP(*data(), prior=good, span=4.0, mismatch=mismatch))
    assert torch.equal(parameters_to_vector(mismatch.parameters()), before)


def test_prior_mean_keeps_its_variance_when_the_simulation_fits_perfectly():
    X = 0.3 * points(20)
    gp = fit_map(PriorMeanGP(X, truth(X), prior=truth))
    assert gp.mean_module.beta.item() == pytest.approx(1, abs=0.01)
    assert gp.marginals(torch.ones(1, 2).double())[1].sqrt() > 0.02


@pytest.mark.parametrize(
    ("Y", "message"), [(torch.zeros(3), "n x 1"), (torch.full((3, 1), torch.nan), "NaN")]
)
def test_bad_training_data_are_named(Y, message):
    with pytest.raises(ValueError, match=message):
        LocalGainGP(points(3), Y.double())


def test_members_that_share_a_kernel_are_not_fitted():
    with pytest.raises(ValueError, match="share a hyperparameter"):
        fit_map(MODELS["wmk-m"](*data()))


@pytest.mark.parametrize(
    ("of_residual", "of_covariance"), [((), ()), ((3,), ()), ((), (3,)), ((3,), (3,))]
)
def test_the_log_density_and_its_gradient_are_torchs(of_residual, of_covariance):
    generator = torch.Generator().manual_seed(0)
    inputs = [
        torch.randn(shape, generator=generator, dtype=torch.double, requires_grad=True)
        for shape in ((*of_residual, 4), (*of_covariance, 4, 6))
    ]
    residual, factor = inputs
    ours = gaussian_log_density(residual, factor @ factor.mT)
    normal = torch.distributions.MultivariateNormal(torch.zeros(4).double(), factor @ factor.mT)
    theirs = normal.log_prob(residual)
    torch.testing.assert_close(ours, theirs)
    gradients = [torch.autograd.grad(value.square().sum(), inputs) for value in (ours, theirs)]
    torch.testing.assert_close(*gradients)
