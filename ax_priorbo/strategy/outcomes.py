"""An experiment's final results, as plain numbers."""

import math
from collections.abc import Mapping

import numpy as np
from ax.core import Data, Experiment

Outcome = Mapping[str, tuple[float, float]]
"""One run's means and SEMs, by metric signature."""

Outcomes = dict[tuple[int, str], dict[str, tuple[float, float]]]
"""The outcome of each run, by trial and arm name."""


def outcomes_of(experiment: Experiment, data: Data) -> Outcomes:
    """Return the finite values that the models see."""
    outcomes: Outcomes = {}
    rows = data.full_df
    if rows.empty:
        return outcomes
    steps = rows["step"].to_numpy(float) if "step" in rows else np.full(len(rows), np.nan)
    columns = ["trial_index", "arm_name", "metric_signature", "mean", "sem"]
    table = [*zip(*(rows[column].tolist() for column in columns), strict=True)]
    for row in steps.argsort(kind="stable"):  # so that the last step counts
        trial, arm, metric, mean, sem = table[row]
        status = experiment.trials[trial].status
        if status.is_completed or (status.expecting_data and math.isnan(steps[row])):
            outcome = outcomes.setdefault((trial, arm), {})
            outcome[metric] = (mean, sem if math.isfinite(sem) else math.nan)
            if not math.isfinite(mean):
                del outcome[metric]
    return outcomes
