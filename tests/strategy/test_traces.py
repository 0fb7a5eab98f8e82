import gc
import logging
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from ax import Client
from ax.core import Arm, Metric
from ax.exceptions.core import UnsupportedError, UserInputError

from ax_priorbo import ExecutorRunner, attach_trace, load, prior_strategy, save, sweep
from ax_priorbo.reading import size
from ax_priorbo.sources import recording
from ax_priorbo.strategy import experiment
from ax_priorbo.strategy.clients import node_of
from tests.sources.test_interface import Shifted
from tests.studies import attach, bowl, new_client, stored_client, suggest

STEP = {"time": [0.0, 0.009, 0.02], "y": [0.0, 0.6, 0.9]}


def runs_of(client):
    return node_of(client).study().record.results.for_sources()


def traces_of(client):
    trials = experiment.trials_of(client._experiment)
    return [trial.trace and trial.trace.frame().to_dict("list") for trial in trials]


def started(count=1, client=None):
    client = client or new_client()
    for x in np.linspace(-1, 1, count).tolist():
        client.attach_trial({"x": x, "y": 5.0})
    return client


def test_sources_get_every_ended_trial_with_its_trace_and_final_metrics():
    client = new_client(objective="cost", limits=["heat <= 3"])
    client._experiment.add_metric(Metric("wear", signature_override="wear in um"))
    started(6, client)
    for index in (0, 1, 4):
        attach_trace(client, index, STEP)
    client.complete_trial(0, {"cost": 2.0, "heat": 1.0, "wear": 7.0})
    client.mark_trial_failed(1)
    client.attach_data(2, {"cost": 1.0, "heat": 4.0}, progression=1)
    client.mark_trial_early_stopped(2)
    client.mark_trial_abandoned(3)
    client.complete_trial(5, {"cost": math.nan, "heat": math.inf, "wear": 8.0})
    for index in (2, 3):
        attach_trace(client, index, STEP)
    assert [(run.trial, run.metrics, run.loss, bool(run.trace)) for run in runs_of(client)] == [
        (0, {"cost": 2, "heat": 1, "wear": 7}, -2, True),
        (1, {}, math.inf, True),
        (2, {}, math.inf, True),
        (3, {}, math.inf, True),
        (5, {"wear": 8}, math.inf, False),
    ]


@pytest.mark.filterwarnings("ignore:Trial .* far from all other")
def test_a_result_that_is_set_aside_does_not_reach_the_sources():
    client = new_client()
    for x in np.linspace(-2, 2, 9).tolist():
        attach(client, x, 10.0, bowl(x, 10))
    attach(client, 0.1, 3.0, -1e9)
    assert runs_of(client)[-1][1:] == ({}, None, 9, math.inf)


@dataclass(frozen=True)
class Listener(Shifted):
    heard: list = field(default_factory=list)

    def given(self, runs, scope):
        self.heard.append([run.trace and run.trace.signals["y"][-1] for run in runs])
        return self


def test_a_new_trace_reaches_the_next_suggestion_and_is_decoded_once(monkeypatch):
    decoded, decode = [], recording.from_json
    monkeypatch.setattr(recording, "from_json", lambda data: decoded.append(1) or decode(data))
    client = new_client([listener := Listener()])
    attach(client, 0.0, 5.0, 9.0)
    for trace in (None, STEP, STEP, STEP | {"y": [0, 1, 2]}):
        if trace:
            attach_trace(client, 0, trace)
        suggest(client)
    assert listener.heard == [[None], [0.9], [2]]
    assert len(decoded) == 3
    key = id(client._experiment.trials[0])
    del client
    gc.collect()
    assert key not in experiment._decoded


@pytest.mark.parametrize(
    "text",
    [
        "time,y,mode\n0,0,on\n0.009,0.6,on\n0.02,0.9,off\n",
        "Run 4\n\nTime [ms];y\n0;0\n9;0,6\n20;0,9\n",
        "Time,y\n(ms),(V)\n\n0,0\n9,0.6\n20,0.9\n",
        "TIME\ty\n12:00:00.000\t0\n12:00:00.009\t0.6\n12:00:00.020\t0.9\n",
    ],
)
def test_files(text, tmp_path):
    (path := tmp_path / "run.csv").write_text(text)
    attach_trace(client := started(), 0, str(path))
    assert traces_of(client) == [STEP]


def test_a_file_keeps_its_index_and_takes_the_readers_options(tmp_path):
    pd.DataFrame(STEP).set_index("time").to_parquet(tmp_path / "run.parquet")
    attach_trace(client := started(2), 0, tmp_path / "run.parquet")
    (path := tmp_path / "run.csv").write_text("time;y\n0;1,250\n1;2,500\n")
    with pytest.raises(UserInputError, match="decimal="):
        attach_trace(client, 1, path)
    attach_trace(client, 1, path, decimal=",")
    assert traces_of(client) == [STEP, {"time": [0, 1], "y": [1.25, 2.5]}]


