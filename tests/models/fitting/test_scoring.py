from itertools import combinations
from typing import get_args

import pytest
import torch
from torch.distributions import Normal
from torch.testing import assert_close

from ax_priorbo.models import (
    MismatchGP,
    PriorInformedGP,
    PriorInformedKernel,
    StandardGP,
    WeightedMixtureGP,
    fit_map,
    score,
)
from ax_priorbo.models.fitting import scoring
from ax_priorbo.models.fitting.scoring import Scoring, hold_out, random_splits
from tests.gps import MODELS, data, good, points, scrambled, truth, useless

SCORINGS = get_args(Scoring)


def refitted_densities(gp, X, Y, held):
    """Predict the rows `held` from a model that never had them."""
    kept = [i for i in range(len(X)) if i not in held]
    posterior = gp.given(X[kept], Y[kept]).posterior(X[held], observation_noise=True)
    return Normal(posterior.mean, posterior.variance.sqrt()).log_prob(Y[held])[..., 0].detach()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", ["monte-carlo", "k-fold", "leave-one-out"])
def test_closed_form_equals_refitting(name, method):
    X, Y = data(10)
    gp = scrambled(MODELS[name](X, Y))
    splits = {
        "monte-carlo": random_splits(10),
        "k-fold": torch.randperm(10, generator=torch.Generator().manual_seed(0)).view(5, 2),
        "leave-one-out": torch.arange(10).view(10, 1),
    }[method]
    densities = [refitted_densities(gp, X, Y, rows.tolist()) for rows in splits]
    assert_close(score(gp, method), torch.cat(densities, dim=-1).mean(dim=-1))


@pytest.mark.parametrize("name", ["standard", "pik", "pik-m"])
def test_marginal_likelihood_is_the_product_of_one_step_predictions(name):
    X, Y = data(6)
    gp = scrambled(MODELS[name](X, Y))
    later = sum(refitted_densities(gp, X[: i + 1], Y[: i + 1], [i]) for i in range(1, 6))
    mean, covariance = gp.observation_prior()
    first = Normal(mean[..., 0], covariance[..., 0, 0].sqrt()).log_prob(Y[0, 0]).detach()
    assert_close(6 * score(gp, "marginal-likelihood"), first + later[..., 0])


def test_cumulative_score_over_all_splits_is_equation_2_58(monkeypatch):
    X, Y = data(6)
    gp = scrambled(StandardGP(X, Y))
    subsets = {p: [list(rows) for rows in combinations(range(6), p)] for p in (1, 2, 3)}
    leave_p_out = [
        torch.cat([refitted_densities(gp, X, Y, rows) for rows in subsets[p]]).mean()
        for p in subsets
    ]
    monkeypatch.setattr(scoring, "random_splits", lambda *_, **__: torch.tensor(subsets[3]))
    assert_close(3 * score(gp, "cumulative"), sum(leave_p_out))


def test_default_splits_are_ten_of_a_fifth():
    assert [len(rows.unique()) for rows in random_splits(20)] == [4] * 10


def held_out_prediction(gp, X, Y):
    (held,) = hold_out(gp.given(X, Y), [torch.tensor([0])])
    return Y[0] - held.residual


@pytest.mark.parametrize("name", ["pik-m", "wmk-m"])
def test_a_held_out_value_does_not_reach_its_own_prediction(name):
    X, Y = data()
    gp, changed = MODELS[name](X, Y), Y.clone()
    changed[0] += 1
    assert_close(held_out_prediction(gp, X, changed), held_out_prediction(gp, X, Y))


def corrected_less_standard(prior, method):
    X = points(20)
    Y = torch.randn(20, 1, generator=torch.Generator().manual_seed(0)).double()
    mismatch = fit_map(MismatchGP(X, Y, torch.zeros_like(Y), prior=prior))
    corrected = PriorInformedGP(X, Y, prior=prior, span=4.0, mismatch=mismatch)
    return score(corrected, method) - score(fit_map(StandardGP(X, Y)), method)


@pytest.mark.parametrize("method", SCORINGS)
def test_a_useless_simulation_wins_only_with_the_leak_of_section_4_5_5(method, monkeypatch):
    assert corrected_less_standard(useless, method) < 0
    monkeypatch.setattr(PriorInformedKernel, "given", lambda self, *_: self)
    assert corrected_less_standard(useless, method) > 0


@pytest.mark.parametrize("method", SCORINGS)
def test_a_good_simulation_wins_with_mismatch_correction(method):
    X, Y = data()
    mismatch = fit_map(MismatchGP(X, Y, prior=good))
    corrected = fit_map(PriorInformedGP(X, Y, prior=good, span=4.0, mismatch=mismatch))
    assert score(corrected, method) > score(fit_map(StandardGP(X, Y)), method)


@pytest.mark.parametrize("n", range(1, 6))
@pytest.mark.parametrize("name", ["standard", "pik-m"])
def test_few_observations_give_finite_scores_and_one_gives_no_preference(name, n):
    gp = fit_map(MODELS[name](*data(n)))
    scores = torch.stack([score(gp, method) for method in SCORINGS])
    assert scores.isfinite().all()
    assert (scores == 0).all() == (n == 1)


def test_unknown_scoring_is_named():
    with pytest.raises(ValueError, match=r"Unknown scoring 'bic'.*k-fold"):
        score(StandardGP(*data()), "bic")


def test_the_mixture_outscores_both_its_parts_where_each_explains_some():
    X = points(25)
    Y = truth(X) + 0.5 * X[:, :1]
    parts = [fit_map(StandardGP(X, Y)), fit_map(PriorInformedGP(X, Y, prior=truth, span=4.0))]
    mixture = WeightedMixtureGP(parts, torch.tensor([0.5, 0.5]).double())
    assert mixture.log_noise == min(part.log_noise for part in parts)
    assert score(mixture) > max(score(part) for part in parts)


@pytest.mark.parametrize("kind", MODELS)
def test_scoring_and_cross_validation_leave_the_model_as_it_was(kind):
    (X, Y), fresh = data(), points(4, seed=1)
    gp = MODELS[kind](X, Y)
    before = gp.marginals(fresh)
    score(gp)
    gp.given(X[:5], Y[:5])
    assert_close(gp.marginals(fresh), before)
