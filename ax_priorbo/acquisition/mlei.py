"""Most likely expected improvement (Lenz, equations 2.60 and 3.31)."""

from torch import Tensor

from ax_priorbo.acquisition.member_ei import MemberEI


class MLEI(MemberEI):
    """`log max_i w_i EI_i(x)`, whose maximum picks a point and a member together.

    See `MemberEI` for the arguments.
    """

    def _combine(self, log_ei: Tensor, log_weights: Tensor) -> Tensor:
        return (log_ei + log_weights).amax(dim=0)
