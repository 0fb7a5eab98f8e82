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
from ax_priorbo.engine.record.reach import Reach
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.strategy.clients import node_of
from ax_priorbo.strategy.experiment import notes_of
from ax_priorbo.strategy.results import recommend


def next_settings(
    study: StudyFile, entries: list[Entry], count: int, at: TParameterization
) -> list[TParameterization]:
    """Return up to `count`, and note them in the journal. If there is none, say why."""
    client = replayed(study, entries)
    try:
        trials = client.get_next_trials(max_trials=count, fixed_parameters=dict(at) or None)
    except (DataRequiredError, OptimizationComplete) as end:
        # What follows the first sentence is advice for programs.
        print(str(end).partition(" Call `")[0], file=sys.stderr)
        _print_recommendation(client, at)
        return []
    journal, record = Journal(study.path), node_of(client).study().record
    space = record.space
    settings: list[TParameterization] = []
    path: list[TParameterization] = [entry.setting for entry in entries] + [*trials.values()]
    for index, setting in trials.items():
        first = record.numbers.index(record.numbers[index])
        if first < index:
            print(
                f"Row {index + 1} repeats row {first + 1}; keep its values exactly.",
                file=sys.stderr,
            )
        beside = [path[row] for row in (index - 1, index + 1) if 0 <= row < len(path)]
        reaches = [Reach.around(study.strategy.get("max_step", {}), other) for other in beside]
        path[index] = space.tidy(setting) if first < index else _rounded(setting, space, reaches)
        settings.append(path[index])
        journal.note(index, setting, notes_of(client._experiment.trials[index].generator_runs))
    journal.keep()
    return settings


def _rounded(
    setting: TParameterization, space: SearchSpace, reaches: list[Reach]
) -> TParameterization:
    """Return the setting with six digits, unless it would leave the search space or a reach."""
    free = {name for name, p in space.tunable.items() if p.levels is None}
    short = {
        k: float(spelt(v)) if k in free and isinstance(v, float) else v for k, v in setting.items()
    }
    read_back = space.read(short)
    is_near = all(reach.steps_to(short) == 1 for reach in reaches)
    return space.tidy(short if read_back and space.allows(read_back) and is_near else setting)


def _print_recommendation(client: Client, at: TParameterization) -> None:
    with suppress(DataRequiredError, OptimizationComplete, UnsupportedError):
        best, record = recommend(client, at=at), node_of(client).study().record
        values = (f"{k} = {spelt(v)}" for k, v in record.space.tidy(best.parameters).items())
        print(
            f"Use {', '.join(values)}.",
            *in_words(best, record.config, at=bool(at)),
            sep="\n",
            file=sys.stderr,
        )
