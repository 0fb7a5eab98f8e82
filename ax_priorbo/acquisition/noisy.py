"""What the criteria for noisy results share: the tested settings, and the noise of the next run."""

from abc import abstractmethod

import torch
from botorch.models.model import Model
from torch import Tensor

from ax_priorbo.acquisition.wmei import WMEI


class NoisyImprovement(WMEI):
    """Base of the criteria that improve on an estimate at the tested settings, not on a result.

    Args:
        model: A single-output model, or a `Committee`, over which the criterion is averaged.
        X_baseline: `n x d` tested settings.
        noise_variance: Of the next run; one number, or one for each member. By default, what the
            model adds as observation noise at the tested settings.
        maximize: Whether higher is better.
        X_pending: `p x d` points whose results are still to come.
        exact_pending: Whether to believe their results without noise; see `MemberEI`.
    """

    noise_variance: Tensor

    def __init__(
        self,
        model: Model,
        X_baseline: Tensor,
        noise_variance: float | Tensor | None = None,
        maximize: bool = True,
        X_pending: Tensor | None = None,
        *,
        exact_pending: bool = False,
    ) -> None:
        super().__init__(model, best_f=0.0, maximize=maximize, exact_pending=exact_pending)
        with torch.no_grad():
            mean, variance = self.model.marginals(X_baseline)
            if noise_variance is None:
                noisy = self.model.member_moments(X_baseline, observation_noise=True)[1]
                noise_variance = (noisy.diagonal(dim1=-2, dim2=-1) - variance).mean(-1).clamp_min(0)
        noise = torch.as_tensor(noise_variance, dtype=torch.double).detach().reshape(-1, 1)
        if len(noise) not in (1, len(mean)) or not (noise >= 0).all():
            raise ValueError(
                f"Expected 1 or {len(mean)} noise variances, none negative, got {noise_variance}."
            )
        self.register_buffer("noise_variance", noise)
        self.best_f = self._sign * self._threshold(self._sign * mean, variance.sqrt())
        self.set_X_pending(X_pending)

    @abstractmethod
    def _threshold(self, mean: Tensor, deviation: Tensor) -> Tensor:
        """Reduce `members x n` beliefs, higher being better, to each member's value to beat."""
