"""Fit a model to runs as a study would, without the cost of its suggestions."""

from collections.abc import Iterator, Sequence

from ax_priorbo.sources.base import Run
from ax_priorbo.sources.simulator.calls import Caller
from ax_priorbo.sources.simulator.fit import Fit, fit_constants
from ax_priorbo.sources.trace import Trace
from benchmarks.simulators.rigs.rig import Model, Result, Setting

_CALLS = 800  # the fit's share of a suggestion's default budget


def fits(model: Model, metric: str, trials: Sequence[tuple[Setting, Result]]) -> Iterator[Fit]:
    """Yield the fit after each trial. Each goes on from the last."""
    caller, fit = Caller(model.function), Fit.prior(model.constants)
    runs: list[Run] = []
    for index, (setting, result) in enumerate(trials):
        metrics = {name: value for name, value in result.items() if name != "trace"}
        runs.append(Run(setting, metrics, Trace.of(result["trace"]), index, result[metric]))
        yield (fit := fit_constants(caller, runs, fit, calls=_CALLS))
