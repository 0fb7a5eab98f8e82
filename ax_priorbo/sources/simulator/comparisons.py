"""Measured against simulated signals, thinned for plots and for saving."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ax_priorbo.arrays import Array
from ax_priorbo.sources.base import Run
from ax_priorbo.sources.simulator.descent import Descent
from ax_priorbo.sources.simulator.residuals import resampled
from ax_priorbo.sources.trace import Trace

_SHOWN = 400  # samples


class Comparison(NamedTuple):
    """A trial's shared signals on its own times: measured, at mid-range constants, and fitted."""

    trial: int
    measured: Trace
    before: Trace
    after: Trace

    def to_json(self) -> list[Any]:
        """Return plain data."""
        return [int(self.trial), *map(_plain, self[1:])]

    @classmethod
    def from_json(cls, data: Sequence[Any]) -> Self:
        """Undo `to_json`."""
        return cls(data[0], *map(_trace, data[1:]))


def compare(best: Descent, shown: Sequence[Run], middle: Array) -> tuple[Comparison, ...]:
    """Return a comparison for each `shown` run whose trace was fitted."""
    comparisons = []
    for target in best.problem.targets:
        run, names = target.run, [signal.name for signal in target.signals]
        if run.trace is None or not names or all(run is not other for other in shown):
            continue
        rows = np.arange(len(run.trace.time))[target.rows]
        rows = rows[:: -(-len(rows) // _SHOWN)]
        time = run.trace.time[rows]
        traces = [Trace(time, {name: run.trace.signals[name][rows] for name in names})]
        clock = time - target.shift - best.state.lags.get(run.trial, 0.0)
        for point in middle, best.state.point:
            simulated = best.problem.evaluations.at(run, point).trace
            over = clock > (simulated.time[-1] if simulated else 0)
            signals = {n: np.where(over, np.nan, resampled(simulated, n, clock)) for n in names}
            traces.append(Trace(time, signals))
        comparisons.append(Comparison(run.trial, *traces))
    return tuple(sorted(comparisons, key=lambda comparison: comparison.trial))


def _plain(trace: Trace) -> list[list[Any]]:
    """JSON has no NaN."""
    columns = {"time": trace.time, **trace.signals}.items()
    return [[name, [v if math.isfinite(v) else None for v in c.tolist()]] for name, c in columns]


def _trace(columns: Sequence[Sequence[Any]]) -> Trace:
    signals = {name: np.array(values, dtype=float) for name, values in columns}
    return Trace(signals.pop("time"), signals)
