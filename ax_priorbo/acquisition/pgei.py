"""Prior-guided expected improvement (Lenz, sections 3.4 and 3.5.2)."""

from typing import NamedTuple

import torch
from botorch.models.model import Model
from torch import Tensor

from ax_priorbo.acquisition.wmei import WMEI
from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.fitting.scoring import hold_out, pointwise_log_density, random_splits
from ax_priorbo.models.kernels.base import Prior, fixed
from ax_priorbo.models.standard import MismatchGP

# With one result held out, equation 3.25 divides by a simulated value that may be next to zero.
_LARGEST_ALPHA = 2.0


class PGEI(WMEI):
    """The log expected improvement of a model whose mean is shifted by `α f(x)` (equation 3.22).

    As printed, the shift stays at tested points, which are then proposed again and again. Here it
    is multiplied by `1 - exp(-σ(x)² / fade²)`, so it vanishes where the model is already sure.

    Args:
        model: A single-output model, or a `Committee`, over which the criterion is averaged.
        best_f: The value to improve on.
        prior: The J simulations, in the model's units; or `MismatchGP.corrected` (equation 3.30).
        alpha: One number, or J of them to shift by `Σ_j α_j f_j(x)`. See `estimate_guidance`.
        maximize: Whether higher is better.
        X_pending: `p x d` points whose results are still to come.
        fade: In the model's units; the default suits standardised data. 0 gives 3.22 as printed.
        exact_pending: Whether to believe pending results without noise; see `MemberEI`.
    """

    alpha: Tensor

    def __init__(
        self,
        model: Model,
        best_f: float | Tensor,
        prior: Prior,
        alpha: float | Tensor,
        maximize: bool = True,
        X_pending: Tensor | None = None,
        fade: float = 0.1,
        *,
        exact_pending: bool = False,
    ) -> None:
        super().__init__(model, best_f, maximize, X_pending, exact_pending=exact_pending)
        if not fade >= 0:
            raise ValueError(f"fade is a deviation, so 0 or more, but is {fade}.")
        self.prior, self.fade = fixed(prior), fade
        self.register_buffer("alpha", torch.as_tensor(alpha, dtype=torch.double).detach().flatten())

    def _belief(self, X: Tensor) -> tuple[Tensor, Tensor]:
        mean, deviation = super()._belief(X)
        simulated = self.prior(X)
        if simulated.shape != (len(X), len(self.alpha)):
            raise ValueError(
                f"With {len(self.alpha)} alpha, the prior must map {tuple(X.shape)} to "
                f"{(len(X), len(self.alpha))}, but gave {tuple(simulated.shape)}."
            )
        shift = simulated @ self.alpha.to(X)
        if self.fade:
            shift = shift * -(-(deviation / self.fade).square()).expm1()
        return mean + shift, deviation


class Guidance(NamedTuple):
    """How far each simulation should shift each member's mean, and how much that helps.

    Attributes:
        alpha: `batch_shape x J` (equation 3.26).
        score: `batch_shape x J`, mean log density of a held-out result with that shift (3.35).
        unguided: `batch_shape x 1`, the same without a shift.
    """

    alpha: Tensor
    score: Tensor
    unguided: Tensor

    def of_best(self) -> Tensor:
        """Return `alpha` with zeros for all but the best-scoring simulation, as `PGEI` takes it."""
        best = self.score.argmax(dim=-1, keepdim=True)
        return torch.zeros_like(self.alpha).scatter(-1, best, self.alpha.gather(-1, best))


@torch.no_grad()
def estimate_guidance(model: DenseGP, prior: Prior | MismatchGP, *, seed: int = 0) -> Guidance:
    """Estimate α for each simulation on ten 80/20 splits, by equations 3.25 and 3.26.

    Each split's α is limited to ±2. With a single result every α is 0.

    Args:
        model: The fitted GP to be guided.
        prior: The simulations in the model's units or, for mismatch correction (section 3.4.2),
            their fitted `MismatchGP`, which then predicts each held-out result from the others.
        seed: For the splits.

    Examples:
        >>> X = torch.linspace(0, 1, 8, dtype=torch.double).unsqueeze(-1)
        >>> gp = fit_map(KrigingGP(X, torch.sin(6 * X)))
        >>> guidance = estimate_guidance(gp, prior=lambda X: torch.sin(6 * X + 0.1))
    """
    if not model.transforms.are_absent:
        raise ValueError(
            "estimate_guidance compares the prior with the model's own data, so the model may "
            "have no transforms. Build it on the transformed data."
        )
    splits = random_splits(len(model.train_X), seed=seed)
    if isinstance(prior, MismatchGP):
        prior.check_is_plain("estimate_guidance")
        # f - μ_mis = y + d - μ_mis, and the last two are the mismatch's held-out residual.
        errors = [held.residual.view(-1, len(splits[0])) for held in hold_out(prior, splits)]
        simulated = model.train_targets[torch.stack(splits)].unsqueeze(-2) + torch.stack(errors)
    else:
        simulated = prior(model.train_X)[torch.stack(splits)].mT
    held = hold_out(model, splits)
    # All three are (batch_shape) x splits x (J or 1) x p.
    residual = torch.stack([h.residual for h in held], dim=-2).unsqueeze(-2)
    variance = torch.stack([h.variance for h in held], dim=-2).unsqueeze(-2)
    alphas = (residual * simulated / variance).sum(-1) / (simulated.square() / variance).sum(-1)
    alpha = alphas.nan_to_num().clamp(-_LARGEST_ALPHA, _LARGEST_ALPHA).mean(dim=-2)
    shifted = residual - alpha[..., None, :, None] * simulated
    scores = [pointwise_log_density(r, variance).mean(dim=(-3, -1)) for r in (shifted, residual)]
    guidance = Guidance(alpha, *scores)
    return guidance if len(model.train_X) > 1 else Guidance(*map(torch.zeros_like, guidance))
