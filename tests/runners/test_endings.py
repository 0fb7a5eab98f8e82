"""However a call ends, it alone is lost. The functions are local, so workers import no Ax."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from ax.core import Arm
from ax.exceptions.core import AxWarning, UnsupportedError
from distributed import Client as DaskClient
from distributed import LocalCluster

from ax_priorbo import ExecutorRunner, sweep
from ax_priorbo.execution import workers
from tests.studies import new_client

QUICK = {"initial_seconds_between_polls": 0, "tolerated_trial_failure_rate": 0.99}
RAISES = ["exit", "interrupt", "base", "falsy", "locked error", "odd error"]
DEATHS = ["os._exit", "kill", "abort"]


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(workers, "cpu_count", lambda: 2)


@pytest.fixture(scope="module")
def dask():
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        DaskClient(cluster) as client,
    ):
        yield client


@pytest.fixture(params=["default", "threads", "dask"])
def venue(request):
    """An executor, and the endings that it must bear."""
    if request.param == "threads":
        with ThreadPoolExecutor(2) as threads:
            yield threads, RAISES
    elif request.param == "dask":
        executor = request.getfixturevalue("dask").get_executor(pure=False)
        yield executor, [*RAISES, "locked result", "odd result"]
    else:
        yield None, [*DEATHS, *RAISES, "locked result", "odd result"]


def troubled(endings, log):
    """Return a function that logs its calls, and always ends badly at the settings `x: ending`."""

    def function(x, y):
        class OddError(Exception):  # pickles, but does not unpickle
            def __init__(self, code, place):
                super().__init__(f"{code} at {place}")

        class FalsyError(Exception):
            def __bool__(self):
                return False

        def abort():
            import resource

            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            os.abort()

        with log.open("a") as file:
            print(x, file=file)
        errors = {
            "interrupt": KeyboardInterrupt(),
            "base": GeneratorExit(),
            "falsy": FalsyError(),
            "locked error": ValueError(threading.Lock()),
            "odd error": OddError(7, "pump"),
        }
        if endings.get(x) in errors:
            raise errors[endings[x]]
        return {
            None: lambda: x + y,
            "exit": sys.exit,
            "os._exit": lambda: os._exit(0),
            "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
            "abort": abort,
            "locked result": lambda: {"cost": threading.Lock()},
            "odd result": lambda: {"cost": OddError(7, "pump")},
        }[endings.get(x)]()

    return function


def calls(log):
    return sorted(map(float, log.read_text().split()))


def with_candidates(xs, more=0):
    """Return a client whose `run_trials` runs these settings, and then `more`."""
    client = new_client(initial_trials=30, budget=len(xs) + more)
    for x in xs:
        client._experiment.new_trial().add_arm(Arm({"x": x, "y": 1.0}))
    return client


def start_all(client):
    """Start the candidates together. `run_trials` would take a second for each."""
    for trial in client._experiment.trials.values():
        trial.run()


def design(rows):
    with ThreadPoolExecutor(1) as thread:
        return sweep(new_client(), lambda x, y: x, rows, executor=thread).table["x"].tolist()


def statuses(client):
    return [trial.status.name for trial in client._experiment.trials.values()]


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    raise AssertionError("It never happened.")


def test_a_sweep_loses_only_the_rows_that_end_badly(venue, tmp_path):
    (executor, kinds), xs, log = venue, design(30), tmp_path / "log"
    endings = dict(zip(xs[1::2], kinds, strict=False))
    with pytest.warns(AxWarning, match=f"{len(kinds)} of 30 calls"):
        table = sweep(new_client(), troubled(endings, log), 30, executor=executor).table
    assert table["x"][table["cost"].isna()].tolist() == list(endings)
    assert table.dropna()["cost"].tolist() == pytest.approx(table.dropna().eval("x + y").tolist())
    assert calls(log) == sorted(xs)


def test_a_study_loses_only_the_trials_that_end_badly(venue, tmp_path):
    (executor, kinds), log = venue, tmp_path / "log"
    xs = [place / 16 for place in range(2 * len(kinds))]
    client, function = with_candidates(xs), troubled(dict(zip(xs[::2], kinds, strict=True)), log)
    with ExecutorRunner(client, function, executor=executor):
        start_all(client)
        client.run_trials(max_trials=1, **QUICK)
    assert statuses(client) == ["FAILED", "COMPLETED"] * len(kinds)
    trials = client._experiment.trials
    assert calls(log) == xs
    errors = {kind: trials[2 * place].run_metadata["error"] for place, kind in enumerate(kinds)}
    assert "SystemExit" in errors["exit"]
    assert "7 at pump" in errors["odd error"]


def test_a_worker_that_dies_between_calls_costs_none():
    client = with_candidates([0.0], more=3)
    client.configure_tracking_metrics(["process"])
    with ExecutorRunner(client, lambda x, y: {"cost": x, "process": os.getpid()}):
        client.run_trials(max_trials=1, **QUICK)
        os.kill(int(client.summarize()["process"][0]), signal.SIGKILL)
        client.run_trials(max_trials=1, **QUICK)
    assert set(statuses(client)) == {"COMPLETED"}


def test_a_worker_need_not_import_the_plugin():
    simulation = sweep(new_client(), lambda x, y: float("ax_priorbo" in sys.modules), 10)
    assert not simulation.table["cost"].any()


class Cancelling(ThreadPoolExecutor):
    """Cancels its second call."""

    count = 0

    def submit(self, call):
        self.count += 1
        if self.count != 2:
            return super().submit(call)
        future = Future()
        future.cancel()
        return future


def test_a_cancelled_call_alone_is_lost():
    client = with_candidates([0.0, 0.5, 1.0])
    with Cancelling() as executor, pytest.warns(AxWarning, match="1 of 12 calls.*cancelled"):
        table = sweep(client, lambda x, y: x, 12, executor=executor).table
    assert table.index[table["cost"].isna()].tolist() == [1]
    with Cancelling() as executor, ExecutorRunner(client, lambda x, y: x, executor=executor):
        start_all(client)
        client.run_trials(max_trials=1, **QUICK)
    assert statuses(client) == ["COMPLETED", "FAILED", "COMPLETED"]


class Inherited:
    """Lets the standard library's forked workers run a local function."""

    function = None

    @classmethod
    def call(cls, **setting):
        return cls.function(**setting)


