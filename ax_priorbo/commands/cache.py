"""Keep emulators between commands, in the user's cache folder and by the table's content."""

import hashlib
import json
import os
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
from platformdirs import user_cache_path

from ax_priorbo.simulations.encoding import adopt_emulators, emulators_to_json
from ax_priorbo.simulations.simulation import Simulation


@contextmanager
def cached(simulations: Iterable[Simulation]) -> Iterator[None]:
    """Give the simulations their earlier emulators, and keep any that are trained meanwhile."""
    paths = {simulation: _path(simulation) for simulation in simulations}
    for simulation, path in paths.items():
        # An absent, damaged or outdated entry only costs a training.
        with suppress(
            AttributeError, EOFError, LookupError, OSError, TypeError, ValueError, zlib.error
        ):
            adopt_emulators(simulation, json.loads(path.read_bytes()))
    before = {simulation: len(simulation._emulators) for simulation in paths}
    yield
    try:
        for simulation, path in paths.items():
            if len(simulation._emulators) > before[simulation]:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(json.dumps(emulators_to_json(simulation)), encoding="utf-8")
    except OSError as error:
        warnings.warn(
            f"Cannot keep the emulators ({error}), so they will be trained again. Set "
            "AX_PRIORBO_CACHE to a folder that you may write to.",
            stacklevel=2,
        )


def _path(simulation: Simulation) -> Path:
    rows = pd.util.hash_pandas_object(simulation._table).to_numpy().tobytes()
    folder = os.environ.get("AX_PRIORBO_CACHE") or user_cache_path("ax-priorbo")
    return Path(folder, f"{hashlib.sha256(rows).hexdigest()}.json")
