"""Teach Ax's JSON and SQL storage about the node, the runner and the criteria."""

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
from ax_priorbo.runners.runner import ExecutorRunner, ReportedMetric
from ax_priorbo.simulations.encoding import Json, simulation_from_json, simulation_to_json
from ax_priorbo.strategy.adapter import PriorGenerators
from ax_priorbo.strategy.methods import Method
from ax_priorbo.strategy.node import PriorNode
from ax_priorbo.strategy.plan import Plan, Replication
from ax_priorbo.strategy.settings import Settings

FORMAT_VERSION = 1
_SQL_TYPE = 77_410  # part of the format; any number that Ax does not use would have done


def check_version(version: object, what: str) -> None:
    """Refuse a format version that this release cannot read."""
    if version != FORMAT_VERSION:
        raise UserInputError(
            f"{what} has format version {version}, but this ax_priorbo reads up to "
            f"{FORMAT_VERSION}. Upgrade ax_priorbo."
        )


def _node_to_json(node: PriorNode) -> Json:
    settings = node.settings
    return {
        "__type": PriorNode.__name__,
        "version": FORMAT_VERSION,
        "simulations": [[name, simulation_to_json(s)] for name, s in settings.simulations.items()],
        "method": asdict(settings.method),
        "initial_trials": settings.initial_trials,
        "plan": asdict(settings.plan),
        "seed": node.known_seed,
    }


def _node_from_json(data: dict[str, Any]) -> PriorNode:
    check_version(data["version"], "The saved strategy")
    plan = data["plan"]
    replication = plan["replication"] and Replication(**plan["replication"])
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

CORE_ENCODER_REGISTRY[ReportedMetric] = metric_to_dict
CORE_METRIC_REGISTRY[ReportedMetric] = _SQL_TYPE
CORE_ENCODER_REGISTRY[ExecutorRunner] = runner_to_dict
CORE_RUNNER_REGISTRY[ExecutorRunner] = _SQL_TYPE
CORE_DECODER_REGISTRY.update({kind.__name__: kind for kind in (ReportedMetric, ExecutorRunner)})
