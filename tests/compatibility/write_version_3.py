"""Write version-3/, which is named after its newest strategy version. Run this on 5779b5d alone.

    mkdir ../release && git archive 5779b5d | tar -x -C ../release
    PYTHONPATH=../release OMP_NUM_THREADS=1 python tests/compatibility/write_version_3.py

The files stand for what users have on their disks. If a test of them fails, mend the code.
"""

import json
import os
from pathlib import Path
from typing import get_args

import facts
import interface
import numpy as np
import pandas as pd
import write_version_1 as first
from ax import RangeParameterConfig
from ax.adapter.registry import Generators
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, SurrogateSpec
from write_version_1 import PLANE, SPREAD, attach, complete, leave_unfinished, new, run, table

from ax_priorbo import Replication, Simulation, SimulationPrior, prior_strategy, revise, save
from ax_priorbo.models import LocalGainGP

FOLDER = Path(__file__).resolve().parent / "version-3"
STUDY = """\
name = "tower"
objective = "-cost"
results = "results.csv"
simulations = [{ file = "table.csv", name = "close" }]
parameter_constraints = ["x * y <= 20"]
max_step = { x = 0.25 }
drift = true
seed = 2

[parameters]
x = { bounds = [-2, 2] }
y = { bounds = [0, 20] }
"""


def candidates():
    """Strategy version 2, and tables with a cliff: one with a network, one with crashed rows."""
    steep, crashing = table(300), table(120)
    steep["cost"] += 3000 * (steep["x"] - 1).clip(0)
    crashing.loc[crashing["x"] > 1.2, "cost"] = np.nan
    tables = [Simulation(steep, name="steep"), Simulation(crashing, name="crashing")]
    listed = pd.concat([pd.DataFrame(SPREAD, columns=["x", "y"]), table(30)[["x", "y"]]])
    return leave_unfinished(attach(new(prior_strategy(tables, candidates=listed, seed=0))))


def context():
    """Strategy version 3, with a limit, `max_step` and a nonlinear rule."""
    close = Simulation(table(90, ("cost", "heat"), sun=[0.0, 0.5, 1.0]), name="close")
    plant = {"context": ["sun"], "max_step": {"y": 5.0}, "parameter_constraints": ["x * y <= 26"]}
    space = [*PLANE, RangeParameterConfig("sun", (0, 1), "float")]
    client = new(prior_strategy([close], seed=0, **plant), limits=["heat <= 4"], space=space)
    for place, (x, y) in enumerate(SPREAD):
        setting = {"x": x, "y": y, "sun": place / 5}
        complete(client, client.attach_trial(setting), setting)
    complete(client, *client.get_next_trials(1, facts.conditions(client)).popitem())
    return client


def drift():
    """Strategy version 3 in Ax's own file, with replicates."""
    close = Simulation(table(40), name="close")
    strategy = prior_strategy([close], drift=True, replication="auto", budget=30, seed=0)
    return run(attach(new(strategy), SPREAD + SPREAD[2:3], noise=0.1), 2, noise=0.1)


def axs_generator():
    """Our model and a `SimulationPrior`, without our strategy."""
    prior = SimulationPrior([Simulation(table(40), name="close")], PLANE, "cost", minimize=True)
    config = ModelConfig(botorch_model_class=LocalGainGP, model_options={"prior": prior})
    options = {"surrogate_spec": SurrogateSpec(model_configs=[config])}
    spec = GeneratorSpec(Generators.BOTORCH_MODULAR, options)
    return run(attach(new(GenerationStrategy(nodes=[GenerationNode("own", [spec])]))), 1)


def database(path):
    """A study that a revision takes from strategy version 1 to 3."""
    with first.new_database(path) as storage:
        strategy = prior_strategy([Simulation(table(40), name="close")], seed=0)
        client = attach(new(strategy, storage_config=storage))
        revise(client, max_step={"x": 0.5}, parameter_constraints=["x + y <= 19.5"])
        return leave_unfinished(client)


def command_line(folder):
    """Stop on the way to a setting that is beyond `max_step`."""
    folder.mkdir()
    os.environ["AX_PRIORBO_CACHE"] = str(FOLDER / "emulator-cache")
    (folder / "study.toml").write_text(STUDY)
    table(40).to_csv(folder / "table.csv", index=False)
    settings = [{"x": -1.5, "y": 4.0}]
    for _ in range(3):
        rows = [
            setting | {"cost": round(facts.plant(**setting)["cost"], 3)} for setting in settings
        ]
        pd.DataFrame(rows).to_csv(folder / "results.csv", index=False)
        settings.append(first.suggest(folder))
    return settings[-1]


def names():
    from ax_priorbo.commands import parameter_entries, study_file
    from ax_priorbo.engine import methods, replication

    parts = {"model": methods.MODELS, "acquisition": methods.ACQUISITIONS}
    parts |= {"fitting": methods.FITTINGS, "scoring": get_args(methods.Scoring)}
    return interface.listing(
        methods.METHODS,
        {part: list(values) for part, values in parts.items()},
        map(Replication, get_args(replication.RuleName)),
        {
            "study": study_file._STUDY,
            "results": study_file._FILE,
            "simulation": study_file._SIMULATION,
            "range": parameter_entries._RANGE,
            "choice": parameter_entries._CHOICE,
        },
        {".plants.traffic": ["BOUNDS", "SIMULATED", "TrafficPlant"]},
    )


def write():
    first.start(FOLDER, __doc__)
    expected = {}
    for make in (candidates, context):
        name, client = f"save-{make.__name__}.json", make()
        save(client, FOLDER / name)
        expected[name] = first.describe(client)
    for name, make in (("ax-drift.json", drift), ("ax-prior.json", axs_generator)):
        client = make()
        client.save_to_json_file(str(FOLDER / name))
        expected[name] = first.describe(client, has_strategy=make is drift)
    expected["revised.sqlite"] = first.describe(database(FOLDER / "revised.sqlite"))
    expected["command-line"] = {"next": command_line(FOLDER / "command-line")}
    for name, content in (("expected", expected), ("interface", names())):
        (FOLDER / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")


if __name__ == "__main__":
    write()
