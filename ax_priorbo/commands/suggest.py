"""`ax-priorbo suggest`."""

import csv
import sys
from contextlib import suppress
from pathlib import Path

from ax import Client
from ax.api.types import TParameterization
from ax.exceptions.core import DataRequiredError, OptimizationComplete, UnsupportedError

from ax_priorbo.analysis.digits import spelt
from ax_priorbo.analysis.wording import in_words
from ax_priorbo.commands.journal import Journal
from ax_priorbo.commands.replay import open_study
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.strategy.clients import node_of
from ax_priorbo.strategy.experiment import notes_of
from ax_priorbo.strategy.results import recommend

NOTHING_TO_SUGGEST = 3


def run(*, study: Path, count: int) -> int:
    """Print the next settings on standard output, and everything else on standard error."""
    client = open_study(study)
    try:
        trials = client.get_next_trials(max_trials=count)
    except (DataRequiredError, OptimizationComplete) as end:
        # What follows the first sentence is advice for programs.
        print(str(end).partition(" Call `")[0], file=sys.stderr)
        _print_recommendation(client)
        return NOTHING_TO_SUGGEST
    experiment, journal = client._experiment, Journal(study)
    record = node_of(client).study().record
    space = record.space
    writer = csv.DictWriter(
        sys.stdout, list(experiment.search_space.parameters), lineterminator="\n"
    )
    writer.writeheader()
    for index, setting in trials.items():
        trial = experiment.trials[index]
        first = record.numbers.index(record.numbers[index])
        if first < index:
            print(
                f"Row {index + 1} repeats row {first + 1}; keep its values exactly.",
                file=sys.stderr,
            )
        writer.writerow(space.tidy(setting) if first < index else _rounded(setting, space))
        journal.note(index, setting, notes_of(trial.generator_runs))
    journal.keep()
    return 0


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
