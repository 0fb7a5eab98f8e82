"""An odd return value costs only its own trial or row."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
from ax.exceptions.core import AxWarning, UnsupportedError

from ax_priorbo import ExecutorRunner, load, recommend, save, sweep
from tests.runners.test_endings import start_all, statuses, with_candidates
from tests.studies import new_client

ODD = [
    None,
    "low",
    [1.0, 2.0, 3.0],
    np.ones(2),
    torch.ones(2),
    {},
    {"cost": None},
    {"cost": (1.0, -0.1)},
    {("cost",): 1.0},
    {"cots": 1.0},
]
GOOD = [
    (2.0, None),
    {"cost": (2.0, None)},
    {"cost": (2, 0.5)},
    np.array([2.0]),
    pd.Series({"cost": 2.0}),
    "2",
]


@pytest.fixture
def thread():
    with ThreadPoolExecutor(1) as executor:
        yield executor


def in_turn(results):
    left = iter(results)
    return lambda x, y: next(left, x)


def run_all(results, thread, limits=None):
    client = with_candidates([place / 16 for place in range(len(results))])
    client.configure_optimization("-cost", limits)
    with ExecutorRunner(client, in_turn(results), executor=thread):
        start_all(client)
        client.run_trials(1, tolerated_trial_failure_rate=0.9, initial_seconds_between_polls=0)
    return client


def test_a_study_loses_only_the_odd_trials(thread, tmp_path):
    others = [{"cost": 2.0, "note": "fine"}, math.nan, {"cost": math.inf}]
    client = run_all(ODD + GOOD + others, thread)
    save(client, tmp_path / "study.json")
    client = load(tmp_path / "study.json")
    assert statuses(client) == ["FAILED"] * len(ODD) + ["COMPLETED"] * (len(GOOD) + 3)
    errors = [client._experiment.trials[i].run_metadata["error"] for i in range(len(ODD))]
    assert all("no value for ['cost']" in error and "Return a dict" in error for error in errors)
    assert "None" in errors[0]
    assert "cots" in errors[-1]
    assert client.summarize()["cost"][len(ODD) : -2].tolist() == [2.0] * (len(GOOD) + 1)
    assert recommend(client).mean == pytest.approx(2.0, abs=0.5)


def test_a_broken_limit_is_kept_though_the_objective_is_odd(thread):
    client = run_all([{"cost": None, "heat": 9}, {"cost": 1, "heat": 1}], thread, ["heat <= 3"])
    assert statuses(client) == ["ABANDONED", "COMPLETED"]
    assert client.summarize()["heat"].tolist() == [9, 1]


def test_a_list_of_two_is_still_a_mean_and_a_sem_but_not_silently(thread):
    with pytest.warns(AxWarning, match="taken as its mean and SEM") as caught:
        client = run_all([[1.0, 0.5], {"cost": [2.0, 0.5]}], thread)
    assert sum("mean and SEM" in str(warning.message) for warning in caught) == 1
    assert client._experiment.lookup_data().df["sem"].tolist() == [0.5, 0.5]
    for result, limits in (([1.0, 2.0], None), ((1.0, 2.0), ["heat <= 3"])):
        with pytest.warns(AxWarning, match="taken as its mean and SEM"):
            sweep(new_client(limits=limits), in_turn([result]), 10, executor=thread)


def test_a_study_of_nonsense_ends_soon_and_says_why(thread):
    client = with_candidates([0.1, 0.2, 0.3], more=20)
    with ExecutorRunner(client, lambda x, y: {"cots": x}, executor=thread):
        start_all(client)
        thread.submit(int).result()
        with pytest.raises(UnsupportedError, match=r"\['cost'], only for \['cots']"):
            client.run_trials(max_trials=20, initial_seconds_between_polls=0)
    assert statuses(client) == ["FAILED"] * 3


def test_a_sweep_loses_only_the_odd_rows(thread):
    with pytest.warns(AxWarning, match=f"{len(ODD)} of .* 30 results.*None. Return a dict"):
        table = sweep(new_client(), in_turn([*ODD, math.nan, *GOOD]), 30, executor=thread).table
    assert table["cost"].isna().tolist() == [place <= len(ODD) for place in range(30)]
    assert table["cost"].dropna()[: len(GOOD)].tolist() == [2.0] * len(GOOD)


@pytest.mark.parametrize(("rows", "read"), [(10, 10), (500, 20)])
def test_a_sweep_of_nonsense_ends_soon_and_says_why(rows, read, thread):
    with pytest.raises(UnsupportedError, match=f"first {read} results.*'low'. Return a dict"):
        sweep(new_client(), lambda x, y: "low", rows, executor=thread)


def test_a_sweep_of_nothing_but_nan_says_so(thread):
    with pytest.warns(AxWarning, match="only ever returned NaN"):
        sweep(new_client(), lambda x, y: math.nan, 10, executor=thread)
