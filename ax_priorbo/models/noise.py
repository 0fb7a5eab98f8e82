"""Pool repeated runs of a setting, and learn from their scatter how noisy each setting is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import torch
from scipy.special import digamma, polygamma
from torch import Tensor

from ax_priorbo.models.hyperparameters import BoundedNormal
from ax_priorbo.models.kernels.base import correlation
from ax_priorbo.models.reported_sems import SemCheck

_SELF_SUFFICIENT_RUNS = 5
# How a log variance may vary: its deviation, and its length-scale as a share of the diagonal.
_PATTERNS = ((0.0, 1.0), (0.75, 0.1), (0.75, 0.4), (2.0, 0.1), (2.0, 0.4))
_NEWTON_STEPS = 8
NOISY_PLANT = BoundedNormal(-1.5, 1.2, low=-7.0, high=1.0)
_EXCESS = BoundedNormal(0.2, 0.6, low=0.0, high=30.0)


class UnknownNoise(NamedTuple):
    """What a GP is to assume of observations without a variance: `level² * relative`.

    Attributes:
        prior: Of the level's logarithm.
        relative: `n` factors.
    """

    prior: BoundedNormal
    relative: Tensor


class Rows(NamedTuple):
    """The n runs behind some `Observations`.

    Attributes:
        groups: Which group each belongs to.
        values: Its result.
        variances: The square of its SEM as reported; NaN if it has none.
        check: What the replicates say of those.
    """

    groups: Tensor
    values: Tensor
    variances: Tensor
    check: SemCheck

    @property
    def excess(self) -> BoundedNormal:
        """The prior of the log of the factor by which the SEMs are too small; often just 0."""
        return replace(_EXCESS, mean=max(_EXCESS.mean, math.log(self.check.factor)))


@dataclass(frozen=True, kw_only=True)
class Observations:
    """Results, in k groups. The tensors but `X` (`k x d`, on the unit cube) have shape `k`.

    Attributes:
        means: Of each group's runs.
        runs: How many there are.
        reported: The variance of the mean from the runs' SEMs, which are raised if replicates
            contradict them; NaN if they have none.
        squares: For runs without SEMs, the sum of their squared departures from the mean.
        rows: The single runs.
        categorical: Columns of `X` that hold category codes.
    """

    X: Tensor
    means: Tensor
    runs: Tensor
    reported: Tensor
    squares: Tensor
    rows: Rows
    categorical: Sequence[int] = ()

    @classmethod
    def of(
        cls,
        X: Tensor,
        Y: Tensor,
        Yvar: Tensor | None = None,
        *,
        categorical: Sequence[int] = (),
        aggregate: bool = True,
        steady: bool = True,
    ) -> Self:
        """Group `n` rows by setting, keeping those with a variance apart from those without.

        Rows with variances are weighed by their precision, which loses nothing. Without
        `aggregate`, each row is a group. Unless the plant is `steady`, replicates may differ for
        other reasons than noise, and do not check the SEMs.
        """
        y = Y.squeeze(-1)
        given = torch.full_like(y, torch.nan) if Yvar is None else Yvar.squeeze(-1)
        settings = X.unique(dim=0, return_inverse=True)[1] if steady else torch.arange(len(y))
        check = SemCheck.of(*(column.numpy(force=True) for column in (settings, y, given)))
        variances = y.new_tensor(check.believed(given.numpy(force=True)))
        keys = zip(map(tuple, X.tolist()), variances.isnan().tolist(), strict=True)
        firsts: dict[object, int] = {}
        rows = [firsts.setdefault(key if aggregate else i, i) for i, key in enumerate(keys)]
        first, group = torch.tensor(rows, dtype=torch.long).unique(return_inverse=True)

        def total(values: Tensor) -> Tensor:
            return y.new_zeros(len(first)).index_add(0, group, values)

        least = variances[first].scatter_reduce(0, group, variances, "amin")
        weights = (least[group] / variances).nan_to_num(1.0)  # an exact row outweighs all others
        # Measured from the first run, so that equal runs have no scatter at all.
        offsets = y - y[first][group]
        shift = total(weights * offsets) / total(weights)
        return cls(
            X=X[first],
            means=y[first] + shift,
            runs=total(torch.ones_like(y)),
            reported=least / total(weights),
            squares=total((offsets - shift[group]).square()) * least.isnan(),
            rows=Rows(group, y, given.where(~variances.isnan(), torch.nan), check),
            categorical=categorical,
        )

    def rescaled(self, offset: float, factor: float) -> Self:
        """Return the observations of `(y - offset) / factor`."""
        values, variances = (self.rows.values - offset) / factor, self.rows.variances / factor**2
        return replace(
            self,
            rows=self.rows._replace(values=values, variances=variances),
            means=(self.means - offset) / factor,
            reported=self.reported / factor**2,
            squares=self.squares / factor**2,
        )

    @property
    def degrees(self) -> Tensor:
        """The degrees of freedom of `squares`."""
        return (self.runs - 1) * self.reported.isnan()

    @property
    def settled(self) -> Tensor:
        """`reported`, and from five runs up the square of a group's own standard error."""
        own = self.squares / (self.degrees * self.runs)
        return own.where(self.degrees >= _SELF_SUFFICIENT_RUNS - 1, self.reported)

    @property
    def estimated(self) -> Tensor:
        """`settled`, with the gaps filled from other groups' scatter; NaN if there is none."""
        settled = self.settled
        pooled = self.squares.sum() / self.degrees.sum()
        return settled.where(~settled.isnan(), pooled * self._shape / self.runs)

    @property
    def run_variance(self) -> float:
        """The median variance of a single run, or 0 if nothing tells."""
        return float((self.estimated * self.runs).nanmedian().nan_to_num())

    def unknown_noise(self) -> UnknownNoise:
        """Return the belief about a noisy plant's noise, for standardised results."""
        prior, degrees = NOISY_PLANT, float(self.degrees.sum())
        if degrees:
            squares = float((self.squares / self._shape).sum())
            prior = replace(_updated(prior, squares, degrees), high=3.0)
        return UnknownNoise(prior, self._shape / self.runs)

    def noise_by_sems(self) -> UnknownNoise | None:
        """Return the belief about the factor on the SEMs, if all runs have one and some repeat.

        A few replicates seldom refute SEMs that are half what they should be, but leave a doubt.
        """
        check = self.rows.check
        if not check.degrees or self.reported.isnan().any():
            return None
        prior = _updated(self.rows.excess, check.squares, check.degrees)
        return UnknownNoise(prior, self.reported / check.factor**2)

    @cached_property
    def _shape(self) -> Tensor:
        """Each group's variance of a run over the pooled one: how noise varies over the space."""
        repeated = self.degrees > 0
        if repeated.sum() < 2 or not self.squares.any():
            return torch.ones_like(self.means)
        size, degrees = self.X.shape[-1], self.degrees[repeated]
        deviation, reach = self.X.new_tensor(_PATTERNS).T[..., None, None]
        log_lengthscale = (reach * math.sqrt(size)).log().expand(-1, 1, size)
        nearness = correlation(self.X, self.X[repeated], log_lengthscale, False, self.categorical)
        covariance = 4 + deviation.square() * nearness  # the constant leaves the level free
        squares = self.squares[repeated] * degrees.sum() / self.squares.sum()
        coefficients, fits = _log_variance_gp(covariance[:, repeated], squares, degrees)
        fits[0] += math.log(len(_PATTERNS) - 1)  # even noise is as likely as all the rest together
        return (fits.softmax(dim=0) @ (covariance @ coefficients).squeeze(-1)).exp()


