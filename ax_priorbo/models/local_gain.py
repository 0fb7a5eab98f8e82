"""The default model: each simulation, shifted a little and with a gain that varies over the space.

Member i explains the standardised observations as

    z = c + u [b h_i(x) + t·∇f_i(x) + g(x) f_i(x) + r(x)] + noise,

where h is f less its mean at the tested points, c is free, b is normal around a fitted mean, t
is a normal shift of the inputs, and g and r are GPs. The local gain g says that each peak of the
simulation may be higher or lower in reality, so a search visits the other peaks too. The unit u is
fitted, because a few good results vary far less than the simulation does over the whole space.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import torch
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from gpytorch.means import Mean
from torch import Tensor

from ax_priorbo.models.committee import Committee
from ax_priorbo.models.fitting.flat import FlatView
from ax_priorbo.models.fitting.particles import spread
from ax_priorbo.models.kernels.base import LARGE, Prior
from ax_priorbo.models.kernels.local_gain import LocalGainKernel
from ax_priorbo.models.members import MultiMemberGP
from ax_priorbo.models.noise import UnknownNoise
from ax_priorbo.models.observed import Observed
from ax_priorbo.models.transforms import Transforms

_UNIFORM_SHARE = 0.02
_ODDS_OF_PLAIN = 2.0


class Calibrated(NamedTuple):
    """A simulation that has been fitted to the plant, and so speaks in the results' units.

    Attributes:
        column: Its place among the prior's.
        in_results: Maps that column's values to standardised results.
        unit: About how many of those one of its own is worth.
        slack: The size of its likely errors, as a share of those of any other simulation.
        discount: Of its log odds: for the likelihood that the results owe to its having been
            fitted to them, and for what it cannot explain.
    """

    column: int
    in_results: Callable[[Tensor], Tensor]
    unit: float
    slack: float
    discount: float


class _MeanOfKernel(Mean):
    def __init__(self, kernel: LocalGainKernel) -> None:
        super().__init__()
        self._kernel = (kernel,)  # not as a submodule, or its hyperparameters would count twice

    def forward(self, x: Tensor) -> Tensor:
        (kernel,) = self._kernel
        return kernel.expectation(kernel.embed(x))


class LocalGainGP(MultiMemberGP):
    """A batch of GPs: one for each simulation, a plain one and, from two up, two for them all.

    The consensus is their mean, with all the doubts that a single one gets. The blend is a weighted
    sum of them that is nearly exact, as when they bracket the plant's unknown constants.

    Args:
        train_X: `n x d` inputs on the unit cube.
        train_Y: `n x 1` standardised observations.
        train_Yvar: `n x 1` noise variances, if known.
        prior: The simulations. Without it there is only the plain member.
        categorical: Input columns that hold category codes.
        noise: As for `DenseGP`.
        rough: As for `LocalGainKernel`.
        doubt: Likewise.
        cautious: Likewise. There is then no blend, which would be too sure of itself.
        calibrated: Each gets one more member, which takes it at its word.
        members: The indices of the members wanted, if not each of them once.
        as_committee: Whether to predict as one model, the `committee`, and not as a batch.
        input_transform: As for `DenseGP`.
        outcome_transform: Likewise.

    Attributes:
        kinds: What each member is: `local-gain`, `plain`, `consensus`, `blend` or `calibrated`.
    """

    covar_module: LocalGainKernel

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
        cautious: bool = False,
        calibrated: Sequence[Calibrated] = (),
        members: Tensor | None = None,
        as_committee: bool = False,
        input_transform: InputTransform | None = None,
        outcome_transform: OutcomeTransform | None = None,
    ) -> None:
        data = train_X, train_Y, train_Yvar
        transforms = Transforms(input_transform, outcome_transform)
        X, Y, Yvar = transforms.fit(*data, categorical)
        prior = _no_simulations if prior is None else prior
        count = prior(X).shape[-1]
        kinds = member_kinds(count, cautious, len(calibrated))
        joint = [kind for kind in kinds if kind in ("consensus", "blend")]
        evenly = train_X.new_ones(len(joint), count) / count
        shares = torch.cat([torch.eye(count + 1, count).to(train_X), evenly])
        shares = torch.block_diag(shares, torch.eye(len(calibrated)).to(shares))
        known = X.new_tensor(
            [(0, 0)] * (len(kinds) - len(calibrated)) + [c[2:4] for c in calibrated]
        )
        members = torch.arange(len(kinds)) if members is None else members
        kinds, shares, known = (
            [kinds[member] for member in members],
            shares[members],
            known[members],
        )
        options: dict[str, Any] = {"categorical": categorical, "rough": rough, "cautious": cautious}
        kernel = self._kernel(
            _with_calibrated(prior, calibrated),
            shares,
            X,
            close=torch.tensor([kind == "blend" for kind in kinds]),
            doubt=doubt and partial(_padded, doubt, len(calibrated)),
            calibrated=known,
            **options,
        )
        super().__init__(
            *data,
            mean_module=_MeanOfKernel(kernel),
            covar_module=kernel,
            noise=noise,
            as_committee=as_committee,
            **transforms._asdict(),
        )
        self.kinds, self._members = kinds, members
        columns = [*range(count), *(c.column for c in calibrated)]
        self._simulation_of = torch.eye(count).to(X)[columns]
        odds = {"plain": _ODDS_OF_PLAIN, **dict.fromkeys(joint, count)}
        discount = X.new_zeros(count).put(
            torch.tensor(columns[count:], dtype=torch.long),
            X.new_tensor([c.discount for c in calibrated]),
        )
        self._log_odds = (
            X.new_tensor([odds.get(kind, 1.0) for kind in kinds]).log()
            - 2 * known[:, 1].where(known[:, 0] > 0, 1).log()
            - shares @ discount[columns]
        )
        options |= {"prior": prior, "noise": noise, "doubt": doubt, "calibrated": calibrated}
        self._alike = partial(type(self), X, Y, Yvar, **options)
        self._first_data: Observed | None = self._data

    @torch.no_grad()
    def weights(self) -> Tensor:
        """Return the fitted members' posterior probabilities, with 2 % spread evenly.

        Beforehand, the consensus and the blend are each as likely as all single simulations. A
        calibrated member is likelier the better its simulation explains the plant.
        """
        probability = (self.log_posterior() + self._log_odds).softmax(dim=0)
        return probability.lerp(probability.mean(), _UNIFORM_SHARE)

    def committee(self) -> Committee:
        """Return the members with their `weights`. They predict with `LocalGainKernel.wary`."""
        return Committee([self._as_members(kernel=self.covar_module.wary())], self.weights())

    @torch.no_grad()
    def reliance(self) -> Tensor:
        """Return `M x J` shares: how far each member's prediction rests on each simulation."""
        sizes = self.covar_module.coefficients(self._features, self._solution().coefficients).abs()
        # The small term serves a member whose gain is 0.
        sizes = (sizes + 1e-12 * self.covar_module.shares.squeeze(-1)) @ self._simulation_of
        return (sizes / sizes.sum(dim=-1, keepdim=True)).nan_to_num()

    def representatives(self, count: int) -> Tensor:
        """Return `count` indices of members, in proportion to their weights."""
        cumulative = self.weights().cumsum(dim=0)
        return torch.searchsorted(cumulative, (torch.arange(count) + 0.5).to(cumulative) / count)

    def copies(self, members: Tensor) -> Self:
        """Return an unfitted batch of the same data, with a member for each index."""
        other = self._alike(members=self._members[members])
        if self._data is not self._first_data or not self.transforms.are_absent:
            other.covar_module.centres = self.covar_module.centres[members]
            other._take_data_of(self, members)
        return other

    def particles(self, count: int = 32) -> Self:
        """Return `count` equally likely GPs from the posterior over members and hyperparameters."""
        members = self.representatives(count)
        fitted, copies = self, self.copies(members)
        if len(self.train_X) > LARGE:  # few members have weight, and only they need a curvature
            needed, members = members.unique(return_inverse=True)
            fitted = self.copies(needed)
            FlatView(fitted).write(FlatView(self).read()[needed.numpy()])
        spread(fitted, copies, members)
        return copies

    def _refresh(self) -> None:
        super()._refresh()
        self._first_data = None  # a loaded state may have the centres of other data

    def _kernel(self, prior: Prior, shares: Tensor, X: Tensor, **options: Any) -> LocalGainKernel:
        return LocalGainKernel(prior, shares, X, **options)

    def _predict(self, X: Tensor, diag: bool) -> tuple[Tensor, Tensor]:
        rows = self._rows_of(X) if self.train_X.shape[-2] > LARGE else None
        if rows is None:
            return super()._predict(X, diag)
        # At observed points the posterior is N(y - S K⁻¹ (y - m), S - S K⁻¹ S), S being the noise.
        inverse_root, coefficients = self._solution()
        noise = self.noise().detach()[..., rows]
        mean = self.train_targets[..., rows] - noise * coefficients[..., rows, 0]
        white = inverse_root.mT[..., rows, :].mul_(noise.unsqueeze(-1))
        if diag:
            return mean, (noise - white.square_().sum(dim=-1)).clamp_min(1e-12).expand_as(mean)
        return mean, (noise.unsqueeze(-1) * (rows[:, None] == rows)).sub_(white @ white.mT)

    def _rows_of(self, X: Tensor) -> Tensor | None:
        """Return where `q x d` points are in `train_X`, if all are and no gradient is wanted."""
        if torch.is_grad_enabled() or X.ndim != 2 or self.train_X.ndim != 2:
            return None
        places = {tuple(x): row for row, x in enumerate(self.train_X.tolist())}
        rows = [places.get(tuple(x)) for x in X.tolist()]
        return None if None in rows else torch.tensor(rows, dtype=torch.long)

    def _prior_mean(self, X: Tensor, features: Tensor) -> Tensor:
        return self.covar_module.expectation(features)  # which spares running the simulations again


def member_kinds(simulations: int, cautious: bool, calibrated: int = 0) -> list[str]:
    """Return `LocalGainGP.kinds` for so many simulations."""
    joint = [] if simulations < 2 else ["consensus"] if cautious else ["consensus", "blend"]
    return [*["local-gain"] * simulations, "plain", *joint, *["calibrated"] * calibrated]


def _with_calibrated(prior: Prior, calibrated: Sequence[Calibrated]) -> Prior:
    """Return the prior with one more column for each: the results that it expects, over `unit`."""

    def extended(X: Tensor) -> Tensor:
        values = prior(X)
        more = [c.in_results(values[..., c.column, None]) / c.unit for c in calibrated]
        return torch.cat([values, *more], dim=-1)

    return extended if calibrated else prior


def _padded(doubt: Prior, count: int, X: Tensor) -> Tensor:
    return torch.nn.functional.pad(doubt(X), (0, count))


def _no_simulations(X: Tensor) -> Tensor:
    return X[..., :0]
