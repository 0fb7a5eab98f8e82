"""Tell the user of SEMs that the replicates contradict."""

import numpy as np

from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.models.reported_sems import SemCheck


def sem_warnings(record: TrialRecord) -> dict[str, str]:
    """Return what to say of each such metric, by its signature."""
    messages = {}
    for metric in record.config.signatures:
        runs = zip(record.numbers, record.outcomes, strict=True)
        rows = [(number, *outcome[metric]) for number, outcome in runs if metric in outcome]
        settings, values, sems = np.reshape([r for r in rows if r[2] != np.inf], (-1, 3)).T
        check = SemCheck.of(settings.astype(np.int64), values, sems**2)
        if check.factor > 1:
            messages[metric] = (
                f"Replicates of {metric!r} scatter {check.factor:.1f} times as much as their SEMs "
                "say, so the SEMs are raised to match. One from samples within a run misses what "
                "varies from run to run. Report a SEM that includes that, or none."
            )
        elif check.exact_runs_differ:
            messages[metric] = (
                f"Replicates of {metric!r} differ although their SEM is 0, so the models take its "
                "noise as unknown. Report SEM 0 only for a result that repeats exactly."
            )
    return messages
