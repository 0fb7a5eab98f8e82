import subprocess
import sys
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from ax_priorbo.cli import main
from ax_priorbo.commands.file_checks import checked_study
from ax_priorbo.commands.strategy_keys import NAMES, WITHOUT_TABLES
from ax_priorbo.commands.study_client import client_of
from ax_priorbo.commands.study_results import entries_of
from ax_priorbo.engine.methods import METHODS
from ax_priorbo.engine.replication import RuleName
from tests.studies import bowl, heated, table

HEAD = 'objective = "-cost"\nresults = "results.csv"\n'
PARAMETERS = "[parameters]\nx = { bounds = [-2, 2] }\ny = { bounds = [0, 20] }\n"

# A line of the study file, and what its error must say. None of these needs Ax.
MISTAKES = {
    r'simulations = ["C:\Users\me\sweep.csv"]': "write / in place of \\",
    r'simulations = ["runs\new.csv"]': "write / in place of \\",
    r"simulations = ['runs\sweep.csv']": "write / in place of \\",
    "name = \u201ctower\u201d": "straight quotes",
    "name = tower": "Put text in quotes",
    "confidence = 0,9": "like 0.5",
    "confidence = 90": "above 0 and below 1",
    "budgt = 3": "Did you mean 'budget'?",
    'method = "Auto"': "Did you mean 'auto'?",
    'objective = "cost"': "only once",
    'outcome_constraints = ["heat <= 2,5"]': "a decimal point",
    'outcome_constraints = ["heat <= 1.1 * baseline"]': "Give the limit as a number",
    'outcome_constraints = ["cost <= 9"]': "limits the objective itself",
    'outcome_constraints = ["heat <= 3"]': "results.csv has no column 'heat'",
    'parameter_constraints = ["x + yy <= 3"]': "no parameter 'yy'. Did you mean 'y'?",
    'simulations = ["model.csv", "model.csv"]': 'name = "dusty"',
    'simulations = ["other.csv"]': '{ file = "...", columns = { "costs" = "cost" } }',
    'simulations = ["garbled.csv"]': "row 21: '1x' is not a number",
    'simulations = ["few.csv"]': "has 5 usable rows",
    'simulations = ["doubtful.csv"]': 'decimal = ","',
    'simulations = [{ file = "model.csv", encoding = "klingon" }]': 'encoding = "cp1252"',
    'candidates = "results.csv"': "no usable rows",
    "z = { bounds = [0,5, 3] }": "such as [0.5, 3]",
    "z = { bounds = [0, inf] }": "two numbers",
    'z = { bounds = [0, 3], scaling = "log" }': "bounds above 0",
    "z = { bounds = [0, 3], step = 0.7 }": "step must divide",
    "z = { bounds = [0, 3], step = 0 }": "step must divide",
    "z z = { bounds = [0, 3] }": "Put the name in quotes",
    "z = { values = [True, False] }": "small letters",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("AX_PRIORBO_CACHE", "cache")
    model = table(bowl, rows=20).round(4)
    model.to_csv("model.csv", index=False)
    model[:5].to_csv("few.csv", index=False)
    model.rename(columns={"cost": "costs"}).to_csv("other.csv", index=False)
    Path("garbled.csv").write_text(Path("model.csv").read_text() + "1x,2,3\n")
    Path("doubtful.csv").write_text("x;y;cost\n1;2.000;3\n2;1,000;5\n")
    Path("results.csv").write_text("x,y,cost\n")


def study_with(line):
    return f"{HEAD}{PARAMETERS}{line}\n" if line.startswith("z") else f"{HEAD}{line}\n{PARAMETERS}"


@pytest.mark.parametrize("line", MISTAKES)
def test_a_mistake_gets_a_remedy_for_the_study_file(line, capsys):
    Path("study.toml").write_text(study_with(line), encoding="utf-8")
    assert main(["suggest", "study.toml"]) == 1
    message = capsys.readouterr().err.splitlines()[-1]
    assert MISTAKES[line] in message
    assert not any(word in message for word in ("client.", "Simulation.", "l='", "g='"))


def test_mistakes_and_init_need_neither_ax_nor_torch():
    for place, line in enumerate(MISTAKES):
        Path(f"{place}.toml").write_text(study_with(line), encoding="utf-8")
    script = f"""if True:
        import sys
        sys.path.insert(0, {str(Path(__file__).parents[2])!r})
        sys.argv[0] = "ax-priorbo"
        from ax_priorbo.cli import main
        assert main(["init", "model.csv"]) == 0
        for place in range({len(MISTAKES)}):
            assert main(["suggest", f"{{place}}.toml"]) == main(["report", f"{{place}}.toml"]) == 1
        assert not {{"ax", "torch"}} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_the_names_that_are_checked_early_are_the_engines():
    assert {"method": [*METHODS], "replication": [*get_args(RuleName)]} == NAMES
    assert tuple(name for name, m in METHODS.items() if not m.uses_simulations) == WITHOUT_TABLES


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_a_study_file_from_any_editor_is_read(encoding, ending):
    Path("study.toml").write_text(study_with('name = "Süd"'), encoding=encoding, newline=ending)
    assert checked_study(Path("study.toml")).name == "Süd"


@pytest.mark.parametrize(
    ("objective", "limit", "heading"),
    [
        ("-Power [MW]", "yield <= 4", "Use this setting"),
        ("-Power [MW], -yield", "yield <= 5", "The best trade-offs"),
    ],
)
def test_metrics_may_have_names_that_ax_refuses(objective, limit, heading, capsys):
    runs = table(heated, rows=7).set_axis(["x", "y [l/min]", "Power [MW]", "yield"], axis=1)
    runs.to_csv("results.csv", index=False)
    text = HEAD.replace("-cost", objective) + f'outcome_constraints = ["{limit}"]\n' + PARAMETERS
    Path("study.toml").write_text(text)
    assert (main(["suggest", "study.toml"]), main(["report", "study.toml"])) == (0, 0)
    assert "warning" not in capsys.readouterr().err
    page = Path("study.html").read_text("utf-8")
    assert all(part in page for part in (heading, "<th>Power [MW]</th>", "<th>y [l/min]</th>"))


def test_a_warning_counts_runs_as_the_sheet_does(capsys):
    runs = table(bowl, rows=9)
    runs.assign(cost=np.where(runs.index == 3, -1e6, runs["cost"])).to_csv("results.csv")
    Path("study.toml").write_text(HEAD + PARAMETERS)
    assert main(["suggest", "study.toml"]) == 0
    assert "warning: Row 4 has cost = -1e+06" in capsys.readouterr().err


def test_a_row_that_lacks_a_metric_is_pointed_out(capsys):
    Path("results.csv").write_text("x,y,cost,heat\n0,5,7,2\n1,5,6,\n")
    Path("study.toml").write_text(study_with('outcome_constraints = ["heat <= 3"]'))
    assert main(["suggest", "study.toml"]) == 0
    assert "row 2 counts as finished, but has no 'heat'" in capsys.readouterr().err


def test_a_parameter_may_be_priced_in_the_objective():
    table(bowl, rows=3).to_csv("results.csv", index=False)
    Path("study.toml").write_text(HEAD.replace("-cost", "-cost - 0.1 * y") + PARAMETERS)
    assert main(["suggest", "study.toml"]) == 0


def test_a_sheet_in_another_unit_than_a_table_is_pointed_out():
    table(bowl, rows=20).rename(columns={"y": "y [l/s]"}).to_csv("model.csv", index=False)
    Path("results.csv").write_text("x,y [l/min],cost\n")
    Path("study.toml").write_text(study_with('simulations = ["model.csv"]'))
    with pytest.warns(UserWarning, match="in l/s in 'model' but in l/min in 'results.csv'"):
        entries_of(checked_study(Path("study.toml")))


@pytest.mark.parametrize("name", ["gain-p", "in/out", "pid.kp", "net gain", "lambda", "Ca2+"])
def test_a_rule_may_use_any_parameters_name(name):
    head = f'{HEAD}parameter_constraints = ["{name} + b <= 3"]\n[parameters]\n'
    ranges = f'"{name}" = {{ bounds = [1, 9] }}\nb = {{ bounds = [1, 9] }}\n'
    Path("study.toml").write_text(head + ranges)
    Path("results.csv").write_text(f"{name},b,cost\n1,1,2\n")
    assert main(["suggest", "study.toml"]) == 0
    for setting in client_of(checked_study(Path("study.toml"))).get_next_trials(3).values():
        assert sum(setting.values()) <= 3 + 1e-9
