import csv
import io
from pathlib import Path

import pytest

from ax_priorbo.cli import main


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a study that minimises `cost`, and its sheet, in the working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("AX_PRIORBO_CACHE", str(tmp_path / "cache"))

    def files(sheet, keys="", parameters="kp = { bounds = [0, 3] }", objective="-cost"):
        text = f'objective = "{objective}"\nresults = "results.csv"\n{keys}\n'
        text += f"[parameters]\n{parameters}"
        Path("study.toml").write_text(text, encoding="utf-8")
        Path("results.csv").write_text(sheet, encoding="utf-8")
        return Path("study.toml")

    return files


@pytest.fixture
def suggest(capsys):
    """Return the settings that the command prints for that study, and what else it says."""

    def call(*options):
        status = main(["suggest", "study.toml", *map(str, options)])
        out, err = capsys.readouterr()
        assert status in (0, 3), err
        return [{k: float(v) for k, v in r.items()} for r in csv.DictReader(io.StringIO(out))], err

    return call
