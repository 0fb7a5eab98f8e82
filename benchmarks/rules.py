"""The cost of a suggestion under a parameter constraint, beside the same one without it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ax import Client, RangeParameterConfig

from ax_priorbo import prior_strategy
from benchmarks.timing import Timed, seconds

_NAMES = ["a", "b", "c", "d", "e"]
_BEST = np.array([0.7, 0.6, 0.5, 0.4, 0.3])  # every rule cuts it off
_NOISE = 0.01
_TURNS = 2
RULES = {
    "no rule": [],
    "linear inequality": ["a + b + c <= 1.5"],
    "linear equality": ["a + b + c == 1.5"],
    "nonlinear inequality": ["a * b <= 0.3"],
    "nonlinear equality": ["a * b == 0.3"],
}
OPTIONS: dict[str, dict[str, Any]] = {
    "alone": {},
    "with max_step, context and replication": {
        "max_step": dict.fromkeys(_NAMES[:4], 0.2),
        "context": ["e"],
        "replication": "auto",
    },
}


def _history(count: int, rng: np.random.Generator) -> list[tuple[dict[str, float], float]]:
    """Return settings and their costs. The last meets every rule, so a step from it can too."""
    X = rng.random((count, len(_NAMES)))
    X[-1, :3] = 0.5, 0.6, 0.4
    X = X.repeat(2, axis=0)  # or replication would first measure the noise, and not search
    costs = rng.normal(-np.exp(-2 * np.square(X - _BEST).sum(axis=1)), _NOISE)
    settings = [dict(zip(_NAMES, x, strict=True)) for x in X.tolist()]
    return list(zip(settings, costs.tolist(), strict=True))


def _suggesting(history: list[tuple[dict[str, float], float]], **options: Any) -> float:
    client = Client()
    client.configure_experiment([RangeParameterConfig(name, (0, 1), "float") for name in _NAMES])
    client.configure_optimization(objective="-cost")
    client.set_generation_strategy(prior_strategy(**options))
    for setting, cost in history:
        client.complete_trial(client.attach_trial(setting), {"cost": cost})
    context = {name: history[-1][0][name] for name in options.get("context", ())}
    return seconds(lambda: client.get_next_trials(1, fixed_parameters=context or None))


@dataclass(frozen=True)
class Ruled(Timed):
    """Processor seconds for a suggestion after `evaluations` settings of five parameters."""

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return a row for each set of options and rule, with the mean over a few histories."""
        rng, rows = np.random.default_rng(self.seed), []
        _suggesting(_history(self.evaluations, rng))  # torch is slow the first time
        for _ in range(_TURNS):
            history = _history(self.evaluations, rng)
            for task, options in OPTIONS.items():
                for name, rules in RULES.items():
                    spent = _suggesting(
                        history, parameter_constraints=rules, seed=self.seed, **options
                    )
                    rows.append((task, name, spent))
        table = pd.DataFrame(rows, columns=["task", "contender", "seconds"])
        return table.groupby(["task", "contender"], sort=False).mean().reset_index()
