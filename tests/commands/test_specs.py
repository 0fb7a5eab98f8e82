"""Formulas, the baseline and recordings in a study file."""

import math
from pathlib import Path

import pytest

from ax_priorbo import read_trace, step_metrics
from ax_priorbo.cli import main
from ax_priorbo.commands.file_checks import checked_study
from ax_priorbo.commands.function_file import function_in
from ax_priorbo.commands.replay import replayed
from ax_priorbo.commands.study_results import entries_of
from ax_priorbo.strategy.experiment import trace_of
from tests.fmus import record

STEP = 'step_metrics = { signal = "sensed", reference = 1 }\n'


def test_the_sheet_and_the_tables_need_only_a_formulas_inputs(write, suggest):
    Path("t.csv").write_text("kp,width\n" + "".join(f"{k / 10},{k / 5}\n" for k in range(31)))
    keys = 'formulas = { cost = "abs(width - 3) + heat - flow" }\nsimulations = ["t.csv"]'
    study = checked_study(write("kp,width,heat,flow\n0.5,1,1,1\n1,2,1,1\n2.5,5,1,1\n", keys))
    assert (study.metrics, study.bad_sides) == (
        ["flow", "heat", "width"],
        {"heat": ">", "flow": "<"},
    )
    write(Path("results.csv").read_text(), keys.replace(" + heat - flow", ""))
    settings, said = suggest()
    assert settings[0]["kp"] == pytest.approx(1.5, abs=0.1)
    assert "Expect cost near" in said


def test_the_baseline_runs_first_and_is_compared_with(write, suggest):
    write("kp,cost\n", "baseline = { kp = 1 }")
    settings, said = suggest("--append", "--count", 2)
    assert (settings[0], len(settings), "Row 1 is the baseline." in said) == ({"kp": 1}, 2, True)
    write("kp,cost\n2,1\n1,4\n1.5,2\n", "baseline = { kp = 1 }\nbudget = 3")
    assert "the baseline (" in suggest()[1]


def test_a_baseline_is_not_reached_by_a_jump(write, suggest):
    write("kp,cost\n2,1\n", "baseline = { kp = 1 }\nmax_step = { kp = 0.2 }")
    settings, said = suggest()
    assert settings[0]["kp"] >= 1.8
    assert "max_step rules it out" in said


def test_a_recording_fills_the_blank_cells_and_is_attached(write, suggest):
    first, second = record(1, 0.1, 1), record(3, 0.5, 2)
    sheet = f"kp,iae,Trace\n1,,{first}\n3,7,{second}\n2,stopped,{record(2, 1, 3)}\n"
    keys = STEP + 'outcome_constraints = ["settling_time <= 15"]'
    study = checked_study(write(sheet, keys, objective="-iae"))
    runs = entries_of(study)
    assert runs[0].metrics["iae"][0] == step_metrics(read_trace(first), "sensed", 1)["iae"]
    assert runs[0].metrics["settling_time"] == (20, math.inf)
    assert (runs[1].means["iae"], runs[1].computed, runs[2].metrics) == (7, ("settling_time",), {})
    with replayed(study, runs) as client:
        assert all(len(trace_of(t).time) == 201 for t in client._experiment.trials.values())
    write(sheet.partition("3,7")[0], keys, objective="-iae")
    said = suggest("--append")[1]
    assert f"settling_time > 20, from {first}." in said
    assert "fill in trace." in said
    assert Path("results.csv").read_text().startswith(sheet.partition("3,7")[0])


def test_a_functions_trace_is_measured_like_a_recording(write):
    study = checked_study(write("kp,trace\n1," + record(1, 0.1, 1), STEP, objective="-iae"))
    Path("m.py").write_text(
        "from ax_priorbo import read_trace\n"
        "def run(kp): return {'trace': read_trace('recordings/run-1.csv')}"
    )
    result = function_in(Path("m.py"), "run", study.step)(kp=1)
    assert result["iae"] == entries_of(study)[0].means["iae"]


def test_recordings_are_read_as_the_study_says_and_doubts_are_told(write):
    Path("a.csv").write_text("CH1,CH2\n" + "".join(f"{1 - 0.8**n},0\n" for n in range(50)))
    Path("b.csv").write_text("".join(Path("a.csv").read_text().splitlines(keepends=True)[:20]))
    keys = STEP + 'traces = { rate = 10, columns = { CH1 = "sensed" } }'
    study = checked_study(write("kp,trace\n1,a.csv\n2,b.csv\n3,a.csv", keys, objective="-iae"))
    with pytest.warns(UserWarning, match="rows 1 and 3 name the same|row 2 is shorter") as said:
        assert entries_of(study)[0].means["iae"] == pytest.approx(0.45, abs=0.01)
    assert len(said) == 2


def test_a_column_named_trace_stays_the_users_in_a_study_without_the_new_keys(write):
    assert entries_of(checked_study(write("kp,cost,trace\n1,2,lost.csv\n")))[0].file == ""
    study = checked_study(write("kp,trace\n1,2\n", objective="trace"))
    assert entries_of(study)[0].means == {"trace": 2}


@pytest.mark.parametrize(
    ("keys", "file", "message"),
    [
        (STEP, "lost.csv", "row 2: there is no recording lost.csv. Give its path"),
        (STEP, "untimed.csv", "with traces = { rate = 1000 }. To go on without it, clear"),
        (STEP.replace("sensed", "speed"), "", "Or rename one: traces = { columns"),
        (STEP.replace("1 }", "1, band = 5.0 }"), "", "band is a share"),
        (STEP + "traces = { step = 1 }", "", "unknown key 'step'"),
        (STEP + 'formulas = { a = "iae" }', "", "the formula 'a' is not used"),
        ('formulas = { iae = "kp * heat" }', "", "names the parameter 'kp'"),
        (STEP + 'formulas = { iae = "heat" }', "", "the study uses only ['heat']"),
        (STEP + "baseline = { kd = 1 }", "", "Choose among ['kp']"),
        (STEP + "baseline = {}", "", "baseline lacks ['kp']"),
        (STEP + 'baseline = { kp = "high" }', "", "'high' is not a number"),
        (STEP + "baseline = { kp = 100 }", "", "outside the search space"),
    ],
)
def test_mistakes(keys, file, message, write, capsys):
    Path("untimed.csv").write_text("sensed,power\n0,1\n0.5,1\n0.4,1\n")
    write(f"kp,trace\n1,{record(1, 0.1, 1)}\n2,{file}\n", keys, objective="-iae")
    assert main(["suggest", "study.toml"]) == 1
    assert message in capsys.readouterr().err
