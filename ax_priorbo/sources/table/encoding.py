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

from ax_priorbo.sources.base import Source
from ax_priorbo.sources.predictor import Predictor
from ax_priorbo.sources.table.emulators.coverage import Coverage
from ax_priorbo.sources.table.emulators.emulator import Emulator
from ax_priorbo.sources.table.emulators.gp_mean import GPMean
from ax_priorbo.sources.table.emulators.regression import Fit, Regression
from ax_priorbo.sources.table.recipes import regressor_from_json, regressor_to_json
from ax_priorbo.sources.table.regressors import Regressor
from ax_priorbo.sources.table.simulation import Simulation
from ax_priorbo.sources.table.unit import UnitTable
from ax_priorbo.sources.tails import Knee

Json = dict[str, Any]

# A table never changes, and a study may be saved after every trial.
_ENCODED_COLUMNS: WeakKeyDictionary[Simulation, list[Json]] = WeakKeyDictionary()


def simulation_to_json(simulation: Source) -> Json:
    """Encode the table and every emulator trained on it, or else its unfitted `regressor`."""
    if not isinstance(simulation, Simulation):
        raise TypeError(f"Only tables can be saved, not {simulation!r}. Sweep it into one.")
    if simulation not in _ENCODED_COLUMNS:
        _ENCODED_COLUMNS[simulation] = table_to_json(simulation._table)
    table: Json = {
        "name": simulation.name,
        "columns": [dict(column) for column in _ENCODED_COLUMNS[simulation]],
    }
    table |= {"is_unit": True} if isinstance(simulation, UnitTable) else {}
    if simulation._regressor is None:
        return table | {"emulators": emulators_to_json(simulation)}
    label = f"Simulation {simulation.name or '(unnamed)'!r}"
    return table | {"regressor": _recipe(simulation._regressor, label)}


def simulation_from_json(data: Json) -> Simulation:
    """Undo `simulation_to_json`."""
    kind = UnitTable if data.get("is_unit") else Simulation
    simulation = kind(table_from_json(data["columns"]), name=data["name"])
    if "regressor" in data:
        simulation._regressor = regressor_from_json(data["regressor"])
    else:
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


def emulator_to_json(emulator: Predictor) -> Json:
    """Encode one emulator. A user's has a `regressor`, and the rows to fit it to again."""
    assert isinstance(emulator, Emulator | Regression)
    data = _fields_to_json(emulator)
    if isinstance(emulator, Regression):
        fit = data.pop("fit")
        data["regressor"] = _recipe(fit.regressor, fit.label)
        data["rows"] = [_pack(fit.X), _pack(fit.y), fit.label]
    return data


def emulator_from_json(data: Json) -> Emulator | Regression:
    """Undo `emulator_to_json`."""
    values = _fields_from_json(data)
    for name, kind in (("coverage", Coverage), ("expansion", GPMean)):
        if values.get(name) is not None:
            values[name] = kind(**_fields_from_json(values[name]))
    values["knee"] = values["knee"] and Knee(*values["knee"])
    values["widths"] = tuple(values["widths"])
    if "regressor" not in values:
        return Emulator(**values)
    regressor, (X, y, label) = regressor_from_json(values.pop("regressor")), values.pop("rows")
    return Regression(**values, fit=Fit(regressor, _unpack(X), _unpack(y), label))


def _recipe(regressor: Regressor, label: str) -> Json:
    try:
        return regressor_to_json(regressor)
    except TypeError as error:
        raise TypeError(f"{label}: the emulator cannot be saved: {error}") from None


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


def _fields_to_json(record: Predictor | Coverage | GPMean) -> Json:
    def encoded(value: Any) -> Any:
        if isinstance(value, Coverage | GPMean):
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