def _updated(prior: BoundedNormal, squares: float, degrees: float) -> BoundedNormal:
    """Return the posterior of a log deviation, given a sum of squares.

    The log of a pooled variance is taken as normal, with its exact mean and variance.
    """
    seen = (math.log(max(squares / 2, 1e-300)) - float(digamma(degrees / 2))) / 2
    seen = max(seen, min(2 * prior.low, prior.low - 1))
    weight, prior_weight = 4 / float(polygamma(1, degrees / 2)), prior.deviation**-2
    mean = (weight * seen + prior_weight * prior.mean) / (weight + prior_weight)
    return replace(prior, mean=max(mean, prior.low), deviation=(weight + prior_weight) ** -0.5)


def _log_variance_gp(K: Tensor, squares: Tensor, degrees: Tensor) -> tuple[Tensor, Tensor]:
    """Fit log variances g ~ N(0, K) to `squares` ~ exp(g) χ², by Laplace's approximation.

    Returns:
        For `p x k x k` covariances, `K⁻¹ g` (`p x k x 1`) at the mode, and `p` log evidences.
    """
    squares, degrees = squares.unsqueeze(-1) / 2, degrees.unsqueeze(-1) / 2
    g = coefficients = torch.zeros_like(K[..., :1])
    for _ in range(_NEWTON_STEPS):
        observed = squares * (-g).exp()
        curvature = observed.maximum(degrees)  # at least Fisher's, or a step could overshoot
        root = torch.linalg.cholesky(K + curvature[..., 0].reciprocal().diag_embed())
        coefficients = torch.cholesky_solve(g + (observed - degrees) / curvature, root)
        g = K @ coefficients
    fit = -(degrees * g + squares * (-g).exp() + g * coefficients / 2).sum(dim=(-2, -1))
    return coefficients, fit - (K + degrees[:, 0].reciprocal().diag()).logdet() / 2
