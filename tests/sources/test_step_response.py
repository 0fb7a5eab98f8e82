import math
from concurrent.futures import ThreadPoolExecutor

import control
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from ax_priorbo import Simulator, sweep
from ax_priorbo.sources.step_response import step_metrics
from tests.studies import new_client, suggest

TIME = np.linspace(0, 20, 2001)
BOUND = (20.0, math.inf)


def lag(time):
    return -np.expm1(-time.clip(0))


def swing(time, damping=0.3, speed=2.0):
    time, root = speed * time.clip(0), math.sqrt(1 - damping**2)
    return 1 - np.exp(-damping * time) * np.sin(root * time + math.acos(damping)) / root


def measure(values, time=TIME, **options):
    return step_metrics({"time": time, "y": values}, "y", 1, **options)


def test_a_first_order_lag_has_its_closed_forms():
    times = {"rise_time": math.log(9), "settling_time": math.log(50)}
    expected = {"overshoot": 0, **times, "iae": 1, "ise": 0.5, "itae": 1}
    assert measure(lag(TIME)) == pytest.approx(expected, rel=1e-4)
    assert measure(lag(TIME), band=0.05)["settling_time"] == pytest.approx(math.log(20), rel=1e-4)


@pytest.mark.parametrize("damping", [0.15, 0.3, 0.7, 0.9])
def test_a_second_order_system_has_its_closed_forms(damping):
    found = measure(swing(TIME, damping))
    peak = 100 * math.exp(-math.pi * damping / math.sqrt(1 - damping**2))
    assert found["overshoot"] == pytest.approx(peak, rel=1e-3)
    assert found["ise"] == pytest.approx((1 + 4 * damping**2) / (8 * damping), rel=1e-3)


@pytest.mark.parametrize(
    "system", [([4], [1, 1.2, 4]), ([-1, 1], [1, 2, 1]), ([8, 18, 32], [1, 6, 14, 32])]
)
def test_python_control_agrees(system):
    system = control.tf(*system)
    found, info = (
        measure(control.step_response(system, TIME).outputs),
        control.step_info(system, TIME),
    )
    ours = [found[name] for name in ("overshoot", "rise_time", "settling_time")]
    assert ours == pytest.approx(
        [info["Overshoot"], info["RiseTime"], info["SettlingTime"]], abs=0.011
    )


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    shift=st.floats(-1e3, 1e3),
    scale=st.floats(1e-3, 1e3),
    sign=st.sampled_from([-1, 1]),
    offset=st.floats(-1e4, 1e4),
    noise=st.sampled_from([0, 0.02]),
    reference=st.sampled_from(["r", 1.0]),
)
def test_levels_direction_and_clock_do_not_matter(shift, scale, sign, offset, noise, reference):
    time = TIME[::4] - 2 * (reference == "r")
    y = swing(time) + np.random.default_rng(0).normal(0, noise, len(time))
    plain = pd.DataFrame({"time": time, "y": y, "r": 1.0 * (time >= 0)})
    expected = step_metrics(plain, "y", reference)
    for name, power in {"iae": 1, "ise": 2, "itae": 1}.items():
        expected[name] *= scale**power
    moved = (shift + sign * scale * plain).assign(time=time + offset)
    found = step_metrics(moved, "y", "r" if reference == "r" else shift + sign * scale)
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("noise", "memory"), [(0.005, 0), (0.03, 0), (0.01, 0.7)])
def test_noise_is_no_overshoot_and_does_not_unsettle(noise, memory):
    for white in np.random.default_rng(0).normal(0, noise, (5, len(TIME))):
        errors = lfilter([math.sqrt(1 - memory**2)], [1, -memory], white)
        slow, lively = measure(lag(TIME) + errors), measure(swing(TIME) + errors)
        assert slow["overshoot"] == 0
        assert slow["rise_time"] == pytest.approx(math.log(9), rel=0.1)
        assert slow["settling_time"] == pytest.approx(math.log(50), rel=0.15)
        assert slow["iae"] == pytest.approx(1, abs=0.1)
        assert lively["overshoot"] == pytest.approx(37.2, abs=2)
        assert lively["settling_time"] == pytest.approx(5.6, abs=0.4)


