import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from ax.exceptions.core import AxWarning, UnsupportedError, UserInputError
from distributed import Client as DaskClient
from distributed import LocalCluster

from ax_priorbo import ExecutorRunner, load, recommend, save, sweep
from tests.studies import attach, bowl, heated, new_client, suggest

QUICK = {"initial_seconds_between_polls": 0}


def statuses(client):
    return client.summarize()["trial_status"].tolist()


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


def test_the_default_pool_runs_a_local_function_and_survives_a_dead_worker(tmp_path):
    def plant(x, y):
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return {"cost": x + y, "process": os.getpid()}

    client = new_client()
    client.configure_tracking_metrics(["process"])
    with ExecutorRunner(client, plant):
        client.run_trials(max_trials=4, tolerated_trial_failure_rate=0.9, **QUICK)
    assert statuses(client) == ["FAILED"] + ["COMPLETED"] * 3
    trials = client.summarize()[1:]
    assert trials["cost"].tolist() == pytest.approx((trials["x"] + trials["y"]).tolist())
    assert os.getpid() not in trials["process"].tolist()


@pytest.mark.slow
def test_a_study_on_a_runner_is_saved_and_goes_on(optimists, threads, tmp_path):
    client = new_client(optimists, limits=["heat <= 3"], safety=0.95, budget=8)
    attach(client, -1.0, 8.0, heated(-1.0, 8.0))
    with ExecutorRunner(client, heated, executor=threads):
        client.run_trials(max_trials=3, parallelism=2, **QUICK)
    save(client, tmp_path / "study.json")
    client = load(tmp_path / "study.json")
    with pytest.raises(UnsupportedError, match="ExecutorRunner"):
        load(tmp_path / "study.json").run_trials(max_trials=1, **QUICK)
    with ExecutorRunner(client, heated, executor=threads):
        client.run_trials(max_trials=20, **QUICK)
    assert statuses(client) == ["COMPLETED"] * 8
    assert client.summarize()["heat"].max() <= 3
    assert recommend(client).mean < 9


def test_run_trials_ends_if_nothing_is_safe(threads):
    client = new_client(limits=["heat <= 3"], safety=0.95)
    with ExecutorRunner(client, heated, executor=threads):
        client.run_trials(max_trials=3, **QUICK)
    assert not client._experiment.trials


def test_misuse_is_explained(threads):
    client = new_client()
    with pytest.raises(UserInputError, match="get_executor"):
        ExecutorRunner(client, bowl, executor=4)
    suggest(client)
    with (
        pytest.raises(UserInputError, match=r"Trials \[0] are running"),
        ExecutorRunner(client, bowl),
    ):
        pass


def test_a_sweep_covers_the_constrained_space_and_counts_crashes(threads):
    def simulator(x, y):
        if x < -1.5:
            raise ArithmeticError("diverged")
        return bowl(x, y)

    client = new_client(constraints=["5 * x + y <= 20"])
    with pytest.warns(AxWarning, match=r"\d+ of 200 calls.*diverged"):
        simulation = sweep(client, simulator, 200, name="model", executor=threads)
    table = simulation.table
    assert (5 * table["x"] + table["y"] <= 20).all()
    assert table["cost"].isna().equals(table["x"] < -1.5)
    assert not client._experiment.trials
    with pytest.warns(UserWarning, match="left out"):
        assert bowl(**suggest(new_client([simulation]))) < 5.1
    with pytest.raises(UserInputError, match=r"Every call.*TypeError"):
        sweep(client, lambda gain: gain, 10, executor=threads)


@pytest.mark.slow
def test_dask_finishes_the_study_when_a_worker_is_killed(tmp_path):
    def plant(x, y):
        (tmp_path / str(os.getpid())).touch()
        if len(list(tmp_path.glob("done *"))) == 2 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.1)
        (tmp_path / f"done {x} {y}").touch()
        return x + y

    client = new_client()
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        DaskClient(cluster) as dask,
    ):
        executor = dask.get_executor(pure=False)
        assert len(sweep(client, lambda x, y: x * y, 10, executor=executor).table) == 10
        with ExecutorRunner(client, plant, executor=executor):
            client.run_trials(max_trials=2, parallelism=2, **QUICK)
            client.run_trials(max_trials=4, parallelism=2, **QUICK)
    assert (tmp_path / "killed").exists()
    assert statuses(client) == ["COMPLETED"] * 6
    trials = client.summarize()
    assert trials["cost"].tolist() == pytest.approx((trials["x"] + trials["y"]).tolist())
