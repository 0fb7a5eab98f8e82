"""The utility mean (Lenz, equation 2.61)."""

from torch import Tensor

from ax_priorbo.acquisition.member_ei import MemberEI


class UtilityMean(MemberEI):
    """`log (1/k) Σ_i EI_i(x)` over the k members whose weight is not zero.

    See `MemberEI` for the arguments.
    """

    def _combine(self, log_ei: Tensor, log_weights: Tensor) -> Tensor:
        present = log_weights.squeeze(-1).isfinite()
        return log_ei[present].logsumexp(dim=0) - present.sum().to(log_ei).log()