def test_a_file_without_time_takes_a_rate(tmp_path):
    (path := tmp_path / "run.csv").write_text("y\n1\n2\n")
    attach_trace(client := started(), 0, path, rate=4)
    assert traces_of(client) == [{"time": [0, 0.25], "y": [1, 2]}]
    with pytest.raises(UserInputError, match="`rate` is for a file"):
        attach_trace(client, 0, STEP, rate=4)


def test_misuse_is_explained_and_keeps_the_earlier_trace(tmp_path, monkeypatch):
    attach_trace(client := started(), np.int64(0), STEP)
    monkeypatch.setattr(size, "MOST_ROWS", 2)
    pd.DataFrame(STEP).to_csv(tmp_path / "long.csv")
    for index, trace, message in [
        (1, STEP, "no trial 1"),
        (False, STEP, "no trial False"),
        (0, {"y": [1, 2]}, "Trial 0: The trace has no time"),
        (0, tmp_path / "absent.csv", "absent.csv"),
        (0, tmp_path / "long.csv", "limit is 2. Pass every tenth"),
    ]:
        with pytest.raises(UserInputError, match=message):
            attach_trace(client, index, trace)
    with pytest.raises(UserInputError, match="`sheet` is for a file"):
        attach_trace(client, 0, STEP, sheet="run")
    client._experiment.new_batch_trial().add_arms_and_weights(
        [Arm({"x": x, "y": 1.0}) for x in (0.0, 1.0)]
    )
    with pytest.raises(UnsupportedError, match="batch of 2 arms"):
        attach_trace(client, 1, STEP)
    assert traces_of(client) == [STEP, None, None]


@pytest.mark.parametrize(
    ("change", "message"), [({"values": "AAAA"}, "damaged"), ({"version": 2}, "later release")]
)
def test_a_saved_trace_that_cannot_be_read_is_explained(change, message):
    attach_trace(client := started(), 0, STEP)
    client._experiment.trials[0].run_metadata[experiment.TRACE_KEY] |= change
    with pytest.raises(UserInputError, match=f"Trial 0: .*{message}"):
        suggest(client)


def test_every_storage_restores_a_trace_to_the_bit(tmp_path):
    client, storage = stored_client(tmp_path / "study.db", "rig")
    client.set_generation_strategy(prior_strategy([]))
    attach(client, 0.0, 5.0, 9.0)
    columns = client.summarize().columns.tolist()
    y = np.random.default_rng(0).normal(size=5_000) * 1e-14
    y[::9] = np.nan
    attach_trace(client, 0, STEP)
    attach_trace(client, 0, {"time": np.arange(5_000) / 7, "θ": y})
    assert client.summarize().columns.tolist() == columns
    assert len(str(client._experiment.trials[0].run_metadata)) < 2 * 22_000
    save(client, tmp_path / "own.json")
    client.save_to_json_file(str(tmp_path / "ax.json"))
    for loaded in (
        load(tmp_path / "own.json"),
        Client.load_from_json_file(str(tmp_path / "ax.json")),
        Client.load_from_database("rig", storage_config=storage),
    ):
        assert repr(experiment.trials_of(loaded._experiment)[0].trace) == repr(
            runs_of(client)[0].trace
        )

    with ThreadPoolExecutor(1) as threads:
        plant = lambda x, y: {"cost": x, "trace": STEP}  # noqa: E731
        with ExecutorRunner(client, plant, executor=threads):
            client.run_trials(max_trials=1, initial_seconds_between_polls=0)
    assert traces_of(Client.load_from_database("rig", storage_config=storage))[1] == STEP


def test_a_runner_attaches_traces_and_a_bad_one_costs_no_metrics(caplog, monkeypatch):
    traces = iter([pd.DataFrame(STEP), {"y": [1, 2]}, None])
    monkeypatch.setattr(logging.getLogger("ax"), "propagate", True)
    client = new_client()
    with (
        ThreadPoolExecutor(1) as threads,
        ExecutorRunner(client, lambda x, y: {"cost": x, "trace": next(traces)}, executor=threads),
    ):
        client.run_trials(max_trials=3, initial_seconds_between_polls=0)
    assert traces_of(client) == [STEP, None, None]
    assert client.summarize()["cost"].tolist() == pytest.approx(client.summarize()["x"].tolist())
    assert "Trial 1 keeps its metrics, but not its trace. The trace has no time" in caplog.text


@pytest.mark.parametrize(("trace", "extra"), [(STEP, []), (1.5, ["trace"])])
def test_a_sweep_ignores_a_trace_but_not_a_metric_of_that_name(trace, extra):
    with ThreadPoolExecutor(1) as threads:
        swept = sweep(new_client(), lambda x, y: {"cost": x, "trace": trace}, 10, executor=threads)
    assert swept.table.columns.tolist() == ["x", "y", "cost", *extra]
