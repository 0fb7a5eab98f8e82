"""Read the result that Dymola, OpenModelica and their like write as a MATLAB 4 file."""

import re
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ax_priorbo.reading.notes import Notes
from ax_priorbo.reading.size import check_shape

_UNIT = re.compile(r"\[([^\[\]|:]+)[^\[\]]*\]$")  # at the description's end: [rad|deg]


def modelica_table(
    file: IO[bytes], path: Path, notes: Notes
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return every variable over time, with constants and aliases, and the units."""
    from scipy.io import matlab  # slow to import, and rarely needed

    try:
        found = matlab.loadmat(file, chars_as_strings=False)
        is_transposed = _lines(found["Aclass"])[3:] == ["binTrans"]
        parts = {name: np.transpose(a) if is_transposed else a for name, a in found.items()}
        names, sources = _lines(parts["name"]), parts["dataInfo"][:, :2].astype(int)
        descriptions = _lines(parts["description"])
        blocks = [parts["data_2"], parts.get("data_1", np.empty((0, 0)))[:1], parts["data_2"]]
        # An alias names another variable's column, with a minus if it is that one negated.
        stored = [(blocks[block][:, abs(column) - 1], column < 0) for block, column in sources]
    except (IndexError, KeyError, TypeError, ValueError, matlab.MatReadError) as error:
        raise ValueError(
            f"{path} is a damaged Modelica result ({error!r}). Simulate again, or export it as CSV."
        ) from error
    check_shape(rows := len(blocks[0]), len(names), str(path))
    columns = {
        name: np.broadcast_to(-values if is_negated else values, rows).astype(float)
        for name, (values, is_negated) in zip(names, stored, strict=True)
    }
    units = zip(names, map(_UNIT.search, descriptions), strict=False)
    return pd.DataFrame(columns), {name: unit[1] for name, unit in units if unit}


def _lines(characters: NDArray[Any]) -> list[str]:
    return ["".join(row).strip("\0 ") for row in characters]
