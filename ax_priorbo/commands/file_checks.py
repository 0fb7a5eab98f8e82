"""Find out before Ax is imported whether a study's files fit together.

The engine checks them again, and more closely. This only spares the wait for the usual mistakes.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ax_priorbo.arithmetic import NUMBER, any_of
from ax_priorbo.commands.results_sheet import TRACE
from ax_priorbo.commands.strategy_keys import WITHOUT_TABLES
from ax_priorbo.commands.study_file import EarlierEntry, StudyFile, read_study
from ax_priorbo.commands.study_results import entries_of
from ax_priorbo.commands.toml_text import as_toml, choose
from ax_priorbo.sources.query import Input
from ax_priorbo.sources.table.columns import MIN_ROWS, coordinates, find, lookalike, missing
from ax_priorbo.sources.table.simulation import Simulation


def checked_study(path: Path) -> StudyFile:
    """Return the study, unless names clash, or a table lacks a column or holds a faulty cell."""
    return _checked(read_study(path))


def _checked(study: StudyFile) -> StudyFile:
    _check_names(study)
    _check_formulas(study)
    if study.strategy.get("method") not in WITHOUT_TABLES:
        for simulation in study.simulations:
            _check_table(simulation, study)
    if (listed := study.strategy.get("candidates")) is not None:
        tuned = [p.name for p in study.parameters if not p.is_fixed]
        tuned = [name for name in tuned if name not in study.strategy.get("context", ())]
        if lacking := [name for name in tuned if find(listed, name) is None]:
            raise ValueError(
                f"{study.path}: the candidates have no column for {lacking}, only "
                f"{list(listed.columns)}. Give them one for each parameter that is being tuned."
            )
    return replace(study, earlier=[_with_runs(entry, study) for entry in study.earlier])


def _with_runs(entry: EarlierEntry, later: StudyFile) -> EarlierEntry:
    if entry.study is None:
        return entry
    study, where = _checked(entry.study), f"{later.path}: the earlier study {entry.path}"
    (sheet, part), own = (
        (s.results["path"].resolve(), s.results.get("sheet")) for s in (study, later)
    )
    if (sheet, part) == own:
        raise ValueError(f"{where} has the same results sheet. Give each unit its own.")
    runs = entries_of(study)
    if not any(run.metrics for run in runs):
        raise ValueError(f"{where} has no results in {sheet}. List its simulations in its place.")
    return replace(entry, study=study, runs=runs)


def _check_formulas(study: StudyFile) -> None:
    stated = [study.formulas.get(name) for weights in study.stated for name, _ in weights]
    used = {name for formula in stated if formula for name in formula.uses}
    parameters = {parameter.name for parameter in study.parameters}
    for name, formula in study.formulas.items():
        where = f"{study.path}: the formula {name!r}"
        if name not in used:
            raise ValueError(f"{where} is not used. Name it in the objective or in a limit.")
        if named := sorted(parameters & {name, *(own for own, _ in formula.inputs)}):
            raise ValueError(f"{where} names the parameter {named[0]!r}. Use only metrics.")


def _check_names(study: StudyFile) -> None:
    parameters = [parameter.name for parameter in study.parameters]
    optimised = [name for weights in study.objectives for name, _ in weights]
    for limit in study.limits:
        if len(study.objectives) == 1 and limit.weights[0][0] in optimised:
            raise ValueError(
                f"{study.path}: {as_toml(limit.text)} limits the objective itself. Remove it."
            )
    for rule in study.parameter_constraints:
        where = f"{study.path}: the parameter constraint {as_toml(rule)}"
        if not re.search("[<>]|==", rule):
            raise ValueError(f'{where} needs <=, >= or ==, as in "a + b <= 3".')
        # By its words, since Ax reads some rules that are not arithmetic, such as with a ^.
        words = re.findall(rf"{any_of(parameters)}|{NUMBER}|\w+\s*\(|(\w+)", rule)
        if unknown := [word for word in words if word]:
            raise ValueError(
                f"{where} has no parameter {unknown[0]!r}. {choose(unknown[0], parameters)}"
            )
    for key in ("context", "max_step"):
        if unknown := [name for name in study.strategy.get(key, ()) if name not in parameters]:
            raise ValueError(
                f"{study.path}: {key} has no parameter {unknown[0]!r}. "
                + choose(unknown[0], parameters)
            )
    if study.traces is not None and TRACE in study.names:
        raise ValueError(
            f"{study.path}: {TRACE!r} is the sheet's column of recordings. Give the parameter or "
            "metric another name."
        )
    tables = [simulation.name for simulation in study.simulations]
    tables += [*(s.name for s in study.simulators), *(entry.name for entry in study.earlier)]
    if twice := [name for name in tables if tables.count(name) > 1]:
        raise ValueError(
            f"{study.path}: two simulations are named {twice[0]!r}. Give each its own name, as in "
            '{ file = "...", name = "dusty" }.'
        )


def _check_table(simulation: Simulation, study: StudyFile) -> None:
    table, name = simulation._table, str(simulation.name)
    found = {
        wanted: column
        for wanted in (*study.names, *study.formulas)
        if (column := find(table, wanted)) is not None
    }
    served = [q for q in study.quantities if all(metric in found for metric, _ in q)]
    tuned = [parameter for parameter in study.parameters if not parameter.is_fixed]
    spare = [c for c in table.columns if all(c != column.name for column in found.values())]
    absent = [p.name for p in tuned if p.name not in found]
    if not served or len(absent) == len(tuned) > 0 or any(lookalike(p, spare) for p in absent):
        absent += [metric for metric in study.metrics if not served and metric not in found]
        raise ValueError(missing(table, name, *absent))
    inputs = [parameter.input for parameter in tuned if parameter.name in found]
    for quantity in served:
        specs = [*inputs, *(Input(metric) for metric, _ in quantity)]
        cells = [coordinates(found[spec.name], name, spec) for spec in specs]
        if (usable := int(np.isfinite(cells).all(axis=0).sum())) < MIN_ROWS:
            raise ValueError(
                f"Simulation {name!r} has {usable or 'no'} usable rows of {len(table)}. Give it at "
                f"least {MIN_ROWS} with a value for each of {[spec.name for spec in specs]}."
            )
