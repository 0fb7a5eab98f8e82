"""Ax clients that use Ax's own modular generator."""

import json

import torch
from ax import Client
from ax.adapter.registry import Generators
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, SurrogateSpec

from tests.studies import attach_random, bowl, new_client


def use_modular(client, **options):
    """Set the generator, with a search that is short enough for tests."""
    search = {"num_restarts": 2, "raw_samples": 64, "options": {"maxiter": 8}}
    spec = GeneratorSpec(
        Generators.BOTORCH_MODULAR, options, {"model_gen_options": {"optimizer_kwargs": search}}
    )
    client.set_generation_strategy(GenerationStrategy(nodes=[GenerationNode("modular", [spec])]))
    torch.manual_seed(0)
    return client


def surrogate(**config):
    return {"surrogate_spec": SurrogateSpec(model_configs=[ModelConfig(**config)])}


def modular_client(trials=8, plant=bowl, **options):
    return use_modular(attach_random(new_client(), trials, plant), **options)


def adapter_of(client):
    strategy = client._generation_strategy
    if strategy.adapter is None:
        strategy.fit(client._experiment)
    return strategy.adapter


def model_of(client):
    return adapter_of(client).generator.surrogate.model


def through_axs_json(client):
    return Client._from_json_snapshot(json.loads(json.dumps(client._to_json_snapshot())))
