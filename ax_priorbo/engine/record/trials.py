"""A trial as its owner reported it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from ax_priorbo.sources.trace import Trace

Outcome = Mapping[str, tuple[float, float]]
"""One run's means and SEMs, by metric signature. An infinite SEM says "at least this bad"."""

Notes = Mapping[str, Any]
"""What the engine noted when it suggested a trial; empty for an attached one."""


class Status(Enum):
    """What has become of a trial."""

    PENDING = auto()
    COMPLETED = auto()
    STOPPED = auto()
    """It was ended early on purpose, so its objective is not final."""
    FAILED = auto()
    """It crashed or was abandoned."""
    WITHDRAWN = auto()
    """It never ran, and never will."""


class Reading(NamedTuple):
    """One reported value. Without a `step`, it comes after all that have one.

    `metric` is the signature, and `name` is what sources call it, if that differs.
    """

    metric: str
    mean: float
    sem: float = math.nan
    step: float = math.inf
    name: str = ""


@dataclass(frozen=True)
class Trial:
    """One run of one setting. The arms of a batch are trials with the same `index`.

    Attributes:
        arm: How the user's other tools call the setting.
        is_baseline: Whether the user has named the setting as the one that works today.
        is_abandoned: Whether the user has said, of a failed run, that its setting is not to run.
    """

    index: int
    values: Mapping[str, Any]
    status: Status = Status.PENDING
    readings: tuple[Reading, ...] = ()
    notes: Notes = field(default_factory=dict)
    arm: str = ""
    trace: Trace | None = None
    is_baseline: bool = False
    is_abandoned: bool = False

    def history(self) -> list[tuple[float, Outcome]]:
        """Return each step in order, with every metric's latest value at that time."""
        latest: dict[str, tuple[float, float]] = {}
        by_step = {}
        for metric, mean, sem, step, _ in sorted(self.readings, key=lambda reading: reading.step):
            latest = by_step[step] = {**latest, metric: (mean, sem)}
        return [*by_step.items()]

    def result(self) -> Outcome:
        """Return each metric's last value if that is finite, and nothing unless it is completed."""
        if self.status is not Status.COMPLETED or not self.readings:
            return {}
        return {m: value for m, value in self.history()[-1][1].items() if math.isfinite(value[0])}
