import bz2
import gzip
import io
import json
import lzma
import pickle
import subprocess
import sys
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pyarrow
import pytest
from pandas.testing import assert_frame_equal
from scipy.io import savemat

from ax_priorbo import Simulation
from ax_priorbo.reading import size

FRAME = pd.DataFrame({"gain": [0.5, 1.5, 2, 3], "mode": [*"abab"], "power": [7.5, 8, 1.125, 2]})
CSV = FRAME.to_csv(index=False).encode()
ARRAYS = {name: np.array(column.tolist()) for name, column in FRAME.items()}
RECORDS = FRAME.to_dict("records")


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(**members):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return written(write)


def tar(buffer):
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("sweep.csv"))


def npz(**arrays):
    return written(lambda buffer: np.savez_compressed(buffer, **arrays))


def mat(compress=True, **variables):
    return written(lambda buffer: savemat(buffer, variables, do_compression=compress))


FIELDS = np.rec.fromarrays(list(ARRAYS.values()), names=list(ARRAYS))
FILES = {
    "gzip": gzip.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "Zstandard": pyarrow.compress(CSV, "zstd", asbytes=True),
    "zip": zipped(sweep=CSV),
    "gzip of Parquet": gzip.compress(FRAME.to_parquet()),
    **{f"JSON {o}": FRAME.to_json(orient=o) for o in ("records", "columns", "index", "split")},
    "JSON table": FRAME.to_json(orient="table", index=False),
    "JSON lists": json.dumps(FRAME.to_dict("list"), indent=2),
    "JSON rows": json.dumps([list(FRAME), *FRAME.to_numpy().tolist()]),
    "JSON in a wrapper": json.dumps({"model": {"version": 2}, "runs": RECORDS}),
    "JSON in UTF-16": json.dumps(RECORDS).encode("utf-16"),
    "JSON lines": FRAME.to_json(orient="records", lines=True),
    "gzip of JSON lines": gzip.compress(FRAME.to_json(orient="records", lines=True).encode()),
    "npz": npz(**ARRAYS, seed=3),
    "npz of grids": npz(**{name: array.reshape(2, 2) for name, array in ARRAYS.items()}),
    "npz with fields": npz(sweep=FIELDS),
    "npy with fields": written(lambda buffer: np.save(buffer, FIELDS)),
    "MATLAB vectors": mat(**ARRAYS),
    "MATLAB 6": mat(compress=False, **ARRAYS),
    "MATLAB cells": mat(**ARRAYS | {"mode": ARRAYS["mode"].astype(object)}),
    "MATLAB struct": mat(sweep=ARRAYS),
    "MATLAB array of structs": mat(sweep=FIELDS),
}


@pytest.mark.parametrize("kind", FILES)
def test_every_format_gives_the_same_table(opened, kind):
    simulation, said = opened(FILES[kind])
    assert_frame_equal(simulation.table, Simulation(FRAME).table)
    assert not said


@pytest.mark.parametrize("write", [npz, mat])
def test_a_matrix_is_named_by_a_list_beside_it(opened, write):
    content = write(data=FRAME[["gain", "power"]].to_numpy(), names=np.array(["gain", "power"]))
    assert_frame_equal(opened(content)[0].table, FRAME[["gain", "power"]])


def test_nested_records_get_dotted_names(opened):
    table = opened('{"params": {"gain": 1}, "power": 7}\n{"params": {"gain": 2}}\n')[0].table
    assert table.fillna(0).to_dict("list") == {"params.gain": [1, 2], "power": [7, 0]}


def test_a_compressed_file_is_named_without_both_suffixes(opened):
    assert opened(FILES["gzip"], "dusty.csv.gz")[0].name == "dusty"


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_pickles_are_never_loaded(opened):
    objects = np.array([Tripwire()] * 4)
    simulation, said = opened(npz(**ARRAYS, extra=objects))
    assert list(simulation.table) == list(FRAME)
    assert "pickled arrays ['extra']" in said
    for content in (npz(extra=objects), pickle.dumps(Tripwire())):
        with pytest.raises(ValueError, match="pickle"):
            opened(content)


