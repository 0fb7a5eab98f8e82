"""The ways in which reality may depart from a simulation, as one kernel."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from ax_priorbo.models.hyperparameters import BoundedNormal
from ax_priorbo.models.kernels.base import (
    LARGE,
    FeatureKernel,
    Prior,
    fixed,
    inner,
    lengthscale_prior,
    per_member,
    simulated,
    squared_distance,
)

# Most of the gain is fitted rather than left in the kernel, where its chance of being negative
# would make a simulation's worst point look promising.
_GAIN, _GAIN_DEVIATION = BoundedNormal(1.0, 0.7, low=-3.0, high=4.0), 0.3
_DISAGREEMENT, _CLOSE_DISAGREEMENT = 0.15, 1.0  # of the simulations' sample covariance
_CLOSE_SLACK = 0.15
# As good as unknown. Otherwise the results' zero mean would count as evidence of a small unit.
_OFFSET_VARIANCE = 100.0
_LOCAL_GAIN = BoundedNormal(-1.3, 0.7, low=-2.5, high=3.0)
_PEAK_TO_PEAK = 0.25  # of the gain
_UNIT, _KNOWN_UNIT = BoundedNormal(0.0, 1.5, -4.0, 5.0), BoundedNormal(0.0, 0.5, 0.0, 5.0)
_SHIFT = BoundedNormal(-2.8, 0.7, low=-6.0, high=0.0)
_LEVEL_LENGTH = BoundedNormal(1.0, 1.0, low=-2.0, high=4.0)
# Noise hides kinks of its own size, and a fit that starts from next to none never finds them. The
# second is for results that are standardised as the simulations are, and so vary far less than 1.
_ROUGHNESS = BoundedNormal(-2.5, 1.5, low=-8.0, high=2.0)
_SLIGHT_ROUGHNESS = BoundedNormal(-4.0, 1.5, low=-8.0, high=2.0)
_DOUBT = 2.0  # the error of a full extrapolation, in the simulation's deviations
_STEP = 0.03  # for the slopes; wide enough to pass over an emulator's ripples


class LocalGainKernel(FeatureKernel):
    """`C + u² (0.09 h h' + s_t² ∇f·∇f' + (s_r² + s_g² f f') R)` for a batch of M blends f.

    h is f less its mean at the tested points, and R a squared-exponential correlation of x and
    f(x). C is 100, or 1 if there is no simulation at all. A member that blends several simulations
    also gets 0.15 u² of their sample covariance, which lets the results weigh them anew. One that
    blends none is a plain GP, with u = 1.

    Args:
        prior: The simulations, each standardised.
        shares: `M x J`, or `J` for one kernel without a batch. A row is zero, or spreads 1 evenly
            over some of the simulations.
        tested: `n x d` points.
        close: `M` flags for members that take reality to be nearly a weighted sum of the
            simulations. They get the whole sample covariance, and 0.15 of s_t, s_r and s_g.
        categorical: Input columns that hold category codes.
        rough: Whether to add `s_q² exp(-r)` on R's length-scales. It takes up kinks and ripples,
            which unlike noise do not average away when a setting is repeated.
        doubt: Like `prior`, with values v from 0 to 1 that say how far each simulation is
            extrapolated. It adds `4 u² v v' R`, so a member knows nothing there.
        cautious: Whether u is at least 1, for observations standardised as the simulations are.
        calibrated: `M x 2`, or zeros: for a member whose f is known to be in the results' units,
            the size of those units and its slack. Its mean is then that size times f, and all its
            deviations, C's among them, are the slack times the usual ones.
    """

    shares: Tensor
    centres: Tensor
    slack: Tensor
    known_unit: Tensor
    departure_scales: Tensor
    log_lengthscale: Tensor
    log_residual: Tensor
    log_unit: Tensor
    gain: Tensor
    log_local_gain: Tensor
    log_shift: Tensor
    log_level_length: Tensor
    log_rough: Tensor

    def __init__(
        self,
        prior: Prior,
        shares: Tensor,
        tested: Tensor,
        *,
        close: Tensor | None = None,
        categorical: Sequence[int] = (),
        rough: bool = False,
        doubt: Prior | None = None,
        cautious: bool = False,
        calibrated: Tensor | None = None,
    ) -> None:
        super().__init__(batch_shape=shares.shape[:-1])
        members, self._count, size = shares.shape[:-1], shares.shape[-1], tested.shape[-1]
        self.prior, self._doubt = fixed(prior), None if doubt is None else fixed(doubt)
        self._categorical, self._rough = categorical, rough
        self._least_local_gain = 0.0
        self._numeric = [i for i in range(size) if i not in categorical]
        self._sizes = [size + 1, len(self._numeric), self._count, int(doubt is not None)]
        values = simulated(prior, tested, self._count).detach()
        self.register_buffer("shares", shares.unsqueeze(-1))
        self.register_buffer("centres", shares @ values.mean(dim=0).unsqueeze(-1))
        close = torch.zeros(members, dtype=torch.bool) if close is None else close
        ones, blended = shares.new_ones(*members, 1, 1), (shares > 0).to(shares).unsqueeze(-2)
        disagreement = (_CLOSE_DISAGREEMENT * ones).where(close[..., None, None], _DISAGREEMENT)
        degrees = (blended.sum(dim=-1, keepdim=True) - 1).clamp_min(1)
        self.register_buffer("departure_scales", (disagreement * blended / degrees).sqrt())
        slack = ones[..., 0, 0].masked_fill(close, _CLOSE_SLACK)
        known, own = (0 * slack, slack) if calibrated is None else calibrated.unbind(dim=-1)
        self.register_buffer("slack", own.where(known > 0, slack))
        self.register_buffer("known_unit", known, persistent=False)
        self._has_known_units = bool(known.any())
        plain = (shares == 0).all(dim=-1).double()
        lengthscale_prior(size).register(self, "log_lengthscale", (*members, 1, size))
        BoundedNormal(plain - 1, 1.0, low=-3.0, high=3.0).register(self, "log_residual", members)
        if self._count:
            (_KNOWN_UNIT if cautious else _UNIT).register(self, "log_unit", members)
            _GAIN.register(self, "gain", members)
            _LOCAL_GAIN.register(self, "log_local_gain", members)
            _SHIFT.register(self, "log_shift", members)
            _LEVEL_LENGTH.register(self, "log_level_length", (*members, 1, 1))
        if rough:
            (_SLIGHT_ROUGHNESS if cautious else _ROUGHNESS).register(self, "log_rough", members)

    def wary(self) -> Self:
        """Return a kernel on the same hyperparameters whose s_g is at least a quarter of b.

        A simulation that was right at one peak must not be believed at all the others. The fit
        cannot have this floor, because it would evade it by underrating u.
        """
        return self._variant(_least_local_gain=_PEAK_TO_PEAK)

    def embed(self, X: Tensor) -> Tensor:
        """Return `... x M x n x k`: x, f, ∇f, the simulations' departures from f, and any doubt."""
        if not self._count:
            return X.expand(*torch.broadcast_shapes(X.shape[:-2], self.batch_shape), -1, -1)
        values, slopes = self._values_and_slopes(X)
        blend = values @ self.shares
        parts = [
            X.expand(*blend.shape[:-1], -1),
            blend,
            (slopes.flatten(-3, -2) @ self.shares).view(*blend.shape[:-1], len(self._numeric)),
            (values - blend) * self.departure_scales,
        ]
        return torch.cat(
            parts if self._doubt is None else [*parts, self._doubt(X) @ self.shares], -1
        )

    def expectation(self, features: Tensor) -> Tensor:
        """Return the `... x M x n` prior means that go with this kernel: `u b h`."""
        if not self._count:
            return features.new_zeros(features.shape[:-1])
        blend = features[..., self._sizes[0] - 1]
        fitted = (self._unit() * self.gain).unsqueeze(-1) * (blend - self.centres)
        if not self._has_known_units:
            return fitted
        known = self.known_unit.unsqueeze(-1)
        return (known * blend).where(known > 0, fitted)

    def coefficients(self, features: Tensor, solved: Tensor) -> Tensor:
        """Return each simulation's `M x J` coefficient in the posterior mean, leaving g aside.

        `features` are those of the tested points, and `solved` is `M x n x 1`: K⁻¹ (z - u b h).
        """
        if not self._count:
            return self.shares.squeeze(-1)
        unit, linear = self._unit()[..., None], self._factors(features)[1]
        loadings = unit**2 * (solved * linear).sum(dim=-2)
        gain = unit * self.gain[..., None] + _GAIN_DEVIATION * loadings[..., :1]
        departures = self.departure_scales.squeeze(-2) * loadings[..., -self._count :]
        return gain * self.shares.squeeze(-1) + departures

    def between(self, a: Tensor, b: Tensor, diag: bool = False) -> Tensor:
        """Return the covariance of two sets of features."""
        if not self._count:
            squared = squared_distance(a, b, self.log_lengthscale, diag, self._categorical)
            smooth = per_member(self._amplitude(), diag) * (-0.5 * squared).exp()
            return 1 + smooth + self._roughness(squared, diag)
        of_a = self._factors(a)
        return self._of_factors(of_a, of_a if b is a else self._factors(b), diag)

    def with_variances(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
        """Return `between(a, b)` and the variances at `a`, from one set of its factors."""
        if not self._count:
            return super().with_variances(a, b)
        _, linear, local = of_a = self._factors(a)
        amplitude = self._amplitude().unsqueeze(-1)
        in_units = amplitude + torch.cat([linear, local], dim=-1).square().sum(dim=-1)
        constant = self._offset(amplitude, True) + self._roughness(a.new_zeros(1), True)
        variances = constant + self._unit().square().unsqueeze(-1) * in_units
        return self._of_factors(of_a, self._factors(b), diag=False), variances

    def _of_factors(self, a: Sequence[Tensor], b: Sequence[Tensor], diag: bool) -> Tensor:
        """Return `between` for two sets of `_factors`."""
        (x_a, linear_a, local_a), (x_b, linear_b, local_b) = a, b
        amplitude = per_member(self._amplitude(), diag)
        lengths = torch.cat([self.log_lengthscale, self.log_level_length], dim=-1)
        if not diag and x_b.shape[-2] > LARGE:
            return self._in_few_passes(a, b, lengths, amplitude)
        squared = squared_distance(x_a, x_b, lengths, diag, self._categorical)
        local = (amplitude + inner(local_a, local_b, diag)) * (-0.5 * squared).exp()
        in_units = inner(linear_a, linear_b, diag) + local
        scaled = per_member(self._unit() ** 2, diag) * in_units
        return self._offset(amplitude, diag) + scaled + self._roughness(squared, diag)

    def _in_few_passes(
        self, a: Sequence[Tensor], b: Sequence[Tensor], lengths: Tensor, amplitude: Tensor
    ) -> Tensor:
        """Return `between` for two sets of `_factors`, with every constant folded into them."""
        (x_a, linear_a, local_a), (x_b, linear_b, local_b) = a, b
        unit = per_member(self._unit() ** 2, diag=False)
        if self._categorical:
            exponent = -0.5 * squared_distance(x_a, x_b, lengths, False, self._categorical)
        else:
            z_a, z_b = x_a / lengths.exp(), x_b / lengths.exp()
            half_a, half_b = (-0.5 * z.square().sum(dim=-1, keepdim=True) for z in (z_a, z_b))
            exponent = _beside(z_a, half_a, 1.0) @ _beside(z_b, 1.0, half_b).mT
        local = (unit * _beside(local_a, amplitude)) @ _beside(local_b, 1.0).mT
        total = (
            _beside(unit * linear_a, self._offset(amplitude, diag=False))
            @ _beside(linear_b, 1.0).mT
        )
        if self._rough:
            total += self._roughness(-2 * exponent, diag=False)
        return total.addcmul_(local, exponent.exp_())

    def _factors(self, features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return R's arguments, and the features with constant and with varying coefficients."""
        arguments, slopes, departures, doubt = features.split(self._sizes, dim=-1)
        blend = arguments[..., -1:]
        linear = [
            self._gain_deviation() * (blend - self.centres.unsqueeze(-1)),
            (self.slack * self.log_shift.exp())[..., None, None] * slopes,
            departures,
        ]
        local_gain = self.log_local_gain.exp().maximum(self._least_local_gain * self.gain.abs())
        local = [(self.slack * local_gain)[..., None, None] * blend, _DOUBT * doubt]
        return arguments, torch.cat(linear, dim=-1), torch.cat(local, dim=-1)

    def _amplitude(self) -> Tensor:
        return self.slack**2 * (2 * self.log_residual).exp()

    def _unit(self) -> Tensor:
        unit = (self.log_unit * self.shares.sum(dim=(-2, -1))).exp()
        return (
            unit * self.known_unit.where(self.known_unit > 0, 1) if self._has_known_units else unit
        )

    def _offset(self, amplitude: Tensor, diag: bool) -> Tensor | float:
        if not self._has_known_units:
            return _OFFSET_VARIANCE
        variance = per_member(self._unit() ** 2, diag) * amplitude
        return variance.where(per_member(self.known_unit, diag) > 0, _OFFSET_VARIANCE)

    def _gain_deviation(self) -> Tensor | float:
        if not self._has_known_units:
            return _GAIN_DEVIATION
        return _GAIN_DEVIATION * self.slack.where(self.known_unit > 0, 1)[..., None, None]

    def _roughness(self, squared: Tensor, diag: bool) -> Tensor | float:
        if not self._rough:
            return 0.0
        # The small term keeps the gradient finite where points coincide.
        distance = squared.clamp_min(0).add_(1e-8).sqrt_()
        return (2 * per_member(self.log_rough, diag) - distance).exp_()

    def _values_and_slopes(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return `... x n x J` values and `... x n x numeric x J` differences, within the cube."""
        if not self._numeric:
            values = self.prior(X)
            return values, values.unsqueeze(-2)[..., :0, :]
        steps = _STEP * torch.eye(X.shape[-1]).to(X)[self._numeric]
        X = X.unsqueeze(-2)
        base = X * (1 - steps.sum(dim=0))
        points = torch.cat([X, base, base + steps], dim=-2)
        values = self.prior(points.flatten(-3, -2)).unflatten(-2, points.shape[-3:-1])
        return values[..., 0, :], (values[..., 2:, :] - values[..., 1:2, :]) / _STEP


def _beside(features: Tensor, *columns: Tensor | float) -> Tensor:
    """Append columns, which broadcast to `... x n x 1`, to `... x n x k` features."""
    ones = torch.ones_like(features[..., :1])
    return torch.cat([features, *(column * ones for column in columns)], dim=-1)
