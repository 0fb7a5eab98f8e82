"""Expected quantile improvement (Picheny et al.; Moosbauer, equation 2.6)."""

from statistics import NormalDist

from botorch.models.model import Model
from torch import Tensor

from ax_priorbo.acquisition.noisy import NoisyImprovement


class EQI(NoisyImprovement):
    """The log expected rise of the best cautious estimate, `mean - Φ⁻¹(β) deviation`, by one run.

    After a run with noise τ², the deviation s at x becomes `s τ / √(s² + τ²)`, and the mean moves
    with the deviation `s² / √(s² + τ²)`. `beta` is from 0.5 to below 1; see `NoisyImprovement` for
    the other arguments.
    """

    def __init__(
        self,
        model: Model,
        X_baseline: Tensor,
        noise_variance: float | Tensor | None = None,
        maximize: bool = True,
        X_pending: Tensor | None = None,
        beta: float = 0.7,
        *,
        exact_pending: bool = False,
    ) -> None:
        if not 0.5 <= beta < 1:
            raise ValueError(f"beta must be from 0.5 to below 1, but is {beta}.")
        self._caution = NormalDist().inv_cdf(beta)
        super().__init__(
            model, X_baseline, noise_variance, maximize, X_pending, exact_pending=exact_pending
        )

    def _threshold(self, mean: Tensor, deviation: Tensor) -> Tensor:
        return (mean - self._caution * deviation).amax(dim=-1)

    def _log_improvement(self, mean: Tensor, deviation: Tensor) -> Tensor:
        noise = self.noise_variance.to(mean)
        share = deviation / (deviation.square() + noise).sqrt()
        quantile = mean - self._sign * self._caution * noise.sqrt() * share
        return super()._log_improvement(quantile, deviation * share)
