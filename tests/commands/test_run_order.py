"""A sheet may be sorted."""

import json
import warnings
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ax_priorbo.commands.file_checks import checked_study
from ax_priorbo.commands.journal import Journal
from ax_priorbo.commands.run_order import in_run_order
from ax_priorbo.commands.study_results import entries_of

STEPS = "max_step = { kp = 0.2 }"


@pytest.fixture
def order(write):
    """Return the rows in the order of their runs, and any warning. The journal then knows it."""

    def call(rows, header="kp,cost", keys="drift = true", suggested=()):
        study = checked_study(write("\n".join([header, *rows, ""]), keys))
        with warnings.catch_warnings(record=True, action="always") as caught:
            runs = in_run_order(study, entries_of(study))
        Journal(study.path).keep(runs, [{"kp": kp} for kp in suggested])
        return [rows[run.row - 1] for run in runs], "".join(str(w.message) for w in caught)

    return call


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.permutations(RUNS := ["1,5", "2,failed", "1,6", "1.001,4", "0.5,>9", "1,7", "2.51,3"]))
def test_any_sorting_is_undone(order, rows):
    order([])
    order(RUNS[:-2], suggested=[1.0, 2.5])
    assert order(rows)[0] == RUNS


@pytest.mark.parametrize(
    ("rows", "expected", "warning"),
    [
        (["1,5", "2,6", "3,7", "0.5,8"], None, ""),
        (["1,5", "2.2,6", "3,7"], None, ""),
        (["1,5", "3,7", "0.5,8"], None, ""),
        (["0.5,8", "3,7", "2,6", "1,5"], [3, 2, 1, 0], "journal's order. For drift, row 1 counts"),
        (["3,7", "2,6.5", "1,5"], [2, 1, 0], "journal's order"),
        (["0.5,8", "1,5", "2,6", "3,7"], None, "Nothing shows the order"),
        (["3,7", "0.5,8", "0.7,8", "2,6", "1,5"], [4, 3, 0, 1, 2], "Nothing shows the order"),
    ],
)
def test_an_edited_sheet_says_what_was_assumed(order, rows, expected, warning):
    order(["1,5", "2,6", "3,7"])
    found, said = order(rows)
    assert found == ([rows[i] for i in expected] if expected else rows)
    assert (warning in said, bool(said)) == (True, bool(warning))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Run", ["10", "2", "9"]),
        ("date", ["2026-03-01 14:00", "2026-02-28", "2026-03-01T09:30:00"]),
        ("Datum", ["01.04.2026", "02.03.2026", "13.03.2026"]),
        ("date,time", ["3/13/26,1:05 PM", "3/2/26,4:00 PM", "3/13/26,9:00 AM"]),
    ],
)
def test_a_column_gives_the_order(order, name, cells):
    rows = [f"{kp},5,{cell}" for kp, cell in enumerate(cells)]
    assert order(rows, f"kp,cost,{name}") == ([rows[1], rows[2], rows[0]], "")


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("run", ["2", "1", "1"]),
        ("time", ["30", "10", "20"]),
        ("date", ["01/04/2026", "02/03/2026", "03/03/2026"]),
        ("date", ["2026-03-01"] * 3),
    ],
)
def test_a_column_that_does_not_settle_it_is_not_believed(order, name, cells):
    rows = [f"{kp},5,{cell}" for kp, cell in enumerate(cells)]
    found, said = order(rows, f"kp,cost,{name}")
    assert (found, "column named 'run'" in said) == (rows, True)
    order([])
    assert order(rows, f"kp,cost,{name}", keys="") == (rows, "")  # where it does not matter


def test_a_column_overrules_the_journal_but_not_in_silence(order):
    order(["1,5", "2,6"])
    found, said = order(["1,5,2", "2,6,1", "3,,"], "kp,cost,run")
    assert (found, "Nothing shows" in said) == (["2,6,1", "1,5,2", "3,,"], False)
    assert "overrules" in said


def test_the_journal_of_an_earlier_release_gives_the_order(order):
    Path(".ax-priorbo").mkdir()
    rows = {place: [{"kp": kp}, {}] for place, kp in {1: 2.0000001, 2: 3.0, 3: 1.0}.items()}
    Path(".ax-priorbo/study.toml.json").write_text(json.dumps({"version": 1, "rows": rows}))
    assert order(["3,7", "2,6", "1,5"])[0] == ["1,5", "2,6", "3,7"]


def test_a_step_starts_from_the_latest_run(write, suggest):
    write("kp,cost\n0.2,5\n0.4,4\n0.6,3\n0.8,2\n", STEPS)
    ((first,), _) = suggest()
    write(f"kp,cost\n{first['kp']},1\n0.8,2\n0.6,3\n0.4,4\n0.2,5\n", STEPS)
    ((second,), said) = suggest("--append")
    assert abs(second["kp"] - first["kp"]) <= 0.2 + 1e-9
    assert "After row 1, change kp" in said
    assert "Added row 6" in said


def test_a_finished_study_stays_finished(write, suggest):
    rows = [f"{kp},{(kp - 1) ** 2 + noise}" for noise in (0, 0.01, -0.01) for kp in (0, 1, 2)]
    study = checked_study(write("\n".join(["kp,cost", *rows]), keys := "confidence = 0.8"))
    journal = Journal(study.path)
    journal.note(8, {"kp": 2.0}, {"phase": "identify", "budget": None})
    journal.keep(entries_of(study), [])
    assert (before := suggest())[1].startswith("Identification is complete")
    write("\n".join(["kp,cost", *rows[::-1]]), keys)
    assert suggest() == before


def test_a_warning_names_the_row_where_it_stands(write, suggest):
    rows = [*(f"{kp / 4},{5 + kp % 3}" for kp in range(8)), "2.5,-1e6"]
    write("\n".join(["kp,cost", *rows]))
    assert "Row 9 has cost = -1e+06" in suggest()[1]
    write("\n".join(["kp,cost", *rows[::-1]]))
    assert "Row 1 has cost = -1e+06" in suggest()[1]
