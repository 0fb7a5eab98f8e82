"""Save and load studies."""

import json
import os
import zlib
from collections.abc import Iterable
from contextlib import nullcontext
from copy import copy
from pathlib import Path
from typing import Any

import pandas as pd
from ax import Client
from ax.core import Data
from ax.exceptions.core import AxError, UnsupportedError, UserInputError
from ax.storage.json_store.decoder import object_from_json
from ax.storage.json_store.encoder import object_to_json

from ax_priorbo.sources.simulator.simulator import Simulator
from ax_priorbo.storage.files import replace_file
from ax_priorbo.storage.options import CannotLoadError
from ax_priorbo.storage.registry import FORMAT_VERSION, check_version
from ax_priorbo.strategy.clients import node_of
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.node import PriorNode

FORMAT = "ax_priorbo study"


def save(client: Client, path: str | os.PathLike[str]) -> None:
    """Write the whole study, tables, emulators and traces included, to one JSON file.

    The file is replaced in one step: if anything fails, what was there before is untouched.

    Examples:
        >>> save(client, "study.json")
    """
    if not isinstance(client, Client):
        raise UnsupportedError(
            f"save takes Ax's Client, not {type(client).__name__}. For an AxClient, call its own "
            "save_to_json_file, which keeps the tables and the emulators too."
        )
    snapshot = _snapshot(client)
    study = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "client": snapshot,
        "results": client._experiment.data.full_df.to_dict("list"),
        "random_seed": client._random_seed,
        "early_stopping": object_to_json(client._maybe_early_stopping_strategy),
    }
    replace_file(Path(path).resolve(), json.dumps(study, default=_timestamp))


def load(path: str | os.PathLike[str], *, simulators: Iterable[Simulator] = ()) -> Client:
    """Return the client that `save` wrote, ready to go on. No code in the file is run.

    A file holds no function. `simulators` gives the study its own back, by their names. Without
    them it opens whole, but they cannot be run or fitted to new trials.

    Examples:
        >>> save(client, "study.json")
        >>> recommend(load("study.json", simulators=[simulator])).parameters
        {'gain': 2.5}
    """
    client = _read(path)
    if given := [simulators] if isinstance(simulators, Simulator) else [*simulators]:
        node = node_of(client)
        saved = node.options.simulations
        with ax_errors():
            node.options = node.options.revised(add_simulations=given)
        if strangers := [name for name in node.options.simulations if name not in saved]:
            own = [name for name, source in saved.items() if isinstance(source, Simulator)]
            raise UserInputError(
                f"The study's simulators are {own}, not {strangers}. Give each the name that it "
                "had, or add a new one with revise(client, add_simulations=[...])."
            )
    return client


def _read(path: str | os.PathLike[str]) -> Client:
    content = Path(path).read_bytes()
    try:
        study = json.loads(content)
    except ValueError as error:
        raise UserInputError(_damaged(path, error)) from error
    if not isinstance(study, dict) or study.get("format") != FORMAT:
        raise UserInputError(
            f"{path} was not written by ax_priorbo.save. For a file from "
            "Client.save_to_json_file, use Client.load_from_json_file."
        )
    check_version(study.get("version"), str(path))
    try:
        client = Client._from_json_snapshot(study["client"])
        client._experiment.data = Data(df=pd.DataFrame(study["results"]))
        client._random_seed = study["random_seed"]
        client._maybe_early_stopping_strategy = object_from_json(study["early_stopping"])
    except CannotLoadError:
        raise
    except (
        AxError,
        AssertionError,
        AttributeError,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        zlib.error,
    ) as error:
        if str(error).startswith(
            "The emulator's "
        ):  # its class is unknown, and this has the remedy
            raise CannotLoadError(str(error)) from error
        raise UserInputError(_damaged(path, error)) from error
    return client


def _snapshot(client: Client) -> dict[str, Any]:
    """Return Ax's snapshot without the results, which it is slow to encode and would round."""
    bare, strategy = copy(client), copy(client._maybe_generation_strategy)
    bare._maybe_experiment, bare._maybe_generation_strategy = copy(client._experiment), strategy
    bare._experiment.data = Data()
    if strategy is None:
        return bare._to_json_snapshot()
    strategy._experiment, node = None, strategy.current_node  # a second copy, which Ax never reads
    with node.without_model() if isinstance(node, PriorNode) else nullcontext():
        return bare._to_json_snapshot()


def _damaged(path: object, error: Exception) -> str:
    return f"{path} cannot be read as a study ({error!r}). Restore it from a backup."


def _timestamp(value: object) -> str | None:
    if value is pd.NaT:
        return None
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    raise TypeError(f"{value!r} cannot be saved as JSON. Remove it from the experiment.")
