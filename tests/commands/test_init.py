import sys
import tomllib
from itertools import product
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ax_priorbo.cli import main
from ax_priorbo.commands.column_roles import roles_of
from ax_priorbo.commands.file_checks import checked_study
from ax_priorbo.commands.study_results import entries_of
from ax_priorbo.commands.study_template import parameter_entry_for
from ax_priorbo.commands.toml_text import as_key, as_toml
from tests.studies import bowl, heated, table


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("AX_PRIORBO_CACHE", str(tmp_path / "cache"))


def written(name="study.toml"):
    return tomllib.loads(Path(name).read_text("utf-8"))


def test_two_exports_give_the_first_suggestion_in_two_commands(capsys):
    german = table(heated).round(4).rename(columns={"y": "y [l/min]", "cost": "Cost [€]"})
    german.to_csv("plant model.csv", sep=";", decimal=",", index=False)
    other = table(lambda x, y: bowl(x + 0.1, y)).set_axis(["P1 - x", "P2 - y", "P3 - cost"], axis=1)
    other.to_csv("ansys.csv", index_label="Name")
    assert main(["init", "plant model.csv", "ansys.csv"]) == 0
    assert "Minimise Cost [€] (a guess" in capsys.readouterr().out
    assert written() == {
        "objective": "-Cost",
        "results": "results.csv",
        "simulations": ["plant model.csv", "ansys.csv"],
        "parameters": {"x": {"bounds": [-2, 2]}, "y": {"bounds": [0, 20]}},
    }
    assert main(["suggest", "study.toml", "--append"]) == 0
    assert "warning" not in capsys.readouterr().err
    sheet = pd.read_csv("results.csv", sep=";", decimal=",")
    assert list(sheet) == ["x", "y [l/min]", "Cost [€]", "heat"]
    assert sheet.iloc[0].tolist() == pytest.approx([0.45, 12, *[np.nan] * 2], abs=0.3, nan_ok=True)


def test_every_commented_key_works_when_switched_on():
    table(heated).to_csv("model.csv", index=False)
    main(["init", "model.csv"])
    text = Path("study.toml").read_text()
    for key in ("outcome_constraints", "safety", "budget", "confidence"):
        text = text.replace(f"# {key} =", f"{key} =")
    Path("study.toml").write_text(text)
    study = checked_study(Path("study.toml"))
    assert (study.metrics, len(study.strategy)) == (["cost", "heat"], 4)


def test_nothing_is_overwritten_and_no_export_is_taken_for_real_runs(capsys):
    table(bowl).to_csv("results.csv", index=False)
    before = Path("results.csv").read_bytes()
    assert main(["init", "results.csv"]) == 0
    assert (written()["results"], Path("results.csv").read_bytes()) == ("results-2.csv", before)
    Path("study.toml").write_text("mine")
    assert (main(["init", "results.csv"]), Path("study.toml").read_text()) == (1, "mine")
    assert "exists, so it is kept" in capsys.readouterr().err
    assert not Path("results-3.csv").exists()


@pytest.mark.parametrize("full", ["study.toml", "results.csv"])
def test_a_full_disk_leaves_nothing_in_the_way_of_a_retry(capsys, monkeypatch, full):
    table(bowl).to_csv("t.csv", index=False)
    opened = Path.open

    def open_on_a_full_disk(path, mode="r", *args, **options):
        file = opened(path, mode, *args, **options)
        if (path.name, mode) == (full, "x"):
            file.write = Mock(side_effect=OSError(28, "No space left on device"))
        return file

    with monkeypatch.context() as disk:
        disk.setattr(Path, "open", open_on_a_full_disk)
        assert (main(["init", "t.csv"]), [*Path().iterdir()]) == (1, [Path("t.csv")])
    assert f"Cannot write {full} (No space" in capsys.readouterr().err
    Path("study.toml").touch()  # as a killed command leaves it
    assert (main(["init", "t.csv"]), written()["results"]) == (0, "results.csv")


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere every file's name is Unicode")
def test_a_name_that_toml_cannot_hold_leaves_no_file(capsys):
    table(bowl).to_csv(name := "s\udcfcd.csv", index=False)
    assert (main(["init", name]), [*Path().iterdir()]) == (1, [Path(name)])
    assert "Rename that file" in capsys.readouterr().err


