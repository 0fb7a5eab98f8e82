"""Build a client from a study's TOML file, its results sheet and its journal."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from ax import Client
from ax.core import Arm, Data, Experiment, GeneratorRun, Trial

from ax_priorbo.commands.baseline import agrees
from ax_priorbo.commands.cache import cached
from ax_priorbo.commands.journal import Journal
from ax_priorbo.commands.memories import remembered
from ax_priorbo.commands.results_sheet import Entry
from ax_priorbo.commands.study_client import client_of
from ax_priorbo.commands.study_file import StudyFile
from ax_priorbo.commands.study_sources import sources_of
from ax_priorbo.engine.record.trials import Notes
from ax_priorbo.sources.table.simulation import Simulation
from ax_priorbo.strategy.clients import node_of
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.experiment import METADATA_KEY, keep_trace
from ax_priorbo.strategy.search_space import space_of

_COLUMNS = ["trial_index", "arm_name", "metric_name", "metric_signature", "mean", "sem", "step"]


@contextmanager
def replayed(study: StudyFile, entries: list[Entry]) -> Iterator[Client]:
    """Give a client with a trial for each of these runs, in order. Keep what its sources learn."""
    client = client_of(study, sources_of(study, replayed))
    _add_runs(client, study, entries)
    sources = node_of(client).options.simulations
    with remembered(study, entries, sources):
        with cached(s for s in sources.values() if isinstance(s, Simulation)), ax_errors():
            node_of(client).study().check_tables()
        yield client


def started(
    experiment: Experiment, study: StudyFile, setting: dict[str, Any], notes: Notes
) -> Trial:
    """Return a new running trial. The first at the study's baseline becomes the status quo."""
    run = GeneratorRun([Arm(setting)], gen_metadata={METADATA_KEY: notes})
    trial = experiment.new_trial(run).mark_running(no_runner_required=True)
    if study.baseline and experiment.status_quo is None and agrees(setting, study.baseline):
        experiment.status_quo = trial.arm
    return trial


def _add_runs(client: Client, study: StudyFile, entries: list[Entry]) -> None:
    experiment, journal, sheet = client._experiment, Journal(study.path), study.results["path"]
    with ax_errors():
        allowed = node_of(client).options.plant.applied_to(space_of(experiment.search_space))
    results, optimised = [], {*study.measured(study.objectives)}
    for index, entry in enumerate(entries):
        where = f"{sheet}, row {entry.row}"
        known = allowed.read(entry.setting)  # a typed 2.4 is a grid's 2.4000000000000004
        setting = known or entry.setting
        if known is None or not allowed.allows(known):
            message = f"{where} lies outside the search space, so it is never recommended."
            warnings.warn(message, stacklevel=2)
        trial = started(experiment, study, setting, journal.notes(index, setting))
        if entry.trace is not None:
            keep_trace(trial, entry.trace)
        arm = trial.arms[0].name
        results += [(index, arm, m, m, *value, math.nan) for m, value in entry.metrics.items()]
        if entry.failed and optimised.isdisjoint(entry.metrics):
            trial.mark_abandoned() if entry.abandoned else trial.mark_failed()
        elif entry.stopped:
            trial.mark_early_stopped(unsafe=True)  # Ax would want a reading first
        elif entry.metrics:
            trial.mark_completed()
            if lacking := [m for m in study.metrics if m not in (*entry.metrics, *entry.failed)]:
                message = f"{where} counts as finished, but has no {lacking[0]!r}."
                warnings.warn(message, stacklevel=2)
    if results:  # at once, since `complete_trial` sorts all earlier results again
        experiment.attach_data(Data(df=pd.DataFrame(results, columns=_COLUMNS)))
