"""A study file's `step_metrics`, which measure a recording and a simulator's trace alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ax_priorbo.commands.toml_text import Kinds, check_keys

INTEGRALS = ("iae", "ise", "itae")
STEP_METRICS = ("overshoot", "rise_time", "settling_time", *INTEGRALS)

_KEYS: Kinds = {"signal": str, "reference": (str, int, float), "band": float}


@dataclass(frozen=True)
class StepEntry:
    """The arguments of `step_metrics`, and those of its `metrics` that the study uses."""

    metrics: tuple[str, ...]
    signal: str
    reference: float | str
    band: float = 0.02

    def __call__(self, trace: Any) -> dict[str, float | tuple[float, float]]:
        """Return those metrics of a trace."""
        from ax_priorbo.sources.step_response import step_metrics  # which imports SciPy

        found = step_metrics(trace, self.signal, self.reference, band=self.band)
        return {name: found[name] for name in self.metrics}


def step_entry(entry: dict[str, Any], metrics: Sequence[str], where: str) -> StepEntry:
    """Return the checked entry of a study with these metrics."""
    check_keys(entry, _KEYS, where, required=("signal", "reference"))
    step = StepEntry(tuple(name for name in metrics if name in STEP_METRICS), **entry)
    if not step.metrics:
        raise ValueError(
            f"{where} gives {[*STEP_METRICS]}, but the study uses only {[*metrics]}. Name one of "
            "them in the objective, a limit or a formula."
        )
    if not 0 < step.band < 1:
        raise ValueError(f"{where}: band is a share of the step, such as 0.05, but is {step.band}.")
    if not (isinstance(step.reference, str) or math.isfinite(step.reference)):
        raise ValueError(f"{where}: reference must be a finite number, or the name of a signal.")
    return step
