"""The knowledge gradient for continuous parameters, with noise (van der Herten et al., eq. 6)."""

import torch
from botorch.acquisition.analytic import _log_ei_helper
from botorch.models.model import Model
from torch import Tensor

from ax_priorbo.acquisition.noisy import NoisyImprovement

_CHUNK = 64
_NEGLIGIBLE = 9.0  # deviations beyond the first kink, past which the rest is under rounding error


def log_expected_rise(a: Tensor, b: Tensor) -> Tensor:
    """Return `log(E[max_i (a_i + b_i Z)] - max_i a_i)` over the last dimension, for normal Z.

    The maximum is convex and piecewise linear in Z. A kink at c, where its slope rises by Δb, adds
    `Δb h(-|c|)`. The walk finds the kinks outwards from Z = 0.
    """
    a, b = torch.stack([a, a]), torch.stack([b, -b])
    line, first, terms = a.argmax(dim=-1, keepdim=True), None, []
    for _ in range(a.shape[-1]):
        drop, rise = a.gather(-1, line) - a, b - b.gather(-1, line)
        with torch.no_grad():
            kink, line = (drop / rise).where(rise > 1e-100, torch.inf).min(dim=-1, keepdim=True)
            first = kink.amin(dim=0) if first is None else first
            counts = kink < (first + _NEGLIGIBLE).clamp_max(1e12)
        step = rise.gather(-1, line).where(counts, 1.0)
        term = step.log() + _log_ei_helper(-drop.gather(-1, line).where(counts, 0.0) / step)
        terms.append(term.where(counts, -1e30))
        if not counts.any():
            break
        # A walk that has ended stays on its steepest line, where it finds no more kinks.
        line = line.where(counts, b.argmax(dim=-1, keepdim=True))
    return torch.cat(terms, dim=-1).logsumexp(dim=(0, -1))


class LogNoisyKGCP(NoisyImprovement):
    """The logarithm of `NoisyKGCP`, with its arguments."""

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
        super().__init__(
            model, X_baseline, noise_variance, maximize, X_pending, exact_pending=exact_pending
        )
        self.X_baseline = X_baseline.detach().unique(dim=0)

    def _threshold(self, mean: Tensor, deviation: Tensor) -> Tensor:
        return mean.amax(dim=-1)

    def _log_gains(self, X: Tensor) -> Tensor:
        tested = [self.X_baseline] if self.X_pending is None else [self.X_baseline, self.X_pending]
        return torch.cat([self._of_chunk(x, torch.cat(tested)) for x in X.split(_CHUNK)], dim=-1)

    def _of_chunk(self, X: Tensor, tested: Tensor) -> Tensor:
        """One run at x moves every mean along a straight line in its standardised surprise."""
        q = len(X)
        mean, covariance = self._believer.member_moments(torch.cat([X, tested]))
        variance = covariance.diagonal(dim1=-2, dim2=-1)[:, :q, None].clamp_min(1e-12)
        means = torch.cat([mean[:, :q, None], mean[:, None, q:].expand(-1, q, -1)], dim=-1)
        covariances = torch.cat([variance, covariance[:, :q, q:]], dim=-1)
        surprise = (variance + self.noise_variance.to(X).unsqueeze(-1)).sqrt()
        return log_expected_rise(self._sign * means, covariances / surprise)


class NoisyKGCP(LogNoisyKGCP):
    """The expected rise of the best prediction among the tested points and x, after a run at x.

    It is exact and differentiable, and tends to `KGCP` as the noise vanishes. See
    `NoisyImprovement` for the arguments.
    """

    _log = False

    def forward(self, X: Tensor) -> Tensor:
        """Return the criterion at `... x 1 x d` points, with shape `...`."""
        return super().forward(X).exp()
