import io
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ax_priorbo.cli import main
from ax_priorbo.commands import appending
from ax_priorbo.commands.appending import Appender, appender_for
from ax_priorbo.commands.file_checks import checked_study
from ax_priorbo.commands.study_results import entries_of

STUDY = """objective = "power"
results = "results.csv"
[parameters]
gain = { bounds = [-3000, 3000] }
mode = { values = ["a", "=1+1", "b;c,d", "süd", "北", "# 2"] }
"""


def prepared(folder, sheet, text=STUDY):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    if sheet is not None:
        (folder / "results.csv").write_bytes(sheet)
    study = checked_study(folder / "study.toml")
    return Appender(study), entries_of(study) if sheet else []


@pytest.mark.parametrize(
    ("sheet", "added"),
    [
        ("gain,mode,power\n", "1.5320,'=1+1,\n"),
        ("gain;mode;power\r\n", "1,5320;'=1+1;\r\n"),
        ("gain;mode;power\n0.5;a;7", "\n1.5320;'=1+1;\n"),
        ('gain,mode,power\n"0,5",a,7\n', '"1,5320",\'=1+1,\n'),
        ("May\r\rnote\tPower [MW]\tMODE\tgain\rok\t7,25\ta\t2\r", "\t\t'=1+1\t1,5320\r"),
        ("gain  mode  power\n0.5   a     7\n", "1.5320 '=1+1 \n"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_row_is_added_in_the_sheets_own_style(tmp_path, sheet, added, encoding):
    appender, entries = prepared(tmp_path, sheet.encode(encoding))
    appender.append([{"gain": 1.532, "mode": "=1+1"}], entries)
    assert (tmp_path / "results.csv").read_bytes() == (sheet + added).encode(encoding)
    assert len([*tmp_path.iterdir()]) == 2


@given(
    st.lists(
        st.floats(-3000, 3000) | st.sampled_from([1.532, -12.125, 1e-7]), min_size=1, max_size=3
    ),
    st.sampled_from(["a", "b;c,d", "süd"]),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", ".")]),
)
def test_pandas_reads_what_was_added(tmp_path_factory, gains, mode, style):
    folder, (sep, decimal) = tmp_path_factory.mktemp("sheet"), style
    first = pd.DataFrame({"gain": [0.5], "mode": "a", "power": 7.25})
    appender, entries = prepared(
        folder, first.to_csv(sep=sep, decimal=decimal, index=False).encode()
    )
    appender.append([{"gain": gain, "mode": mode} for gain in gains], entries)
    found = pd.read_csv(folder / "results.csv", sep=sep, decimal=decimal)[1:]
    assert found["gain"].tolist() == pytest.approx(gains, rel=1e-12, abs=1e-300)
    assert (set(found["mode"]), found["power"].count()) == ({mode}, 0)


def test_a_missing_sheet_is_started_as_the_study_file_describes_it(tmp_path):
    entry = '{ file = "results.csv", decimal = ",", columns = { P = "power" } }'
    appender, entries = prepared(tmp_path, None, STUDY.replace('"results.csv"', entry))
    appender.append([{"gain": 0.5, "mode": "a"}], entries)
    assert (tmp_path / "results.csv").read_text() == "gain;mode;P\n0,5;a;\n"


def test_a_link_and_the_permissions_are_kept(tmp_path):
    (real := tmp_path / "real.csv").touch(0o640)
    (tmp_path / "results.csv").symlink_to(real)
    appender, entries = prepared(tmp_path, b"gain,mode,power\n")
    (tmp_path / ".~lock.real.csv#").touch()
    with pytest.warns(UserWarning, match="Reload it"):
        appender.append([{"gain": 2.0, "mode": "a"}], entries)
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("gain,mode,power\n2.0,a,\n", 0o640)


@pytest.mark.parametrize("mishap", ["saved meanwhile", "close it", "has no '北'", "not be read as"])
def test_whatever_goes_wrong_the_sheet_is_whole(tmp_path, monkeypatch, mishap):
    sheet, mode = b"gain,mode,power\n1,a,7\n", "北" if "北" in mishap else "a"
    if mishap == "not be read as":  # the new row would look commented out
        sheet, mode = b"mode,gain,power\na,1,7\n", "# 2"
    text = STUDY.replace('"results.csv"', '{ file = "results.csv", encoding = "cp1252" }')
    appender, entries = prepared(tmp_path, sheet, text)
    if mishap == "saved meanwhile":
        (tmp_path / "results.csv").write_bytes(sheet := sheet + b"2,a,8\n")
    if mishap == "close it":

        def locked(*_):
            raise PermissionError(13, "Permission denied")

        monkeypatch.setattr(appending.Path, "replace", locked)
    with pytest.raises(ValueError, match=mishap):
        appender.append([{"gain": 2.0, "mode": mode}], entries)
    assert (tmp_path / "results.csv").read_bytes() == sheet
    assert len([*tmp_path.iterdir()]) == 2


APPENDING = """
import os, sys
from pathlib import Path
from ax_priorbo.commands.appending import appender_for
from ax_priorbo.commands.file_checks import checked_study
from ax_priorbo.commands.study_results import entries_of

study = checked_study(Path(sys.argv[1]))
for gain in sys.stdin:
    if gain == "hang\\n":  # with the lock held and the draft written
        os.fsync = lambda _: (print(flush=True), input())
    with appender_for(study) as appender:
        appender.append([{"gain": float(sys.argv[2]), "mode": "a"}], entries_of(study))
    print(flush=True)
"""


@pytest.fixture
def rivals(tmp_path):
    """Two processes. Each adds a row with its own gain for each line that it is sent."""
    prepared(tmp_path, b"gain,mode,power\n")
    # As the command, the package does not import Ax.
    (script := tmp_path / "ax-priorbo").write_text(APPENDING)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    command = [sys.executable, script, tmp_path / "study.toml"]
    with (
        subprocess.Popen([*command, "1"], **pipes) as first,
        subprocess.Popen([*command, "2"], **pipes) as second,
    ):
        yield first, second
        first.kill()
        second.kill()


@pytest.mark.parametrize("pairs", [20, pytest.param(300, marks=pytest.mark.slow)])
def test_appends_lose_nothing_to_each_other_or_to_a_killed_one(tmp_path, rivals, pairs):
    sheet = tmp_path / "results.csv"
    for _ in range(pairs):
        sheet.write_text("gain,mode,power\n")
        for rival in rivals:
            rival.stdin.write("go\n")
        assert [rival.stdout.readline() for rival in rivals] == ["\n", "\n"]
        assert sorted(sheet.read_text().split()[1:]) == ["1.0,a,", "2.0,a,"]
    rivals[0].stdin.write("hang\n")
    rivals[0].stdout.readline()
    assert len([*tmp_path.glob(".*.csv")]) == 1
    rivals[1].stdin.write("go\n")
    rivals[0].kill()
    assert rivals[1].stdout.readline() == "\n"
    assert (sheet.read_text().split()[3:], [*tmp_path.glob(".*.csv")]) == (["2.0,a,"], [])


def test_a_sheet_that_cannot_be_locked_is_refused_with_a_remedy(tmp_path):
    prepared(tmp_path, b"gain,mode,power\n")
    (tmp_path / ".ax-priorbo").touch()
    study = checked_study(tmp_path / "study.toml")
    with pytest.raises(ValueError, match="leave out --append"), appender_for(study):
        pass


def test_a_workbook_is_refused_with_a_remedy(tmp_path):
    pd.DataFrame(columns=["gain", "mode", "power"]).to_excel(book := io.BytesIO(), index=False)
    with pytest.raises(ValueError, match="Save it as CSV"):
        prepared(tmp_path, book.getvalue())


def test_the_user_only_types_results(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sheet = Path("results.csv")
    sheet.write_text("run;'=x;yield\n")
    study = 'objective = "yield"\nresults = "results.csv"\nreplication = "fixed"\nbudget = 3\n'
    Path("study.toml").write_text(study + '[parameters]\n"=x" = { bounds = [0, 3] }\n')
    assert main(["suggest", "study.toml", "--append", "--count", "2"]) == 0
    out, err = capsys.readouterr()
    assert (out.split()[0], "Added rows 1 to 2 to results.csv" in err) == ("'=x", True)
    sheet.write_text(sheet.read_text().replace(";\n", ";7,25\n", 1))
    assert main(["suggest", "study.toml", "--append"]) == 0
    assert "Still without a result: row 2." in capsys.readouterr().err
    before = sheet.read_text()
    assert before.splitlines()[1] == ";1,5;7,25"
    assert (main(["suggest", "study.toml", "--append"]), sheet.read_text()) == (3, before)
