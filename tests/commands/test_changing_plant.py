import io

import numpy as np
import pandas as pd
import pytest

from ax_priorbo.cli import main

STUDY = """objective = "-cost"
results = "results.csv"
context = ["sun"]
drift = true
max_step = { gamma = 0.1234567 }
parameter_constraints = ["gamma * b <= 0.5"]
budget = 9
[parameters]
gamma = { bounds = [0, 1] }
b = { bounds = [0, 1] }
sun = { bounds = [0, 1] }
"""


@pytest.fixture
def study(tmp_path):
    rows = pd.DataFrame(np.random.default_rng(0).random((7, 3)), columns=["gamma", "b", "sun"])
    rows = rows.assign(b=rows.b / 2, cost=(rows.gamma - rows.sun) ** 2).round(3)
    rows.to_csv(tmp_path / "results.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_a_study_with_all_four_options_runs_to_its_recommendation(study, capsys):
    assert main(["suggest", str(study), "--at", "sun=0.7", "--count", "2", "--append"]) == 0
    printed, sheet = capsys.readouterr().out, pd.read_csv(study.with_name("results.csv"))
    assert pd.read_csv(io.StringIO(printed))["sun"].tolist() == [0.7, 0.7]
    assert sheet["gamma"].diff().abs()[-2:].max() <= 0.1234567 + 1e-12
    assert (sheet["gamma"] * sheet["b"]).max() <= 0.5
    assert main(["suggest", str(study), "--at", "sun=0.25"]) == 3
    said = capsys.readouterr().err
    assert "sun = 0.25" in said
    assert "in these conditions" in said


def test_the_report_has_the_schedule_and_no_leaders(study):
    assert main(["report", str(study)]) == 0
    page = study.with_suffix(".html").read_text(encoding="utf-8")
    assert "This is for the sun of the latest run" in page
    assert "The gain schedule" in page
    assert "The leading settings" not in page
    assert '"best so far"' not in page


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ([], "Add --at sun=..."),
        (["0.7"], "NAME=VALUE"),
        (["son=0.7"], "Did you mean 'sun'?"),
        (["sun=0,7"], "with . as its decimal sign"),
        (["sun=nan"], "from 0 to 1"),
        (["sun=0.1", "sun=0.2"], "twice"),
    ],
)
def test_a_faulty_context_is_named(study, capsys, at, message):
    assert main(["suggest", str(study), *(f"--at={pair}" for pair in at)]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["sun"]', '["son"]', "context has no parameter 'son'"),
        ("{ gamma = 0.1234567 }", '{ gamma = "x" }', "max_step of 'gamma' must be a finite number"),
        ("gamma * b <= 0.5", "sin(b) <= 0.5", "not arithmetic"),
        ("gamma * b <= 0.5", "gamma * b >= 2", "No setting meets"),
    ],
)
def test_a_faulty_key_is_named(study, capsys, old, new, message):
    study.write_text(STUDY.replace(old, new))
    assert main(["suggest", str(study), "--at", "sun=0.5"]) == 1
    assert message in capsys.readouterr().err


def test_a_constraint_that_only_ax_reads_still_holds(study, capsys):
    study.write_text(STUDY.replace("gamma * b <= 0.5", "2 * b^1 <= 0.1"))
    assert main(["suggest", str(study), "--at", "sun=0.5"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["b"][0] <= 0.05 + 1e-8
