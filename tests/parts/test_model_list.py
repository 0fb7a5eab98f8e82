"""`ModelListGP` conditions every public model as that model conditions itself."""

import pytest
import torch
from botorch.models import ModelListGP, SingleTaskGP
from botorch.models.transforms import Normalize, Standardize
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.transforms import standardize
from torch.testing import assert_close

from tests.gps import data, points
from tests.parts.test_contract import MODELS

NEW, ELSEWHERE = 5 * points(2, seed=2), 5 * points(3, seed=1)


def two(name, transformed):
    X, Y = data(8)
    if not transformed:
        return [MODELS[name](X, Y), MODELS[name](X, -Y)]
    return [
        MODELS[name](5 * X, Z, input_transform=Normalize(2), outcome_transform=Standardize(1))
        for Z in (3 + 20 * Y, -Y)
    ]


def assert_same(joint, separate):
    for moment in ("mean", "variance"):
        each = [getattr(model.posterior(ELSEWHERE), moment) for model in separate]
        assert_close(getattr(joint.posterior(ELSEWHERE), moment), torch.cat(each, dim=-1))


@pytest.mark.parametrize("transformed", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_a_list_conditions_and_fantasizes(name, transformed):
    models, sampler = two(name, transformed), SobolQMCNormalSampler(torch.Size([3]), seed=0)
    joint = ModelListGP(*models)
    for Y in (points(2, seed=3), points(6, seed=3).view(3, 2, 2)):
        own = [m.condition_on_observations(NEW, Y[..., [i]]) for i, m in enumerate(models)]
        assert_same(joint.condition_on_observations([NEW, NEW], Y), own)
    assert_same(joint.fantasize(NEW, sampler), [m.fantasize(NEW, sampler) for m in models])


def test_a_list_takes_noise_in_the_users_units():
    models, Y, noise = two("StandardGP", True), points(2, seed=3), points(2, seed=4)
    scaled = noise / torch.cat([m.outcome_transform.stdvs for m in models], dim=-1).square()
    own = [
        m.condition_on_observations(NEW, Y[:, [i]], scaled[:, [i]]) for i, m in enumerate(models)
    ]
    assert_same(ModelListGP(*models).condition_on_observations([NEW, NEW], Y, noise=noise), own)


def test_a_list_may_hold_botorchs_own_model_too():
    X, Y = data(8)
    theirs = SingleTaskGP(X, standardize(Y), outcome_transform=None)
    joint = ModelListGP(two("StandardGP", False)[0], theirs)
    before = joint.posterior(NEW).variance
    after = joint.condition_on_observations([NEW, NEW], points(2, seed=3)).posterior(NEW).variance
    assert (after < before).all()
