"""Weighted mixture expected improvement (Lenz, equation 3.32)."""

from torch import Tensor

from ax_priorbo.acquisition.member_ei import MemberEI


class WMEI(MemberEI):
    """`log Σ_i w_i EI_i(x)`: the expected improvement under the committee's mixture.

    Equation 3.32 has a further constant factor 1/k. See `MemberEI` for the arguments.
    """

    def _combine(self, log_ei: Tensor, log_weights: Tensor) -> Tensor:
        return (log_ei + log_weights).logsumexp(dim=0)
