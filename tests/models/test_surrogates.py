import numpy as np
import pytest
import torch
from sklearn.gaussian_process.kernels import Matern
from torch.testing import assert_close

from ax_priorbo.models import ForestModel, KrigingGP, fit_map
from ax_priorbo.models.noise import Observations
from tests.gps import data, points, scrambled, truth


@pytest.mark.parametrize("nu", [1.5, 2.5])
def test_predictions_solve_the_ordinary_kriging_system(nu):
    (X, Y), x = data(), points(5, seed=1)
    model = scrambled(KrigingGP(X, Y, torch.full_like(Y, 0.01), nu=nu))
    lengths, scale = (p.detach().exp().numpy() for p in model.covar_module.parameters())
    kernel = float(scale) ** 2 * Matern(lengths[0], nu=nu)
    ones = np.ones((len(X), 1))
    system = np.block([[kernel(X.numpy()) + 0.010001 * np.eye(len(X)), ones], [ones.T, 0]])
    right = np.vstack([kernel(X.numpy(), x.numpy()), np.ones(5)])
    weights = np.linalg.solve(system, right)
    mean, covariance = (t.detach().numpy() for t in model.moments(x))
    assert mean == pytest.approx(weights[:-1].T @ Y.numpy()[:, 0])
    assert covariance == pytest.approx(kernel(x.numpy()) - weights.T @ right)
    assert model.marginals(x)[1].tolist() == pytest.approx(covariance.diagonal())


def test_kriging_interpolates_and_a_nugget_smooths():
    X = points(120)
    Y = truth(X) + 0.3 * torch.randn(120, 1, generator=torch.Generator().manual_seed(0))
    noise = Observations.of(X, Y).unknown_noise()
    exact = fit_map(KrigingGP(X, Y, torch.ones_like(Y), nugget=False))
    smooth = fit_map(KrigingGP(X, Y, noise=noise))
    assert_close(exact.expected(X), Y[:, 0], atol=0.01, rtol=0)
    assert smooth.log_noise.exp().item() == pytest.approx(0.3, rel=0.25)
    assert (smooth.expected(X) - truth(X)[:, 0]).std() < 0.18


def test_the_forests_moments_are_those_of_its_trees():
    model, X = ForestModel(*data(40)), points(6, seed=1)
    votes = torch.stack([torch.tensor(tree.predict(X)) for tree in model.forest.estimators_], 1)
    posterior = model.posterior(X)
    assert_close(posterior.mean[:, 0], torch.tensor(model.forest.predict(X)))
    assert_close(posterior.covariance_matrix, votes.cov(correction=0), atol=2e-6, rtol=0)
    assert (model.posterior(X, observation_noise=True).variance > posterior.variance).all()


def test_the_forest_takes_categories_without_an_order():
    X = torch.tensor([0.0, 2.0, 4.0]).double().repeat(10)[:, None]
    model = ForestModel(X, (X == 2).double(), categorical=[0])
    assert model.moments(X[:3])[0].tolist() == [0, 1, 0]
    assert model.forest.n_features_in_ == 3
