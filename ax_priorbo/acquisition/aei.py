"""Augmented expected improvement (Huang et al.; Moosbauer, equation 2.5)."""

from torch import Tensor

from ax_priorbo.acquisition.noisy import NoisyImprovement


class AEI(NoisyImprovement):
    """`log (EI(x) (1 - τ / √(s² + τ²)))`, with s the posterior deviation and τ the noise's.

    The improvement is over the mean at the effective best setting, whose mean less one deviation
    is highest. The factor discounts runs that would say little beside what is known already. See
    `NoisyImprovement` for the arguments.
    """

    def _threshold(self, mean: Tensor, deviation: Tensor) -> Tensor:
        return mean.gather(-1, (mean - deviation).argmax(dim=-1, keepdim=True)).squeeze(-1)

    def _log_improvement(self, mean: Tensor, deviation: Tensor) -> Tensor:
        noise = self.noise_variance.to(mean)
        total = deviation.square() + noise
        # The factor as s² / (total + τ √total), which does not cancel when s is small.
        discount = 2 * deviation.log() - (total + noise.sqrt() * total.sqrt()).log()
        return super()._log_improvement(mean, deviation) + discount
