"""A small plant that records a trace, and its owner's model with two uncertain constants."""

import numpy as np

from ax_priorbo import Simulator, attach_trace
from tests.studies import bowl, report

TIME = np.linspace(0, 4, 80)
CONSTANTS = {"lag": (0.2, 2.2), "gain": (4.0, 16.0)}
TRUTH = {"lag": 0.5, "gain": 12.0}


def model(x, y, lag, gain):
    """With `TRUTH`, its cost is `bowl` and its heat that of `heated`."""
    speed = gain * (1 + y / 20) * (1 - np.exp(-TIME * (3 + x) / (3 * lag)))
    return {
        "cost": bowl(x - lag + 0.5, y - gain + 12),
        "heat": 2 + x + y * gain / 120,
        "trace": {"time": TIME, "speed": speed},
    }


def plant(**setting):
    return model(**setting, **TRUTH)


class Counted:
    def __init__(self, function=model):
        self.function, self.calls = function, 0

    def __call__(self, **values):
        self.calls += 1
        return self.function(**values)


def simulator(function=model, **options):
    return Simulator(function, **{"constants": CONSTANTS, "name": "lag", "calls": 300, **options})


def run(client, trials, plant=plant, *, batch=1, metrics=None, traces=True, **options):
    """Run Ax's loop with noisy traces, and return the settings tried."""
    tried = []
    for _ in range(trials):
        for index, setting in client.get_next_trials(max_trials=batch, **options).items():
            result = plant(**setting)
            trace = result.pop("trace")
            noise = np.random.default_rng(index).normal(0, 0.05, len(trace["time"]))
            if traces:
                attach_trace(client, index, trace | {"speed": trace["speed"] + noise})
            report(client, index, {m: result[m] for m in metrics or client._experiment.metrics})
            tried.append(setting)
    return tried
