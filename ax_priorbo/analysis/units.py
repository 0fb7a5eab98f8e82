"""The units of a study's parameters and metrics, as far as its files tell them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ax_priorbo.engine.outcomes.units import share_units
from ax_priorbo.engine.study import Study
from ax_priorbo.sources.table.columns import find, split_unit, unit_of
from ax_priorbo.sources.table.simulation import Simulation

_NO_UNIT = ("1", "-")


class Units:
    """A name's unit is the `given` one, or that in the name, or that on which the tables agree."""

    def __init__(self, study: Study, given: Mapping[str, str] | None = None) -> None:
        record = study.record
        results: dict[str, list[float]] = {p.name: [] for p in record.space.parameters}
        for term in (term for q in record.config.strict().quantities for term in q.terms):
            values = [run[term.signature][0] for run in record.outcomes if term.signature in run]
            results[term.name] = values
        found = {n: split_unit(n)[1] or _in_tables(study, n, v) for n, v in results.items()}
        known = found | dict(given or {})
        self._units = {name: None if unit in _NO_UNIT else unit for name, unit in known.items()}

    def label(self, name: str) -> str:
        """Return the name as an axis or a table's heading has it: `power [MW]`."""
        unit = self._units.get(name)
        return f"{self.bare(name)} [{unit}]" if unit else name

    def bare(self, name: str) -> str:
        """Return the name as a sentence has it: without its unit."""
        return split_unit(name)[0] if name in self._units and split_unit(name)[1] else name

    def amount(self, number: str, name: str) -> str:
        """Return a number with the name's unit after it."""
        return f"{number} {self._units.get(name) or ''}".rstrip()


def _in_tables(study: Study, name: str, results: list[float]) -> str | None:
    units = set()
    for simulation in study.options.simulations.values():
        column = find(simulation._table, name) if isinstance(simulation, Simulation) else None
        if column is not None and _lends_its_unit(column, results):
            units.add(unit_of(name, simulation.units))
    units -= {None}
    return units.pop() if len(units) == 1 else None


def _lends_its_unit(column: pd.Series, results: list[float]) -> bool:
    """A table in kW serves a plant in MW, but must not lend it its unit, so this is strict."""
    values = pd.to_numeric(column, errors="coerce").dropna()
    if not results or values.empty:
        return True
    low, high = values.quantile([0.02, 0.98])
    return share_units(np.array(results), low, high, reach=0.25)
