"""Ax clients that use Ax's own modular generator."""

import json
import pickle
from functools import cache

import torch
from ax import Client
from ax.adapter.registry import Generators
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, SurrogateSpec

from ax_priorbo import Simulation, SimulationPrior
from tests.studies import PARAMETERS, attach_random, bowl, heated, new_client, noisy_bowl, table


@cache
def tables():
    """A shifted model of `heated` and an unrelated one, small enough to be emulated at once."""
    shifted, unrelated = (lambda x, y: heated(x - 0.2, y)), (lambda x, y: (x - y / 10) ** 3)
    return [Simulation(table(function, rows=50)) for function in (shifted, unrelated)]


def prior_of(count=2, metric="cost"):
    return SimulationPrior(tables()[:count], PARAMETERS, metric, minimize=True)


def use_modular(client, **options):
    """Set the generator, with a search that is short enough for tests."""
    search = {"num_restarts": 2, "raw_samples": 64, "options": {"maxiter": 5}}
    spec = GeneratorSpec(
        Generators.BOTORCH_MODULAR, options, {"model_gen_options": {"optimizer_kwargs": search}}
    )
    client.set_generation_strategy(GenerationStrategy(nodes=[GenerationNode("modular", [spec])]))
    torch.manual_seed(0)
    return client


def surrogate(**config):
    return {"surrogate_spec": SurrogateSpec(model_configs=[ModelConfig(**config)])}


@cache
def _tested(deviation):
    """Attaching trials takes longer than most of these tests do."""
    noisy = noisy_bowl(deviation)
    plant = (lambda x, y: (noisy(x, y), deviation)) if deviation else bowl
    return pickle.dumps(attach_random(new_client(), 12 if deviation else 8, plant))


def modular_client(deviation=0.0, **options):
    return use_modular(pickle.loads(_tested(deviation)), **options)


def adapter_of(client):
    strategy = client._generation_strategy
    if strategy.adapter is None:
        strategy.fit(client._experiment)
    return strategy.adapter


def model_of(client):
    return adapter_of(client).generator.surrogate.model


def through_axs_json(client):
    return Client._from_json_snapshot(json.loads(json.dumps(client._to_json_snapshot())))
