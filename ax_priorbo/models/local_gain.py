"""The default model: each simulation, with a gain that may vary over the space.

Member i explains the standardised observations as

    z = c + (b + g(x)) f_i(x) + r(x) + noise,

with c ~ N(0, 1), b ~ N(0.5, 0.5²), and g and r GPs on one squared-exponential correlation. The
local gain g says that each peak of the simulation may be higher or lower in reality, so a search
visits the other peaks too.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor

from ax_priorbo.models.committee import Committee
from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.hyperparameters import BoundedNormal
from ax_priorbo.models.kernel_base import (
    FeatureKernel,
    Prior,
    fixed,
    inner,
    lengthscale_prior,
    per_member,
    squared_distance,
)
from ax_priorbo.models.means import BlendMean
from ax_priorbo.models.noise import UnknownNoise
from ax_priorbo.models.particles import spread

_GAIN_MEAN, _GAIN_VARIANCE = 0.5, 0.25
_UNIFORM_SHARE = 0.05
_ROUGHNESS = BoundedNormal(-4.0, 1.5, low=-8.0, high=2.0)


class LocalGainKernel(FeatureKernel):
    """`1 + s_r² R + f(x) f(x') (0.25 + s_g² R)`, for a batch of M blends f of the simulations.

    A member that blends several simulations also gets their sample covariance, which makes it
    unsure where they disagree. One that blends none is a plain GP.

    Args:
        prior: The simulations.
        shares: `M x J`; a row is zero, or spreads 1 evenly over some of the simulations.
        dimensions: Of the inputs.
        categorical: Input columns that hold category codes.
        rough: Whether to add `s_q² exp(-r)` on R's length-scales. It takes up kinks and ripples,
            which unlike noise do not average away when a setting is repeated.
        doubt: Like `prior`, with values u from 0 to 1 that say how far each simulation is
            extrapolated. It adds `u(x) u(x') R`, so a member is as unsure there as a plain GP.
    """

    shares: Tensor
    log_rough: Tensor
    log_lengthscale: Tensor
    log_residual: Tensor
    log_gain: Tensor

    def __init__(
        self,
        prior: Prior,
        shares: Tensor,
        dimensions: int,
        categorical: Sequence[int] = (),
        *,
        rough: bool = False,
        doubt: Prior | None = None,
    ) -> None:
        super().__init__(batch_shape=shares.shape[:1])
        self._doubt = None if doubt is None else fixed(doubt)
        self.prior, self._dimensions, self._categorical = fixed(prior), dimensions, categorical
        self.register_buffer("shares", shares.unsqueeze(-2))
        members, plain = len(shares), (shares == 0).all(dim=-1).double()
        lengthscale_prior(dimensions).register(self, "log_lengthscale", (members, 1, dimensions))
        # The floors keep a simulation that has been right so far from being believed everywhere.
        BoundedNormal(plain - 1, 1.0, low=-3.0, high=3.0).register(self, "log_residual", (members,))
        BoundedNormal(-1.5, 0.7, low=-2.5, high=3.0).register(self, "log_gain", (members,))
        self._rough = rough
        if rough:
            _ROUGHNESS.register(self, "log_rough", (members,))
        blended = (shares > 0).double()
        self._sample_weights = (blended / (blended.sum(-1, keepdim=True) - 1).clamp_min(1)).sqrt()

    def embed(self, X: Tensor) -> Tensor:
        """Return `... x M x n x k`: x, f(x), the simulations' departures from f, and any doubt."""
        values = self.prior(X)
        blend = (values * self.shares).sum(dim=-1, keepdim=True)
        departures = (values - blend) * self._sample_weights.to(X).unsqueeze(-2)
        parts = [X.expand(*blend.shape[:-1], -1), blend, departures]
        if self._doubt is not None:
            parts.append((self._doubt(X) * self.shares).sum(dim=-1, keepdim=True))
        return torch.cat(parts, dim=-1)

    def between(self, a: Tensor, b: Tensor, diag: bool = False) -> Tensor:
        """Return the covariance of two sets of features."""
        sizes = [self._dimensions, 1, self.shares.shape[-1], int(self._doubt is not None)]
        (x_a, f_a, apart_a, u_a), (x_b, f_b, apart_b, u_b) = a.split(sizes, -1), b.split(sizes, -1)
        squared = squared_distance(x_a, x_b, self.log_lengthscale, diag, self._categorical)
        residual = per_member((2 * self.log_residual).exp(), diag)
        if self._doubt is not None:
            residual = residual + inner(u_a, u_b, diag)
        gain = per_member((2 * self.log_gain).exp(), diag)
        linear: Tensor | float = 1.0
        amplitude = residual + 0 * gain  # every hyperparameter needs a gradient
        if self.shares.shape[-1]:  # without simulations, these would be matrices of zeros
            product = inner(f_a, f_b, diag)
            linear = 1 + _GAIN_VARIANCE * product + inner(apart_a, apart_b, diag)
            amplitude = residual + gain * product
        smooth = linear + (-0.5 * squared).exp() * amplitude
        if not self._rough:
            return smooth
        # The small term keeps the gradient finite where points coincide.
        distance = (squared.clamp_min(0) + 1e-8).sqrt()
        return smooth + (2 * per_member(self.log_rough, diag) - distance).exp()


