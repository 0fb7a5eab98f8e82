"""A simulation as plain JSON data, exact to the bit. This is part of the save format."""

import base64
import io
import zlib
from dataclasses import fields
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ax_priorbo.simulations.emulators.coverage import Coverage
from ax_priorbo.simulations.emulators.emulator import Emulator
from ax_priorbo.simulations.emulators.expansion import Expansion
from ax_priorbo.simulations.emulators.tails import Knee
from ax_priorbo.simulations.simulation import Simulation

Json = dict[str, Any]

# A table never changes, and a study may be saved after every trial.
_ENCODED_COLUMNS: WeakKeyDictionary[Simulation, list[Json]] = WeakKeyDictionary()


def simulation_to_json(simulation: Simulation) -> Json:
    """Encode the table and every emulator trained on it."""
    if simulation not in _ENCODED_COLUMNS:
        _ENCODED_COLUMNS[simulation] = table_to_json(simulation._table)
    return {
        "name": simulation.name,
        "columns": [dict(column) for column in _ENCODED_COLUMNS[simulation]],
        "emulators": emulators_to_json(simulation),
    }


def simulation_from_json(data: Json) -> Simulation:
    """Undo `simulation_to_json`."""
    simulation = Simulation(table_from_json(data["columns"]), name=data["name"])
    adopt_emulators(simulation, data["emulators"])
    return simulation


def table_to_json(table: pd.DataFrame) -> list[Json]:
    """Encode a clean table."""
    return [_column_to_json(column) for _, column in table.items()]


def table_from_json(columns: list[Json]) -> pd.DataFrame:
    """Undo `table_to_json`."""
    return pd.DataFrame({column["name"]: _column_from_json(column) for column in columns})


def emulators_to_json(simulation: Simulation) -> Json:
    """Encode the emulators, by the digest of their rows."""
    return {digest: emulator_to_json(e) for digest, e in simulation._emulators.items()}


def adopt_emulators(simulation: Simulation, data: Json) -> None:
    """Give the simulation these emulators. It uses one only for the very rows it was trained on."""
    for digest, encoded in data.items():
        simulation._emulators[digest] = emulator_from_json(encoded)


def emulator_to_json(emulator: Emulator) -> Json:
    """Encode one emulator."""
    return _fields_to_json(emulator)


def emulator_from_json(data: Json) -> Emulator:
    """Undo `emulator_to_json`."""
    values = _fields_from_json(data)
    for name, kind in (("coverage", Coverage), ("expansion", Expansion)):
        if values[name] is not None:
            values[name] = kind(**_fields_from_json(values[name]))
    values["knee"] = values["knee"] and Knee(*values["knee"])
    values["widths"] = tuple(values["widths"])
    return Emulator(**values)


def _pack(array: NDArray[Any]) -> str:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return base64.b64encode(zlib.compress(buffer.getvalue(), level=1)).decode("ascii")


def _unpack(text: str) -> NDArray[Any]:
    return np.lib.format.read_array(
        io.BytesIO(zlib.decompress(base64.b64decode(text))), allow_pickle=False
    )


def _column_to_json(column: pd.Series) -> Json:
    if column.dtype == np.float64:
        return {"name": column.name, "numbers": _pack(column.to_numpy())}
    codes, labels = column.factorize()
    return {"name": column.name, "codes": _pack(codes), "labels": labels.tolist()}


def _column_from_json(data: Json) -> pd.Series:
    if "numbers" in data:
        return pd.Series(_unpack(data["numbers"]))
    return pd.Series(pd.Categorical.from_codes(_unpack(data["codes"]), data["labels"]))


def _fields_to_json(record: Emulator | Coverage | Expansion) -> Json:
    def encoded(value: Any) -> Any:
        if isinstance(value, Coverage | Expansion):
            return _fields_to_json(value)
        if isinstance(value, tuple):
            return list(value)
        return {"array": _pack(value)} if isinstance(value, np.ndarray) else value

    return {field.name: encoded(getattr(record, field.name)) for field in fields(record)}


def _fields_from_json(data: Json) -> Json:
    return {
        name: _unpack(value["array"]) if isinstance(value, dict) and "array" in value else value
        for name, value in data.items()
    }
