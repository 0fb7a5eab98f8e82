"""Give a trial what the plant recorded in it."""

import os
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import pandas as pd
from ax.exceptions.core import UnsupportedError, UserInputError

from ax_priorbo.sources.recording import recording
from ax_priorbo.strategy.clients import AnyClient, as_client
from ax_priorbo.strategy.experiment import keep_trace


def attach_trace(
    client: AnyClient,
    trial_index: int,
    trace: pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str],
    *,
    time: str | None = None,
    rate: float | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> None:
    """Keep what the plant recorded in a trial, in place of any earlier trace of it.

    The trial may be running or may have ended in any way; a crashed run's trace is the most
    telling. The trace is thinned to 2,000 samples and saved with the study, in a database at once.

    Args:
        client: Whose trial it is.
        trial_index: Of a trial with one arm.
        trace: A file for `read_trace`, or a frame or a dict with a column `time` and one for each
            signal. Time is in seconds, unless it has a unit, as in `time [ms]`, or holds timedeltas
            or datetimes. NaN marks a gap, and columns of text are left out.
        time: For a file, as for `read_trace`: the column that holds the time.
        rate: Likewise: samples in a second.
        sheet: For a workbook with several.
        encoding: For a text file whose code page is guessed wrongly.
        decimal: "." or ",", for a file whose numbers could be read in two ways.

    Examples:
        >>> index = client.attach_trial({"gain": 2.0})
        >>> attach_trace(client, index, {"time [ms]": [0, 10, 20], "speed": [0.0, 0.6, 0.9]})
        >>> status = client.complete_trial(index, {"cost": 0.25, "effort": 2.0})
    """
    experiment = as_client(client)._experiment
    is_index = isinstance(trial_index, Integral) and not isinstance(trial_index, bool)
    if not is_index or trial_index not in experiment.trials:
        raise UserInputError(
            f"There is no trial {trial_index!r}. Pass an index that get_next_trials or "
            "attach_trial has returned."
        )
    trial = experiment.trials[trial_index]
    if len(trial.arms) > 1:
        raise UnsupportedError(
            f"Trial {trial_index} is a batch of {len(trial.arms)} arms, but a trace is of one run. "
            "Give each setting a trial of its own, as get_next_trials and attach_trial do."
        )
    try:
        form = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
        keep_trace(trial, recording(trace, time=time, rate=rate, **form))
    except (OSError, ValueError) as error:
        raise UserInputError(f"Trial {trial_index}: {error}") from error
    client._save_or_update_trial_in_db_if_possible(experiment=experiment, trial=trial)
