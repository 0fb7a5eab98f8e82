"""One quantity of a simulator: exact where it has been run, and emulated in between."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.arrays import Array
from ax_priorbo.sources.base import Run, Scope
from ax_priorbo.sources.outliers import tame_range
from ax_priorbo.sources.predictor import AMPLE_CALLS, Calibration, Oracle, Predictor
from ax_priorbo.sources.query import Query
from ax_priorbo.sources.simulator.emulator import Emulator
from ax_priorbo.sources.simulator.memory import Memory
from ax_priorbo.sources.simulator.oracle import SimulatorOracle
from ax_priorbo.sources.table.rows import crashed_rows
from ax_priorbo.sources.tails import Knee, cliff_at_limit, cliff_of

_BEST_ROWS = 32
_MISFIT_OF_A_TABLE, _LEAST_SLACK = 0.3, 0.03
_LEAST_EXPLAINED = 0.02  # so that a few results can still speak for it
_USELESS = 0.9  # a misfit; a model that lacks the delay has about half of it
_USUAL_ERROR = 0.37  # of a table, in its deviations, as `auto` expects it


@dataclass(frozen=True)
class Values:
    """Turns calls' metrics into a query's softened, standardised values.

    Attributes:
        ends: The lowest and the highest of these that are taken at face value.
        failed: What a call counts as that gave none.
    """

    query: Query
    knee: Knee | None = None
    mean: float = 0.0
    deviation: float = 1.0
    ends: tuple[float, float] = (-math.inf, math.inf)
    failed: float = math.nan

    @classmethod
    def of(cls, query: Query, y: Array, design: int, *, crashes: bool) -> Self:
        """Scale by the rows' `n` values. The first so many are a fair sample of the space."""
        finite = y[np.isfinite(y)]
        fair = y[:design][np.isfinite(y[:design])]
        fair, knee = fair if len(np.unique(fair)) > 1 else finite, None
        if query.bound is not None:
            knee = cliff_at_limit(finite, query.sign, query.bound, crashes=crashes)
        # An objective is always taken to have a cliff, since the search would find the least one.
        elif query.sign and (knee := cliff_of(fair, query.sign, len(query.inputs), crashes=True)):
            knee = knee._replace(at=query.sign * float((query.sign * finite).max()))
        fair, finite = (
            values if knee is None else knee.softened(values) for values in (fair, finite)
        )
        low, high = tame_range(finite, len(finite) // 10)
        fair = fair.clip(low, high)
        mean, deviation = float(fair.mean()), float(fair.std()) or 1.0
        low, high = (low - mean) / deviation, (high - mean) / deviation
        failed = {1.0: low, -1.0: high}.get(query.sign, math.nan)
        return cls(query, knee, mean, deviation, (2 * low - high - 1, 2 * high - low + 1), failed)

    def __call__(self, calls: Sequence[Mapping[str, float]]) -> Array:
        """Return a value for each call's metrics."""
        terms = self.query.terms
        y = np.array([sum(w * metrics.get(m, math.nan) for m, w in terms) for metrics in calls])
        y = y if self.knee is None else self.knee.softened(y)
        return np.nan_to_num((y - self.mean) / self.deviation, nan=self.failed).clip(*self.ends)


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulatorPredictor(Predictor):
    """A query's values, from the oracle's rows or else from the emulator."""

    values: Values
    emulator: Emulator
    calls: SimulatorOracle
    likeness: Calibration
    misfit: float
    _exact: list[Array] = field(default_factory=list)

    def predict(self, X: Tensor) -> Tensor:
        """Map `... x d` coordinates to `...` standardised values, with the emulator's gradient."""
        flat = X.reshape(-1, X.shape[-1])
        if (done := sum(map(len, self._exact))) < len(self.calls.rows):
            self._take_in(done)
        emulated = self.emulator(flat)
        known = np.concatenate([*self._exact, [math.nan]])
        exact = torch.from_numpy(known[self.calls.places(flat.detach().numpy())])
        return (emulated + (exact - emulated).detach().nan_to_num()).view(X.shape[:-1])

    def _take_in(self, done: int) -> None:
        """With ample calls the search does not lean on the emulator, which then need not learn."""
        calls = self.calls
        self._exact.append(self.values([row.metrics for row in calls.rows[done:]]))
        first = max(done, calls.emulated)
        X, y = calls.coordinates[first:], np.concatenate(self._exact)[first:]
        if calls.allowance < AMPLE_CALLS and (usable := np.isfinite(X.sum(axis=1) + y)).any():
            self.emulator.learn(X[usable], y[usable])

    @property
    def is_refuted(self) -> bool:
        """Whether it explains next to nothing of the traces."""
        return self.misfit > _USELESS

    @property
    def calibration(self) -> Calibration:
        """What its fit says."""
        return self.likeness

    @property
    def oracle(self) -> Oracle:
        """What runs the simulator."""
        return self.calls

    def perturbed(self, X: Array, seed: int) -> Array:
        """Map `2 x m x n x d` coordinates to `2 x m x n` values, with m draws of the constants."""
        metrics = self.calls.perturbed(X, seed)
        return (
            super().perturbed(X, seed)
            if metrics is None
            else self.values(metrics).reshape(X.shape[:-1])
        )


def predictor_of(
    memory: Memory,
    query: Query,
    scope: Scope,
    runs: Sequence[Run],
    oracle: SimulatorOracle,
) -> SimulatorPredictor:
    """Fit an emulator to the memory's rows, of which some must have the query's metrics."""
    rows = [*memory.design, *memory.path]
    X, metrics = scope.coordinates([row.setting for row in rows]), [row.metrics for row in rows]
    placed, raw = np.isfinite(X).all(axis=1), Values(query)(metrics)
    ran = placed & np.isfinite(raw)
    if not ran.any():
        raise ValueError(
            f"It has no call with {query.label!r} in the present search space. Return it for "
            "more settings or, if the study was loaded, give it the function back."
        )
    crashed = crashed_rows(X, placed & ~ran, ran) & bool(query.sign)
    values = Values.of(query, raw, len(memory.design), crashes=bool(crashed.any()))
    kept = ran | crashed
    constants = np.array([row.constants for row in rows]).reshape(len(rows), -1)
    if not memory.trials:  # then the emulator gives the mean over the constants
        constants[:] = memory.fit.centre
    X, y = X[kept], values(metrics)[kept]
    emulator = Emulator(query.inputs, X, constants[kept], y, memory.fit.centre)
    error = emulator.error
    ranked = X[np.argsort(y, kind="stable")]
    slack = float(np.clip(memory.fit.misfit / _MISFIT_OF_A_TABLE, _LEAST_SLACK, 1))
    now = oracle.places(scope.coordinates([run.setting for run in runs]))
    fitted = [oracle.rows[place].metrics if place >= 0 else {} for place in map(int, now)]
    # A model that cannot explain the traces is unlikely to explain the results either.
    explained = max(1 - memory.fit.misfit**2, _LEAST_EXPLAINED)
    discount = _optimism(values, memory, runs, fitted, slack) - math.log(explained)
    return SimulatorPredictor(
        mean=values.mean,
        deviation=values.deviation,
        knee=values.knee,
        lowest=ranked[:_BEST_ROWS].copy(),
        highest=ranked[::-1][:_BEST_ROWS].copy(),
        error=values.deviation * error,
        held_out_r2=1 - error**2 / (float(y.var()) or 1.0),
        values=values,
        emulator=emulator,
        calls=oracle,
        misfit=memory.fit.misfit,
        likeness=Calibration(slack, discount),
    )


def _optimism(
    values: Values,
    memory: Memory,
    runs: Sequence[Run],
    fitted: Sequence[Mapping[str, float]],
    slack: float,
) -> float:
    """Return by how much the results are likelier at the fitted constants than as forecast.

    The models see the fitted simulator. Taking this off their evidence leaves that of the
    forecasts, each made before its trial was fitted (Dawid's prequential likelihood, 1984).
    """
    errors = []
    for run, now in zip(runs, fitted, strict=True):
        has_all = all(metric in run.metrics for metric, _ in values.query.terms)
        if has_all and now and (drawn := memory.forecasts.get(run.trial)):
            (result, after), before = values([run.metrics, now]), values(drawn)
            errors.append([result - after, result - before.mean(), before.var()])
    if not errors or not np.isfinite(errors).all():
        return 0.0
    after, before, spread = np.array(errors).T
    usual = max(float(np.mean(after**2)), (_USUAL_ERROR * slack) ** 2)
    # Results that were themselves fitted may be met exactly, and a model would believe that.
    close = max(float(np.mean(after**2)), usual / 50) if memory.fit.basis == "metrics" else usual
    # Student's tails, since a forecast from four draws may itself be far off.
    surprise = [
        5 * np.log1p(e**2 / v / 4) + np.log(v)
        for e, v in ((after, close), (before, usual + spread))
    ]
    return max(float((surprise[1] - surprise[0]).sum()) / 2, 0.0)
