"""Build a client from a study's TOML file, its results sheet and its journal."""

import math
import warnings

import pandas as pd
from ax import Client
from ax.core import Arm, Data, GeneratorRun

from ax_priorbo.commands.cache import cached
from ax_priorbo.commands.journal import Journal
from ax_priorbo.commands.results_sheet import Entry
from ax_priorbo.commands.study_client import client_of
from ax_priorbo.commands.study_file import StudyFile
from ax_priorbo.strategy.clients import node_of
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.experiment import METADATA_KEY
from ax_priorbo.strategy.search_space import space_of

_COLUMNS = ["trial_index", "arm_name", "metric_name", "metric_signature", "mean", "sem", "step"]


def replayed(study: StudyFile, entries: list[Entry]) -> Client:
    """Return the client, with a trial for each row of the results and its emulators ready."""
    client, journal, sheet = client_of(study), Journal(study.path), study.results["path"]
    experiment = client._experiment
    with ax_errors():
        allowed = node_of(client).options.plant.applied_to(space_of(experiment.search_space))
    results = []
    for row, entry in enumerate(entries):
        known = allowed.read(entry.setting)  # a typed 2.4 is a grid's 2.4000000000000004
        setting = known or entry.setting
        if known is None or not allowed.allows(known):
            message = (
                f"{sheet}, row {row + 1} lies outside the search space, so it is never recommended."
            )
            warnings.warn(message, stacklevel=2)
        notes = journal.notes(row, setting)
        run = GeneratorRun([Arm(setting)], gen_metadata={METADATA_KEY: notes})
        trial = experiment.new_trial(run).mark_running(no_runner_required=True)
        if entry.failed:
            trial.mark_failed()
        elif entry.metrics:
            trial.mark_completed()
            arm = trial.arms[0].name
            results += [(row, arm, m, m, *value, math.nan) for m, value in entry.metrics.items()]
            if lacking := [metric for metric in study.metrics if metric not in entry.metrics]:
                message = f"{sheet}, row {row + 1} counts as finished, but has no {lacking[0]!r}."
                warnings.warn(message, stacklevel=2)
    if results:  # at once, since `complete_trial` sorts all earlier results again
        experiment.attach_data(Data(df=pd.DataFrame(results, columns=_COLUMNS)))
    with cached(study.simulations), ax_errors():
        node_of(client).study().check_tables()
    return client
