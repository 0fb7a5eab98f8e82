"""What a study holds, read through public names. The release and the tests both run this."""

import json
from dataclasses import asdict

import numpy as np

from ax_priorbo import recommend, trust
from ax_priorbo.analysis import AgreementPlot

_DOMAIN = ("lower", "upper", "log_scale", "values", "is_ordered")


def plant(x, y, mode="even", zones=2, sun=0.0):
    """The real system of all the stored studies."""
    bowl = 15 - 10 * np.exp(-((x - 0.5) ** 2) / 2 - (y - 12) ** 2 / 50)
    cost = bowl + (mode == "odd") + 0.1 * (zones - 2) ** 2 + sun
    return {"cost": cost, "heat": 2 + x + y / 10}


def conditions(client):
    """Return the context in which to suggest and recommend, if the study has one."""
    return {"sun": 0.5} if "sun" in client._experiment.parameters else None


def record(trial):
    return (trial.generator_runs[0].gen_metadata or {}).get("ax_priorbo")


def contents(client):
    """Return what was put into the study, which every release must read back as it is."""
    experiment = client._experiment
    config, results = experiment.optimization_config, experiment.lookup_data().df
    found = {
        "parameters": {
            name: [p.parameter_type.name, *(getattr(p, key, None) for key in _DOMAIN)]
            for name, p in experiment.search_space.parameters.items()
        },
        "constraints": [
            [c.constraint_dict, c.bound] for c in experiment.search_space.parameter_constraints
        ],
        "objective": config.objective.metric_weights,
        "limits": [[c.metric_names, c.op.name, c.bound] for c in config.outcome_constraints],
        "metrics": sorted(experiment.metrics),
        "trials": [
            {
                "status": trial.status.name,
                "arm": trial.arm.name,
                "setting": trial.arm.parameters,
                "record": record(trial),
                "run_metadata": trial.run_metadata,
            }
            for trial in experiment.trials.values()
        ],
        "results": {
            f"{row.trial_index} {row.metric_name} {part}": float(getattr(row, part))
            for row in results.itertuples()
            for part in ("mean", "sem")
        },
    }
    return json.loads(json.dumps(found))


def tables(client):
    """Return how well each table is emulated, and what it says of the tested settings."""
    found = {}
    for metric in client._experiment.optimization_config.metric_names:
        card = AgreementPlot(metric=metric).compute(client._experiment, client._generation_strategy)
        found |= {f"{metric} {r.simulation} {r.arm}": r.simulated for r in card.df.itertuples()}
        fits = trust(client, metric=metric)["emulator_r2"].dropna()
        found |= {f"{metric} {name} r2": fit for name, fit in fits.items()}
    return dict(sorted(found.items()))


def pick(client):
    at = conditions(client)
    return recommend(client, at=at) if at else recommend(client)  # the first release has no `at`


def conclusions(client):
    """Return what the models make of the study, which a later release may improve."""
    found = {"trust": trust(client)["weight"].to_dict()}
    if not client._experiment.is_moo_problem:
        found["recommendation"] = asdict(pick(client))
    return found