def test_options_choose_the_columns_and_the_place():
    for part in ("a", "b", "work"):
        Path(part).mkdir()
        table(heated).assign(**{"=kind": ["+A", "b"] * 150}).to_csv(f"{part}/t.csv", index=False)
    options = ["--maximize", "HEAT", "--parameters", "y", "=kind", "--output", "work/hot.toml"]
    assert main(["init", "a/t.csv", "b/t.csv", "--decimal", ".", *options]) == 0
    study = checked_study(Path("work/hot.toml"))
    assert (study.objective, entries_of(study)) == ("heat", [])
    assert [simulation.name for simulation in study.simulations] == ["../a/t.csv", "../b/t.csv"]
    assert Path("work/hot-results.csv").read_text() == "y,'=kind,heat,cost\n"


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ("x,y,power\n1,2,3\n2,1,5\n", [], "b.csv has no column 'cost'"),
        ("x,y,cost\n1,2,3\n2,1,5\n", ["--parameters", "z"], "No table has a column 'z'"),
        ("x,y,cost\n1,2,3\n", ["--minimise", "x", "--parameters", "x"], "Name the columns"),
        ("x;y;cost\n1;2.000;3\n2;1,000;5\n", [], "--decimal"),
    ],
)
def test_a_mistake_leaves_no_file(second, options, message, capsys):
    table(bowl).to_csv("a.csv", index=False)
    Path("b.csv").write_text(second)
    assert main(["init", "a.csv", "b.csv", *options]) == 1
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "b.csv"]


TEXT = st.text("a .=\"'\\\n\x00\x7f#é😀")
RANDOM = np.random.default_rng(0).random(500)
GRID = pd.DataFrame(product([1.0, 2, 5], [0.0, 1, 2, 3], "ab"), columns=["kp", "ki", "mode"])


@pytest.mark.parametrize(
    ("frame", "roles"),
    [
        (table(heated), (["x", "y"], ["cost", "heat"])),
        (table(bowl, rows=12).assign(g=9.81, state="done"), (["x", "y"], ["cost"])),
        (table(bowl).reset_index(names="n").astype(float), (["x", "y"], ["cost"])),
        (GRID.eval("iae = 1 / kp + ki").eval("peak = kp * ki"), ([*GRID], ["iae", "peak"])),
        (
            table(bowl)[["cost", "x"]].set_axis(["value", "params_x"], axis=1),
            (["params_x"], ["value"]),
        ),
    ],
)
def test_results_are_told_from_parameters(frame, roles):
    assert roles_of(frame) == roles


@pytest.mark.parametrize(
    ("cells", "entry"),
    [
        (0.5 + 2.5 * RANDOM, {"bounds": [0.5, 3]}),
        ([0.125, 7.75, 20.05], {"bounds": [0.125, 20.05]}),
        (10 ** (4 * RANDOM - 3), {"bounds": [0.001, 10], "scaling": "log"}),
        (10 * 30**RANDOM, {"bounds": [10, 300], "scaling": "log"}),
        (np.linspace(1, 1000, 50), {"bounds": [1, 1000]}),
        (["on", "off", "on"], {"values": ["on", "off"]}),
    ],
)
def test_bounds_are_the_round_numbers_that_the_sweep_had(cells, entry):
    assert parameter_entry_for(pd.Series(cells)) == entry


@given(TEXT, st.lists(TEXT | st.floats(allow_nan=False) | st.booleans(), max_size=3))
def test_any_name_and_value_survive_toml(name, values):
    assert tomllib.loads(f"{as_key(name)} = {as_toml({'v': values})}") == {name: {"v": values}}
