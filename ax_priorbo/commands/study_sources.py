"""Build a study file's simulators and earlier studies. What those have learnt is cached."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from copy import copy
from typing import Any

from ax import Client
from ax.exceptions.core import AxError, UserInputError

from ax_priorbo.commands import cache
from ax_priorbo.commands.digests import digest
from ax_priorbo.commands.results_sheet import Entry
from ax_priorbo.commands.run_order import in_run_order, naming_rows
from ax_priorbo.commands.simulator_entries import SimulatorEntry
from ax_priorbo.commands.study_file import EarlierEntry, StudyFile
from ax_priorbo.sources.simulator.fit import Fit
from ax_priorbo.sources.simulator.memory import Memory
from ax_priorbo.sources.simulator.simulator import Simulator
from ax_priorbo.sources.table.encoding import table_from_json, table_to_json
from ax_priorbo.sources.table.simulation import Simulation
from ax_priorbo.sources.table.unit import UnitTable
from ax_priorbo.storage.earlier import EarlierStudy
from ax_priorbo.storage.study import load
from ax_priorbo.strategy.building import revise
from ax_priorbo.strategy.clients import node_of

Source = Simulation | Simulator
Replay = Callable[[StudyFile, list[Entry]], AbstractContextManager[Client]]


def sources_of(study: StudyFile, replay: Replay) -> list[Source]:
    """Return them all. Its own simulators come last, so that they stand in for their namesakes."""
    own = [*map(_simulator, study.simulators)]
    earlier = [part for entry in study.earlier for part in _parts(entry, study, own, replay)]
    return [*study.simulations, *earlier, *own]


def _simulator(entry: SimulatorEntry) -> Simulator:
    try:
        return Simulator(
            entry.load(), constants=entry.constants, name=entry.name, calls=entry.calls
        )
    except TypeError as error:
        raise ValueError(f"Simulator {entry.name!r}: {error}") from error


def _parts(
    entry: EarlierEntry, study: StudyFile, own: list[Simulator], replay: Replay
) -> list[Source]:
    """Return its table, and its simulators with their constants. A saved one borrows `own`."""
    sources = own if entry.study is None else sources_of(entry.study, replay)
    simulators = {str(s.name): s for s in sources if isinstance(s, Simulator)}
    borrowed = [] if entry.study else [(s.name, s.digest) for s in study.simulators]
    file = digest("earlier", entry.digest, borrowed)

    def parts(learnt: dict[str, Any]) -> list[Source]:
        found: list[Source] = []
        if learnt["table"]:
            found.append(UnitTable(table_from_json(learnt["table"]), name=entry.name))
        for name, fit in learnt["fits"].items():
            fitted = copy(simulators[name])
            fitted._memory = Memory(fit=Fit.from_json(fit))
            found.append(fitted.for_next_unit())
        return found

    with suppress(*cache.DAMAGE):
        return parts(cache.read(file))
    try:
        with warnings.catch_warnings(record=True) as notes:
            earlier = _learnt(entry, own, replay)
    except (AxError, ValueError) as error:
        raise ValueError(f"In the earlier study {entry.path}: {error}") from error
    for note in notes:
        warnings.warn(f"In the earlier study {entry.path}: {note.message}", stacklevel=2)
    fits = {simulator.name: simulator._memory.fit.to_json() for simulator in earlier._simulators}
    table = table_to_json(earlier._table) if earlier in earlier.parts() else None
    cache.write(file, learnt := {"table": table, "fits": fits})
    return parts(learnt)


def _learnt(entry: EarlierEntry, own: list[Simulator], replay: Replay) -> EarlierStudy:
    if entry.study is not None:
        runs = in_run_order(entry.study, entry.runs)
        with naming_rows(runs), replay(entry.study, runs) as client:
            return EarlierStudy(client)
    client, namesakes = load(entry.path), []
    with suppress(UserInputError):  # Ax's own strategy ran it
        saved = node_of(client).options.simulations
        namesakes = [s for s in own if isinstance(saved.get(str(s.name)), Simulator)]
    if namesakes:
        revise(client, add_simulations=namesakes)
    return EarlierStudy(client)
