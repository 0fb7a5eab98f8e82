"""Each public function has an example, and every example runs as docs/api.md says."""

import doctest
import inspect
from pathlib import Path

import numpy as np
import pytest
import torch
from ax import Client, RangeParameterConfig

import ax_priorbo
from ax_priorbo import Simulator, acquisition, models, prior_strategy, replication

PUBLIC = {
    name: getattr(package, name)
    for package in (ax_priorbo, acquisition, models, replication)
    for name in package.__all__
}
WITH_EXAMPLE = [n for n, o in PUBLIC.items() if inspect.isfunction(o) or ">>>" in (o.__doc__ or "")]


def model(gain, mass):
    speed = {"time": [0, 0.01, 0.02], "speed": [0.0, 0.3 * gain, 0.45 * gain]}
    return {"cost": (gain - 2 * mass) ** 2, "effort": gain, "trace": speed}


def study():
    client, simulator = Client(), Simulator(model, constants={"mass": (0.6, 1.8)}, name="rigid")
    client.configure_experiment([RangeParameterConfig("gain", (0, 4), "float")])
    client.configure_optimization("-cost")
    client.configure_tracking_metrics(["effort"])
    client.set_generation_strategy(prior_strategy([simulator], seed=0))
    for gain in (0.5, 1.5, 2.5, 3.0, 4.0):
        results = {"cost": ((gain - 2.5) ** 2, 0.0), "effort": (gain, 0.0)}
        client.complete_trial(client.attach_trial({"gain": gain}), results)
    return {"client": client, "simulator": simulator}


@pytest.mark.parametrize("name", WITH_EXAMPLE)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(PUBLIC[name])
    names = {**PUBLIC, "np": np, "torch": torch, "Path": Path}
    names |= study() if "client" in text else {}
    result = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    )
    assert result.attempted
    assert not result.failed
