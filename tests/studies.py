"""A small real system, and Ax clients that tune it."""

import numpy as np
import pandas as pd
from ax import Client, RangeParameterConfig
from ax.api.configs import StorageConfig
from ax.exceptions.core import OptimizationComplete

from ax_priorbo import prior_strategy

PARAMETERS = [
    RangeParameterConfig(name="x", bounds=(-2.0, 2.0), parameter_type="float"),
    RangeParameterConfig(name="y", bounds=(0.0, 20.0), parameter_type="float"),
]


def bowl(x, y):
    """Lowest, at 5, where x = 0.5 and y = 12."""
    return 15 - 10 * np.exp(-((x - 0.5) ** 2) / 2 - (y - 12) ** 2 / 50)


def heated(x, y):
    """`bowl` with a heat that is 3.7 at its optimum. With at most 3, the best cost is 6.78."""
    return {"cost": bowl(x, y), "heat": 2 + x + y / 10}


def table(function, rows=300):
    x, y = np.random.default_rng(0).uniform((-2, 0), (2, 20), (rows, 2)).T
    result = function(x, y)
    return pd.DataFrame(
        {"x": x, "y": y} | (result if isinstance(result, dict) else {"cost": result})
    )


def new_client(
    simulations=(),
    *,
    objective="-cost",
    parameters=PARAMETERS,
    constraints=None,
    limits=None,
    **options,
):
    client = Client()
    client.configure_experiment(parameters=parameters, parameter_constraints=constraints)
    client.configure_optimization(objective=objective, outcome_constraints=limits)
    client.set_generation_strategy(prior_strategy(simulations, **{"seed": 0, **options}))
    return client


def stored_client(path, name="tower"):
    """Return a client without a strategy, and the new SQLite database that it saves to."""
    from ax.storage.sqa_store import db  # which needs the extra `sql`

    storage = StorageConfig(url=f"sqlite:///{path}")
    db.init_engine_and_session_factory(url=storage.url, force_init=True)
    db.create_all_tables(db.get_engine())
    client = Client(storage_config=storage)
    client.configure_experiment(parameters=PARAMETERS, name=name)
    client.configure_optimization(objective="-cost")
    return client, storage


def run(client, trials, plant=bowl):
    """Run Ax's loop and return the settings tried. The plant gives a cost, metrics or None."""
    tried = []
    for _ in range(trials):
        for index, setting in client.get_next_trials(max_trials=1).items():
            report(client, index, plant(**setting))
            tried.append(setting)
    return tried


def report(client, index, result):
    if result is None:
        client.mark_trial_failed(index)
    elif isinstance(result, dict):
        client.complete_trial(index, {name: float(value) for name, value in result.items()})
    else:
        client.complete_trial(
            index, {"cost": result if isinstance(result, tuple) else float(result)}
        )


def attach(client, x, y, cost):
    report(client, client.attach_trial({"x": x, "y": y}), cost)


def attach_random(client, trials, plant=bowl):
    for x, y in np.random.default_rng(1).uniform((-2, 0), (2, 20), (trials, 2)).tolist():
        attach(client, x, y, plant(x, y))
    return client


def suggest(client, **options):
    (setting,) = client.get_next_trials(max_trials=1, **options).values()
    return setting


def record(client, index):
    return client._experiment.trials[index].generator_runs[0].gen_metadata["ax_priorbo"]


def noisy_bowl(deviation=0.5, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x, y: float(bowl(x, y) + rng.normal(0, deviation))


def finish(client, plant, batch=1):
    """Run Ax's loop until the strategy ends it, and return its reason. None is a failed run."""
    for _ in range(200):
        try:
            trials = client.get_next_trials(max_trials=batch)
        except OptimizationComplete as end:
            return str(end)
        for index, setting in trials.items():
            report(client, index, plant(**setting))
    raise AssertionError("The study does not end.")


def arms(client):
    return [trial.arm.name for trial in client._experiment.trials.values()]


def phases(client):
    return [record(client, index)["phase"] for index in client._experiment.trials]
