"""Recorders' text files. Those in traces/ are made up, in the layouts of real recorders."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ax_priorbo import read_trace
from ax_priorbo.reading import size
from ax_priorbo.sources.recording import recording

FOLDER = Path(__file__).with_name("traces")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
Y = [1.5, 2.5, 4.5]


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "run.txt").write_text(text, encoding="utf-8")
        return read_trace(tmp_path / "run.txt", **options).fillna(-1).to_dict("list")

    return from_text


def table(header, *times, row="{},{}"):
    return header + "\n" + "".join(row.format(*pair) + "\n" for pair in zip(times, Y, strict=True))


@pytest.mark.parametrize("name", EXPECTED)
def test_recorders_layouts(name):
    expected, trace = EXPECTED[name], read_trace(FOLDER / name)
    names, place = expected["columns"], list(trace).index("time")
    assert [n for n in trace if n != "Comment"] == [*names[:place], "time", *names[place + 1 :]]
    assert len(trace) == expected["rows"]
    for row, end in ((0, "first"), (-1, "last")):
        values = [*expected[end][:place], expected[f"time_{end}_s"], *expected[end][place + 1 :]]
        assert trace.iloc[row, : len(names)].tolist() == pytest.approx(values)
    units = {n: unit for n, unit in expected.get("units", {}).items() if n != names[place]}
    assert units.items() <= trace.attrs["units"].items()
    assert "der(y)" not in trace.attrs["units"]
    assert recording(FOLDER / name).time[-1] == trace["time"].iloc[-1]


STEPS, MILLIS, NONE = (0, 0.25, 0.5), (0, 250, 500), ("", "", "")
LAYOUTS = {
    **{name: table(f"{name},y", *STEPS) for name in ("t", "Zeit [s]", "Seconds", "Sim time (s)")},
    **{name: table(f"{name},y", *MILLIS) for name in ("t_ms", "millis", "Timestamp [ms]", "T/ms")},
    "full-width brackets": table("time \uff08ms\uff09,y", *MILLIS),
    "a row of units": table("stamp,y\nms,V", *MILLIS),
    "names as the source": table("Source,y\nSecond,Volt", *STEPS),
    "a title and a header": table("Name,Bob\nSample interval,250,ms\ntime,y", *STEPS),
    "a solver's step is no unit": table("# dt = 0.00025\ntime,y", *STEPS),
    "a rate in a comment": table("# Sample rate: 4 Hz\ny", *NONE, row="{1}"),
    "a rate with a prefix": table("Sampling frequency,0.004 kHz\ny", *NONE, row="{1}"),
    "an interval and its unit": table("Sample interval,250,ms\ny", *NONE, row="{1}"),
    "settings that end the header": table("y,t0 = 0s, tInc = 2.5e-01,", *NONE, row="{1},,"),
    "no header": table('"TraceName","y"\n"HResolution",0.25\n"HOffset",0\n"HUnit","s"', *NONE),
    "no header, decimal commas": table(
        "Name\ty\nSampleTime[ms]\t250\nUnit\t(None)\n", *MILLIS, row="{}\t{}"
    ).replace(".", ","),
    "segments": "X0\t0\nDelta_X\t0.25\nX_Value\ty\n\t1.5\n\t2.5\n\nX0\t0.5\nDelta_X\t0.25\n"
    "X_Value\ty\n\t4.5\n",
    "midnight": table("Time,y", "23:59:59.75", "00:00:00", "00:00:00.25"),
    "noon": table("Time,y", "12:59:59.75 PM", "1:00:00 PM", "1:00:00.25 PM"),
    "minutes": table("Time,y", "05:59.75", "06:00.0", "06:00.25"),
    "milliseconds after a colon": table("at,y", "9:00:00:000", "9:00:00:250", "9:00:00:500"),
    "German dates": table(
        "Zeit;y",
        "31.12.2024 23:59:59,75",
        "01.01.2025 00:00:00",
        "01.01.2025 00:00:00,25",
        row="{};{}",
    ),
    "American dates": table(
        "Timestamp,y", "1/2/25 11:59:59.75 PM", "1/3/25 12:00:00 AM", "1/3/25 12:00:00.25 AM"
    ),
    "zones": table("when,y", *(f"2025-03-01T14:05:0{t:.2f}+01:00" for t in STEPS)),
}


@pytest.mark.parametrize("kind", LAYOUTS)
def test_the_same_trace_in_many_layouts(read, kind):
    assert read(LAYOUTS[kind]) == {"time": [*STEPS], "y": Y}


def test_clock_times_take_the_date_beside_them(read):
    text = table("Date,Time,y", "13.01.2025,10:00", "13.01.2025,10:01", "15.01.2025,10:00")
    assert read(text)["time"] == [0, 60, 2 * 86_400]


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{header}\n0,1,0,7\n0.1,2,0.2,8\n0.2,3,,\n"
            for header in ("Time,a,Time,b", "time,a,time.1,b", "time_a,a,time_b,b", "t1,a,t2,b")
        ),
        "Time (s) - 0,a,Time (ms) - 1,b\n0,1,0,7\n0.1,2,200,8\n0.2,3,,\n",
        "Delta_X\t0.1\t0.2\nX_Value\ta\tb\n\t1\t7\n\t2\t8\n\t3\t\n",
    ],
)
def test_channels_with_their_own_times_are_joined_without_interpolation(read, text):
    assert read(text) == {"time": [0, 0.1, 0.2], "a": [1, 2, 3], "b": [7, -1, 8]}


def test_settings_beside_each_of_two_channels(read):
    sides = ["Record Length,3,", "Sample Interval,0.25,s", "Source,CH{},"]
    rows = zip(sides, STEPS, Y, strict=True)
    text = "".join(f"{s.format(1)},{t},{y},,{s.format(2)},{t},{-y}\n" for s, t, y in rows)
    assert read(text) == {"time": [*STEPS], "CH1": Y, "CH2": [-y for y in Y]}
    assert read("Rig B, 4 March\n" + text.replace("e I", "e\xa0I")) == read(text)


def test_stray_words_are_gaps_and_a_row_without_a_time_is_left_out(read):
    text = "time,y\n0,1\n1,#DIV/0!\ninf,5\n2,overload\n3,2\n4,3\n"
    assert read(text) == {"time": [0, 1, 2, 3, 4], "y": [1, -1, -1, 2, 3]}


def test_a_channel_may_begin_with_gaps(read):
    rows = "".join(f"{i},1,{'7' * (i > 24)}\n" for i in range(30))
    assert read("x-axis,1,2\nsecond,Volt,Volt\n" + rows)["2"] == [-1] * 25 + [7] * 5


def test_a_signal_that_is_a_duration_is_not_the_time(read):
    assert read("time,y,time on,z\n0,1,0,1\n1,2,0.5,2\n")["time on"] == [0, 0.5]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("tick,y", *MILLIS), {"time": "tick [ms]"}),
        (table("tick,y", *STEPS), {"time": "Tick"}),
        (table("time,y", *MILLIS), {"time": "time [ms]"}),
        (table("tick,y\n[ms],[V]", *MILLIS), {"time": "tick"}),
        (table("y", *NONE, row="{1}"), {"rate": 4}),
        (table("Time,y", *["10:00:00"] * 3), {"rate": 4}),
    ],
)
def test_the_user_says_where_the_time_is(read, text, options):
    assert read(text, **options) == {"time": [*STEPS], "y": Y}


def test_a_long_interval_without_a_unit_gets_a_warning(read):
    with pytest.warns(UserWarning, match="interval of 10 to be in seconds"):
        read(table("Sample interval,10\ny", *NONE, row="{1}"))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (table("T,y", *STEPS), {}, r"run.txt: .*no time among \['T', 'y'].*time=.*rate="),
        (table("Sample rate;1,000\nn;y", 0, 1, 2, row="{};7"), {}, "no time"),
        (table("X_Dimension,Frequency\nDelta_X,2\nX_Value,y", *NONE), {}, "no time"),
        (table("x-axis,y\nHz,V", *STEPS), {}, "no time"),
        (table("timestamp,y", *MILLIS), {}, r"which unit.*time='timestamp \[ms]'"),
        (table("time,y", *(1.7e12 + t for t in MILLIS)), {}, "which unit"),
        (table("Time [s],Time [ms]", *STEPS), {}, "Any of .* time="),
        (table("time,y", "05:09", "05:10", "05:11"), {}, "holds '05:09'"),
        (table("time,y", "1/2/25 9:00", "1/4/25 9:00", "1/6/25 9:00"), {}, "which is the day"),
        (table("time,y", 0, 2, 1), {}, "falls from 2 to 1"),
        (table("time,y", *["10:00:00"] * 3), {}, "rate="),
        (table("t,y", *STEPS), {"time": "tick"}, "no column 'tick'"),
        (table("t,y", *STEPS), {"time": "t", "rate": 4}, "only one"),
        (table("t,y", *STEPS), {"time": 0}, "name of a column"),
        *((table("t,y", *STEPS), {"rate": r}, "above 0") for r in (0, np.nan, "4", True)),
        ("Time,a,Time,b\n0,1,0,7\n1,2,2,8\n", {"rate": 4}, "its own times"),
        ("time,y,y\n0,1,2\n1,2,3\n", {}, "two columns named 'y'"),
        ("0,1\n1,2\n", {}, "names the time and the signals"),
        ("time,y\n", {}, "no sample"),
        ("time\n0\n1\n", {}, "no signal"),
    ],
)
def test_what_cannot_be_known_is_asked_for(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_the_limit_also_holds_once_channels_are_joined(read, monkeypatch):
    monkeypatch.setattr(size, "MOST_ROWS", 3)
    with pytest.raises(ValueError, match=r"4 rows, but the limit is 3\. Pass every tenth"):
        read("time,a,time,b\n0,1,1,7\n2,2,3,8\n")


@pytest.mark.parametrize("write", ["to_parquet", "to_excel"])
def test_a_frames_dates_are_its_time(tmp_path, write):
    dates = pd.Timestamp("2025-03-01") + pd.to_timedelta(STEPS, unit="s")
    frame = pd.DataFrame({"y": Y}, dates.rename("at" if write == "to_excel" else None))
    getattr(frame, write)(tmp_path / "run.xlsx")
    assert read_trace(tmp_path / "run.xlsx").to_dict("list") == {"time": [*STEPS], "y": Y}
