import itertools
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from ax import RangeParameterConfig

from ax_priorbo import Simulation, sweep
from ax_priorbo.plants import servo
from ax_priorbo.sources.query import Input, Query
from ax_priorbo.sources.table.emulators.emulation import emulate
from tests.studies import new_client


def said(simulations, query):
    with warnings.catch_warnings(record=True, action="always") as caught:
        emulate(simulations, query)
    return [str(w.message) for w in caught if "sparse" in str(w.message)]


def cliff(X, **how):
    """Return a table of a bowl beside a cliff, and the query for it."""
    names, unit = [f"x{i}" for i in range(X.shape[1])], X / X.max()
    cost = ((unit - 0.6) ** 2).sum(axis=1) + 100 * (unit[:, 0] + unit[:, 1] > 1.3)
    inputs = tuple(Input(name, bounds=(0, X.max())) for name in names)
    query = Query(inputs, (("cost", 1.0),), **{"sign": -1.0} | how)
    return pd.DataFrame(X, columns=names).assign(cost=cost), query


def test_sparse_tables_are_named_once_with_the_remedy():
    table, query = cliff(np.random.default_rng(0).random((200, 6)))
    simulations = {name: Simulation(table) for name in "ab"}
    (message,) = said(simulations, query)
    assert all(part in message for part in ("'a'", "'b'", "refine=True"))
    assert not said(simulations, query)


@pytest.mark.parametrize(
    ("X", "how"),
    [
        (np.random.default_rng(0).random((60, 2)), {}),
        (np.random.default_rng(0).random((200, 6)), {"bound": 1.0}),
        (np.array([*itertools.product(range(3), repeat=4)], dtype=float), {}),
    ],
    ids=["close rows", "a limit", "every whole number"],
)
def test_others_get_no_warning(X, how):
    table, query = cliff(X, **how)
    assert not said({"a": Simulation(table)}, query)


@pytest.mark.slow
def test_the_servo_needs_refining():
    logs = {name: name in servo.ON_LOG_SCALE for name in servo.BOUNDS}
    parameters = [
        RangeParameterConfig(name, bounds, "float", scaling="log" if logs[name] else "linear")
        for name, bounds in servo.BOUNDS.items()
    ]
    limits = [f"{metric} <= {most}" for metric, most in servo.SPECS.items()]
    client = new_client(parameters=parameters, objective="-rms", limits=limits)
    inputs = tuple(
        Input(name, log=logs[name], bounds=tuple(np.log10(bounds)) if logs[name] else bounds)
        for name, bounds in servo.BOUNDS.items()
    )
    constants = {name: sum(ends) / 2 for name, ends in servo.CONSTANTS.items()}

    def model(**gains):
        return servo.model(**gains, **constants)

    best = {}
    for refine in (False, True):
        with ThreadPoolExecutor(1) as thread:
            simulation = sweep(client, model, 1000, executor=thread, refine=refine)
        table = simulation.table
        best[refine] = table.query(" and ".join(limits))["rms"].min()
        assert table.apply(servo.is_unstable, axis=1).mean() > 0.1
        assert bool(said({"a": simulation}, Query(inputs, (("rms", 1.0),), sign=-1.0))) != refine
    assert best[True] < best[False] / 2
