"""An earlier study's results as a table. Ax's objects are only read, so Ax is not imported."""

from typing import Any

import pandas as pd


def results_of(study: Any) -> tuple[pd.DataFrame, str | None]:
    """Return a row for each arm of each completed trial, and the experiment's name."""
    experiment = getattr(study, "_maybe_experiment", getattr(study, "_experiment", study))
    if not hasattr(experiment, "trials") or not hasattr(experiment, "lookup_data"):
        raise TypeError(
            f"from_experiment takes an Ax Experiment, or a Client that has one, not this "
            f"{type(study).__name__}. For a saved study, pass ax_priorbo.load(path)."
        )
    rows: dict[tuple[int, str], dict[str, object]] = {}
    for result in experiment.lookup_data().df.itertuples():  # each metric's last value
        trial = experiment.trials[result.trial_index]
        abandoned = {arm.name for arm in trial.abandoned_arms}
        if trial.status.is_completed and result.arm_name not in abandoned:
            setting = trial.arms_by_name[result.arm_name].parameters
            row = rows.setdefault((result.trial_index, result.arm_name), dict(setting))
            row[result.metric_name] = result.mean
    return pd.DataFrame(list(rows.values())), experiment.name if experiment.has_name else None
