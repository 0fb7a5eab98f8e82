import json
from pathlib import Path

import pytest

from ax_priorbo import save
from ax_priorbo.cli import main
from ax_priorbo.commands.file_checks import checked_study
from ax_priorbo.commands.replay import replayed
from ax_priorbo.commands.simulator_entries import LEAST_CALLS
from ax_priorbo.commands.study_results import entries_of
from ax_priorbo.sources.simulator import simulator
from ax_priorbo.strategy.clients import node_of

MODEL = """
def run(kp, gain):
    with open("calls", "a") as file:
        file.write(".")
    print("chatter")
    return {"cost": 1 + (kp - gain) ** 2, "heat": kp}
"""
OWN = '{ file = "model.py:run", constants = { gain = [0.5, 2.5] }, calls = 60 }'
SHEET = "kp,cost,heat\n0.5,3.25,0.5\n1,2,1\n1.5,1.25,1.5\n"  # at a gain of 2


@pytest.fixture
def calls(write):
    """Return the number of calls since it was last asked."""
    Path("model.py").write_text(MODEL)

    def count():
        made = len(Path("calls").read_text()) if Path("calls").exists() else 0
        Path("calls").write_text("")
        return made

    return count


def test_only_a_change_makes_new_calls(write, suggest, calls):
    keys = f'simulations = [{OWN}]\noutcome_constraints = ["heat <= 2.5"]\nsafety = 0.9'
    write(SHEET, keys)
    first, said = suggest()
    assert 0 < calls() <= 60  # the forecast and the safe rounding included
    assert "The chance of breaking" in said
    assert first[0]["kp"] == pytest.approx(2, abs=0.3)
    write(SHEET, keys + "  # a comment")
    assert (suggest()[0], suggest("--append")[0], calls()) == (first, first, 0)


def test_a_memory_lasts_while_the_simulator_stays_and_the_sheet_grows(write, calls):
    def updates(sheet, entry=OWN):
        study = checked_study(write(sheet, f"simulations = [{entry}]"))
        with replayed(study, entries_of(study)) as client:
            return node_of(client).options.simulations["model"]._memory.updates, calls() > 0

    assert [updates(SHEET), updates(SHEET)] == [(1, True), (1, False)]
    assert updates(SHEET + "2,1,2\n") == (2, True)
    assert updates(SHEET) == (1, True)
    for entry in Path("cache").iterdir():
        entry.write_text(json.dumps(json.loads(entry.read_text()) | {"memory": "damaged"}))
    assert updates(SHEET) == (1, True)
    Path("model.py").write_text(MODEL + "# edited")
    assert updates(SHEET) == (1, True)


def test_the_modules_beside_the_file_and_the_options_count_as_the_simulator(write):
    def digest(helper, entry=OWN):
        Path("helper.py").write_text(helper)
        return checked_study(write(SHEET, f"simulations = [{entry}]")).simulators[0].digest

    Path("model.py").write_text("import helper\nraise SystemExit\n" + MODEL)
    assert digest("a = 1") == digest("a = 1") != digest("a = 2")
    assert digest("a = 1") != digest("a = 1", OWN.replace("2.5", "3"))


def test_an_earlier_study_is_learnt_once_from_its_files_or_from_a_saved_one(write, suggest, calls):
    text = write(SHEET, f"simulations = [{OWN}]").read_text()
    Path("old.toml").write_text(text.replace("results.csv", "old.csv"))
    Path("old.csv").write_text(SHEET)
    write("kp,cost\n", 'simulations = [{ study = "old.toml" }]')
    first = suggest()[0]
    assert first[0]["kp"] == pytest.approx(2, abs=0.3)
    kept = {path: path.stat().st_mtime_ns for path in Path("cache").iterdir()}
    assert (calls() > 0, suggest()[0], calls()) == (True, first, 0)
    assert kept == {path: path.stat().st_mtime_ns for path in Path("cache").iterdir()}

    old = checked_study(Path("old.toml"))
    with replayed(old, entries_of(old)) as client:
        save(client, "old.json")
    study = checked_study(write("kp,cost\n", f'simulations = [{OWN}, {{ study = "old.json" }}]'))
    with replayed(study, []) as client:
        sources = node_of(client).options.simulations
    assert ([*sources], len(sources["model"]._units)) == (["model"], 1)  # it explains all

    before = checked_study(write("kp,cost\n", 'simulations = [{ study = "old.toml" }]')).digest
    Path("old.csv").write_text(SHEET + "2,1,2\n")
    assert checked_study(Path("study.toml")).digest != before


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('"model.py"', '"model.py:simulate"'),
        ('"model.py:walk"', "no function 'walk'"),
        ('"absent.py:run"', "absent.py: No such file"),
        ('"broken.py:run"', "broken.py, line 2 raised ZeroDivisionError"),
        ('{ file = "model.py:run", stop_time = 3 }', "unknown key 'stop_time'"),
        ('{ file = "model.py:run", calls = 3 }', "at least 20"),
        ('{ file = "model.py:run", constants = { gain = 2 } }', "such as [0.5, 4]"),
        ('{ file = "model.py:run", constants = { mass = [1, 2] } }', "must take the constants"),
        ('{ file = "model.py:run", constants = { kp = [1, 2] } }', "both a parameter and"),
        ('"model.py:run", "model.py:run"', "two simulations are named 'model'"),
        ('"tank.fmu"', "step_metrics = {"),
        ('"twin.toml"', 'Write { study = "twin.toml" }'),
        ('{ study = "twin.toml" }', "the same results sheet"),
        ('{ study = "empty.toml" }', "has no results"),
        ('{ study = "loop.toml" }', "study.toml -> loop.toml -> study.toml"),
        ('{ study = "old.json", calls = 30 }', "unknown key 'calls'"),
    ],
)
def test_mistakes(entry, message, write, calls, capsys):
    Path("broken.py").write_text("run = 1\nrun /= 0")
    Path("twin.toml").write_text(text := write(SHEET).read_text())
    Path("empty.toml").write_text(text.replace("results.csv", "none.csv"))
    Path("loop.toml").write_text('simulations = [{ study = "study.toml" }]\n' + text)
    assert main(["suggest", str(write(SHEET, f"simulations = [{entry}]"))]) == 1
    assert message in capsys.readouterr().err


def test_the_fewest_calls_are_the_simulators():
    assert LEAST_CALLS == simulator._LEAST_CALLS
