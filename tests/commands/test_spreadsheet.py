import csv
import io
import json

import pytest

from ax_priorbo.cli import main
from ax_priorbo.commands.file_checks import checked_study
from ax_priorbo.commands.replay import replayed
from ax_priorbo.commands.study_results import entries_of
from ax_priorbo.sources.table.emulators import emulation
from tests.studies import bowl, noisy_bowl, record, table

PARAMETERS = "[parameters]\nx = { bounds = [-2, 2] }\ny = { bounds = [0, 20] }\n"
STUDY = 'objective = "-cost"\nresults = "results.csv"\n'


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def folder(tmp_path, cache, monkeypatch):
    monkeypatch.setenv("AX_PRIORBO_CACHE", str(cache))
    table(bowl).round(4).to_csv(tmp_path / "model.csv", sep=";", decimal=",", index=False)
    (tmp_path / "results.csv").write_text("x,y,cost\n")
    return tmp_path


@pytest.fixture
def command(folder, capsys):
    def call(name, study=STUDY + PARAMETERS, *options):
        (folder / "study.toml").write_text(study)
        status = main([name, str(folder / "study.toml"), *map(str, options)])
        return status, *capsys.readouterr()

    return call


def rows(out):
    return [{k: float(v) for k, v in row.items()} for row in csv.DictReader(io.StringIO(out))]


@pytest.mark.slow
def test_a_study_by_hand_runs_to_its_end_without_retraining(folder, command, monkeypatch):
    study = STUDY + 'simulations = ["model.csv"]\nconfidence = 0.8\ntolerance = 0.5\n' + PARAMETERS
    plant, sheet, said = noisy_bowl(0.2), "x,y,cost\n", ""
    model = (folder / "model.csv").read_bytes()
    assert rows(command("suggest", study)[1]) == [pytest.approx({"x": 0.5, "y": 12}, abs=0.2)]
    monkeypatch.delattr(emulation, "train_emulators")
    for _ in range(40):
        status, out, err = command("suggest", study)
        said += err
        assert (folder / "results.csv").read_text() == sheet
        if status:
            break
        sheet += f"{out.splitlines()[1]},{plant(**rows(out)[0])}\n"
        (folder / "results.csv").write_text(sheet)
    assert (status, out) == (3, "")  # with no budget, only the journal lets it end
    assert "repeats row" in said
    assert err.startswith("Identification is complete")
    assert "Use x = " in err
    assert command("report", study)[:2] == (0, f"{folder / 'study.html'}\n")
    assert command("report", study)[0] == 0  # over its own earlier report
    assert "Use this setting" in (folder / "study.html").read_text("utf-8")
    assert (folder / "model.csv").read_bytes() == model


def test_a_sheet_may_hold_failed_running_and_outside_rows_in_any_dress(folder, command):
    sheet = "Runs of May\nX;Y;Kind;Kosten;cost_sem;note\n0;10;A;6,5;0,1;ok\n"
    sheet += "1;3;b;failed;;\n-1;5;b;;;\n3;5;a;9;;\n"
    (folder / "results.csv").write_bytes(sheet.encode("utf-16"))
    study = (
        'objective = "-cost"\nresults = { file = "results.csv", columns = { Kosten = "cost" } }\n'
    )
    study += PARAMETERS + 'kind = { values = ["a", "b"] }\nsite = { values = [7] }\n'
    status, out, err = command("suggest", study, "--count", 2)
    assert (status, out.splitlines()[0], len(out.splitlines())) == (0, "x,y,kind,site", 3)
    assert err.count("warning") == 1
    assert "row 4 lies outside" in err
    assert command("suggest", study, "--count", 2)[1] == out
    journal = json.loads((folder / ".ax-priorbo" / "study.toml.json").read_text())
    assert list(journal["rows"]) == ["4", "5"]


def test_a_missing_sheet_is_a_fresh_start_that_says_so(folder, command):
    (folder / "results.csv").unlink()
    status, out, err = command("suggest")
    assert (status, rows(out)) == (0, [{"x": 0, "y": 10}])
    assert "does not exist" in err
    assert not (folder / "results.csv").exists()


