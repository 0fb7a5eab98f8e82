"""Teach Ax's JSON and SQL storage about the node, the runner and the BoTorch parts."""

from typing import Any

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
from botorch.acquisition import AcquisitionFunction, analytic, monte_carlo
from botorch.models.model import Model
from gpytorch.kernels import Kernel

from ax_priorbo import acquisition, models
from ax_priorbo.runners.runner import ExecutorRunner, ReportedMetric
from ax_priorbo.sources.table.encoding import Json, emulator_from_json, emulator_to_json
from ax_priorbo.storage import regressors as _own_classes  # noqa: F401
from ax_priorbo.storage.options import (
    NEWEST_VERSION,
    CannotLoadError,
    options_from_json,
    options_to_json,
)
from ax_priorbo.strategy.adapter import PriorGenerators
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.modular import models as _registered  # noqa: F401
from ax_priorbo.strategy.node import PriorNode
from ax_priorbo.strategy.simulation_prior import SimulationPrior

FORMAT_VERSION = 1
_PRIOR_WITH_REGRESSOR = 2
_SQL_TYPE = 77_410  # part of the format; any number that Ax does not use would have done


def check_version(version: object, what: str, newest: int = FORMAT_VERSION) -> None:
    """Refuse a format version that this release cannot read."""
    if version not in range(1, newest + 1):
        raise CannotLoadError(
            f"{what} has format version {version}, but this ax_priorbo reads up to "
            f"{newest}. Upgrade ax_priorbo."
        )


def _node_to_json(node: PriorNode) -> Json:
    return {"__type": PriorNode.__name__, **options_to_json(node.options), "seed": node.known_seed}


@ax_errors()
def _node_from_json(data: Json) -> PriorNode:
    check_version(data["version"], "The saved strategy", NEWEST_VERSION)
    return PriorNode(options_from_json(data), data["seed"])


def _prior_to_json(prior: SimulationPrior) -> Json:
    # Without the tables, since Ax copies a generator's options into every generator run.
    emulators: list[list[Any]] = [[n, emulator_to_json(e)] for n, e in prior._emulators.items()]
    has_regressor = any("regressor" in emulator for _, emulator in emulators)
    return {
        "__type": SimulationPrior.__name__,
        "version": _PRIOR_WITH_REGRESSOR if has_regressor else FORMAT_VERSION,
        "emulators": emulators,
        "search_space": prior._search_space,
        "metric": prior.metric,
        "minimize": prior.minimize,
    }


def _prior_from_json(data: Json) -> SimulationPrior:
    check_version(data["version"], "The saved prior", _PRIOR_WITH_REGRESSOR)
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
    # Ax leaves these out, though a `Method` may well name them.
    register_acquisition_function(analytic.UpperConfidenceBound)
    register_acquisition_function(analytic.ProbabilityOfImprovement)
    register_acquisition_function(analytic.LogProbabilityOfImprovement)
    register_acquisition_function(monte_carlo.qProbabilityOfImprovement)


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
