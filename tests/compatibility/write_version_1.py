"""Write version-1/. Run this on commit 3350e37, the first release, and on no other.

    mkdir ../release && git archive 3350e37 | tar -x -C ../release
    PYTHONPATH=../release OMP_NUM_THREADS=1 python tests/compatibility/write_version_1.py

The files stand for what users have on their disks. If a test of them fails, mend the code.
"""

import csv
import io
import json
import os
import shutil
import sqlite3
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, redirect_stdout
from pathlib import Path
from typing import get_args, get_type_hints

import facts
import interface
import numpy as np
import pandas as pd
from ax import ChoiceParameterConfig, Client, RangeParameterConfig
from ax.adapter.registry import Generators
from ax.api.configs import StorageConfig
from ax.early_stopping.strategies import PercentileEarlyStoppingStrategy
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.storage.sqa_store import db

import ax_priorbo
from ax_priorbo import ExecutorRunner, Method, Replication, Simulation, prior_strategy, revise, save
from ax_priorbo.acquisition import WMEI
from ax_priorbo.cli import main

FOLDER = Path(__file__).resolve().parent / "version-1"
PLANE = [RangeParameterConfig("x", (-2, 2), "float"), RangeParameterConfig("y", (0, 20), "float")]
SPREAD = [(-1.5, 4.0), (-1.0, 16.0), (0.4, 11.0), (1.5, 6.0), (1.4, 18.0), (-0.5, 9.0)]
MODES = ["even", "odd", "all"]
STUDY = """\
name = "tower"
objective = "-cost"
results = "results.csv"
simulations = [{ file = "table.csv", name = "close", columns = { C = "cost" } }]
replication = "ocba"
initial_trials = 3
budget = 40
seed = 2

[parameters]
x = { bounds = [-2, 2] }
y = { bounds = [0, 20] }
"""
rng = np.random.default_rng(0)


def table(rows, metrics=("cost",), shift=0.1, **others):
    """Over 256 rows get a network as their emulator, and fewer a GP."""
    frame = pd.DataFrame({"x": rng.uniform(-2, 2, rows), "y": rng.uniform(1, 20, rows)}).round(2)
    frame = frame.assign(**{name: rng.choice(values, rows) for name, values in others.items()})
    results = pd.DataFrame(facts.plant(**frame.assign(x=frame["x"] - shift)))
    return frame.join(results[list(metrics)].round(3))


def new(strategy, objective="-cost", limits=None, space=PLANE, constraints=None, **options):
    client = Client(**options)
    client.configure_experiment(space, constraints, name="tower")
    client.configure_optimization(objective, limits)
    client.set_generation_strategy(strategy)
    return client


def complete(client, index, setting, noise=0.0, sem=None):
    results = facts.plant(**setting)
    means = {k: float(results[k] + rng.normal(0, noise)) for k in client._experiment.metrics}
    client.complete_trial(index, {k: v if sem is None else (v, sem) for k, v in means.items()})


def attach(client, points=SPREAD, **how):
    for x, y in points:
        complete(client, client.attach_trial({"x": x, "y": y}), {"x": x, "y": y}, **how)
    return client


def run(client, trials, **how):
    for _ in range(trials):
        complete(client, *client.get_next_trials(max_trials=1).popitem(), **how)
    return client


def on_runner(client):
    with ThreadPoolExecutor(1) as thread, ExecutorRunner(client, facts.plant, executor=thread):
        client.run_trials(max_trials=1, initial_seconds_between_polls=0)


def leave_unfinished(client):
    client.mark_trial_failed(*client.get_next_trials(max_trials=1))
    client.get_next_trials(max_trials=1)
    return client


def safe():
    """Both kinds of emulator, safety, a runner, and the client's own settings."""
    tables = [
        Simulation(table(300, ("cost", "heat")), name="network"),
        Simulation(table(40, shift=-1.5), name="process"),
    ]
    strategy = prior_strategy(tables, safety=0.9, budget=20)
    client = attach(new(strategy, limits=["heat <= 3.6"], random_seed=3))
    on_runner(client)
    client.set_early_stopping_strategy(PercentileEarlyStoppingStrategy(percentile_threshold=30))
    return leave_unfinished(client)


def noisy():
    """In the middle of a round: its new setting has had two of four runs."""
    rule = Replication("ocba", runs=4, extra=2, identification=0.3)
    goal = {"budget": 40, "confidence": 0.9, "tolerance": 0.25}
    client = new(prior_strategy(replication=rule, initial_trials=3, seed=1, **goal))
    attach(client, SPREAD[:3] * 4, noise=0.2)
    return run(client, 2, noise=0.2)


