"""Ask a replayed study for its next settings, as a person would type them."""

import math
import warnings
from contextlib import suppress
from typing import NamedTuple

from ax import Client
from ax.api.types import TParameterization
from ax.exceptions.core import DataRequiredError, OptimizationComplete

from ax_priorbo.commands import cache
from ax_priorbo.commands.baseline import agrees
from ax_priorbo.commands.closing import closing
from ax_priorbo.commands.digests import digest
from ax_priorbo.commands.forecast import changes, expectations, from_recording
from ax_priorbo.commands.journal import Journal
from ax_priorbo.commands.replay import replayed, started
from ax_priorbo.commands.results_sheet import Entry
from ax_priorbo.commands.rounding import rounded
from ax_priorbo.commands.run_order import in_run_order, naming_rows
from ax_priorbo.commands.study_file import StudyFile
from ax_priorbo.commands.study_results import units_of
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.reach import Reach
from ax_priorbo.engine.record.trials import Notes
from ax_priorbo.engine.study import Study
from ax_priorbo.strategy.clients import node_of
from ax_priorbo.strategy.experiment import notes_of


class Advice(NamedTuple):
    """The settings to run, and the lines that explain them, or that say why there is none."""

    settings: list[Setting]
    remarks: list[str]


def next_settings(
    study: StudyFile, entries: list[Entry], count: int, at: TParameterization
) -> Advice:
    """Return up to `count`, and note them in the journal."""
    runs, journal = in_run_order(study, entries), Journal(study.path)
    with naming_rows(runs), replayed(study, runs) as client:
        ask = _once if study.simulators or study.earlier else _advice
        advice, notes = ask(client, study, runs, count, at)
    for index, pair in enumerate(zip(advice.settings, notes, strict=True), start=len(runs)):
        journal.note(index, *pair)
    journal.keep(runs, advice.settings)
    return advice


def _once(
    client: Client, study: StudyFile, runs: list[Entry], count: int, at: TParameterization
) -> tuple[Advice, list[Notes]]:
    """Keep the answer, since a second search would call the simulators, and end elsewhere."""
    known = [notes_of(trial.generator_runs) for trial in client._experiment.trials.values()]
    file = digest("advice", study.digest, runs, known, units_of(study), count, sorted(at.items()))
    with suppress(*cache.DAMAGE):
        advice, notes = cache.read(file)
        return Advice(*advice), notes
    cache.write(file, answer := _advice(client, study, runs, count, at))
    return answer


def _advice(
    client: Client, study: StudyFile, runs: list[Entry], count: int, at: TParameterization
) -> tuple[Advice, list[Notes]]:
    """Return the advice, and the notes of each setting."""
    experiment, trials = client._experiment, {}
    remarks = [from_recording(runs[-1])] if runs and runs[-1].computed else []
    given = [run.setting for run in runs]
    if experiment.status_quo is None and (baseline := _due(study, node_of(client).study(), at)):
        started(experiment, study, baseline, {})
        given.append(baseline)
    try:
        if wanted := len(runs) + count - len(given):
            trials = client.get_next_trials(max_trials=wanted, fixed_parameters=dict(at) or None)
    except (DataRequiredError, OptimizationComplete) as end:
        if len(given) == len(runs):
            return Advice([], remarks + closing(client, end, at)), []
    engine = node_of(client).study()
    path = _rounded_path(given, [*map(dict, trials.values())], engine, at)
    new = range(len(runs), len(path))
    rows = [*(run.row for run in runs), *(index + 1 for index in new)]
    numbers, units = engine.record.numbers, units_of(study)
    for index in new:
        first = numbers.index(numbers[index])
        repeat = f"repeats row {rows[first]}; keep its values exactly"
        kind = "is the baseline" if index < len(given) else "is a new setting"
        lines = [changes(path[index], path[index - 1], rows[index - 1])] if index else []
        lines += expectations(engine, path[index], units)
        remarks.append(f"Row {rows[index]} {repeat if first < index else kind}.")
        remarks += [f"  {line}" for line in lines]
    notes = [notes_of(experiment.trials[index].generator_runs) for index in new]
    return Advice(path[len(runs) :], remarks), notes


def _due(study: StudyFile, engine: Study, at: TParameterization) -> Setting | None:
    """Return the baseline, which the sheet lacks, if it can run now."""
    if study.baseline is None:
        return None
    space = engine.record.space
    setting = space.read({**at, **study.baseline})
    if setting is None or not space.allows(setting):
        raise ValueError(
            f"{study.path}: the baseline lies outside the search space, so it is not suggested. "
            "Correct it, or enter a run of it in the sheet."
        )
    obstacles = {
        "--at": not agrees(at, study.baseline),
        "max_step": Reach.around(engine.options.plant.max_step, engine.record.latest).steps_to(
            setting
        )
        > 1,
        "the budget": len(engine.record.trials) >= (engine.options.budget or math.inf),
    }
    if found := [name for name, is_there in obstacles.items() if is_there]:
        message = f"The baseline has not run, and {found[0]} rules it out now. Add a row for it."
        warnings.warn(message, stacklevel=2)
    return None if found else space.tidy(setting)


def _rounded_path(
    done: list[Setting], new: list[Setting], study: Study, at: TParameterization
) -> list[Setting]:
    """Return all settings in order, the new ones rounded. A repeat stays equal to its original."""
    numbers, path = study.record.numbers, [*done, *map(study.record.space.tidy, new)]
    for number in dict.fromkeys(n for n in numbers if n not in numbers[: len(done)]):
        own = {index for index, other in enumerate(numbers) if other == number}
        beside = {index + step for index in own for step in (-1, 1)} & {*range(len(path))} - own
        short = rounded(new[min(own) - len(done)], study, at, [path[index] for index in beside])
        path = [short if index in own else setting for index, setting in enumerate(path)]
    return path
