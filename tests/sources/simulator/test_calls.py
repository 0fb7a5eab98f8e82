"""The functions are local or builtin, so that workers import no Ax."""

import math
import os
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from multiprocessing import get_context

import loky
import numpy as np
import psutil
import pytest
from distributed import Client as DaskClient
from distributed import LocalCluster
from tqdm import tqdm

from ax_priorbo.sources.simulator import calls
from ax_priorbo.sources.simulator.calls import Call, Caller, Output
from ax_priorbo.sources.trace import Trace

STEP = {"time": [0.0, 1.0], "y": [2.0, 3.0]}


def batch(values):
    return [Call({"x": x}, {"gain": 2.0}) for x in values]


@pytest.fixture(scope="module", params=["here", "threads", "processes", "dask"])
def executor(request):
    if request.param == "here":
        yield None
    elif request.param == "dask":
        local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
        with LocalCluster(n_workers=1, **local) as cluster, DaskClient(cluster) as dask:
            yield dask.get_executor(pure=False)
    else:
        kind = ThreadPoolExecutor if request.param == "threads" else loky.ProcessPoolExecutor
        with kind(2) as pool:
            yield pool


def test_a_bad_call_costs_only_itself(executor):
    def function(x, gain):
        if x == "raises":
            raise ArithmeticError("diverged")
        if x == "exits":
            sys.exit(1)
        return x

    bad = ["raises", "exits", math.nan, None, "low", {"cost": math.inf}, {"trace": {"y": [1]}}]
    good = [1, (1.0, 0.1), {"cost": (1, 0), "heat": math.nan, "note": "ok", "x": np.ones(3)}]
    caller = Caller(function, executor, objective="cost")
    assert caller(batch(bad + good)) == [Output({})] * 7 + [Output({"cost": 1.0})] * 3
    assert (caller.count, caller.failures) == (10, 7)
    assert repr(caller.first_error) == "ArithmeticError('diverged')"


def test_traces_go_in_and_out_and_numpy_is_quiet(executor):
    def function(x, gain, recorded):
        if recorded is not None:
            recorded["y"] *= gain
        with warnings.catch_warnings(action="error"):
            return {"cost": np.exp(x), "trace": recorded}

    caller, trace = Caller(function, executor), Trace.of(STEP)
    plain, diverged = (
        caller([call])[0] for call in [*batch([0]), Call({"x": 1e4}, {"gain": 2}, trace)]
    )
    assert plain == Output({"cost": 1})
    assert (diverged.metrics, diverged.trace.signals["y"].tolist()) == ({}, [4, 6])
    assert (trace.signals["y"].tolist(), caller.failures) == ([2, 3], 0)


def test_a_batch_runs_in_parallel():
    barrier = threading.Barrier(3, timeout=10)
    with ThreadPoolExecutor(3) as threads:
        caller = Caller(lambda x, gain: {"place": barrier.wait()}, threads)
        assert {output.metrics["place"] for output in caller(batch(range(3)))} == {0, 1, 2}


def fatal_at_two(x, gain):
    return os._exit(1) if x == 2 else {"cost": x * gain}


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_the_calls_go_on_when_the_users_pool_breaks(monkeypatch):
    monkeypatch.setattr(fatal_at_two, "__module__", "__main__")  # loky then sends it by value
    monkeypatch.setattr(sys.modules["__main__"], "fatal_at_two", fatal_at_two, raising=False)
    with (
        ProcessPoolExecutor(1, get_context("fork")) as pool,
        closing(Caller(fatal_at_two, pool, name="servo")) as caller,
    ):
        with pytest.warns(UserWarning, match="'servo' takes no more calls") as caught:
            outputs = caller(batch(range(5))) + caller(batch([2, 5]))
        (last,) = caller(batch([6]))
    assert len([w for w in caught if w.category is UserWarning]) == 1
    assert [o.metrics.get("cost") for o in (*outputs, last)] == [0, 2, None, 6, 8, None, 10, 12]
    assert (caller.count, caller.failures) == (8, 2)


def test_an_executor_that_was_shut_down_is_replaced_and_close_ends_the_processes():
    (threads := ThreadPoolExecutor(1)).shutdown()
    caller = Caller(lambda x, gain: {"process": os.getpid()}, threads)
    with closing(caller), pytest.warns(UserWarning, match="shut down"):
        (process,) = {output.metrics["process"] for output in caller(batch(range(4)))}
    assert not psutil.pid_exists(int(process))


def test_only_a_named_parameter_gets_the_recorded_trace():
    call = Call({"x": 1}, {}, Trace.of(STEP))
    for function in (lambda **given: given, lambda **recorded: recorded, dict, partial(dict)):
        caller = Caller(function)
        assert not caller.takes_recorded
        assert caller([call]) == [Output({"x": 1})]
    assert Caller(lambda *, recorded, **_: {"n": len(recorded)})([call]) == [Output({"n": 2})]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, mass: 1, "unexpected keyword argument 'gain'"),
        (lambda x, gain: 1.5, "returned 1.5. Return a dict"),
        (lambda x, gain: {"trace": {"y": [1]}}, "no time"),
    ],
)
def test_the_first_error_says_why_a_function_always_fails(function, message):
    caller = Caller(function)
    caller(batch(range(3)))
    assert caller.failures == 3
    assert message in str(caller.first_error)


def test_a_bad_trace_leaves_the_metrics_and_is_told_once():
    caller = Caller(lambda x, gain: {"cost": x, "trace": {"y": [1]}}, name="servo")
    with pytest.warns(UserWarning, match="'servo' returned a trace.*no time") as caught:
        assert caller(batch([1, 1])) == [Output({"cost": 1})] * 2
    assert len(caught) == 1


def test_ctrl_c_is_not_swallowed():
    def function(x, gain):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Caller(function)(batch([1]))


def test_one_bar_counts_all_batches(monkeypatch):
    bars = []

    def shown(**options):
        bars.append(tqdm(**options | {"disable": False}))
        return bars[-1]

    monkeypatch.setattr(calls, "tqdm", shown)
    caller = Caller(lambda x, gain: {"cost": 1 / x})
    with caller.progress(10):
        caller(batch(range(3)))
        with caller.progress(2):
            caller(batch(range(2)))
    caller(batch([1]))
    assert [(bar.n, bar.total) for bar in bars] == [(5, 10)]


def test_a_list_of_two_is_not_silently_cut_to_its_first_number():
    caller = Caller(lambda x: [x, 7.0], name="servo", objective="cost")
    with pytest.warns(UserWarning, match="'servo' returned two numbers for 'cost'") as caught:
        outputs = caller([Call({"x": 1.0}, {}), Call({"x": 2.0}, {})])
    assert [output.metrics["cost"] for output in outputs] == [1.0, 2.0]
    assert len(caught) == 1
