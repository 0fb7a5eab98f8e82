"""The command line goes on from each release's journal and emulator cache."""

import csv
import json
import shutil

import pytest

from ax_priorbo.cli import main


@pytest.fixture
def folder(released, monkeypatch):
    monkeypatch.setenv("AX_PRIORBO_CACHE", str(released / "emulator-cache"))
    return released / "command-line"


@pytest.fixture
def owed(released):
    return json.loads((released / "expected.json").read_text())["command-line"]["next"]


def suggest(folder, capsys):
    assert main(["suggest", str(folder / "study.toml")]) == 0
    output, remarks = capsys.readouterr()
    (row,) = csv.DictReader(output.splitlines())
    return {name: float(value) for name, value in row.items()}, remarks


def journal(folder):
    return json.loads((folder / ".ax-priorbo" / "study.toml.json").read_text())["rows"]


def test_the_open_round_is_finished(folder, owed, capsys):
    before = journal(folder)
    setting, remarks = suggest(folder, capsys)
    assert setting == owed
    assert "Row 11 repeats" in remarks
    assert "warning" not in remarks
    for row, repeats in ((12, True), (13, False)):  # OCBA's third extra run is its last
        with (folder / "results.csv").open("a") as sheet:
            print(setting["x"], setting["y"], 5.2, sep=",", file=sheet)
        setting, remarks = suggest(folder, capsys)
        assert (f"Row {row} repeats" in remarks) == repeats
    assert journal(folder).items() > before.items()


def test_it_is_the_journal_that_knows_of_the_round(folder, capsys):
    shutil.rmtree(folder / ".ax-priorbo")
    assert "repeats" not in suggest(folder, capsys)[1]


def test_the_report_has_the_table(folder):
    assert main(["report", str(folder / "study.toml")]) == 0
    assert '"close"' in (folder / "study.html").read_text(encoding="utf-8")


def test_the_second_releases_study_goes_on_in_steps(stored, capsys, monkeypatch):
    monkeypatch.setenv("AX_PRIORBO_CACHE", str(stored / "version-3/emulator-cache"))
    folder = stored / "version-3/command-line"
    before = journal(folder)
    *_, latest = csv.DictReader((folder / "results.csv").read_text().splitlines())
    setting, remarks = suggest(folder, capsys)
    assert 0 < setting["x"] - float(latest["x"]) <= 0.25
    assert "warning" not in remarks
    assert all(journal(folder)[row] == before[row] for row in ("1", "2"))  # those that have run
