"""The short cuts for hundreds of points, against the ways that serve small studies."""

import pytest
import torch
from torch.testing import assert_close

from ax_priorbo.models import LocalGainGP, fit_map
from ax_priorbo.models.fitting.flat import FlatView
from ax_priorbo.models.fitting.large import fit_contenders, particle_count
from ax_priorbo.models.kernels import local_gain
from ax_priorbo.models.kernels.base import LARGE

SIZE = LARGE + 60


def plant(X):
    return 3 * (-8 * (X - 0.4).square().sum(-1, keepdim=True)).exp() + (7 * X[..., :1]).sin() / 3


def tables(X):
    return torch.cat([plant(X - 0.05) + X[..., 1:2] ** 2, (9 * X[..., 2:]).cos()], dim=-1)


def study(n=SIZE, noise=0.1, clustered=False, seed=0):
    generator = torch.Generator().manual_seed(seed)
    X = torch.rand(n, 3, generator=generator, dtype=torch.double)
    if clustered:
        X[n // 3 :] = 0.4 + (X[n // 3 :] - 0.5) / 5
    return X, plant(X) + noise * torch.randn(n, 1, generator=generator, dtype=torch.double)


@torch.no_grad()
def density_and_coverage(gp, X):
    mean, variance = gp.committee().member_moments(X[:, None])
    members = torch.distributions.Normal(mean[..., 0], variance[..., 0, 0].sqrt())
    density = (members.log_prob(plant(X)) + gp.weights().log()).logsumexp(dim=-1).mean()
    covered = (members.cdf(plant(X)) @ gp.weights() - 0.5).abs() < 0.475
    return density.item(), covered.double().mean().item()


@pytest.mark.slow
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_the_quick_fit_predicts_and_weighs_as_the_full_one(noise, clustered):
    X, Y = study(noise=noise, clustered=clustered)
    full, quick = (
        f(LocalGainGP(X, Y, prior=tables, rough=noise > 0)) for f in (fit_map, fit_contenders)
    )
    assert quick.log_posterior().max() > full.log_posterior().max() - 1
    assert_close(quick.weights(), full.weights(), atol=0.1, rtol=0)
    fresh, _ = study(400, clustered=clustered, seed=1)
    density, coverage = density_and_coverage(full, fresh)
    assert density_and_coverage(quick, fresh) == (
        pytest.approx(density, abs=0.1),
        pytest.approx(coverage, abs=0.03),
    )


def test_a_coarse_fit_weighs_the_members_as_the_full_one_does():
    full = fit_map(LocalGainGP(*study(30), prior=tables))
    coarse = fit_contenders(LocalGainGP(*study(30), prior=tables), coarse=True)
    assert coarse.weights().tolist() == pytest.approx(full.weights().tolist(), abs=0.02)


def test_a_small_study_gets_the_full_fit_and_all_particles():
    full, quick = (f(LocalGainGP(*study(30), prior=tables)) for f in (fit_map, fit_contenders))
    assert (FlatView(quick).read() == FlatView(full).read()).all()
    assert particle_count(quick) == 32


@pytest.mark.parametrize("prior", [None, tables])
def test_equal_results_can_be_fitted(prior):
    X, Y = study()
    gp = fit_contenders(LocalGainGP(X, 0 * Y, 0 * Y, prior=prior))
    assert gp.expected(X[:5] / 2).abs().max() < 1e-3


@pytest.mark.parametrize(
    "options",
    [{}, {"rough": True, "doubt": lambda X: X[..., :2]}, {"categorical": [1], "rough": True}],
)
def test_the_kernel_in_few_passes_has_the_same_values_and_gradients(options, monkeypatch):
    gp = LocalGainGP(*study(), prior=tables, **options)
    view, fresh = FlatView(gp), study(4, seed=1)[0].view(2, 1, 2, 3).requires_grad_()
    values = view.read() + torch.linspace(-0.5, 0.8, view.read().size).view(5, -1).numpy()

    def results():
        losses = view.loss(values)
        mean, covariance = gp.committee().models[0].moments(fresh)
        return losses, mean, covariance, torch.autograd.grad(mean.sum() + covariance.sum(), fresh)

    quick = results()
    monkeypatch.setattr(local_gain, "LARGE", 10**6)
    assert_close(quick, results(), atol=1e-6, rtol=1e-6)


def test_the_posterior_at_observed_points_is_the_general_one():
    X, Y = study()
    X[7] = X[3]
    variances = torch.linspace(0, 0.1, SIZE).double()[:, None].where(Y > 0.5, torch.nan)
    gp = LocalGainGP(X, Y, variances, prior=tables, rough=True)
    for points in (X[[9, 3, 7, 9, 200]], torch.cat([X[:3], X[:1] / 2])):
        general = gp.moments(points), gp.marginals(points)  # a gradient rules the short cut out
        with torch.no_grad():
            assert_close((gp.moments(points), gp.marginals(points)), general, atol=1e-8, rtol=0)


def test_few_particles_lie_around_their_own_members_modes():
    gp = fit_contenders(LocalGainGP(*study(), prior=tables, rough=True))
    count = particle_count(gp)
    particles, members = gp.particles(count), gp.representatives(count)
    assert particles.kinds == [gp.kinds[member] for member in members]
    # A draw from a Gaussian in p dimensions is p / 2 below its mode on average.
    drop = (gp.log_posterior()[members] - particles.log_posterior()).mean().item()
    assert drop == pytest.approx(FlatView(gp).read().shape[1] / 2, rel=0.6)


def test_copies_of_chosen_members_are_those_members():
    gp = LocalGainGP(*study(8), prior=tables, members=torch.tensor([4, 2]))
    assert gp.copies(torch.tensor([1, 0, 0])).kinds == ["plain", "blend", "blend"]
