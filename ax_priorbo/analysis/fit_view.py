"""One simulator of a study, with its fit."""

from collections.abc import Mapping
from dataclasses import dataclass

from ax_priorbo.analysis.units import Units
from ax_priorbo.engine.recommendation import trust_table
from ax_priorbo.engine.study import Study
from ax_priorbo.sources.simulator.fit import Fit
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.results import fits_of, simulators_of


@dataclass(frozen=True, kw_only=True)
class FitView:
    """What the cards of a simulator read. It needs no result, as a failed run has a trace too.

    Attributes:
        runs: By the index of each trial, its run, counted from 1.
        traced: Whether some run that has ended has a trace.
        unseen: How many runs have ended since the fit was saved, if it lacks its function.
    """

    name: str
    fit: Fit
    units: Units
    runs: Mapping[int, int]
    traced: bool
    unseen: int


@ax_errors()
def fit_views(study: Study, units: Mapping[str, str] | None = None) -> list[FitView]:
    """Return one for each simulator that the method fits, the most trusted first."""
    fits, simulators = fits_of(study), simulators_of(study)
    names = [*fits]
    if len(names) > 1:
        names.sort(key=trust_table(study)["weight"].get, reverse=True)
    ended = study.record.results.for_sources()
    return [
        FitView(
            name=name,
            fit=fits[name],
            units=Units(study, units),
            runs={trial.index: run for run, trial in enumerate(study.record.trials, 1)},
            traced=any(run.trace is not None for run in ended),
            unseen=max(len(ended) - simulators[name]._memory.trials, 0),
        )
        for name in names
    ]
