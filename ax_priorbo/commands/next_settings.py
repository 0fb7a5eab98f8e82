"""Ask a replayed study for its next settings, as a person would type them."""

import sys
from contextlib import suppress

from ax import Client
from ax.api.types import TParameterization
from ax.exceptions.core import DataRequiredError, OptimizationComplete, UnsupportedError

from ax_priorbo.analysis.digits import spelt
from ax_priorbo.analysis.wording import in_words
from ax_priorbo.commands.journal import Journal
from ax_priorbo.commands.replay import replayed
from ax_priorbo.commands.results_sheet import Entry
from ax_priorbo.commands.study_file import StudyFile
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.strategy.clients import node_of
from ax_priorbo.strategy.experiment import notes_of
from ax_priorbo.strategy.results import recommend


def next_settings(study: StudyFile, entries: list[Entry], count: int) -> list[TParameterization]:
    """Return up to `count`, and note them in the journal. If there is none, say why."""
    client = replayed(study, entries)
    try:
        trials = client.get_next_trials(max_trials=count)
    except (DataRequiredError, OptimizationComplete) as end:
        # What follows the first sentence is advice for programs.
        print(str(end).partition(" Call `")[0], file=sys.stderr)
        _print_recommendation(client)
        return []
    journal, record = Journal(study.path), node_of(client).study().record
    space = record.space
    settings: list[TParameterization] = []
    for index, setting in trials.items():
        first = record.numbers.index(record.numbers[index])
        if first < index:
            print(
                f"Row {index + 1} repeats row {first + 1}; keep its values exactly.",
                file=sys.stderr,
            )
        settings.append(space.tidy(setting) if first < index else _rounded(setting, space))
        journal.note(index, setting, notes_of(client._experiment.trials[index].generator_runs))
    journal.keep()
    return settings


def _rounded(setting: TParameterization, space: SearchSpace) -> TParameterization:
    """Return the setting with six digits, unless that would take it out of the search space."""
    free = {name for name, p in space.tunable.items() if p.levels is None}
    short = {
        k: float(spelt(v)) if k in free and isinstance(v, float) else v for k, v in setting.items()
    }
    read_back = space.read(short)
    return space.tidy(short if read_back and space.allows(read_back) else setting)


def _print_recommendation(client: Client) -> None:
    with suppress(DataRequiredError, UnsupportedError):
        best, record = recommend(client), node_of(client).study().record
        values = (f"{k} = {spelt(v)}" for k, v in record.space.tidy(best.parameters).items())
        print(
            f"Use {', '.join(values)}.",
            *in_words(best, record.config),
            sep="\n",
            file=sys.stderr,
        )