@pytest.fixture
def standard_pool(monkeypatch, tmp_path):
    def prepare(endings):
        monkeypatch.setattr(Inherited, "function", troubled(endings, tmp_path / "log"))
        return ProcessPoolExecutor(1, multiprocessing.get_context("fork"))

    return prepare


def test_a_sweep_keeps_its_rows_when_the_users_pool_breaks(standard_pool):
    xs = design(30)
    with (
        standard_pool({xs[2]: "odd error", xs[3]: "exit", xs[20]: "kill"}) as pool,
        pytest.warns(AxWarning, match="12 of 30 calls.*takes no more calls.*leave `executor` out"),
    ):
        table = sweep(new_client(), Inherited.call, 30, executor=pool).table
    assert table.index[table["cost"].isna()].tolist() == [2, 3, *range(20, 30)]


def test_a_study_keeps_its_trials_when_the_users_pool_breaks(standard_pool):
    client = with_candidates([0.0, 0.5, 1.0], more=1)
    with (
        standard_pool({1.0: "kill"}) as pool,
        ExecutorRunner(client, Inherited.call, executor=pool),
    ):
        with pytest.raises(UnsupportedError, match=r"takes no more calls.*new ExecutorRunner"):
            client.run_trials(max_trials=9, **QUICK)
        assert statuses(client) == ["COMPLETED", "COMPLETED", "FAILED"]
    assert client.summarize()["cost"][:2].tolist() == [1.0, 1.5]
    with ExecutorRunner(client, lambda x, y: x):
        client.run_trials(max_trials=1, **QUICK)
    assert statuses(client)[3:] == ["COMPLETED"]


def test_a_trial_that_an_executor_refuses_waits_for_the_next_runner():
    client, ended = new_client(), ThreadPoolExecutor()
    ended.shutdown()
    with (
        ExecutorRunner(client, lambda x, y: x, executor=ended),
        pytest.raises(UnsupportedError, match=r"takes no more calls.*shutdown"),
    ):
        client.run_trials(max_trials=3, **QUICK)
    assert statuses(client) == ["CANDIDATE"]
    with ExecutorRunner(client, lambda x, y: x):
        client.run_trials(max_trials=1, **QUICK)
    assert set(statuses(client)) == {"COMPLETED"}


def test_a_trial_that_ax_starts_again_runs_once(tmp_path):
    client = with_candidates([0.5])
    with ExecutorRunner(client, troubled({}, tmp_path / "log")) as runner:
        for _ in range(2):
            runner.run_trial(0, {"x": 0.5, "y": 1.0})
    assert calls(tmp_path / "log") == [0.5]


def held(folder):
    """Return a function that leaves its process's number, and waits to be let go."""

    def function(x, y):
        (folder / f"started {x} {os.getpid()}").touch()
        for _ in range(6000):
            if (folder / "go").exists():
                break
            time.sleep(0.01)
        (folder / f"finished {x}").touch()
        return x

    return function


def press_ctrl_c(folder):
    """Interrupt this process once both workers are busy."""

    def press():
        wait_for(lambda: len(list(folder.glob("started *"))) == 2)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    threading.Thread(target=press).start()


@pytest.fixture
def interruptible():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_stops_a_sweep_and_its_workers(tmp_path, interruptible):
    press_ctrl_c(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        sweep(new_client(), held(tmp_path), 20)
    first, second = tmp_path.iterdir()
    for started in (first, second):
        with pytest.raises(ProcessLookupError):
            os.kill(int(started.name.split()[-1]), 0)


def test_ctrl_c_stops_a_study_and_lets_the_trials_under_way_end(tmp_path, interruptible):
    client = with_candidates([0.0, 0.5, 1.0, 1.5])

    def study():
        with ExecutorRunner(client, held(tmp_path)) as runner:
            start_all(client)
            # The runs end only after the runner has dropped the last of its queue.
            runner._futures[3].add_done_callback(lambda _: (tmp_path / "go").touch())
            press_ctrl_c(tmp_path)
            client.run_trials(max_trials=1)

    with pytest.raises(KeyboardInterrupt):
        study()
    assert len(list(tmp_path.glob("started *"))) == len(list(tmp_path.glob("finished *"))) == 2
