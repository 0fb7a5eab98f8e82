import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from ax_priorbo.sources.recording import KEPT_SAMPLES, from_json, recording, to_json
from ax_priorbo.sources.trace import Trace

Y = [1.0, 2.0, 3.0]
SPANS = pd.to_timedelta([0, 30, 90], unit="s")
DATES = pd.Timestamp("2025-03-01 14:05:09") + SPANS


@pytest.mark.parametrize(
    "given",
    [
        {"time": [0, 30, 90], "y": Y},
        {" TIME ": ["0", "30", "90"], "y": np.array([Y]).T},
        {"Time [ms]": [0, 30_000, 90_000], "y": Y},
        {"time (µs)": [0, 30e6, 90e6], "y": Y},
        {"time [min]": [0, 0.5, 1.5], "y": Y},
        {"Time in minutes": [0, 0.5, 1.5], "y": Y},
        {"time_ms": [0, 30_000, 90_000], "y": Y},
        {"time": SPANS.to_numpy(), "y": Y},
        {"time": [dt.timedelta(seconds=s) for s in (0, 30, 90)], "y": Y},
        {"time": list(DATES.to_pydatetime()), "y": Y},
        {"Time (UTC)": DATES.tz_localize("UTC"), "y": Y},
        {"time": DATES.astype(str).tolist(), "y": Y},
        {"time": ["14:05:09", "14:05:39.0", "14:06:39"], "y": Y},
        pd.DataFrame({"y": Y}, index=pd.Index([0, 30_000, 90_000], name="Time [ms]")),
        pd.DataFrame({"y": Y}, index=DATES),
        pd.DataFrame({"time": [0, 30, 90], "y": Y}).convert_dtypes(),
        np.array([(0, 1), (30, 2), (90, 3)], dtype=[("time", float), ("y", float)]),
        {"time": [0, 30, 30, 90, np.nan], "y": [1, 7, 2, 3, 7]},
        {"time": [0, 30, 90], "y": Y, "mode": ["on", "on", "off"], "rig": "B", "at": DATES},
    ],
)
def test_the_same_trace_in_many_forms(given):
    assert Trace.of(given).frame().to_dict("list") == {"time": [0, 30, 90], "y": Y}


@pytest.mark.parametrize(
    "column",
    [
        [1, np.inf, 1],
        [1, None, 1],
        ["1", "overload", "1"],
        pd.array([True, None, True]),
        np.ma.array([1, 5, 1], mask=[0, 1, 0]),
    ],
)
def test_gaps(column):
    assert_array_equal(Trace.of({"time": [0, 1, 2], "y": column}).signals["y"], [1, np.nan, 1])


def test_the_given_arrays_are_neither_changed_nor_shared():
    time, y = np.arange(2.0), np.array([1, np.inf])
    trace = Trace.of({"time": time, "y": y})
    assert y[1] == np.inf
    time[0] = y[0] = -9
    assert (trace.time[0], trace.signals["y"][0]) == (0, 1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([1, 2], "DataFrame or a dict, not list"),
        ({"t": Y, "y": Y}, r"no time among its columns, \['t', 'y']. Name"),
        ({"Time": Y, "time [ms]": Y}, "Keep only one"),
        ({"time [ticks]": Y, "y": Y}, "'ticks', which is no unit"),
        ({"time": ["0", "1", "end"], "y": Y}, "holds 'end'"),
        ({"time": Y, "y": [1, 2]}, "3 times but 2 values of 'y'"),
        ({"time": Y, "mode": list("abc")}, r"no signal of numbers.*\['mode']"),
        ({"time": Y, "y": np.ones((3, 2))}, "a name of its own"),
        ({"time": Y, "y": [1j, 2, 3]}, "real numbers"),
        ({"time": Y, "y": ["1", "(0.5)", "2"]}, "plain numbers"),
        ({"time": Y, "y": ["1-", "0.5-", "2"]}, "plain numbers"),
        ({"time": Y, "y": ["0,5", "1,5", "2"]}, "'y' holds '0,5'"),
        ({"time": [0, 2, 1], "y": Y}, "falls from 2 to 1 s at sample 3"),
        ({"time": [4, 4, 4], "y": Y}, "more digits"),
        ({"time": [], "y": []}, "no sample"),
        ({"time": [np.inf], "y": [1]}, "no sample"),
        ({"time": [0], "y": [1]}, "only one sample"),
        ({"time": Y, "y": [np.nan] * 3}, "nothing but gaps"),
        (pd.DataFrame([Y, Y], columns=["time", "y", "y"]), "two columns named 'y'"),
        ({"time": range(10**9), "y": range(10**9)}, "limit is 2,000,000"),
        ({"time": Y} | {f"y{i}": Y for i in range(101)}, "limit is 100"),
        ({f"y{i}": range(10**6) for i in range(51)}, "limit is 50,000,000"),
    ],
)
def test_refusals_name_the_cause(given, message):
    with pytest.raises(ValueError, match=message):
        recording(given)


@given(st.integers(2, 2_100) | st.integers(2_001, 100_000))
def test_thinning_keeps_real_samples_both_ends_and_no_long_hole(count):
    time = np.arange(float(count))
    trace = recording({"time": time, "y": np.sin(time)})
    assert len(trace.time) == min(count, KEPT_SAMPLES)
    assert trace.time[[0, -2, -1]].tolist() == [0, count - 2, count - 1]
    assert 0 < np.diff(trace.time).min() <= np.diff(trace.time).max() <= 2.1 * count / 2000 + 2
    assert_array_equal(trace.signals["y"], np.sin(time)[trace.time.astype(int)])


def test_thinning_keeps_noise_a_ripple_a_crash_and_a_slow_channel():
    rows = np.arange(200_000)
    signals = {
        "noise": np.random.default_rng(1).normal(size=len(rows)),
        "ripple": np.cos(2 * np.pi * rows / 100),  # the period of a plain stride
        "crash": (rows - rows[-30]).clip(0),
        "slow": np.where(rows % 5_000 == 7, 1.0, np.nan),
    }
    kept = recording({"time": rows, **signals}).frame()
    assert len(kept) <= KEPT_SAMPLES
    assert kept["noise"].std() == pytest.approx(1, abs=0.05)
    assert [kept["ripple"].mean(), kept["ripple"].var()] == pytest.approx([0, 0.5], abs=0.06)
    assert (kept["crash"] > 0).sum() >= 5
    assert kept["slow"].count() == 40


@given(st.lists(st.floats(), max_size=30), st.text(min_size=1))
def test_json_is_exact_to_the_bit_and_a_repr_tells_contents_apart(values, name):
    time, y = np.arange(len(values) + 1) / 7, np.array([1.0, *values])
    trace = Trace(time, {name: y})
    back = from_json(json.loads(json.dumps(to_json(trace))))
    assert (back.time.tobytes(), back.signals[name].tobytes()) == (time.tobytes(), y.tobytes())
    assert repr(back) == repr(trace)
    assert repr(Trace(time, {name: np.array([np.nextafter(1, 2), *values])})) != repr(trace)
