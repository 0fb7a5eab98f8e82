"""Expected improvement under each member of a committee, which the criteria then combine."""

from abc import abstractmethod
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from ax_priorbo.acquisition.log_ei import log_standard_ei
from ax_priorbo.acquisition.pending import ExactBelief
from ax_priorbo.models.committee import Committee
from ax_priorbo.models.members import MultiMemberGP


class MemberEI(AcquisitionFunction):
    """Base of the criteria that combine the members' log expected improvements.

    Pending points are believed: each member is conditioned on its own prediction there, and its
    `best_f` rises to that prediction. So `optimize_acqf(..., q=3, sequential=True)` gives a batch.

    Args:
        model: A `Committee`, or a single-output model as a committee of equal members.
        best_f: The value to improve on; one number, or one for each member.
        maximize: Whether higher is better.
        X_pending: `p x d` points whose results are still to come.
        exact_pending: Whether to believe them without noise. Otherwise, on a noisy plant, the
            best next point is often a pending one again. Ax's generator sets it.
    """

    _log = True
    model: Committee
    best_f: Tensor
    _believer: Committee | ExactBelief
    X_pending: Tensor | None  # type: ignore[assignment]

    def __init__(
        self,
        model: Model,
        best_f: float | Tensor,
        maximize: bool = True,
        X_pending: Tensor | None = None,
        *,
        exact_pending: bool = False,
    ) -> None:
        if isinstance(model, MultiMemberGP) and model.as_committee:
            model = model.committee()
        super().__init__(model if isinstance(model, Committee) else Committee([model]))
        if self.model.batch_shape:
            raise ValueError(
                f"Expected one committee, got a batch of {tuple(self.model.batch_shape)}. For "
                "fantasies, use one of BoTorch's acquisition functions."
            )
        best_f = torch.as_tensor(best_f, dtype=torch.double).detach().flatten()
        if len(best_f) not in (1, members := len(self.model.weights)):
            raise ValueError(f"Expected 1 or {members} values of best_f, got {len(best_f)}.")
        self.register_buffer("best_f", best_f)
        self.maximize, self.exact_pending = maximize, exact_pending
        self.set_X_pending(X_pending)
        self.register_load_state_dict_post_hook(_believe_anew)

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Replace the pending points, `p x d`."""
        self.X_pending = None if X_pending is None else X_pending.detach().clone()
        self._to_beat = self._sign * self.best_f.unsqueeze(-1)
        believer: Committee | ExactBelief = self.model
        if self.X_pending is not None and len(self.X_pending):
            believe = ExactBelief if self.exact_pending else Committee.believing
            believer = believe(self.model, self.X_pending)
            with torch.no_grad():
                believed = self._sign * self.model.marginals(self.X_pending)[0]
            self._to_beat = self._to_beat.maximum(believed.amax(dim=-1, keepdim=True))
        # Not as a submodule: the state is the model's, whatever is pending.
        self.__dict__["_believer"] = believer

    @t_batch_mode_transform(expected_q=1)  # type: ignore[arg-type]
    def forward(self, X: Tensor) -> Tensor:
        """Return the criterion's logarithm at `... x 1 x d` points, with shape `...`."""
        log_gains = self._log_gains(X.reshape(-1, X.shape[-1]))
        log_weights = self.model.weights.to(log_gains).log().unsqueeze(-1)
        return self._combine(log_gains, log_weights).view(X.shape[:-2])

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        # The first release also stored the believer, which follows from the model.
        for key in [key for key in state_dict if key.startswith(f"{prefix}_believer.")]:
            del state_dict[key]
        super()._load_from_state_dict(state_dict, prefix, *rest)

    @property
    def _sign(self) -> float:
        return 1.0 if self.maximize else -1.0

    def _log_gains(self, X: Tensor) -> Tensor:
        """Return each member's log criterion at `q x d` points, `members x q`."""
        return self._log_improvement(*self._belief(X))

    def _belief(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return the `members x q` means and deviations at `q x d` points."""
        mean, variance = self._believer.marginals(X)
        return mean, variance.clamp_min(1e-12).sqrt()

    def _log_improvement(self, mean: Tensor, deviation: Tensor) -> Tensor:
        """Return the `members x q` log expected improvements under these beliefs."""
        scaled = (self._sign * mean - self._to_beat.to(mean)) / deviation
        return log_standard_ei(scaled) + deviation.log()

    @abstractmethod
    def _combine(self, log_ei: Tensor, log_weights: Tensor) -> Tensor:
        """Reduce `members x q` values, with `members x 1` weights, to `q`."""


def _believe_anew(function: MemberEI, _: object) -> None:
    function.set_X_pending(function.X_pending)
