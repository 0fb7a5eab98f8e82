"""The surrogate of a formula: its inputs are modelled, and it is computed on their draws."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import torch
from scipy.special import stdtrit
from torch import Tensor
from torch.special import log_ndtr, ndtri

from ax_priorbo.arrays import Array
from ax_priorbo.engine.record.formulas import Formula
from ax_priorbo.engine.surrogates.formula_draws import (
    BLUR,
    MEMBERS,
    FormulaDraws,
    Link,
    chosen,
    uniforms,
)
from ax_priorbo.engine.surrogates.model_factory import Members, ModelSpec
from ax_priorbo.engine.surrogates.surrogate import Surrogate
from ax_priorbo.engine.surrogates.training_data import Runs, TrainingData
from ax_priorbo.models import Committee
from ax_priorbo.models.fitting.particles import root_for_draws
from ax_priorbo.replication.selection import Outlook

_CASES, _DRAWS_OF_BAND = 256, 1024
# The share of an input's deviation that stays within a case. It carries a probability smoothly
# into the tails, where no draw falls.
_WITHIN_CASE = 0.3
_SAME_RUN = 1e-7

_Cases = tuple[Tensor, Tensor, Tensor]


class FormulaSurrogate(Surrogate):
    """Takes the inputs to be independent.

    Args:
        data: The formula's own results, which give it its scale.
        spec: The method's model.
        formula: What to compute.
        inputs: Their surrogates.
        seeds: Of each input's `outlook`, so that formulas that share it get the same draws.
    """

    def __init__(
        self,
        data: TrainingData,
        spec: ModelSpec,
        formula: Formula,
        inputs: Sequence[Surrogate],
        seeds: Sequence[int],
    ) -> None:
        super().__init__(data, spec)
        self.inputs, self._seeds = inputs, seeds
        self._link = Link(formula, [part.data for part in inputs], data.scale)

    @cached_property
    @torch.no_grad()
    def members(self) -> Members:
        """Equally likely draws, each of which rests on a simulation as the inputs do on average."""
        committee = Committee([FormulaDraws(self._link, [part.committee for part in self.inputs])])
        names = self.data.sources.names if self.data.sources else []
        shares = self.data.X.new_zeros(len(names))
        for part in self.inputs:
            places = [*map(part.data.sources.names.index, names)] if part.data.sources else []
            shares += (part.committee.weights @ part.members.shares)[places] / len(self.inputs)
        return Members(
            committee=committee,
            kinds=["formula"] * MEMBERS,
            shares=shares.expand(MEMBERS, -1),
            levels=committee.marginals(self.data.X)[0],
        )

    def band(self, X: Tensor, observation_noise: bool = False) -> Tensor:
        """Return the `n x 3` medians between the ends of their 95 % intervals, in its units."""
        draws, numbers = [], uniforms(_DRAWS_OF_BAND, len(self.inputs))
        for part, uniform in zip(self.inputs, numbers, strict=True):
            mean, variance = part.committee.moments(X.unsqueeze(-2), observation_noise)
            draws.append(mean + variance[..., 0].sqrt() * ndtri(uniform[1]))
        return self._link.restored(draws).quantile(X.new_tensor([0.025, 0.5, 0.975]), dim=-1).T

    def given(self, runs: Runs) -> Surrogate:
        """Return one that predicts from the inputs' results at the settings of these runs."""
        inputs = []
        for part in self.inputs:
            X, Y, Yvar = part.data.runs
            kept = (torch.cdist(X, runs.X, p=torch.inf) < _SAME_RUN).any(dim=-1)
            inputs.append(part.given(Runs(X[kept], Y[kept], None if Yvar is None else Yvar[kept])))
        formula = self._link.formula
        return FormulaSurrogate(self.data.given(runs), self.spec, formula, inputs, self._seeds)

    def next_run(self, X: Tensor) -> _Cases:
        """Return a further run's `P x n` means and variances, in P equally likely cases.

        Their means have the heavy tails that `safety` gives to each case.
        """
        cases = [part.next_run(X) for part in self.inputs]
        return self._cases(cases, lambda uniform: torch.from_numpy(stdtrit(4, uniform.numpy())))

    @torch.no_grad()
    def outlook(self, X: Tensor, seed: int) -> Outlook:
        """Return joint draws of the true values, in its units. The inputs have their own seeds."""
        # Widened before the formula, since afterwards a distance could fall below 0.
        pairs = zip(self.inputs, self._seeds, strict=True)
        outlooks = [part.outlook(X, own).widened() for part, own in pairs]
        count = min(len(outlook.draws) for outlook in outlooks)
        draws = torch.from_numpy(np.stack([outlook.draws[:count] for outlook in outlooks]))
        noise = torch.from_numpy(np.stack([outlook.noise for outlook in outlooks]))
        few = draws[:, :_CASES]
        errors = noise[:, None] * ndtri(uniforms(_CASES, len(noise))[:, 1, :, None])
        scatter = self._link.values([*(few + errors)]) - self._link.values([*few])
        of_a_run = scatter.square().mean(dim=0).sqrt().clamp_min(1e-6 * abs(self.data.scale.factor))
        return Outlook(self._link.values([*draws]).numpy(), of_a_run.numpy())

    @torch.no_grad()
    def log_leads(self, X: Tensor, x: Tensor, by: float) -> Tensor:
        """Return the `n` log probabilities of beating a `1 x d` point, by so much in its units."""
        draws, pairs = [], torch.stack([X, x.expand_as(X)], dim=1)
        for part, uniform in zip(self.inputs, uniforms(_CASES, len(self.inputs)), strict=True):
            mean, covariance = part._for_comparisons.moments(pairs)
            draws.append(mean[..., None] + root_for_draws(covariance) @ ndtri(uniform[1:3]))
        leads = -self.data.sign * self._link.restored(draws).diff(dim=1)[:, 0] - by
        widths = (_WITHIN_CASE * leads.std(dim=-1, keepdim=True)).clamp_min(1e-300)
        return log_ndtr(leads / widths).logsumexp(dim=-1) - math.log(_CASES)

    @cached_property
    def run_variances(self) -> Tensor:
        """The noise of one run, narrowed as each member's deviation is, so their ratio holds."""
        return self.data.X.new_full((MEMBERS,), (BLUR * self.noise_level) ** 2)

    @cached_property
    @torch.no_grad()
    def noise_level(self) -> float:
        """The deviation of one run that the inputs' noise gives at a typical tested setting."""
        X = self.data.X
        means = [part.committee.weights @ part.committee.marginals(X)[0] for part in self.inputs]
        levels = X.new_tensor([part.noise_level for part in self.inputs])
        variances = self._link.moments(torch.stack(means)[:, None], levels[:, None, None])[1]
        return float(variances.median().sqrt())

    def without_signal(self) -> Array:
        """Return draws of the one true value that all settings have if no input has a signal."""
        draws, rng = [part.without_signal() for part in self.inputs], np.random.default_rng(0)
        count = min(map(len, draws))
        return self._link.values([torch.tensor(rng.permutation(d)[:count]) for d in draws]).numpy()

    def _marginals(self, X: Tensor) -> _Cases:
        return self._cases([part._marginals(X) for part in self.inputs], ndtri)

    def _cases(self, inputs: Sequence[_Cases], quantile: Callable[[Tensor], Tensor]) -> _Cases:
        """Turn each input's mixture into one for the formula, which is exact if that is linear."""
        centres, deviations, between = [], [], math.sqrt(1 - _WITHIN_CASE**2)
        numbers = uniforms(_CASES, len(inputs))
        for (mean, variance, weights), uniform in zip(inputs, numbers, strict=True):
            members = chosen(weights, uniform[0])
            deviation = variance[members].sqrt()
            centres.append(mean[members] + between * deviation * quantile(uniform[1, :, None]))
            deviations.append(_WITHIN_CASE * deviation)
        mean, variance = self._link.moments(torch.stack(centres), torch.stack(deviations))
        return mean, variance, mean.new_full((_CASES,), 1 / _CASES)
