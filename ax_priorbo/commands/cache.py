"""Keep what is costly to compute between commands, in the user's cache folder."""

import hashlib
import json
import os
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
from platformdirs import user_cache_path

from ax_priorbo.sources.table.encoding import adopt_emulators, emulators_to_json
from ax_priorbo.sources.table.simulation import Simulation

# An absent, damaged or outdated entry raises one of these, and only costs the work again.
DAMAGE = (AttributeError, EOFError, LookupError, OSError, TypeError, ValueError, zlib.error)


def read(name: str) -> Any:
    """Return an entry, or raise one of `DAMAGE`."""
    return json.loads(_path(name).read_bytes())


def write(name: str, content: object) -> None:
    """Keep an entry, or warn."""
    try:
        _path(name).parent.mkdir(parents=True, exist_ok=True)
        _path(name).write_text(json.dumps(content), encoding="utf-8")
    except OSError as error:
        warnings.warn(
            f"Cannot keep the emulators and fits in {_path(name).parent} ({error.strerror}), so "
            "they will be made again. Set AX_PRIORBO_CACHE to a folder that you may write to.",
            stacklevel=2,
        )


@contextmanager
def cached(simulations: Iterable[Simulation]) -> Iterator[None]:
    """Give the simulations their earlier emulators, and keep any that are trained meanwhile."""
    # The key is the table alone, so an entry must not stand in for a user's regressor.
    names = {s: _name(s) for s in simulations if s._regressor is None}
    for simulation, name in names.items():
        with suppress(*DAMAGE):
            adopt_emulators(simulation, read(name))
    before = {simulation: len(simulation._emulators) for simulation in names}
    yield
    for simulation, name in names.items():
        if len(simulation._emulators) > before[simulation]:
            write(name, emulators_to_json(simulation))


def _name(simulation: Simulation) -> str:
    rows = pd.util.hash_pandas_object(simulation._table).to_numpy().tobytes()
    return hashlib.sha256(rows).hexdigest()


def _path(name: str) -> Path:
    return Path(os.environ.get("AX_PRIORBO_CACHE") or user_cache_path("ax-priorbo"), f"{name}.json")
