"""Recorders' binary files."""

import gc
import gzip
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from ax_priorbo import read_trace
from ax_priorbo.reading import size

DYMOLA = Path(__file__).with_name("traces") / "dymola.mat"
FAST, SLOW = np.array([1.0, 2.0, 3.0]), np.array([7, 8], dtype=np.int16)
JOINED = {"time": [0, 0.1, 0.2], "a": [1, 2, 3], "b": [7, -1, 8]}


def read(path, **options):
    return read_trace(path, **options).fillna(-1).to_dict("list")


def mdf(path, version="4.10", second="b", **options):
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF(version=version) as file:
        file.append([asammdf.Signal(FAST, [0, 0.1, 0.2], name="a", unit="V", **options)])
        file.append([asammdf.Signal(SLOW, [0, 0.2], name=second)])
        return file.save(path / "run")


def tdms(path, *channels):
    nptdms = pytest.importorskip("nptdms")
    channels = channels or [
        ("rig", "a", FAST, {"wf_increment": 0.1, "unit_string": "V"}),
        ("rig", "b", SLOW, {"wf_increment": 0.2, "wf_start_offset": 0.0}),
    ]
    with nptdms.TdmsWriter(path / "run") as writer:
        writer.write_segment([nptdms.ChannelObject(*channel) for channel in channels])
    return path / "run"


@pytest.mark.parametrize("write", [mdf, lambda path: mdf(path, "3.30"), tdms])
def test_channels_of_two_rates(tmp_path, write):
    path = write(tmp_path)
    assert read(path) == JOINED
    assert read_trace(path).attrs["units"] == {"time": "s", "a": "V"}
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert read(path) == JOINED


def test_mdf_is_scaled_and_its_invalid_samples_are_gaps(tmp_path):
    invalid = np.array([True, False, False])
    path = mdf(tmp_path, second="a", conversion={"a": 2, "b": 1}, invalidation_bits=invalid)
    assert read(path) == {"time": [0, 0.1, 0.2], "group 1/a": [-1, 5, 7], "group 2/a": [7, -1, 8]}


def test_tdms_waveforms_keep_their_delay(tmp_path):
    start = np.datetime64("2025-03-01T10:00:00", "us")
    first = {"wf_increment": 0.25, "wf_start_time": start}
    later = first | {"wf_start_time": start + np.timedelta64(250, "ms")}
    path = tdms(tmp_path, ("rig", "a", FAST, first), ("rig", "b", SLOW, later))
    assert read(path) == {"time": [0, 0.25, 0.5], "a": [1, 2, 3], "b": [-1, 7, 8]}


def test_tdms_groups_with_a_channel_of_time(tmp_path):
    path = tdms(
        tmp_path,
        ("fast", "a", FAST),
        ("fast", "Time", np.array([0, 100, 200]), {"unit_string": "ms"}),
        ("slow", "t", np.array([0, 0.2])),
        ("slow", "b", SLOW),
        ("setup", "gains", FAST),
    )
    with pytest.warns(UserWarning, match=r"Skipped \['gains'], which have no time"):
        assert read(path) == JOINED


def test_tdms_without_time_asks_for_it(tmp_path):
    path = tdms(tmp_path, ("rig", "a", FAST), ("rig", "timestamp", np.array([0, 100, 200])))
    with pytest.raises(ValueError, match="time="):
        read(path)
    expected = {"time": JOINED["time"], "a": JOINED["a"]}
    assert read(path, rate=10) == read(path, time="timestamp [ms]") == expected


def test_a_modelica_result_need_not_be_transposed(tmp_path):
    parts = loadmat(DYMOLA, chars_as_strings=False)
    parts = {
        name: ["".join(row) for row in a.T] if a.dtype.kind == "U" else a.T
        for name, a in parts.items()
    }
    parts["Aclass"] = ["Atrajectory", "1.1", " ", "binNormal"]
    parts["description"] = ["Time [s]", "Angle [rad|deg]", "x[1] of it", "[:#(type=Integer)]", " "]
    savemat(tmp_path / "run.mat", parts, format="4")
    assert read(tmp_path / "run.mat") == read(DYMOLA)
    assert read_trace(tmp_path / "run.mat").attrs["units"] == {"time": "s", "plant.y": "rad"}


@pytest.mark.filterwarnings("ignore:.*MDF4.__del__")  # asammdf closes a file that it never opened
@pytest.mark.parametrize("write", [mdf, tdms, lambda _: DYMOLA])
def test_a_large_or_damaged_file_is_refused(tmp_path, monkeypatch, write):
    content = (path := write(tmp_path)).read_bytes()
    monkeypatch.setattr(size, "MOST_ROWS", 2)
    with pytest.raises(ValueError, match="rows, but the limit is 2"):
        read(path)
    (tmp_path / "cut").write_bytes(content[:70])
    with pytest.raises(ValueError, match=r"damaged|no sample"):
        read(tmp_path / "cut")
    gc.collect(1)


@pytest.mark.parametrize(
    ("module", "head"), [("asammdf", b"MDF     4.10"), ("nptdms", b"TDSm\x0e")]
)
def test_without_the_library_the_extra_is_named(tmp_path, monkeypatch, module, head):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "run").write_bytes(head + bytes(99))
    with pytest.raises(ValueError, match=r"pip install 'ax-priorbo\[traces]'"):
        read(tmp_path / "run")
