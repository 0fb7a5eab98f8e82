"""Conditioning and fantasies, against BoTorch's own GP and against models of the joined data."""

import pytest
import torch
from botorch.models import SingleTaskGP
from botorch.models.transforms import Log, Normalize, Standardize
from botorch.sampling import SobolQMCNormalSampler
from scipy.stats import multivariate_normal
from torch.testing import assert_close

from ax_priorbo.acquisition import WMEI
from ax_priorbo.acquisition.pending import ExactBelief
from ax_priorbo.models import (
    Committee,
    ForestModel,
    KrigingGP,
    LocalGainGP,
    MismatchGP,
    StandardGP,
)
from ax_priorbo.models.changing import ChangingGP
from ax_priorbo.models.fitting.flat import FlatView
from tests.gps import MODELS, both, corrected, data, good, points, scrambled

ELSEWHERE = points(3, seed=1)


@torch.no_grad()
def moments(model, X=ELSEWHERE):
    normal = model.posterior(X).distribution
    return normal.mean, normal.covariance_matrix


def test_fantasies_and_noise_under_transforms_are_those_of_a_single_task_gp():
    X, Y = data(8)
    observed = 5 * X, 3 + 20 * Y, torch.full_like(Y, 2.0)
    ours = StandardGP(*observed, input_transform=Normalize(2), outcome_transform=Standardize(1))
    modules = {"mean_module": scrambled(ours).mean_module, "covar_module": ours.covar_module}
    theirs = SingleTaskGP(*observed, **modules, input_transform=Normalize(2))
    new, noise = 5 * points(4, seed=2).view(2, 2, 2), torch.full((2, 2, 1), 0.3).double()
    for options in ({}, {"observation_noise": noise}):
        samplers = [SobolQMCNormalSampler(torch.Size([3]), seed=0) for _ in range(2)]
        found, expected = (
            moments(model.fantasize(new, sampler, **options), 5 * ELSEWHERE)
            for model, sampler in zip((ours, theirs), samplers, strict=True)
        )
        assert_close(found, expected, atol=0, rtol=2e-3)  # ours adds 1e-6 to the noise


def test_a_nonlinear_outcome_transform_gives_botorchs_posterior():
    X, Y = data(8)
    gp = StandardGP(X, Y.exp(), outcome_transform=Log())
    mean, variance = StandardGP(X, Y).marginals(ELSEWHERE)
    assert_close(gp.posterior(ELSEWHERE).mean[:, 0], (mean + variance / 2).exp())
    with pytest.raises(TypeError, match="only linear ones"):
        gp.moments(ELSEWHERE)


@pytest.mark.parametrize("name", ["local-gain", "prior-mean", "pik", "kriging"])
def test_each_fantasy_of_a_batch_of_members_is_the_model_of_the_joined_data(name):
    (X, Y), new_X, new_Y = data(8), points(2, seed=2), points(3, seed=3).view(3, 1, 2, 1)
    build = (MODELS | {"kriging": lambda X, Y: KrigingGP(X, Y, batch_shape=(2,))})[name]
    gp = scrambled(build(X, Y))
    batch = gp.condition_on_observations(new_X, new_Y)
    joined = build(torch.cat([X, new_X]), torch.cat([Y, new_Y[2, 0]]))
    joined.load_state_dict(gp.state_dict())
    assert batch.batch_shape == (3, *gp.batch_shape)
    assert_close([moment[2] for moment in moments(batch)], moments(joined))


def test_a_conditioned_committee_weighs_its_members_by_bayes_rule():
    (X, Y), weights = data(8), torch.tensor([0.2, 0.5, 0.0, 0.3]).double()
    known = SingleTaskGP(X[:6], Y[:6], torch.full_like(Y[:6], 0.01))
    members = [SingleTaskGP(X[:6], Y[:6]), known, MODELS["pik"](X[:6], Y[:6])]
    committee = Committee(members, weights)
    with torch.no_grad():
        predictions = zip(*committee.member_moments(X[6:], observation_noise=True), strict=True)
        odds = [multivariate_normal(m.numpy(), c.numpy()).pdf(Y[6:, 0]) for m, c in predictions]
    expected = weights * torch.tensor(odds)
    alone = committee.condition_on_observations(X[6:], Y[6:])
    batch = committee.condition_on_observations(
        X[6:].expand(2, -1, -1), torch.stack([-Y[6:], Y[6:]])
    )
    levels = [member.likelihood.noise.mean(dim=-1).reshape(-1) for member in members]
    assert_close(committee.likelihood.noise[0], weights @ torch.cat(levels))
    assert_close(alone.weights, expected / expected.sum())
    assert_close([moment[1] for moment in moments(batch)], moments(alone))
    with pytest.raises(ValueError, match="got a batch of"):
        WMEI(batch, 0.0)


