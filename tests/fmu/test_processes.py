"""Hangs, crashes and interruptions. A fixture checks that no process or folder is left."""

import os
import subprocess
import sys
import time
from contextlib import closing
from functools import partial

import psutil
import pytest

from ax_priorbo.fmu import processes as module
from ax_priorbo.fmu.experiment import Experiment
from ax_priorbo.sources.simulator.calls import Call
from ax_priorbo.sources.simulator.fmu_calls import FmuCaller
from tests.fmus import cost_of


def faulty(path, fault, **options):
    options = {"metrics": cost_of, "constants": {}, "workers": 1, **options}
    return Experiment(path, fixed={"fault": fault, "fault_above": 5}, **options)


def caller_of(*given, **options):
    return closing(FmuCaller(faulty(*given, **options), name="tank", objective="cost"))


def calls(*gains):
    return [Call({"kp": kp}, {}) for kp in gains]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("crash", "crashed (SIGSEGV)"),
        ("exit", "crashed (exit code 7)"),
        ("hang", "stopped after 0.5 s"),
        ("error", "It wrote: The tank boils."),
        ("nan", "diverged"),
        ("stop", "ended its run at 1.2 s"),
    ],
)
def test_a_fault_costs_only_its_call(native, fault, message, capfd):
    with caller_of(native, fault, time_limit=0.5) as caller:
        before, failed, after = caller(calls(1, 6, 1))
    assert before.metrics == after.metrics != failed.metrics == {}
    assert (failed.trace is not None) == (fault in ("nan", "stop"))
    assert message in caller.on_failures()
    assert capfd.readouterr() == ("", "")


def test_a_crash_that_earlier_runs_caused_costs_nothing(native):
    with caller_of(native, "wear") as caller:
        assert all(output.metrics for output in caller(calls(6, 6)))


def test_a_process_is_reused_until_it_is_old(native, monkeypatch):
    monkeypatch.setattr(module, "_MOST_RUNS", 4)
    others, seen = {*psutil.Process().children()}, []
    with caller_of(native, "error") as caller:
        for kp in (1, 6, 1, 1, 1):
            caller(calls(kp))
            seen.append({*psutil.Process().children()} - others)
    assert [len(children) for children in seen] == [1, 1, 1, 0, 1]
    assert seen[0] == seen[1] == seen[2] != seen[4]


def test_the_time_limit_follows_whole_runs(native):
    experiment, limits = faulty(native, "stop"), []
    with closing(experiment.processes()) as processes:
        for kp in (6, 1):
            with processes.running([partial(experiment.arguments, {"kp": kp})]):
                pass
            limits.append(processes.time_limit)
    assert limits[0] == 60
    assert 2 <= limits[1] < 20


def test_an_interruption_does_not_wait_for_a_hang(native):
    def interrupted(trace):
        raise KeyboardInterrupt

    began = time.monotonic()
    with caller_of(native, "hang", metrics=interrupted, time_limit=60, workers=2) as caller:
        with pytest.raises(KeyboardInterrupt):
            caller(calls(1, 6, 6, 6, 6))
        assert time.monotonic() - began < 30


def test_a_worker_that_hangs_does_not_outlive_a_killed_study(native, tmp_path):
    code = (
        "import sys; sys.argv[0] = 'ax-priorbo'\n"
        "from ax_priorbo.fmu.experiment import Experiment\n"
        "fixed = {'fault': 'hang', 'fault_above': 0}\n"
        "e = Experiment(sys.argv[1], metrics=len, constants={}, fixed=fixed, workers=1)\n"
        "with e.processes().running([lambda: e.arguments({})]): pass"
    )

    def until(condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    def has_ended():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    env = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", code, native], env=env) as study:
        try:
            until(lambda: any(tmp_path.glob("*/fmu/modelDescription.xml")))
            (worker,) = psutil.Process(study.pid).children()
            time.sleep(0.3)
        finally:
            study.kill()
    until(has_ended)
    assert [*tmp_path.iterdir()] == []
