"""A table that an earlier study has corrected, so that it speaks of another real unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

from ax_priorbo.sources.predictor import Calibration
from ax_priorbo.sources.query import Query
from ax_priorbo.sources.table.emulators.base import TablePredictor
from ax_priorbo.sources.table.emulators.emulator import Emulator
from ax_priorbo.sources.table.simulation import Simulation

_SLACK = 0.5  # two units of a kind are nearer to each other than a table is to either


@dataclass(frozen=True, eq=False, kw_only=True)
class _UnitEmulator(Emulator):
    @property
    def calibration(self) -> Calibration:
        return Calibration(_SLACK, 0.0)


class UnitTable(Simulation):
    """Its values are in the plant's own units, so `auto` may also take it at its word."""

    @classmethod
    def predictors(cls, named: Mapping[str, Self], query: Query) -> Sequence[TablePredictor]:
        """Return the tables' emulators, marked as calibrated."""
        return [
            _UnitEmulator(**{field.name: getattr(own, field.name) for field in fields(own)})
            for own in super().predictors(named, query)
        ]
