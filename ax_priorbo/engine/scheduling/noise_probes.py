"""Repeat a few good settings to measure the noise, or to check the SEMs that report it."""

from collections import Counter

from ax_priorbo.arrays import Mask
from ax_priorbo.engine.record.record import TrialRecord

_MOST_DEGREES, _SETTINGS_A_DEGREE = 6, 3


def probe(
    record: TrialRecord, allowed: Mask, degrees: int, *, with_pending: bool = True
) -> int | None:
    """Return a setting to repeat while fewer than `degrees` runs that are not exact are repeats.

    It is the best of those with the fewest runs, which also puts lucky runs to the test.
    """
    done = (run for runs in record.runs_by_objective for run in runs if not run.is_pending)
    inexact = dict.fromkeys((run.trial, run.setting) for run in done if run.variance != 0)
    runs = Counter(setting for _, setting in inexact)
    if with_pending:
        runs = Counter({s: count + int(record.pending[s]) for s, count in runs.items()})
    options = [s for s in runs if allowed[s] and record.contending[s]]
    if not options or runs.total() - len(runs) >= degrees:
        return None
    return min(options, key=lambda setting: (runs[setting], -record.merits[setting]))


def probe_while_searching(record: TrialRecord, allowed: Mask) -> int | None:
    """Repeat one setting in three at first, unless the plant seems free of noise."""
    if record.seems_quiet:
        return None
    return probe(record, allowed, min(record.tried // _SETTINGS_A_DEGREE, _MOST_DEGREES))