@pytest.mark.parametrize("jitter", [0, 0.003])
def test_a_late_step_with_uneven_samples_and_gaps(jitter):
    rng = np.random.default_rng(0)
    time = np.sort(np.append(rng.uniform(-5, 20, 1500), 0))
    trace = pd.DataFrame({"time": time + 5, "y": 21 - swing(time), "r": 21.0 - (time >= 0)})
    trace["r"] += rng.normal(0, jitter, len(time))
    trace.loc[trace["time"].between(12, 13), ["y", "r"]] = np.nan
    trace.loc[::7, "y"] = np.nan
    assert step_metrics(trace, "y", "r") == pytest.approx(measure(swing(TIME)), rel=0.05)


def test_few_samples_are_not_taken_for_noise():
    found = measure(swing(TIME[::30]), TIME[::30])
    assert found == pytest.approx(measure(swing(TIME)), rel=0.07)
    assert measure([0, 1, 1], [0, 1, 2])["settling_time"] == pytest.approx(0.98)


def test_a_constant_reference_is_a_number_and_a_ramp_starts_at_its_foot():
    trace = {"time": TIME, "y": lag(TIME), "r": np.ones(len(TIME))}
    assert step_metrics(trace, "y", "r") == measure(lag(TIME))
    trace |= {"y": lag(TIME - 3), "r": (2 * (TIME - 3)).clip(0, 1)}
    assert step_metrics(trace, "y", "r")["settling_time"] == pytest.approx(math.log(50), abs=0.03)


@pytest.mark.parametrize(
    ("values", "rises"),
    [
        (0 * TIME, False),
        (-lag(TIME), False),
        (0.8 * lag(TIME) + np.random.default_rng(0).normal(0, 0.02, len(TIME)), False),
        (0.95 * lag(TIME), True),
        (1 - np.cos(TIME * np.pi * 10.5 / 20), True),
        (lag(TIME) + 0.1 * np.sin(np.arange(len(TIME)) * 2.4), True),
        (swing(TIME, -0.9, 30), True),
        (np.where(TIME < 5, swing(TIME, -0.3), np.inf), True),
    ],
    ids=["dead", "reversed", "weak", "offset", "ends in band", "chatters", "diverges", "overflows"],
)
def test_a_time_that_is_not_reached_is_a_bound(values, rises):
    found = measure(values)
    assert found["settling_time"] == BOUND
    assert found["rise_time"] < 5 if rises else found["rise_time"] == BOUND


@pytest.mark.parametrize("period", [2, 3.3, 9, 21, 47, 110, 260])
def test_a_limit_cycle_is_not_taken_for_noise(period):
    cycle = 0.05 * np.cos(2 * np.pi * np.arange(len(TIME)) / period)
    found = measure(lag(TIME) + cycle + np.random.default_rng(0).normal(0, 0.005, len(TIME)))
    assert found["settling_time"] == BOUND
    assert found["overshoot"] == pytest.approx(5, abs=2)


def test_the_metrics_suit_a_trial_a_sweep_and_a_simulator():
    def model(x, y):
        return measure(0.5 * lag(TIME[::20]), TIME[::20]) | {"iae": x**2 + y}

    client = new_client(objective="-iae", limits=["settling_time <= 30"])
    index = client.attach_trial({"x": 0.0, "y": 1.0})
    assert client.complete_trial(index, raw_data=model(0, 1)).is_completed
    with ThreadPoolExecutor(1) as thread:
        assert (sweep(client, model, 10, executor=thread).table["settling_time"] == 20).all()
    simulator = Simulator(model, calls=20)
    assert suggest(new_client([simulator], objective="-iae", limits=["settling_time <= 30"]))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"signal": "speed"}, r"no signal 'speed'. Name one of \['y'"),
        ({"signal": "blank"}, "no value of 'blank'"),
        ({"reference": 0}, "no step"),
        ({"reference": math.nan}, "finite number"),
        ({"reference": TIME}, "name of a signal"),
        ({"reference": "pulse"}, "Cut the trace"),
        ({"reference": "stairs"}, "Cut the trace"),
        ({"reference": "late"}, "Record for longer"),
        ({"band": 5}, "0.05 for 5 %"),
    ],
)
def test_misuse_is_explained(given, message):
    trace = {"time": TIME, "y": lag(TIME), "blank": TIME * np.nan, "late": TIME == 20}
    trace |= {"pulse": abs(TIME - 10) < 7, "stairs": TIME // 7}
    with pytest.raises(ValueError, match=message):
        step_metrics(trace, **{"signal": "y", "reference": 1} | given)
