"""The knowledge gradient for continuous parameters, without noise (van der Herten et al., 3.2)."""

import torch
from botorch.acquisition.analytic import _log_ei_helper
from botorch.models.model import Model
from torch import Tensor

from ax_priorbo.acquisition.wmei import WMEI


class LogKGCP(WMEI):
    """The logarithm of `KGCP`, with its arguments. Optimise this one: it never underflows."""

    def __init__(
        self,
        model: Model,
        best_f: float | Tensor,
        maximize: bool = True,
        X_pending: Tensor | None = None,
        sharpness: float | None = None,
        *,
        exact_pending: bool = False,
    ) -> None:
        if sharpness is not None and not sharpness >= 10:
            raise ValueError(f"sharpness must be 10 or more, such as 100, but is {sharpness}.")
        super().__init__(model, best_f, maximize, X_pending, exact_pending=exact_pending)
        self.sharpness = sharpness

    def _log_improvement(self, mean: Tensor, deviation: Tensor) -> Tensor:
        distance = ((self._sign * mean - self._to_beat.to(mean)) / deviation).abs()
        log_h = _log_ei_helper(-distance)
        if self.sharpness is not None:
            # Equation 13a is s (h - log(1 + exp(-k s |z|)) / k s), which far out turns negative.
            steep = (self.sharpness * distance).clamp_max(500)
            log_loss = (torch.nn.functional.softplus(-steep) / self.sharpness).log()
            log_loss = log_loss - (self.sharpness * distance - steep)
            log_h = log_h + (-(log_loss - log_h).clamp_max(-1).exp()).log1p()
        return log_h + deviation.log()


class KGCP(LogKGCP):
    """`min(EI, ED) = s h(-|z|)` (equation 11), with `h(z) = z Φ(z) + φ(z)`.

    It is the expected rise of the best prediction among the tested points and x. So unlike EI it
    is small where the model is already sure of an improvement.

    Args:
        model: A single-output model, or a `Committee`, over which the criterion is averaged.
        best_f: The best result; one number, or one for each member.
        maximize: Whether higher is better.
        X_pending: `p x d` points whose results are still to come.
        sharpness: Gives the soft minimum of equation 13a, which rounds the ridge at z = 0. Its k is
            this over the deviation s, so that it follows the objective's scale.
        exact_pending: Whether to believe pending results without noise; see `MemberEI`.
    """

    _log = False

    def forward(self, X: Tensor) -> Tensor:
        """Return the criterion at `... x 1 x d` points, with shape `...`."""
        return super().forward(X).exp()
