"""One run of an FMU: its names, values, times and inputs."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from ax_priorbo import Simulator
from ax_priorbo.fmu.experiment import Experiment
from tests.fmus import TRUTH, cost_of, recording

SETTING = {"kp": 3.0, "ki": 0.5, **TRUTH}


def experiment(path, **options):
    return Experiment(path, **{"metrics": lambda trace: trace, "constants": {}, **options})


@pytest.mark.parametrize("kind", ["python", "2", "3", "exchange"])
def test_every_kind_gives_the_tanks_response(request, tank, kind):
    path = tank if kind == "python" else request.getfixturevalue("natives")[kind]
    frame, trace = experiment(path, stop_time=20)(**SETTING)
    assert [*trace] == ["time", "sensed", "power"]
    expected, error = recording(3.0, 0.5), 0.03 if kind == "exchange" else 1e-9
    np.testing.assert_allclose(frame[expected.columns], expected, atol=error)


def test_names_are_mapped_and_a_local_variable_is_recorded(native):
    names = {"p": "kp", "y": "sensed", "stored": "integral", "start": "tank.T", "fan": None}
    frame, trace = experiment(native, names=names, fixed={"start": 0.5})(p=2, fan=3)
    assert {*trace} == {"time", "y", "power", "stored"}
    assert {*frame} == {*trace, "reference", "enabled"}
    assert frame["power"][0] == 2
    assert frame["y"][1] > 0.04


@pytest.mark.parametrize("version", ["2", "3"])
def test_values_of_every_type_arrive(natives, version):
    fixed = {"integrates": False, "fault": "nan", "fault_above": 5, "reference": 2}
    run = experiment(natives[version], fixed=fixed)
    assert run(heaters=np.int64(2))[1]["sensed"][-1] == pytest.approx(2 * 4 / 5, abs=1e-3)
    with pytest.raises(FloatingPointError, match=r"diverged.*lower `step_size`"):
        run(kp=6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constants": {"Lagg": (1, 2)}}, r"constant 'Lagg'.*nearest.*'lag', 'sensor.lag'"),
        ({"fixed": {"zzz": 1}}, r"fixed value 'zzz'.*It has \['kp'"),
        ({"names": {"y": "sensd"}}, r"'sensd'.*nearest.*'sensed'"),
        ({"names": {"y": "profile"}}, "not a single number"),
        ({"constants": {"rate": (1, 2)}}, "cannot be set.*calculatedParameter"),
        ({"constants": {"heaters": (1, 2)}}, "only real numbers"),
        ({"constants": {"lag": (0, 2)}}, r"between 0.01 and inf.*\(s\)"),
        ({"constants": {"lag": (1, 2)}, "fixed": {"lag": 1}}, "set twice"),
        ({"constants": {"lag": 3}}, "each name a range"),
        ({"fixed": {"heaters": 2.7}}, "a whole number"),
        ({"fixed": {"integrates": "no"}}, "True or False"),
        ({"fixed": {"fault": "melt"}}, "one of {'crash': 1"),
        ({"fixed": ["kp"]}, "must be a dict"),
        ({"inputs": {"time": [0], "referenc": [1]}}, r"no input.*'reference'"),
        ({"inputs": {"time": [0], "reference": [1]}, "fixed": {"reference": 1}}, "set twice"),
        ({"inputs": {"reference": 1}}, "needs `time`"),
        ({"inputs": {"time": [1, 0], "reference": [1, 1]}}, "sorted"),
        ({"metrics": ["cost"]}, "is a function"),
        ({"stop_time": -1}, "positive number"),
        ({"step_size": 15}, "Lower `step_size`"),
        ({"time_limit": "1"}, "positive number"),
        ({"workers": 0}, "at least 1"),
    ],
)
def test_wrong_arguments_are_refused_at_once(native, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Simulator.from_fmu(native, **{"metrics": cost_of, **options})


def test_times_follow_the_fmu_unless_they_are_given(natives):
    assert len(experiment(natives["3"], stop_time=2, step_size=0.5)()[0]) == 5
    assert experiment(natives["3"], stop_time=2000).step_size == pytest.approx(0.5)
    with pytest.raises(ValueError, match="Pass `stop_time`"):
        experiment(natives["exchange"])


@pytest.mark.parametrize("version", ["2", "3"])
def test_inputs_jump_and_ramp(natives, version):
    inputs = {"time": [0, 1, 1, 3], "reference": [0, 0, 1, 3], "enabled": [1, 1, 1, 0]}
    frame, _ = experiment(natives[version], inputs=pd.DataFrame(inputs))()
    # A sample shows the input that was held over the step before it.
    assert frame["reference"][[10, 11, 21, 200]].tolist() == pytest.approx([0, 1, 2, 3])
    assert frame["enabled"][[30, 31]].tolist() == [1, 0]


@pytest.mark.parametrize("clock", [0, 5000])
def test_a_recording_drives_the_inputs_that_it_has(native, clock):
    run = experiment(native, inputs={"time": [0, 9, 9], "reference": [1] * 3, "enabled": [1, 1, 0]})
    recorded = pd.DataFrame({"time": clock + np.array([0, 2, 4.0]), "reference": [0, np.nan, 4]})
    with (
        closing(run.processes()) as processes,
        processes.running([lambda: run.arguments({}, recorded)]) as (future,),
    ):
        signals = future.result()
    assert signals["reference"][[21, 200]] == pytest.approx([2, 4])
    assert signals["enabled"][[90, 91]].tolist() == [1, 0]