class LocalGainGP(DenseGP):
    """A batch of GPs: one for each simulation, a plain one and, from two up, their consensus.

    Args:
        train_X: `n x d` inputs on the unit cube.
        train_Y: `n x 1` standardised observations.
        train_Yvar: `n x 1` noise variances, if known.
        prior: The simulations. Without it there is only the plain member.
        categorical: Input columns that hold category codes.
        noise: As for `DenseGP`.
        rough: As for `LocalGainKernel`.
        doubt: Likewise.
        members: The indices of the members wanted, if not each of them once.

    Attributes:
        shares: `M x J`, how much of each simulation each member follows.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        prior: Prior | None = None,
        categorical: Sequence[int] = (),
        noise: UnknownNoise | None = None,
        rough: bool = False,
        doubt: Prior | None = None,
        members: Tensor | None = None,
    ) -> None:
        prior = _no_simulations if prior is None else prior
        count = prior(train_X).shape[-1]
        consensus = train_X.new_ones(int(count > 1), count) / count
        shares = torch.cat([torch.eye(count + 1, count).to(train_X), consensus])
        shares = shares if members is None else shares[members]
        super().__init__(
            train_X,
            train_Y,
            train_Yvar,
            mean_module=BlendMean(prior, _GAIN_MEAN * shares),
            covar_module=LocalGainKernel(
                prior, shares, train_X.shape[-1], categorical, rough=rough, doubt=doubt
            ),
            noise=noise,
        )
        self.shares = shares
        options: dict[str, Any] = {"categorical": categorical, "noise": noise, "rough": rough}
        self._alike = partial(
            type(self), train_X, train_Y, train_Yvar, prior=prior, doubt=doubt, **options
        )

    @torch.no_grad()
    def committee(self) -> Committee:
        """Weigh the fitted members by their posterior probability, keeping 5 % spread evenly."""
        probability = self.log_posterior().softmax(dim=0)
        return Committee([self], probability.lerp(probability.mean(), _UNIFORM_SHARE))

    def representatives(self, count: int) -> Tensor:
        """Return `count` indices of members, in proportion to their weights."""
        cumulative = self.committee().weights.cumsum(dim=0)
        return torch.searchsorted(cumulative, (torch.arange(count) + 0.5).to(cumulative) / count)

    def copies(self, members: Tensor) -> Self:
        """Return an unfitted batch of the same data, with a member for each index."""
        return self._alike(members=members)

    def particles(self, count: int = 32) -> Self:
        """Return `count` equally likely GPs from the posterior over members and hyperparameters."""
        members = self.representatives(count)
        copies = self.copies(members)
        spread(self, copies, members)
        return copies


def _no_simulations(X: Tensor) -> Tensor:
    return X[..., :0]
