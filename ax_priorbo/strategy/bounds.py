"""Keep results that are only bounds through Ax's own storage, which drops an infinite SEM.

Each suggestion lists the bounds that have come since the last one, and `ExecutorRunner` keeps what
its function returned. Both are metadata, which Ax stores as it is.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from ax.core import Experiment

from ax_priorbo.engine.record.trials import Reading, Trial

BOUNDS_KEY, OUTCOME_KEY = "ax_priorbo_bounds", "outcome"
_STORED_DIGITS = 1e-9

Noted = defaultdict[tuple[int, str], list[float]]
"""The values that were bounds, by trial and metric name."""


def noted_bounds(experiment: Experiment) -> Noted:
    """Return the bounds that the experiment's metadata know of."""
    noted: Noted = defaultdict(list)
    for index, trial in experiment.trials.items():
        for run in trial.generator_runs:
            for earlier, metric, value in (run.gen_metadata or {}).get(BOUNDS_KEY, ()):
                noted[earlier, metric].append(value)
        outcome = trial.run_metadata.get(OUTCOME_KEY)
        for metric, pair in outcome.items() if isinstance(outcome, dict) else ():
            if isinstance(pair, tuple | list) and [*pair[1:]] == [math.inf]:
                noted[index, metric].append(pair[0])
    return noted


def restored(readings: Iterable[Reading], index: int, noted: Noted) -> tuple[Reading, ...]:
    """Return a trial's readings, with the infinite SEMs that they have lost."""
    return tuple(
        r._replace(sem=math.inf) if _is_noted(r, index, noted) and math.isnan(r.sem) else r
        for r in readings
    )


def to_note(experiment: Experiment, trials: Sequence[Trial]) -> dict[str, Any]:
    """Return the metadata for a new generator run."""
    noted = noted_bounds(experiment)
    new = [
        [trial.index, r.name, r.mean]
        for trial in trials
        for r in trial.readings
        if r.sem == math.inf and math.isfinite(r.mean) and not _is_noted(r, trial.index, noted)
    ]
    return {BOUNDS_KEY: new} if new else {}


def _is_noted(reading: Reading, index: int, noted: Noted) -> bool:
    return (index, reading.name) in noted and any(
        math.isclose(reading.mean, value, rel_tol=_STORED_DIGITS, abs_tol=_STORED_DIGITS / 10)
        for value in noted[index, reading.name]
    )
