"""What is compared: a run's signals on the simulator's clock, or else its metrics."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ax_priorbo.arrays import Array
from ax_priorbo.sources.base import Run
from ax_priorbo.sources.simulator.calls import Output
from ax_priorbo.sources.trace import Trace

_FEWEST, _MOST = 3, 2000  # samples of a signal; more would cost time and tell little more
_HUGE = 1e50  # a diverging signal is cut off here, so that products of its squares stay finite


class Signal(NamedTuple):
    """A measured signal without its gaps, at times on the simulator's clock."""

    name: str
    time: Array
    measured: Array
    scale: float

    def residual(self, output: Output, lag: float = 0.0) -> Array:
        """Return simulated less measured, in units of `scale`; NaN if the call gave nothing."""
        simulated = resampled(output.trace, self.name, self.time - lag)
        return (simulated - self.measured) / self.scale


class Metric(NamedTuple):
    """A measured metric. Beyond `knee` it is compared by ratio, as unstable runs give huge ones."""

    name: str
    measured: Array
    knee: float
    scale: float

    def residual(self, output: Output, lag: float = 0.0) -> Array:
        """Return simulated less measured, in units of `scale`; NaN if the call gave nothing."""
        simulated = np.arcsinh(output.metrics.get(self.name, math.nan) / self.knee)
        return (simulated - np.arcsinh(self.measured / self.knee)) / self.scale


class Target(NamedTuple):
    """What the simulator should reproduce of a run: signals or metrics, never both.

    Attributes:
        shift: The recorder's clock less the simulator's.
        rows: The samples of the run's trace that the simulator covers.
    """

    run: Run
    parts: Sequence[Signal] | Sequence[Metric]
    shift: float = 0.0
    rows: slice = slice(0)

    @property
    def signals(self) -> list[Signal]:
        """Its parts, if they are signals."""
        return [part for part in self.parts if isinstance(part, Signal)]

    def best_lag(self, output: Output) -> float:
        """Return how much later the recording shows what this output does."""
        if not self.signals or output.trace is None:
            return 0.0
        start, end = self.signals[0].time[[0, -1]]
        late = max(start - output.trace.time[0], 0.0)  # the clock may have begun before the run
        lags = np.linspace(-0.1 * (end - start), late + 0.3 * (end - start), 81)
        for _ in range(4):
            cost = np.zeros(len(lags))
            for name, time, measured, scale in self.signals:
                rows = slice(None, None, -(-len(time) // 200))
                simulated = resampled(output.trace, name, time[rows] - lags[:, None])
                cost += np.log(1e-6 + np.mean(((simulated - measured[rows]) / scale) ** 2, axis=1))
            best, step = lags[np.argmin(cost)], lags[1] - lags[0]
            lags = best + np.linspace(-step, step, 11)
        return float(best)


def resampled(trace: Trace | None, name: str, time: Array) -> Array:
    """Return a simulated signal at these times, or NaN if there is none.

    Its last value is held, so a simulation gains nothing by tripping early.
    """
    if trace is None or name not in trace.signals:
        return np.full(time.shape, np.nan)
    values = trace.signals[name]
    known = np.abs(values) < _HUGE
    if not known.any():
        return np.full(time.shape, np.nan)
    return np.interp(time, trace.time[known], values[known])


def longest_trace(outputs: Sequence[Output]) -> Trace | None:
    """Return the trace that shows how far the simulator goes when it does not trip."""
    traces = [output.trace for output in outputs if output.trace is not None]
    return max(traces, key=lambda trace: trace.time[-1], default=None)


def clocks_differ(run: Run, simulated: Trace) -> bool:
    """Whether the two count time in different units: both length and sampling are far apart."""
    if run.trace is None or len(run.trace.time) < _FEWEST:
        return False
    length = np.ptp(run.trace.time) / np.ptp(simulated.time)
    step = length * len(simulated.time) / len(run.trace.time)
    # The nearest mistake is minutes for seconds. A failed run may be short by any factor.
    return bool((length > 30 and step > 10) or (length < 1 / 30 and step < 0.1 and run.metrics))


def trace_target(run: Run, simulated: Trace | None, without: Collection[str] = ()) -> Target:
    """Return the signals that the run shares with a simulated trace, over their overlap."""
    trace = run.trace
    if trace is None or simulated is None or len(trace.time) < _FEWEST:
        return Target(run, [])
    if clocks_differ(run, simulated):
        return Target(run, [])
    start, end = simulated.time[[0, -1]]
    shared_clock = trace.time[0] < (start + end) / 2 and trace.time[-1] > start
    shift = 0.0 if shared_clock else float(trace.time[0] - start)
    time = trace.time - shift
    first, last = int(np.searchsorted(time, start)), int(np.searchsorted(time, end, "right"))
    rows = slice(first, last, max(1, -(-(last - first) // _MOST)))
    signals = []
    for name, values in trace.signals.items():
        known = np.abs(values[rows]) < _HUGE
        measured = values[rows][known]
        if name in without or name not in simulated.signals or len(measured) < _FEWEST:
            continue
        if np.ptp(measured) > 0:
            signals.append(Signal(name, time[rows][known], measured, float(measured.std())))
    return Target(run, signals, shift, rows)


def metric_scales(runs: Sequence[Run]) -> dict[str, tuple[float, float]]:
    """Return each metric's knee, and its spread over the runs."""
    scales = {}
    for name in dict.fromkeys(name for run in runs for name in run.metrics):
        having = [run for run in runs if math.isfinite(run.metrics.get(name, math.nan))]
        values = np.array([run.metrics[name] for run in having])
        if values.any():
            knee = float(np.median(np.abs(values[values != 0]))) / 3
            spread = float(np.arcsinh(values / knee).std())
            # Under three settings show no spread, so a third of the value stands in for it.
            varied = len({repr(run.setting) for run in having}) >= 3 and np.ptp(values) > 0
            scales[name] = knee, spread if varied else 1 / 3
    return scales


def metric_target(
    run: Run, outputs: Sequence[Output], scales: Mapping[str, tuple[float, float]]
) -> Target:
    """Return the metrics that the run shares with any of the outputs."""
    shared = scales.keys() & {name for output in outputs for name in output.metrics}
    finite = [(name, value) for name, value in run.metrics.items() if math.isfinite(value)]
    return Target(run, [Metric(n, np.array([v]), *scales[n]) for n, v in finite if n in shared])