def mixed():
    """One of Lenz's methods, on every kind of parameter."""
    space = [
        RangeParameterConfig("x", (-2, 2), "float", step_size=0.5),
        RangeParameterConfig("y", (1, 20), "float", scaling="log"),
        RangeParameterConfig("zones", (1, 4), "int"),
        ChoiceParameterConfig("mode", MODES, "str", is_ordered=False),
    ]
    close = Simulation(table(80, zones=[1, 2, 3, 4], mode=MODES), name="close")
    strategy = prior_strategy([close], method="pik-wmei-m", initial_trials=2, seed=0)
    client = new(strategy, space=space, constraints=["zones <= 3"])
    for place, (x, y) in enumerate(SPREAD):
        setting = {"x": round(2 * x) / 2, "y": y, "zones": 1 + place % 3}
        setting["mode"] = MODES[place // 2 - 1]
        complete(client, client.attach_trial(setting), setting)
    return run(client, 1)


def two_objectives():
    """Known SEMs, and an abandoned trial."""
    close = Simulation(table(40, ("cost", "heat")), name="close")
    client = new(prior_strategy([close], initial_trials=12, seed=0), "-cost, -heat")
    attach(client, sem=0.05).mark_trial_abandoned(client.attach_trial({"x": 2.0, "y": 0.0}))
    return leave_unfinished(client)


def axs_generator():
    """One of our criteria, without our strategy."""
    spec = GeneratorSpec(Generators.BOTORCH_MODULAR, {"botorch_acqf_class": WMEI})
    return run(attach(new(GenerationStrategy(nodes=[GenerationNode("own", [spec])]))), 1)


@contextmanager
def new_database(path):
    storage = StorageConfig(url=f"sqlite:///{path}")
    db.init_engine_and_session_factory(url=storage.url, force_init=True)
    db.create_all_tables(db.get_engine())
    yield storage
    db.get_engine().dispose()
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript("PRAGMA page_size = 512; VACUUM;")


def database(path):
    """A composed method, a revision and a runner, saved step by step."""
    method = Method(model="kriging", acquisition="ei", fitting="ml")
    with new_database(path) as storage:
        client = attach(new(prior_strategy(method=method, seed=0), storage_config=storage))
        revise(client, add_simulations=[Simulation(table(40), name="close")], budget=15)
        on_runner(client)
        return leave_unfinished(client)


def suggest(folder):
    with redirect_stdout(io.StringIO()) as output:
        assert main(["suggest", str(folder / "study.toml")]) == 0
    (row,) = csv.DictReader(output.getvalue().splitlines())
    return {name: float(value) for name, value in row.items()}


def suggest_in_copy(folder, *left_out):
    with tempfile.TemporaryDirectory() as place:
        ignore = shutil.ignore_patterns(*left_out)
        return suggest(shutil.copytree(folder, Path(place, "copy"), ignore=ignore))


def command_line(folder):
    """Stop where OCBA owes runs that only the journal knows of, and return the next of them."""
    folder.mkdir()
    os.environ["AX_PRIORBO_CACHE"] = str(FOLDER / "emulator-cache")
    (folder / "study.toml").write_text(STUDY)
    table(40).rename(columns={"cost": "C"}).to_csv(folder / "table.csv", index=False)
    rows = [{"x": 2.0, "y": 0.0, "cost": "failed"}]

    def enter(setting):
        cost = facts.plant(**setting)["cost"] + rng.normal(0, 0.2)
        rows.append(setting | {"cost": round(cost, 3)})
        pd.DataFrame(rows).to_csv(folder / "results.csv", index=False)

    for x, y in SPREAD[:3] * 2:
        enter({"x": x, "y": y})
    for _ in range(3):  # the new setting twice, then the first of three extra runs
        enter(suggest(folder))
    owed = suggest_in_copy(folder)
    assert owed != suggest_in_copy(folder, ".ax-priorbo")
    return owed


def describe(client, has_strategy=True, has_tables=True):
    found = {"contents": facts.contents(client)}
    if has_strategy:
        found |= facts.conclusions(client) | {"tables": facts.tables(client) if has_tables else {}}
    return found


def names():
    from ax_priorbo.commands import study_file
    from ax_priorbo.strategy import methods, plan

    hints = get_type_hints(Method)
    return interface.listing(
        methods.METHODS,
        {part: get_args(hints[part]) for part in ("model", "acquisition", "fitting")}
        | {"scoring": get_args(methods.Scoring)},
        map(plan.Replication, get_args(plan.RuleName)),
        {
            "study": study_file._STUDY,
            "results": study_file._FILE,
            "simulation": [*study_file._FILE, "name", "split"],
            "range": study_file._RANGE,
            "choice": study_file._CHOICE,
        },
    )


def start(folder, usage):
    if folder.parents[2] in Path(ax_priorbo.__file__).resolve().parents:
        sys.exit(f"This would record the working copy and not the release.\n\n{usage}")
    print("Writing with", Path(ax_priorbo.__file__).parent)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()


def write():
    start(FOLDER, __doc__)
    expected = {}
    for make in (safe, noisy, mixed):
        name, client = f"save-{make.__name__}.json", make()
        save(client, FOLDER / name)
        expected[name] = describe(client, has_tables=make is not noisy)
    for name, make in (
        ("ax-objectives.json", two_objectives),
        ("ax-criterion.json", axs_generator),
    ):
        client = make()
        client.save_to_json_file(str(FOLDER / name))
        expected[name] = describe(client, has_strategy=make is not axs_generator)
    expected["studies.sqlite"] = describe(database(FOLDER / "studies.sqlite"))
    expected["command-line"] = {"next": command_line(FOLDER / "command-line")}
    for name, content in (("expected", expected), ("interface", names())):
        (FOLDER / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")


if __name__ == "__main__":
    write()
