"""The ways in which a plant changes with its context, or over the trials."""

from collections.abc import Sequence
from typing import Any

import torch
from gpytorch import Module
from torch import Tensor

from ax_priorbo.models.hyperparameters import BoundedNormal
from ax_priorbo.models.kernels.base import Prior, correlation, inner, per_member
from ax_priorbo.models.kernels.local_gain import LocalGainKernel

# Log sizes of a change in level, in gain, in the simulation's position and in the tilt.
_WITH_CONTEXT, _WITH_AGE = (-1.0, -2.0, -2.5, -0.5), (-1.5, -2.5, -2.8, -0.5)
_CONTEXT_LENGTH = BoundedNormal(0.0, 0.6, low=-2.0, high=2.0)
_NEW_SHAPE = BoundedNormal(-2.0, 0.7, low=-8.0, high=2.0)
# Of all terms together. Runs of one setting show only the level, and must speak for the rest.
_SPEED = BoundedNormal(0.0, 1.5, low=-5.0, high=4.0)
_PERSISTENCE = BoundedNormal(0.0, 1.5, low=-4.0, high=4.0)
_SMOOTH_SPAN = BoundedNormal(-1.0, 1.5, low=-7.0, high=2.0)  # in unit ages
_UNIT_AGE = 20.0  # trials


class _Changes(Module):
    """`s_l² + s_g² h h' + s_m² ∇f·∇f' + s_x² x·x'`, for each of M members.

    The terms let the level move, the simulation grow or shift, and the surface tilt. A bowl that
    moves is the same bowl plus a tilt, so the last term moves an optimum that no simulation knows.
    """

    log_sizes: Tensor

    def __init__(self, members: int, usual: Sequence[float], deviation: float) -> None:
        super().__init__()
        prior = BoundedNormal(torch.tensor(usual), deviation, low=-8.0, high=3.0)
        prior.register(self, "log_sizes", (members, 1, len(usual)))

    def forward(self, a: Sequence[Tensor], b: Sequence[Tensor], diag: bool) -> Tensor:
        """Return the covariance of two sets of `ChangingKernel._modes`."""
        sizes = (2 * self.log_sizes).exp().split(1, dim=-1)
        scaled = torch.cat([size * mode for size, mode in zip(sizes, a, strict=True)], dim=-1)
        return inner(scaled, torch.cat([*b], dim=-1), diag)


class ChangingKernel(LocalGainKernel):
    """`LocalGainKernel`, plus `_Changes` times a squared-exponential correlation of the contexts.

    Args:
        prior: As for `LocalGainKernel`, as are `shares`, `tested` and the options.
        context: The input columns that are measured, not chosen.
        drifts: `M` flags for the members whose plant drifts; None if there are none.
    """

    log_context_length: Tensor
    log_new_shape: Tensor
    log_speed: Tensor
    persistence: Tensor
    log_smooth_span: Tensor

    def __init__(
        self,
        prior: Prior,
        shares: Tensor,
        tested: Tensor,
        *,
        context: Sequence[int],
        drifts: Tensor | None,
        **options: Any,
    ) -> None:
        super().__init__(prior, shares, tested, **options)
        members, self._context, self._drifts = len(shares), list(context), drifts
        self._chosen = [i for i in self._numeric if i not in context]
        self._centre = tested[:, self._chosen].mean(dim=0)
        if context:
            self.with_context = _Changes(members, _WITH_CONTEXT, deviation=1.2)
            _CONTEXT_LENGTH.register(self, "log_context_length", (members, 1, len(context)))
        if drifts is not None:
            self.with_age = _Changes(members, _WITH_AGE, deviation=0.7)
            _NEW_SHAPE.register(self, "log_new_shape", (members,))
            _SPEED.register(self, "log_speed", (members,))
            _PERSISTENCE.register(self, "persistence", (members,))
            _SMOOTH_SPAN.register(self, "log_smooth_span", (members,))

    def between(self, a: Tensor, b: Tensor, diag: bool = False) -> Tensor:
        """Return the covariance of the plant as it is now."""
        return super().between(a, b, diag) + self._by_context(a, b, diag)

    def with_variances(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
        """Return `between(a, b)` and the variances at `a`."""
        if not self._count:
            return self.between(a, b), self.between(a, a, diag=True)
        cross, variances = super().with_variances(a, b)
        return cross + self._by_context(a, b, False), variances + self._by_context(a, a, True)

    def _by_context(self, a: Tensor, b: Tensor, diag: bool) -> Tensor | float:
        if not self._context:
            return 0.0
        labels = [place for place, i in enumerate(self._context) if i in self._categorical]
        of_a, of_b = a[..., self._context], b[..., self._context]
        nearness = correlation(of_a, of_b, self.log_context_length, diag, labels)
        modes = self._modes(a)
        return nearness * self.with_context(modes, modes if b is a else self._modes(b), diag)

    def drift(self, features: Tensor, ages: Tensor) -> Tensor:
        """Return the `M x n x n` covariance of how the plant differed from now, `n` ages ago.

        It is `_Changes` and a free change of shape, each times `(v(a) + v(a') - v(a - a')) / 2`,
        where `v(a) ∝ (1 + a² / l²)^H - 1` is the variance of the change over a trials. The drift
        is smooth within l. Beyond, H runs from 1/2 for a random walk to 1 for a straight trend.
        """
        assert self._drifts is not None
        power = per_member((1 + self.persistence.sigmoid()) / 2, diag=False)
        span = per_member(_UNIT_AGE * self.log_smooth_span.exp(), diag=False)

        def spread(gaps: Tensor | float) -> Tensor:
            return (power * (gaps / span).square().log1p()).expm1()

        from_now = spread(ages.unsqueeze(-1))
        shared = (from_now + from_now.mT - spread(ages.unsqueeze(-1) - ages)) / 2
        shared = shared / spread(_UNIT_AGE)
        X, modes = features[..., : self.log_lengthscale.shape[-1]], self._modes(features)
        shape = correlation(X, X, self.log_lengthscale, False, self._categorical)
        shape = per_member((2 * self.log_new_shape).exp(), diag=False) * shape
        changes = self.with_age(modes, modes, diag=False) + shape
        return per_member(self._drifts * (2 * self.log_speed).exp(), diag=False) * shared * changes

    def _modes(self, features: Tensor) -> list[Tensor]:
        """Return the `... x M x n x k` features of each term of `_Changes`."""
        level, tilt = torch.ones_like(features[..., :1]), features[..., self._chosen] - self._centre
        if not self._count:
            return [level, level[..., :0], level[..., :0], tilt]
        arguments, slopes, *_ = features.split(self._sizes, dim=-1)
        slack, unit = self.slack[:, None, None], self._unit()[:, None, None]
        gain = unit * (arguments[..., -1:] - self.centres.unsqueeze(-1))
        return [level, slack * gain, slack * unit * slopes, slack * tilt]
