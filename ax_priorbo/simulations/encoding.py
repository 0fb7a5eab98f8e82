"""A simulation as plain JSON data, exact to the bit. This is part of the save format."""

import base64
import io
import zlib
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ax_priorbo.simulations.columns import Input
from ax_priorbo.simulations.emulator import Emulator
from ax_priorbo.simulations.simulation import Simulation

Json = dict[str, Any]

_ARRAYS = ("weights", "centre", "scale", "reach", "lowest", "highest")


def simulation_to_json(simulation: Simulation) -> Json:
    """Encode the table and every emulator trained on it."""
    return {
        "name": simulation.name,
        "columns": [_column_to_json(column) for _, column in simulation._table.items()],
        "emulators": [_emulator_to_json(e) for e in simulation._emulators.values()],
    }


def simulation_from_json(data: Json) -> Simulation:
    """Undo `simulation_to_json`."""
    table = pd.DataFrame({column["name"]: _column_from_json(column) for column in data["columns"]})
    simulation = Simulation(table, name=data["name"])
    for emulator in map(_emulator_from_json, data["emulators"]):
        simulation._emulators[emulator.inputs, emulator.metric] = emulator
    return simulation


def _pack(array: NDArray[Any]) -> str:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return base64.b64encode(zlib.compress(buffer.getvalue())).decode("ascii")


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


def _emulator_to_json(emulator: Emulator) -> Json:
    data = {field.name: getattr(emulator, field.name) for field in fields(emulator)}
    inputs = [asdict(spec) for spec in emulator.inputs]
    return data | {"inputs": inputs} | {name: _pack(data[name]) for name in _ARRAYS}


def _emulator_from_json(data: Json) -> Emulator:
    inputs = tuple(Input(**i | {"categories": tuple(i["categories"])}) for i in data["inputs"])
    decoded: Json = data | {"inputs": inputs} | {name: _unpack(data[name]) for name in _ARRAYS}
    return Emulator(**decoded)