REFUSED = {
    "an HDF5": b"\x89HDF\r\n\x1a\n" + bytes(99),
    "MATLAB 7.3.*-v7": b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM",
    "Feather": written(FRAME.to_feather),
    "SQLite": b"SQLite format 3\0" + bytes(99),
    "R data.*write.csv": gzip.compress(b"X\n\0\0\0\3" + bytes(99)),
    "TDMS": b"TDSm\x0e\0\0\0" + bytes(99),
    "SPICE raw": "Title: amp.asc\nPlotname: Transient\nFlags: real\n".encode("utf-16-le"),
    "PDF": b"%PDF-1.7\n",
    "XML": b'<?xml version="1.0"?>\n<Workbook/>',
    "Word": zipped(**{"[Content_Types].xml": "", "word/document.xml": ""}),
    "tar archive": gzip.compress(written(tar)),
    "zip archive of 2 files": zipped(a=CSV, b=CSV),
    "cannot be unpacked as a gzip file": FILES["gzip"][:-12],
    "compressed twice": gzip.compress(FILES["gzip"]),
    "line 2 is not valid JSON": '{"gain": 1}\n{"gain": }\n',
    "several tables": json.dumps({"a": RECORDS, "b": RECORDS}),
    "unequal lengths": '{"gain": [1, 2], "power": [7]}',
    "no table with named columns": "[[1, 2], [3, 4]]",
    "no named columns.*savez": written(lambda buffer: np.save(buffer, np.ones((4, 3)))),
    "no named columns.*writetable": mat(gain=[1, 2], flow=[1, 2, 3], power=np.ones((2, 3))),
    "damaged MATLAB": FILES["MATLAB vectors"][:-20],
    "damaged NumPy": FILES["npz"][:-40],
}


@pytest.mark.parametrize("message", REFUSED)
def test_any_other_file_is_named_with_a_remedy(opened, message):
    with pytest.raises(ValueError, match=message):
        opened(REFUSED[message])


ONES = dict.fromkeys("abcdef", np.ones(200, dtype=np.int8))
WIDE = pd.DataFrame(ONES)


@pytest.mark.parametrize(
    "content",
    [
        *(WIDE.to_csv(sep=sep, index=False) for sep in ",;\t "),
        WIDE.to_csv(index=False, lineterminator="\r").encode("utf-16"),
        gzip.compress(WIDE.to_csv(index=False).encode()),
        WIDE.to_json(orient="records"),
        npz(**ONES),
        mat(**ONES),
    ],
    ids=range(9),
)
@pytest.mark.parametrize(("limit", "message"), [("MOST_CELLS", "cells"), ("MOST_BYTES", "MB")])
def test_limits_hold_once_unpacked_and_before_parsing(opened, monkeypatch, content, limit, message):
    assert opened(content)[0].table.shape == (200, 6)
    monkeypatch.setattr(size, limit, 1000)
    for parser in ("files.decode_bytes", "arrays._npy_array"):
        monkeypatch.delattr(f"ax_priorbo.reading.{parser}")
    monkeypatch.delattr("scipy.io.matlab.loadmat")
    with pytest.raises(ValueError, match=f"{message}, but the limit"):
        opened(content)


def test_a_table_exactly_at_the_limit_is_read(opened, monkeypatch):
    monkeypatch.setattr(size, "MOST_CELLS", 1200)
    assert opened(WIDE.to_csv(index=False))[0].table.size == 1200


def test_inspect_tells_of_a_file_before_torch_or_ax_is_imported(tmp_path):
    (tmp_path / "t.csv").write_text("A sweep\nrun,power [MW]\n1,7\n2,9\nMean,8\n")
    program = (
        "import sys, pathlib; sys.argv[0] = 'ax-priorbo'\n"
        "sys.modules.update(ax=None, torch=None)\n"
        "from ax_priorbo.commands import inspect, results_sheet\n"
        "inspect.run(file=pathlib.Path(sys.argv[1]), metric=None, parameters=None)"
    )
    command = [sys.executable, "-c", program, tmp_path / "t.csv"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert "Skipped text above the header in line 1 ('A sweep')." in done.stdout
    assert "Skipped statistics in line 5 ('Mean')." in done.stdout
    assert done.stdout.split()[-1] == "MW"
    assert "import of torch halted" in done.stderr  # only the emulator needs it
