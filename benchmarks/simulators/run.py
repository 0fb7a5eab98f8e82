"""One study of a rig, with a row for each trial."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.controllers.run import judged
from benchmarks.runner import Run
from benchmarks.simulators import cases
from benchmarks.simulators.methods import TUNERS
from benchmarks.tuner import TraceTuner


@dataclass(frozen=True)
class Traced(Run):
    """The method sees noisy metrics and traces, and the rows hold the true values."""

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return the trials, of which a baseline is the first.

        `seconds` is the processor time of a suggestion without the simulator's, and `calls` counts
        the simulator's runs since the last trial, those for a table among them.
        """
        case, rng = cases.make(self.problem), np.random.default_rng([self.seed, 1])
        rig, meter = case.rig, case.meter
        tuner = TUNERS[self.method](case, self.seed)
        rows: list[dict[str, Any]] = []
        for done in range(self.evaluations):
            given = None if done else rig.baseline
            started = time.process_time() - meter.seconds
            setting = dict(given or tuner.suggest())
            seconds = time.process_time() - meter.seconds - started

            truth, seen = rig.real(setting), rig.measure(setting, rng)
            tuner.observe(setting, seen[rig.metric], **{m: seen[m] for m in rig.specs})
            if isinstance(tuner, TraceTuner):
                tuner.observe_trace(seen["trace"])
            rows.append(
                {
                    "evaluation": done + 1,
                    "suggested": int(given is None),
                    "value": truth[rig.metric],
                    **judged(case.problem, truth),
                    "unstable": int(rig.is_unstable(seen)),
                    "seconds": seconds,
                    "calls": meter.calls - sum(row["calls"] for row in rows),
                }
            )
        return pd.DataFrame(rows)
