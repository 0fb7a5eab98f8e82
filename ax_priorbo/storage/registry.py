"""Teach Ax's JSON and SQL storage about the node, the runner and the acquisition functions."""

from dataclasses import asdict
from typing import Any

from ax.exceptions.core import UserInputError
from ax.storage.botorch_modular_registry import register_acquisition_function
from ax.storage.json_store.encoders import metric_to_dict, runner_to_dict
from ax.storage.json_store.registry import (
    CORE_CLASS_DECODER_REGISTRY,
    CORE_DECODER_REGISTRY,
    CORE_ENCODER_REGISTRY,
)
from ax.storage.metric_registry import CORE_METRIC_REGISTRY
from ax.storage.runner_registry import CORE_RUNNER_REGISTRY

from ax_priorbo import acquisition
from ax_priorbo.engine.methods import Method
from ax_priorbo.engine.options import Options
from ax_priorbo.engine.plant import PlantOptions
from ax_priorbo.engine.record.catalogue import Candidates
from ax_priorbo.engine.replication import Replication
from ax_priorbo.runners.runner import ExecutorRunner, ReportedMetric
from ax_priorbo.simulations.encoding import (
    Json,
    simulation_from_json,
    simulation_to_json,
    table_from_json,
    table_to_json,
)
from ax_priorbo.strategy.adapter import PriorGenerators
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.node import PriorNode

FORMAT_VERSION = 1
# A release that does not know an option must refuse a strategy that has it, not ignore it.
_WITH_CANDIDATES, _WITH_PLANT = 2, 3
_PLAN = ("budget", "confidence", "tolerance", "safety")
_SQL_TYPE = 77_410  # part of the format; any number that Ax does not use would have done


def check_version(version: object, what: str, newest: int = FORMAT_VERSION) -> None:
    """Refuse a format version that this release cannot read."""
    if version not in range(1, newest + 1):
        raise UserInputError(
            f"{what} has format version {version}, but this ax_priorbo reads up to "
            f"{newest}. Upgrade ax_priorbo."
        )


def _node_to_json(node: PriorNode) -> Json:
    options = node.options
    replication = options.replication and asdict(options.replication)
    plant = {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in asdict(options.plant).items()
        if value
    }
    version = _WITH_PLANT if plant else _WITH_CANDIDATES if options.candidates else FORMAT_VERSION
    return {
        "__type": PriorNode.__name__,
        "version": version,
        "plant": plant,
        "candidates": options.candidates and table_to_json(options.candidates.table),
        "simulations": [[name, simulation_to_json(s)] for name, s in options.simulations.items()],
        "method": asdict(options.method),
        "initial_trials": options.initial_trials,
        "plan": {"replication": replication} | {name: getattr(options, name) for name in _PLAN},
        "seed": node.known_seed,
    }


@ax_errors()
def _node_from_json(data: dict[str, Any]) -> PriorNode:
    check_version(data["version"], "The saved strategy", _WITH_PLANT)
    plan, listed = data["plan"], data.get("candidates")
    replication = plan["replication"] and Replication(**plan["replication"])
    options = Options(
        simulations={name: simulation_from_json(s) for name, s in data["simulations"]},
        method=Method(**data["method"]),
        initial_trials=data["initial_trials"],
        replication=replication,
        candidates=Candidates(table_from_json(listed)) if listed else None,
        plant=PlantOptions().revised(**data.get("plant", {})),
        **{name: plan[name] for name in _PLAN},
    )
    return PriorNode(options, data["seed"])


for _name in acquisition.__all__:
    if isinstance(_kind := getattr(acquisition, _name), type):
        register_acquisition_function(_kind)
CORE_ENCODER_REGISTRY[PriorNode] = _node_to_json
CORE_CLASS_DECODER_REGISTRY[PriorNode.__name__] = _node_from_json
CORE_DECODER_REGISTRY[PriorGenerators.__name__] = PriorGenerators

CORE_ENCODER_REGISTRY[ReportedMetric] = metric_to_dict
CORE_METRIC_REGISTRY[ReportedMetric] = _SQL_TYPE
CORE_ENCODER_REGISTRY[ExecutorRunner] = runner_to_dict
CORE_RUNNER_REGISTRY[ExecutorRunner] = _SQL_TYPE
CORE_DECODER_REGISTRY.update({kind.__name__: kind for kind in (ReportedMetric, ExecutorRunner)})
