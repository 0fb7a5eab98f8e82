import inspect
import json
from dataclasses import asdict

import pandas as pd
import pytest

from ax_priorbo import Method, Replication, Simulation, load, prior_strategy, revise, save
from ax_priorbo.commands.study_file import _STUDY
from ax_priorbo.engine.declaration import declared
from ax_priorbo.engine.options import Options
from ax_priorbo.engine.plant import PlantOptions
from ax_priorbo.strategy.clients import node_of
from tests.studies import bowl, new_client, table

ARGUMENTS = [*inspect.signature(prior_strategy).parameters]
REVISABLE = [name for name in inspect.signature(revise).parameters if name in ARGUMENTS]

# For each argument, a value other than its default, and the version that it is saved under.
EXAMPLES = {
    "simulations": ([Simulation(table(bowl, rows=20), name="rough")], 1),
    "method": (Method(model="kriging", acquisition="kgcp", fitting="slice"), 1),
    "initial_trials": (0, 1),
    "replication": (Replication("ocba", runs=3, extra=4), 1),
    "budget": (17, 1),
    "confidence": (0.8, 1),
    "tolerance": (0.0, 1),
    "safety": (0.7, 1),
    "seed": (11, 1),
    "candidates": (pd.DataFrame({"x": [0.5, 1.5], "y": [2.5, 3.5]}), 2),
    "context": (["y"], 3),
    "drift": (True, 3),
    "max_step": ({"x": 0.25}, 3),
    "parameter_constraints": (["x * y <= 9"], 3),
    "formulas": ({"heat": "2 * current"}, 4),
}


def client_with(**arguments):
    return new_client(limits=["heat <= 3"], **arguments)


def kept(client):
    """Return what the client's strategy holds, by argument, in a form that can be compared."""
    node = node_of(client)
    options = node.options
    return {
        **vars(options),
        **asdict(options.plant),
        "seed": node.known_seed,
        "simulations": {name: s.table.to_dict() for name, s in options.simulations.items()},
        "replication": options.replication and asdict(options.replication),
        "candidates": options.candidates and options.candidates.table.to_dict(),
    }


@pytest.mark.parametrize("name", ARGUMENTS)
def test_every_argument_survives_saving(name, tmp_path):
    value, version = EXAMPLES[name]
    client, path = client_with(**{name: value}), tmp_path / "study.json"
    assert kept(client)[name] != kept(client_with())[name]
    save(client, path)
    assert kept(load(path)) == kept(client)
    client.save_to_json_file(str(path))
    assert json.loads(path.read_text())["generation_strategy"]["nodes"][0]["version"] == version


@pytest.mark.parametrize("name", REVISABLE)
def test_revising_gives_what_asking_at_once_does(name):
    client, argument = client_with(), {name: EXAMPLES[name][0]}
    revise(client, **argument)
    revise(client)
    assert kept(client) == kept(client_with(**argument))


def test_the_declared_options_are_the_arguments_and_keys_of_a_study_file():
    assert {*declared(Options, PlantOptions), "seed"} - {"plant"} == {*ARGUMENTS}
    assert {*ARGUMENTS} <= {*_STUDY}
