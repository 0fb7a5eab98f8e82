"""Score fitted GPs by how well they predict results that they have not seen (Lenz, 2.4.3).

Hyperparameters stay as fitted to all results, as in the thesis. But a kernel that is conditioned
on results, as with mismatch correction, never sees those held out: otherwise it carries them into
the prediction, and a useless simulation wins (section 4.5.5).
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import torch
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.gaussian import gaussian_log_density

Scoring = Literal["monte-carlo", "k-fold", "leave-one-out", "cumulative", "marginal-likelihood"]

_SPLITS, _FOLDS = 10, 5
_HELD_OUT_SHARE = 0.2
_CUMULATIVE_SHARE = 0.5  # P / n in equation 2.58, at the low end of the range recommended there


class HeldOut(NamedTuple):
    """How p held-out results differ from their prediction by the others.

    Attributes:
        residual: `batch_shape x p`, observed less predicted.
        covariance: `batch_shape x p x p`, noise included.
    """

    residual: Tensor
    covariance: Tensor

    @property
    def variance(self) -> Tensor:
        """The covariance's diagonal."""
        return self.covariance.diagonal(dim1=-2, dim2=-1)


def pointwise_log_density(residual: Tensor, variance: Tensor) -> Tensor:
    """Return equation 2.55 for each held-out result alone."""
    return -0.5 * (residual.square() / variance + (math.tau * variance).log())


def random_splits(n: int, *, share: float = _HELD_OUT_SHARE, seed: int = 0) -> list[Tensor]:
    """Return ten random sets of rows to hold out, of at least one row each."""
    generator = torch.Generator().manual_seed(seed)
    size = max(1, round(share * n))
    return [torch.randperm(n, generator=generator)[:size] for _ in range(_SPLITS)]


@torch.no_grad()
def hold_out(model: DenseGP, splits: Sequence[Tensor]) -> list[HeldOut]:
    """Predict each set of rows from the other rows, in closed form.

    With Q the inverse covariance of all results and r their residuals from the prior mean, rows B
    have the predictive covariance `Q_BB⁻¹` and the residual `Q_BB⁻¹ (Q r)_B`.
    """

    def inverted(gp: DenseGP) -> tuple[Tensor, Tensor]:
        mean, covariance = gp.observation_prior()
        precision = torch.cholesky_inverse(psd_safe_cholesky(covariance))
        return precision, precision @ (gp.train_targets - mean).unsqueeze(-1)

    shared = None if model.covar_module.depends_on_data else inverted(model)
    everything = torch.arange(len(model.train_X))
    results = []
    for rows in splits:
        kept = everything[~torch.isin(everything, rows)]
        precision, weighted = shared or inverted(model.with_kernel_from(kept))
        covariance = torch.linalg.inv(precision[..., rows, :][..., rows])
        results.append(HeldOut((covariance @ weighted[..., rows, :]).squeeze(-1), covariance))
    return results


@torch.no_grad()
def score(model: DenseGP, scoring: Scoring = "monte-carlo", *, seed: int = 0) -> Tensor:
    """Return each member's mean log predictive density for one held-out result.

    `softmax` of the members' scores gives the weights of equations 3.31 to 3.33. A single result
    cannot be predicted from others, so then every score is 0.

    Args:
        model: A fitted GP.
        scoring: `monte-carlo` holds out a fifth, ten times (equation 2.54). `k-fold` has five
            folds. `cumulative` (2.58) is the joint density of half the results given the others,
            averaged over ten splits. `marginal-likelihood` is that of all the results.
        seed: For the splits. Models to be compared need the same one.

    Examples:
        >>> X = torch.linspace(0, 1, 8, dtype=torch.double).unsqueeze(-1)
        >>> gp = fit_map(LocalGainGP(X, torch.sin(6 * X), prior=lambda X: torch.sin(6 * X + 0.1)))
        >>> weights = score(gp, "k-fold").softmax(dim=-1)
    """
    if scoring not in get_args(Scoring):
        raise ValueError(f"Unknown scoring {scoring!r}. Choose one of {list(get_args(Scoring))}.")
    n = len(model.train_X)
    if n < 2:
        return model.train_X.new_zeros(model.member_shape)
    if scoring == "marginal-likelihood":
        return _log_evidence(model) / n
    if scoring == "cumulative":
        splits = random_splits(n, share=_CUMULATIVE_SHARE, seed=seed)
        joint = [gaussian_log_density(*held) for held in hold_out(model, splits)]
        return torch.stack(joint).mean(dim=0) / len(splits[0])
    if scoring == "monte-carlo":
        splits = random_splits(n, seed=seed)
    else:
        order = torch.randperm(n, generator=torch.Generator().manual_seed(seed))
        splits = list(order.tensor_split(min(n, _FOLDS) if scoring == "k-fold" else n))
    densities = [pointwise_log_density(h.residual, h.variance) for h in hold_out(model, splits)]
    return torch.cat(densities, dim=-1).mean(dim=-1)


def check_weighing(models: Sequence[object], weights: Tensor | None, scoring: str | None) -> None:
    """Refuse a `scoring` that cannot give these models their weights."""
    if scoring is not None and weights is not None:
        raise ValueError("scoring decides the weights. Give either weights or scoring.")
    others = [type(model).__name__ for model in models if not isinstance(model, DenseGP)]
    if scoring is not None and others:
        raise ValueError(f"Only DenseGPs have a score, not {others}. Give weights instead.")


def _log_evidence(model: DenseGP) -> Tensor:
    if not model.covar_module.depends_on_data:
        return model.log_marginal_likelihood()
    # By the chain rule, so that each result is predicted from those before it alone.
    n = len(model.train_X)
    steps = hold_out(model, [torch.arange(first, n) for first in range(n)])
    densities = [pointwise_log_density(h.residual[..., 0], h.variance[..., 0]) for h in steps]
    return torch.stack(densities).sum(dim=0)
