"""Kernels that measure distance between simulated results (Lenz, section 3.3)."""

import math
from typing import Any, Self

import torch
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from torch import Tensor

from ax_priorbo.models.hyperparameters import BoundedNormal
from ax_priorbo.models.kernels.base import Prior
from ax_priorbo.models.kernels.stationary import SquaredExponentialKernel
from ax_priorbo.models.means import SimulationMean
from ax_priorbo.models.members import MultiMemberGP
from ax_priorbo.models.observed import Observed
from ax_priorbo.models.standard import MismatchGP, constant_mean
from ax_priorbo.models.transforms import Transforms

# Features are divided by their span, which makes 1 the bound of section 3.3.1.
_LENGTHSCALES = BoundedNormal(math.log(0.5), 1.0, low=math.log(0.02), high=0.0)


class PriorInformedKernel(SquaredExponentialKernel):
    """`σ² exp(-(f(x) - f(x'))² / 2 l²)` (equation 3.14), with l at most f's span.

    With `mismatch`, the predicted mismatch is a second feature with a length-scale of its own
    (equation 3.19). Gradients reach x through both. Neither `prior` nor `mismatch` is fitted
    along with the kernel.

    Args:
        prior: The simulations.
        span: Each simulation's highest value less its lowest. A number makes one kernel for one
            simulation; a tensor of J makes a batch, with kernel j on simulation j.
        mismatch: A fitted model of the same simulations' mismatch. The `state_dict` includes it.
    """

    span: Tensor

    def __init__(
        self, prior: Prior, span: float | Tensor, mismatch: MismatchGP | None = None
    ) -> None:
        span = torch.as_tensor(span, dtype=torch.double)
        if not (span > 0).all():
            raise ValueError(f"span is the highest value less the lowest, so positive, not {span}.")
        if mismatch is not None and mismatch.member_shape != span.shape:
            raise ValueError(
                f"Expected a mismatch model of batch shape {tuple(span.shape)}, like span, "
                f"got {tuple(mismatch.member_shape)}."
            )
        if mismatch is not None:
            mismatch.check_is_plain("PriorInformedKernel")
        features = 1 if mismatch is None else 2
        super().__init__(features, batch_shape=span.shape, lengthscales=_LENGTHSCALES)
        self.simulated = SimulationMean(prior, span.shape)
        self.register_buffer("span", span[..., None, None])
        # A tuple keeps it out of the parameters.
        self._mismatch: tuple[MismatchGP, ...] = () if mismatch is None else (mismatch,)

    @property
    def depends_on_data(self) -> bool:
        """Whether there is a mismatch model."""
        return bool(self._mismatch)

    def given(self, X: Tensor, Y: Tensor, Yvar: Tensor | None = None) -> Self:
        """Return the kernel whose mismatch model has seen only these results."""
        return self._variant(_mismatch=tuple(model.given(X, Y, Yvar) for model in self._mismatch))

    def embed(self, X: Tensor) -> Tensor:
        """Return `g(x) / span` (equation 3.18): `... x n x 1`, or `x 2` with the mismatch."""
        features = [self.simulated(X), *(model.expected(X) for model in self._mismatch)]
        return torch.stack(features, dim=-1) / self.span

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        for model in self._mismatch:
            own = f"{prefix}mismatch."
            model.state_dict(destination=destination, prefix=own, keep_vars=keep_vars)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        own = f"{prefix}mismatch."
        # A state of the first release has no such keys, and leaves the mismatch model as it is.
        keys = [key for key in state_dict if key.startswith(own)]
        for model in self._mismatch if keys else ():
            model.load_state_dict({key.removeprefix(own): state_dict.pop(key) for key in keys})
        super()._load_from_state_dict(state_dict, prefix, *rest)


class PriorInformedGP(MultiMemberGP):
    """`GP(c, k_NN)` (equation 3.15).

    `prior`, `span` and `mismatch` are as for the kernel, and the other arguments as for
    `MismatchGP`.

    Settings with one simulated value look alike to this model, and all that tells them apart in
    reality has to pass as noise. So it expects more noise, and fits some even beside known SEMs.

    At a tested setting, f less the predicted mismatch is the result itself, so a fit would find
    any simulation flawless. The likelihood therefore takes each mismatch as predicted from the
    other results.
    """

    noise_prior = BoundedNormal(-1.5, 1.5, low=-7.0, high=1.0)
    covar_module: PriorInformedKernel

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        prior: Prior,
        span: float | Tensor,
        mismatch: MismatchGP | None = None,
        as_committee: bool = False,
        input_transform: InputTransform | None = None,
        outcome_transform: OutcomeTransform | None = None,
    ) -> None:
        data = train_X, train_Y, train_Yvar
        transforms = Transforms(input_transform, outcome_transform)
        X, Y, _ = transforms.fit(*data)
        kernel = PriorInformedKernel(prior, span, mismatch)
        if mismatch is not None and not torch.equal(mismatch.train_X, X):
            raise ValueError(
                "The mismatch model has other inputs. Fit it to the same train_X, after any "
                "input transform."
            )
        super().__init__(
            *data,
            mean_module=constant_mean(Y.mean().expand(kernel.batch_shape)),
            covar_module=kernel,
            as_committee=as_committee,
            **transforms._asdict(),
        )

    def noise(self) -> Tensor:
        """Return each observation's noise variance, `batch_shape x n`."""
        return self.train_variances.nan_to_num() + (2 * self.log_noise).exp()

    def _derive(self, data: Observed) -> None:
        super()._derive(data)
        self._left_out_features: Tensor | None = None

    def _fitting_features(self) -> Tensor:
        if not self.covar_module.depends_on_data:
            return self._features
        if self._left_out_features is None:
            (mismatch,) = self.covar_module._mismatch
            simulated, predicted = self._features.unbind(dim=-1)
            left_out = mismatch.left_out_means() / self.covar_module.span[..., 0]
            if not torch.equal(mismatch.train_X, self.train_X):
                # The rows have changed since. One that the mismatch model never saw is left out.
                same = (self.train_X.unsqueeze(-2) == mismatch.train_X).all(dim=-1)
                left_out = (same * left_out.unsqueeze(-2)).sum(dim=-1) / same.sum(dim=-1)
                left_out = left_out.where(same.any(dim=-1), predicted)
            self._left_out_features = torch.stack([simulated, left_out], dim=-1)
        return self._left_out_features
