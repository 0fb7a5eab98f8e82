"""Data on the unit square, and every kind of GP on them."""

import torch

from ax_priorbo.models import (
    LocalGainGP,
    MismatchGP,
    PriorInformedGP,
    PriorMeanGP,
    StandardGP,
    WeightedMixtureGP,
)

SQUARE = torch.tensor([[0.0, 0.0], [1.0, 1.0]], dtype=torch.double)
SPANS = torch.tensor([4.0, 2.0], dtype=torch.double)


def points(n, seed=0):
    return torch.rand(n, 2, generator=torch.Generator().manual_seed(seed), dtype=torch.double)


def truth(X):
    return torch.sin(6 * X[..., :1]) + torch.cos(5 * X[..., 1:])


def good(X):
    return truth(X) + 0.3 * X[..., :1]


def useless(X):
    return torch.sin(17 * X[..., :1] * X[..., 1:] + 2)


def both(X):
    return torch.cat([good(X), useless(X)], dim=-1)


def data(n=12):
    return points(n), truth(points(n))


def corrected(X, Y):
    mismatch = MismatchGP(X, Y, prior=both, batch_shape=(2,))
    return PriorInformedGP(X, Y, prior=both, span=SPANS, mismatch=mismatch)


MODELS = {
    "local-gain": lambda X, Y: LocalGainGP(X, Y, prior=both),
    "plain": LocalGainGP,
    "rough": lambda X, Y: LocalGainGP(X, Y, prior=both, rough=True),
    "standard": StandardGP,
    "prior-mean": lambda X, Y: PriorMeanGP(X, Y, prior=both, batch_shape=(2,)),
    "pik-single": lambda X, Y: PriorInformedGP(X, Y, prior=good, span=4.0),
    "pik": lambda X, Y: PriorInformedGP(X, Y, prior=both, span=SPANS),
    "pik-m": corrected,
    "wmk-m": lambda X, Y: WeightedMixtureGP(
        [StandardGP(X, Y), corrected(X, Y)], torch.tensor([[0.3, 0.6], [0.7, 0.4]]).double()
    ),
}


def scrambled(model, seed=0):
    """Move the hyperparameters off their defaults, at which errors can cancel."""
    generator = torch.Generator().manual_seed(seed)
    for parameter in model.parameters():
        parameter.data += 0.4 * torch.randn(parameter.shape, generator=generator).double()
    return model
