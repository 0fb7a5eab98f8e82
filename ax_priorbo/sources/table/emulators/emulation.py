"""Answer a study's queries with emulators, training only those that no earlier study has left."""

import warnings
from collections.abc import Mapping

import numpy as np

from ax_priorbo.sources.edge import Edge
from ax_priorbo.sources.query import Query
from ax_priorbo.sources.table.emulators.base import TablePredictor
from ax_priorbo.sources.table.emulators.regression import fit_regression
from ax_priorbo.sources.table.emulators.sparsity import TOO_BLURRED, blur
from ax_priorbo.sources.table.emulators.training import train_emulators
from ax_priorbo.sources.table.rows import Rows, extract
from ax_priorbo.sources.table.simulation import Simulation

POOR_FIT = 0.5


def emulate(simulations: Mapping[str, Simulation], query: Query) -> list[TablePredictor]:
    """Return each simulation's emulator. Missing ones are trained once all tables are checked."""
    new = {name: s for name, s in simulations.items() if query not in s._answers}
    rows = {name: extract(s._table, name, query) for name, s in new.items()}
    digests = {name: _digest(rows[name], s) for name, s in new.items()}
    untrained = [name for name, s in new.items() if digests[name] not in s._emulators]
    trained: dict[str, TablePredictor] = {
        name: fit_regression(regressor, rows[name], f"Simulation {name!r}, {query.label!r}")
        for name in untrained
        if (regressor := new[name]._regressor) is not None
    }
    if built_in := [name for name in untrained if name not in trained]:
        trained.update(zip(built_in, train_emulators([rows[n] for n in built_in]), strict=True))
    notes: list[str] = []
    is_objective, sparse = query.sign and query.bound is None, []
    for name in untrained:
        emulator = new[name]._emulators[digests[name]] = trained[name]
        notes += rows[name].notes
        if emulator.held_out_r2 < POOR_FIT:
            notes.append(
                f"Simulation {name!r}: the emulator predicts {query.label!r} poorly on held-out "
                f"rows (R² = {emulator.held_out_r2:.2f}), so the table may be of little help. More "
                "rows, or less noise in them, would improve it."
                + " So might another `emulator`."
                * (name not in built_in)
            )
        elif is_objective and blur(rows[name], emulator, query) > TOO_BLURRED:
            sparse.append(f"{name!r} (R² = {emulator.held_out_r2:.2f})")
    if sparse:
        notes.append(
            f"Simulation {', '.join(sparse)}: the rows are too sparse to show where "
            f"{query.label!r} is best. The emulator tells good from bad, but not the best from the "
            "good. Make the table with sweep(..., refine=True), or add rows around its best ones."
        )
    for name, simulation in new.items():
        simulation._answers[query] = simulation._emulators[digests[name]].within(query.inputs)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return [simulation._answers[query] for simulation in simulations.values()]


def edge_in(simulation: Simulation, query: Query) -> Edge | None:
    """Return the edge of a table that `emulate` has answered this query for."""
    rows = extract(simulation._table, "", query)
    X, y = np.vstack([rows.X, rows.crashed]), np.append(rows.y, [np.nan] * len(rows.crashed))
    return Edge.of(query, X, y, simulation._answers[query].cliff)


def _digest(rows: Rows, simulation: Simulation) -> str:
    """A study that was saved before cliffs were known goes on with the emulator that it has."""
    saved = simulation._emulators.get(rows.plain_digest)
    return rows.digest if saved is None or saved.knows_cliffs else rows.plain_digest