def test_members_that_predict_as_one_follow_a_change_of_hyperparameters():
    gp, batch = (LocalGainGP(*data(), prior=both, as_committee=one) for one in (True, False))
    moments(gp)
    assert_close(moments(scrambled(gp)), moments(scrambled(batch).committee()))
    assert_close(
        WMEI(gp, 1.0)(ELSEWHERE[:, None]), WMEI(batch.committee(), 1.0)(ELSEWHERE[:, None])
    )


def test_a_mismatch_model_of_the_results_is_the_corrected_simulation():
    X, Y = data(8)
    of_mismatch, of_results = (
        scrambled(MismatchGP(X, Y, prior=good, predicts_results=flag)).given(X[:6], Y[:6])
        for flag in (False, True)
    )
    assert_close(of_results.posterior(ELSEWHERE).mean, of_mismatch.corrected(ELSEWHERE))
    assert_close(of_results.corrected(ELSEWHERE), of_mismatch.corrected(ELSEWHERE))
    assert_close(of_results.log_posterior(), of_mismatch.log_posterior())


def test_an_exact_belief_is_conditioning_without_noise():
    gp, pending = scrambled(LocalGainGP(*data(8), prior=both)), points(2, seed=2)
    sure = gp.condition_on_observations(
        pending, gp.expected(pending)[..., None], 0 * pending[:, :1]
    )
    belief = ExactBelief(Committee([gp]), pending[[0, 1, 1]])
    assert_close(belief.member_moments(ELSEWHERE), moments(sure), atol=1e-4, rtol=0)
    assert_close(belief.marginals(ELSEWHERE), sure.marginals(ELSEWHERE), atol=1e-4, rtol=0)


COPYABLE = {
    "local-gain": lambda X, Y: LocalGainGP(X, Y, prior=both),
    "transformed": lambda X, Y: LocalGainGP(X, 9 * Y, outcome_transform=Standardize(1), prior=both),
    "drifting": lambda X, Y: ChangingGP(X, Y, prior=good, ages=torch.arange(len(X)).to(X)),
    "kriging": lambda X, Y: KrigingGP(X, Y, batch_shape=(3,)),
}
CHANGES = {
    "given": lambda gp, X, Y: gp.given(X[3:], Y[3:]),
    "given-to-each": lambda gp, X, Y: gp.given(X, Y * torch.arange(*gp.batch_shape)[:, None, None]),
    "conditioned": lambda gp, X, Y: gp.condition_on_observations(X[8:], Y[8:]),
    "on-rows": lambda gp, X, Y: gp.on_rows(torch.tensor([1, 4, 6])),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", COPYABLE)
def test_copies_have_the_present_data(name, change):
    (X, Y), members = data(), torch.tensor([2, 0])
    gp = CHANGES[change](scrambled(COPYABLE[name](X[:8], Y[:8])), X, Y)
    copies = gp.copies(members)
    FlatView(copies).write(FlatView(gp).read()[members.numpy()])
    assert_close(copies.log_posterior(), gp.log_posterior()[members])
    assert_close(copies.expected(ELSEWHERE), gp.expected(ELSEWHERE)[members])


def test_a_corrected_kernel_hides_each_result_from_its_fit_whatever_the_data():
    X, Y = data()
    gp, fresh = corrected(X[:8], Y[:8]), corrected(X, Y)
    fresh.load_state_dict(gp.state_dict())
    assert_close(gp.given(X, Y).log_posterior(), fresh.log_posterior())
    reordered = gp.on_rows(torch.arange(8).flip(0))
    assert_close(reordered.log_posterior(), gp.log_posterior())


@pytest.mark.parametrize("build", [StandardGP, ForestModel, lambda *d: Committee([StandardGP(*d)])])
def test_bad_observations_are_named(build):
    model, X = build(*data(4)), points(2, seed=2)
    with pytest.raises(ValueError, match="n x 1"):
        model.condition_on_observations(X, X[:, 0])
    with pytest.raises(ValueError, match="NaN"):
        model.condition_on_observations(X, torch.nan * X[:, :1])
    with pytest.raises(ValueError, match="do not broadcast"):
        model.condition_on_observations(X.expand(2, 2, 2), X[:, :1].expand(3, 2, 1))