@pytest.mark.parametrize(
    ("study", "sheet", "message"),
    [
        ("objective = ", "", "not valid TOML"),
        (PARAMETERS, "", "lacks the key 'objective'"),
        (STUDY + "budgt = 3\n" + PARAMETERS, "", "unknown key 'budgt'"),
        (STUDY + 'budget = "3"\n' + PARAMETERS, "", "budget must be a whole number"),
        (STUDY + PARAMETERS + "budget = 3\n", "", "parameter 'budget' must be a table"),
        (STUDY + 'method = "best"\n' + PARAMETERS, "", "Unknown method 'best'"),
        (STUDY + "safety = 0.9\n" + PARAMETERS, "", "there are none"),
        (STUDY + 'simulations = ["gone.csv"]\n' + PARAMETERS, "", "gone.csv: No such file"),
        (STUDY + 'outcome_constraints = ["heat <"]\n' + PARAMETERS, "", "is not a limit"),
        (STUDY + "outcome_constraints = [3]\n" + PARAMETERS, "", "must list text"),
        (STUDY + "[parameters]\n", "", "has no parameters"),
        (STUDY + "[parameters]\nx = { bounds = [1] }", "", "bounds must be two numbers"),
        (STUDY + "[parameters]\nx = { bounds = [2, 1] }", "", "bounds must rise"),
        (STUDY + '[parameters]\nx = { values = [2, "a"] }', "", "values must be all"),
        (STUDY + '[parameters]\nx = { bounds = [1, 2], type = "real" }', "", "type must be one of"),
        (STUDY + PARAMETERS, "x,cost\n", "has no column 'y'"),
        (STUDY + PARAMETERS, "x,y,cost\n1,,3\n", "column 'y', row 1 is blank"),
        (STUDY + PARAMETERS, "x,y,cost\n1,2,3\n1,2,about 3\n", "row 2: 'about 3' is not a number"),
    ],
)
def test_bad_input_gets_one_clear_line(folder, command, study, sheet, message):
    (folder / "results.csv").write_text(sheet or "x,y,cost\n")
    status, out, err = command("suggest", study)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err


def test_a_report_never_replaces_another_file(folder, command):
    status, _, err = command("report", STUDY + PARAMETERS, "--output", folder / "results.csv")
    assert (status, (folder / "results.csv").read_text()) == (1, "x,y,cost\n")
    assert "is not a report" in err


def test_inspect_says_how_a_table_was_read_and_emulated(folder, cache, capsys, monkeypatch):
    path = folder / "model.csv"
    path.write_text("A sweep\n" + path.read_text() + "1;2;crashed\n")
    assert main(["inspect", str(path)]) == 0
    out = capsys.readouterr().out
    for part in (
        "301 rows",
        "';'",
        "header in line: 2",
        "comma",
        "left out 1 of 301",
        "cost from x, y",
    ):
        assert part in out
    assert float(out.partition("R² = ")[2][:5]) > 0.99
    with monkeypatch.context() as untrainable:
        untrainable.delattr(emulation, "train_emulators")
        assert (main(["inspect", str(path)]), capsys.readouterr().out) == (0, out)
    for entry in cache.iterdir():
        entry.write_text(entry.read_text()[:-99])
    assert (main(["inspect", str(path)]), capsys.readouterr().out) == (0, out)
    assert main(["inspect", str(path), "--metric", "power"]) == 1
    assert "no column 'power'" in capsys.readouterr().err


def test_inspect_counts_an_infinite_value_as_unusable(tmp_path, cache, capsys):
    path = tmp_path / "model.csv"
    path.write_text("x,cost\n" + "".join(f"{x},{x * x}\n" for x in range(12)) + "5,inf\n")
    assert main(["inspect", str(path)]) == 0
    assert "cost numbers 1 0 to 121" in " ".join(capsys.readouterr().out.split())


def test_a_journal_of_format_version_1_opens(folder, command):
    (folder / ".ax-priorbo").mkdir()
    journal = folder / ".ax-priorbo" / "study.toml.json"
    entry = '[{"x": 0.1234567, "y": 10.0}, {"phase": "initial", "budget": null, "safety": null}]'
    journal.write_text(f'{{"version": 1, "rows": {{"0": {entry}, "1": {entry}}}}}')
    (folder / "results.csv").write_text("x,y,cost\n0.123,10,6\n1,10,7\n")
    (folder / "study.toml").write_text(STUDY + PARAMETERS)
    study = checked_study(folder / "study.toml")
    with replayed(study, entries_of(study)) as client:
        assert (record(client, 0)["phase"], record(client, 1)) == ("initial", {})
    for text, message in (('{"version": 2, "rows": {}}', "Upgrade"), ("{", "Delete it")):
        journal.write_text(text)
        assert message in command("suggest")[2]


def test_a_grid_is_printed_and_read_as_a_person_writes_it(folder, command):
    study = STUDY + "[parameters]\nx = { bounds = [-0.2, 0.3], step = 0.1 }\n"
    (folder / "results.csv").write_text("x,cost\n0.2,5\n")
    status, out, err = command("suggest", study, "--count", 9)
    assert (status, "warning" in err) == (0, False)
    assert sorted(out.split()[1:]) == ["-0.1", "-0.2", "0.0", "0.1", "0.3"]
    rows_ = "".join(f"{x},{abs(float(x))}\n" for x in out.split()[1:])
    (folder / "results.csv").write_text(f"x,cost\n0.2,5\n{rows_}")
    assert "Use x = 0." in command("suggest", study)[2]
    assert command("report", study)[0] == 0
    assert "<td>0</td>" in (folder / "study.html").read_text("utf-8")


def test_a_study_file_may_list_its_candidates(folder, command):
    (folder / "stock.csv").write_text("x;y\n0,123456789;3\n1;4\n")
    out = command("suggest", STUDY + 'candidates = "stock.csv"\n' + PARAMETERS, "--count", 3)[1]
    assert sorted(out.split()[1:]) == ["0.123456789,3.0", "1.0,4.0"]
