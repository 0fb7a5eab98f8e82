"""Save and load studies, and teach Ax's own JSON calls about the node and the criteria."""

import json
import os
import shutil
import uuid
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
from ax import Client
from ax.core import Data
from ax.exceptions.core import AxError, UserInputError
from ax.storage.botorch_modular_registry import register_acquisition_function
from ax.storage.json_store.decoder import object_from_json
from ax.storage.json_store.encoder import object_to_json
from ax.storage.json_store.registry import (
    CORE_CLASS_DECODER_REGISTRY,
    CORE_DECODER_REGISTRY,
    CORE_ENCODER_REGISTRY,
)
from ax.utils.common.random import with_rng_seed

from ax_priorbo import acquisition
from ax_priorbo.simulations.encoding import Json, simulation_from_json, simulation_to_json
from ax_priorbo.strategy.adapter import PriorGenerators
from ax_priorbo.strategy.methods import Method
from ax_priorbo.strategy.node import PriorNode
from ax_priorbo.strategy.plan import Plan, Replication
from ax_priorbo.strategy.settings import Settings

FORMAT = "ax_priorbo study"
FORMAT_VERSION = 1


def save(client: Client, path: str | os.PathLike[str]) -> None:
    """Write the whole study, tables and emulators included, to one JSON file.

    The file is replaced in one step: if anything fails, what was there before is untouched.
    """
    with with_rng_seed(client._random_seed):  # a strategy without a seed takes this one now
        snapshot = client._to_json_snapshot()
    if snapshot["generation_strategy"] is not None:
        snapshot["generation_strategy"]["experiment"] = None  # a second copy, which Ax never reads
    snapshot["experiment"]["data_by_trial"] = {}  # Ax rounds these to ten decimal places
    study = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "client": snapshot,
        "results": client._experiment.data.full_df.to_dict("list"),
        "random_seed": client._random_seed,
        "early_stopping": object_to_json(client._maybe_early_stopping_strategy),
    }
    _replace(Path(path).resolve(), json.dumps(study, default=_timestamp))


def load(path: str | os.PathLike[str]) -> Client:
    """Return the client that `save` wrote, ready to go on. No code in the file is run."""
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
    _check_version(study.get("version"), str(path))
    try:
        client = Client._from_json_snapshot(study["client"])
        client._experiment.data = Data(df=pd.DataFrame(study["results"]))
        client._random_seed = study["random_seed"]
        client._maybe_early_stopping_strategy = object_from_json(study["early_stopping"])
    except (AxError, AttributeError, LookupError, TypeError, ValueError, zlib.error) as error:
        raise UserInputError(_damaged(path, error)) from error
    return client


def _damaged(path: object, error: Exception) -> str:
    return f"{path} cannot be read as a study ({error!r}). Restore it from a backup."


def _check_version(version: object, what: str) -> None:
    if version != FORMAT_VERSION:
        raise UserInputError(
            f"{what} has format version {version}, but this ax_priorbo reads up to "
            f"{FORMAT_VERSION}. Upgrade ax_priorbo."
        )


def _timestamp(value: object) -> str | None:
    if value is pd.NaT:
        return None
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    raise TypeError(f"{value!r} cannot be saved as JSON. Remove it from the experiment.")


def _replace(path: Path, text: str) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: create the folder {path.parent} first.")
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _node_to_json(node: PriorNode) -> Json:
    settings = node.settings
    return {
        "__type": PriorNode.__name__,
        "version": FORMAT_VERSION,
        "simulations": [[name, simulation_to_json(s)] for name, s in settings.simulations.items()],
        "method": asdict(settings.method),
        "initial_trials": settings.initial_trials,
        "plan": asdict(settings.plan),
        "seed": node.seed,
    }


def _node_from_json(data: dict[str, Any]) -> PriorNode:
    _check_version(data["version"], "The saved strategy")
    plan = data.get("plan", {})
    replication = plan.get("replication") and Replication(**plan["replication"])
    settings = Settings(
        simulations={name: simulation_from_json(s) for name, s in data["simulations"]},
        method=Method(**data["method"]),
        initial_trials=data["initial_trials"],
        plan=Plan(**plan | {"replication": replication}),
    )
    return PriorNode(settings, data["seed"])


for _name in acquisition.__all__:
    if isinstance(_criterion := getattr(acquisition, _name), type):
        register_acquisition_function(_criterion)
CORE_ENCODER_REGISTRY[PriorNode] = _node_to_json
CORE_CLASS_DECODER_REGISTRY[PriorNode.__name__] = _node_from_json
CORE_DECODER_REGISTRY[PriorGenerators.__name__] = PriorGenerators
