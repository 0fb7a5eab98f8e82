"""The loss as a function of the constants: simulated for some trials, remembered for others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ax_priorbo.arrays import Array
from ax_priorbo.sources.base import Run
from ax_priorbo.sources.simulator.evaluations import Evaluations
from ax_priorbo.sources.simulator.residuals import Metric, Signal, Target
from ax_priorbo.sources.simulator.terms import Term, loss, spectrum

# A model's errors are smooth, so a signal has the say of a few samples, however many it has.
_SIGNAL_POWER = 16
_SIGNAL_FLOOR = 1e-3**2  # a closer match than a thousandth earns nothing more
_FAILED = 10.0  # the residual of a call that gave nothing, which is worse than a useless one's


class State(NamedTuple):
    """A point that was simulated, with a residual for each part and a lag for each trial."""

    point: Array
    residuals: Sequence[Array]
    lags: Mapping[int, float]
    loss: float


@dataclass(frozen=True)
class Problem:
    """What a descent minimises.

    Attributes:
        remembered: Terms of trials that are not simulated again.
        weights: By trial.
        level: How far a metric is expected to be off, as a share of its spread.
        lagged: The trials whose recordings may be shifted in time.
        calm: Each part's `Term.calm`, by trial and name, if it is not 1.
    """

    evaluations: Evaluations
    targets: Sequence[Target]
    remembered: Sequence[Term]
    weights: Mapping[int, float]
    level: float
    lagged: frozenset[int] = frozenset()
    calm: Mapping[tuple[int, str], float] = field(default_factory=dict)

    @property
    def runs(self) -> list[Run]:
        """The runs that are simulated at each point."""
        return [target.run for target in self.targets]

    @property
    def parts(self) -> list[tuple[Run, Signal | Metric]]:
        """Each of their signals or metrics."""
        return [(target.run, part) for target in self.targets for part in target.parts]

    def residuals(self, point: Array, lags: Mapping[int, float]) -> list[Array]:
        """Return each part's residual at a point that was fetched; NaN where its call failed."""
        at = self.evaluations.at
        return [p.residual(at(run, point), lags.get(run.trial, 0.0)) for run, p in self.parts]

    def state(self, point: Array) -> State:
        """Return the loss at a point that was fetched."""
        lags = {
            target.run.trial: target.best_lag(self.evaluations.at(target.run, point))
            for target in self.targets
            if target.run.trial in self.lagged
        }
        residuals = self.residuals(point, lags)
        total = loss(self.remembered, point)
        for (run, part), residual in zip(self.parts, residuals, strict=True):
            power, floor = self._shape(part)
            power *= self.weights[run.trial] * self.calm.get((run.trial, part.name), 1.0)
            total += power / 2 * np.log(floor + _square(run, residual))
        return State(point, residuals, lags, float(total))

    def terms(self, state: State, jacobians: Sequence[Array], judged: bool = False) -> list[Term]:
        """Return all terms at a state. Only `judged` ones have their residuals analysed."""
        terms = []
        rows = zip(self.parts, state.residuals, self._beyond_lags(state, jacobians), strict=True)
        for (run, part), residual, jacobian in rows:
            n, square, failed = len(residual), _square(run, residual), np.isnan(residual[0])
            if failed:
                if not run.metrics:  # it failed as the plant did
                    continue
                residual, jacobian = np.zeros(n), np.zeros_like(jacobian)
            independent, noise, gross = 1.0, 0.0, 1.0
            if judged and isinstance(part, Signal) and not failed:
                independent, noise = spectrum(residual)
                amplitude = float(np.std(residual + part.measured / part.scale))
                gross = abs(amplitude - np.sqrt(max(1 - noise, 0))) / max(amplitude, 1)
            power, floor = self._shape(part)
            term = Term(
                trial=run.trial,
                name=part.name,
                point=state.point,
                square=square,
                slope=jacobian.T @ residual / n,
                curvature=jacobian.T @ jacobian / n,
                power=power,
                floor=floor,
                samples=n,
                independent=independent,
                noise=noise,
                gross=float(gross),
                scale=part.scale,
                weight=self.weights[run.trial],
                calm=self.calm.get((run.trial, part.name), 1.0),
            )
            terms.append(term)
        return [*terms, *self.remembered]

    def _shape(self, part: Signal | Metric) -> tuple[float, float]:
        if isinstance(part, Metric):
            return metric_shape(self.level)
        return min(len(part.measured), _SIGNAL_POWER), _SIGNAL_FLOOR

    def _beyond_lags(self, state: State, jacobians: Sequence[Array]) -> list[Array]:
        """Take from the Jacobians what another lag would do as well."""
        result, parts = list(jacobians), self.parts
        for trial in state.lags:
            rates, along, norm = {}, np.zeros(len(state.point)), 0.0
            for i, (run, part) in enumerate(parts):
                residual = state.residuals[i]
                if run.trial == trial and isinstance(part, Signal) and not np.isnan(residual[0]):
                    rates[i] = np.gradient(residual + part.measured / part.scale, part.time)
                    pull = 1 / (len(residual) * _SIGNAL_FLOOR + residual @ residual)
                    along += pull * rates[i] @ jacobians[i]
                    norm += float(pull * rates[i] @ rates[i])
            for i in rates if norm > 0 else ():
                result[i] = jacobians[i] - np.outer(rates[i], along / norm)
        return result


def metric_shape(level: float) -> tuple[float, float]:
    """Return the power and floor of Student's t with four degrees of freedom and this scale."""
    return 5.0, 4 * level**2


def _square(run: Run, residual: Array) -> float:
    if np.isnan(residual[0]):
        return _FAILED**2 if run.metrics else 1.0
    return float(residual @ residual) / len(residual)
