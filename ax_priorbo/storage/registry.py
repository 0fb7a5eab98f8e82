"""Teach Ax's JSON and SQL storage about the node, the runner and the BoTorch parts."""

from dataclasses import asdict
from typing import Any

from ax.exceptions.core import UserInputError
from ax.storage.botorch_modular_registry import (
    register_acquisition_function,
    register_kernel,
    register_model,
)
from ax.storage.json_store.decoder import object_from_json
from ax.storage.json_store.encoders import metric_to_dict, runner_to_dict
from ax.storage.json_store.registry import (
    CORE_CLASS_DECODER_REGISTRY,
    CORE_DECODER_REGISTRY,
    CORE_ENCODER_REGISTRY,
)
from ax.storage.metric_registry import CORE_METRIC_REGISTRY
from ax.storage.runner_registry import CORE_RUNNER_REGISTRY
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from gpytorch.kernels import Kernel

from ax_priorbo import acquisition, models
from ax_priorbo.engine.methods import Method
from ax_priorbo.engine.options import Options
from ax_priorbo.engine.plant import PlantOptions
from ax_priorbo.engine.record.catalogue import Candidates
from ax_priorbo.engine.replication import Replication
from ax_priorbo.runners.runner import ExecutorRunner, ReportedMetric
from ax_priorbo.simulations.encoding import (
    Json,
    emulator_from_json,
    emulator_to_json,
    simulation_from_json,
    simulation_to_json,
    table_from_json,
    table_to_json,
)
from ax_priorbo.strategy.adapter import PriorGenerators
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.modular import models as _registered  # noqa: F401
from ax_priorbo.strategy.node import PriorNode
from ax_priorbo.strategy.simulation_prior import SimulationPrior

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


def _prior_to_json(prior: SimulationPrior) -> Json:
    # Without the tables, since Ax copies a generator's options into every generator run.
    return {
        "__type": SimulationPrior.__name__,
        "version": FORMAT_VERSION,
        "emulators": [[name, emulator_to_json(e)] for name, e in prior._emulators.items()],
        "search_space": prior._search_space,
        "metric": prior.metric,
        "minimize": prior.minimize,
    }


def _prior_from_json(data: Json) -> SimulationPrior:
    check_version(data["version"], "The saved prior")
    emulators = {name: emulator_from_json(encoded) for name, encoded in data["emulators"]}
    prior = object.__new__(SimulationPrior)
    prior._set(emulators, object_from_json(data["search_space"]), data["metric"], data["minimize"])
    return prior


def _register_public_parts() -> None:
    registers = {
        AcquisitionFunction: register_acquisition_function,
        Kernel: register_kernel,
        Model: register_model,
    }
    for package in (acquisition, models):
        for part in (getattr(package, name) for name in package.__all__):
            for base, register in registers.items():
                if isinstance(part, type) and issubclass(part, base):
                    register(part)


_register_public_parts()
CORE_ENCODER_REGISTRY[SimulationPrior] = _prior_to_json
CORE_CLASS_DECODER_REGISTRY[SimulationPrior.__name__] = _prior_from_json
CORE_ENCODER_REGISTRY[PriorNode] = _node_to_json
CORE_CLASS_DECODER_REGISTRY[PriorNode.__name__] = _node_from_json
CORE_DECODER_REGISTRY[PriorGenerators.__name__] = PriorGenerators

CORE_ENCODER_REGISTRY[ReportedMetric] = metric_to_dict
CORE_METRIC_REGISTRY[ReportedMetric] = _SQL_TYPE
CORE_ENCODER_REGISTRY[ExecutorRunner] = runner_to_dict
CORE_RUNNER_REGISTRY[ExecutorRunner] = _SQL_TYPE
CORE_DECODER_REGISTRY.update({kind.__name__: kind for kind in (ReportedMetric, ExecutorRunner)})
