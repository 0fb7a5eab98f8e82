"""Answer a study's queries with emulators, training only those that no earlier study has left."""

import warnings
from collections.abc import Mapping

from ax_priorbo.simulations.columns import find
from ax_priorbo.simulations.emulators.emulator import Emulator
from ax_priorbo.simulations.emulators.training import train_emulators
from ax_priorbo.simulations.query import Query
from ax_priorbo.simulations.rows import Rows, extract
from ax_priorbo.simulations.simulation import Simulation

POOR_FIT = 0.5


def answers(simulation: Simulation, query: Query) -> bool:
    """Whether the table has the columns of the query's value."""
    return all(find(simulation._table, metric) is not None for metric, _ in query.terms)


def emulate(simulations: Mapping[str, Simulation], query: Query) -> list[Emulator]:
    """Return each simulation's emulator. Missing ones are trained once all tables are checked."""
    new = {name: s for name, s in simulations.items() if query not in s._answers}
    rows = {name: extract(s._table, name, query) for name, s in new.items()}
    digests = {name: _digest(rows[name], s) for name, s in new.items()}
    untrained = [name for name, s in new.items() if digests[name] not in s._emulators]
    trained = train_emulators([rows[name] for name in untrained]) if untrained else []
    notes: list[str] = []
    for name, emulator in zip(untrained, trained, strict=True):
        new[name]._emulators[digests[name]] = emulator
        notes += rows[name].notes
        if emulator.held_out_r2 < POOR_FIT:
            notes.append(
                f"Simulation {name!r}: the emulator predicts {query.label!r} poorly on held-out "
                f"rows (R² = {emulator.held_out_r2:.2f}), so the table may be of little help. More "
                "rows, or less noise in them, would improve it."
            )
    for name, simulation in new.items():
        simulation._answers[query] = simulation._emulators[digests[name]].within(query.inputs)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return [simulation._answers[query] for simulation in simulations.values()]


def _digest(rows: Rows, simulation: Simulation) -> str:
    """A study that was saved before cliffs were known goes on with the emulator that it has."""
    saved = simulation._emulators.get(rows.plain_digest)
    return rows.digest if saved is None or saved.knows_cliffs else rows.plain_digest
