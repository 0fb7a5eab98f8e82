import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ax_priorbo.models import LocalGainGP, fit_map
from ax_priorbo.models.changing import ChangingGP
from ax_priorbo.models.fitting.flat import FlatView
from tests.gps import both, data, points, truth

AGES = torch.arange(24, 0, -1, dtype=torch.double)


@given(st.integers(0, 1000), st.sampled_from([None, both]))
@torch.no_grad()
def test_the_covariance_is_valid_for_any_hyperparameters(seed, prior):
    gp = ChangingGP(*data(24), prior=prior, context=[1], ages=AGES)
    view, kernel = FlatView(gp), gp.covar_module
    view.write(view.read() + np.random.default_rng(seed).normal(size=view.read().shape))
    features = kernel.embed(gp.train_X)
    full = kernel.between(features, features)
    assert torch.linalg.eigvalsh(full).min() > -1e-8
    assert torch.linalg.eigvalsh(kernel.drift(features, AGES)).min() > -1e-8
    diagonal = kernel.between(features, features, diag=True)
    torch.testing.assert_close(diagonal, full.diagonal(dim1=-2, dim2=-1))
    at_once = kernel.with_variances(features, features[..., :5, :])
    torch.testing.assert_close(at_once, (full[..., :5], diagonal))


@torch.no_grad()
def test_the_steady_members_are_those_without_drift():
    X, Y = data(24)
    changing, steady = ChangingGP(X, Y, prior=both, ages=AGES), LocalGainGP(X, Y, prior=both)
    assert changing.kinds == 2 * steady.kinds
    for ours, theirs in zip(
        *(gp.marginals(points(5, 1)) for gp in (changing, steady)), strict=True
    ):
        torch.testing.assert_close(ours[~changing.drifts], theirs)


@torch.no_grad()
def test_a_level_that_walks_at_random_gives_the_kalman_filter():
    y = torch.from_numpy(np.random.default_rng(0).normal(size=24).cumsum())
    X, noise = torch.full((24, 1), 0.5).double(), torch.full((24, 1), 0.3).double()
    gp = ChangingGP(X, y[:, None], noise, ages=AGES, members=torch.tensor([1]))
    kernel = gp.covar_module
    kernel.persistence.fill_(-40.0)
    kernel.log_smooth_span.fill_(-20.0)
    kernel.log_new_shape.fill_(-40.0)
    kernel.with_age.log_sizes.fill_(np.log(2.0))
    kernel.log_residual.fill_(9.0)  # the filter starts from no knowledge
    mean, variance = 0.0, 1e12
    for value in y.tolist():
        gain = variance / (variance + 0.3)
        mean, variance = mean + gain * (value - mean), gain * 0.3 + 2.0**2 / 20
    assert [float(m) for m in gp.marginals(X[:1])] == pytest.approx([mean, variance], rel=1e-3)


@pytest.mark.parametrize(("speed", "drifts"), [(0.0, False), (0.01, True)])
def test_the_results_decide_whether_it_drifts(speed, drifts):
    X = points(24)
    gp = fit_map(ChangingGP(X, truth(X + speed * AGES[:, None]), prior=both, ages=AGES))
    assert (gp.weights()[gp.drifts].sum() > 0.5) == drifts
    with torch.no_grad():
        errors = gp.weights() @ gp.expected(points(50, 1)) - truth(points(50, 1))[:, 0]
    assert errors.abs().mean() < 0.2


@torch.no_grad()
def test_other_data_keep_their_ages():
    (X, Y), rows, new = data(24), torch.arange(0, 24, 2), points(3, 1)
    gp, fewer = ChangingGP(X, Y, ages=AGES), ChangingGP(X[rows], Y[rows], ages=AGES[rows])
    fewer.covar_module._centre = gp.covar_module._centre
    for other in (gp.on_rows(rows), gp.given(X[rows], Y[rows])):
        torch.testing.assert_close(other.marginals(new), fewer.marginals(new))
    now = gp.condition_on_observations(new, truth(new))
    torch.testing.assert_close(now.marginals(new)[0], truth(new).T.expand(2, -1), atol=0.05, rtol=0)
