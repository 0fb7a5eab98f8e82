"""A program or study file written for a release keeps working. Additions are free."""

import json
import tomllib
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

from ax_priorbo import Method, Replication, Simulation, prior_strategy
from ax_priorbo.cli import main
from tests.compatibility import interface
from tests.studies import bowl, table

RELEASES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("version-*/interface.json"))
}


def each(part):
    """Parametrise a test with every entry of a part, and with what each release says of it."""
    return pytest.mark.parametrize(
        ("key", "released"),
        [
            pytest.param(key, entry, id=f"{release}-{key}")
            for release, listing in RELEASES.items()
            for key, entry in listing[part].items()
        ],
    )


EVERY_KEY = """\
name = "tower"
objective = "-cost"
outcome_constraints = ["heat <= 5"]
parameter_constraints = ["x + y <= 20"]
method = "plain"
replication = "fixed"
initial_trials = 3
budget = 30
seed = 1
confidence = 0.9
tolerance = 0.1
safety = 0.6
results = { RESULTS, columns = { C = "cost" } }
simulations = [{ TABLE, columns = { C = "cost" }, name = "model", split = "case" }]

MORE
[parameters]
x = { bounds = [-2, 2], type = "float", scaling = "linear", step = 0.5 }
y = { values = [4, 12, 16], ordered = true }
"""
ADDED_KEYS = {
    "version-1": "",
    "version-3": 'candidates = "listed.csv"\nmax_step = { x = 4 }\ncontext = []\ndrift = false',
}


@each("names")
def test_a_name_is_kept_with_its_arguments(key, released):
    value = interface.find(key)
    if "value" in released:
        assert interface.spelt(value) == released["value"]
        return
    assert interface.changes(released["parameters"], interface.parameters(value)) == []
    assert set(released.get("fields", ())) <= set(interface.field_names(value))
    for name, parameters in released.get("members", {}).items():
        present = interface.member(value, name)
        assert (present is None) == (parameters is None), name
        assert interface.changes(parameters or [], present or []) == [], name


@each("exports")
def test_a_star_import_gives_what_it_gave(key, released):
    assert set(released) <= set(import_module(key).__all__)


@pytest.mark.parametrize("release", RELEASES)
def test_the_methods_and_their_parts_keep_their_names(release):
    tables = [Simulation(table(bowl, rows=20))]
    for name in RELEASES[release]["methods"]:
        simulations = tables if name.startswith(("pik", "wmk", "sek", "prior")) else []
        assert prior_strategy(simulations, method=name).current_node is not None
    for part, values in RELEASES[release]["method parts"].items():
        base = {"model": "kriging" if part == "fitting" else "pik", "acquisition": "ei"}
        assert [getattr(Method(**base | {part: value}), part) for value in values] == values


@each("rules")
def test_a_rule_keeps_its_name_and_defaults(key, released):
    assert {name: getattr(Replication(key), name) for name in released} == released
    assert Method(model="plain", acquisition="ei", replication=key).replication == key
    assert prior_strategy(replication=key).current_node is not None


@each("commands")
def test_a_command_keeps_its_arguments(key, released):
    present = interface.commands()[key]
    for name, then in released.items():
        now = present.pop(name)
        assert (now["default"], now["nargs"]) == (then["default"], then["nargs"]), name
        assert now["required"] <= then["required"], name
        if now["choices"] is not None:
            assert then["choices"], name
            assert set(then["choices"]) <= set(now["choices"]), name
    assert [name for name, new in present.items() if new["required"]] == []


def study_file(release, form):
    """A workbook has no encoding and a text file no sheet, so it takes two to use every key."""
    options = 'sheet = "Sheet1"' if form == "xlsx" else 'encoding = "utf-8", decimal = "."'
    text = EVERY_KEY.replace("RESULTS", f'file = "runs.{form}", {options}')
    text = text.replace("MORE", ADDED_KEYS[release])
    return text.replace("TABLE", f'file = "table.{form}", {options}')


@pytest.mark.parametrize("release", RELEASES)
def test_a_study_file_takes_every_key(release, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("AX_PRIORBO_CACHE", str(tmp_path))
    rows = table(bowl, rows=20).rename(columns={"cost": "C"}).assign(heat=1.0, case="a")
    used = {place: set() for place in RELEASES[release]["study file"]}
    (tmp_path / "listed.csv").write_text("x,y\n0.5,12\n1,4\n")
    for form, write in (("csv", pd.DataFrame.to_csv), ("xlsx", pd.DataFrame.to_excel)):
        write(rows, tmp_path / f"table.{form}", index=False)
        write(rows[:1].assign(x=0.5, y=12), tmp_path / f"runs.{form}", index=False)
        (tmp_path / "study.toml").write_text(study_file(release, form))
        assert main(["suggest", str(tmp_path / "study.toml")]) == 0, capsys.readouterr().err
        assert capsys.readouterr().out.startswith("x,y\n")
        study = tomllib.loads(study_file(release, form))
        entries = study, study["results"], *study["simulations"], *study["parameters"].values()
        for keys, entry in zip(used.values(), entries, strict=True):
            keys.update(entry)
    assert used == {place: set(keys) for place, keys in RELEASES[release]["study file"].items()}


@pytest.mark.parametrize(
    ("present", "change"),
    [
        (lambda a, b=1, *, c=2: None, None),
        (lambda a=0, b=1, new=3, c=2, *, other=4: None, None),
        (lambda a, b=1: None, "c is gone"),
        (lambda a, new=3, b=1, *, c=2: None, "b has moved"),
        (lambda a, *, b=1, c=2: None, "b is now KEYWORD_ONLY"),
        (lambda a, /, b=1, *, c=2: None, "a is now POSITIONAL_ONLY"),
        (lambda a, b=5, *, c=2: None, "b has another default"),
        (lambda a, b=1, *, c: None, "c has another default"),
        (lambda a, b=1, *, c=2, new: None, "new is new and required"),
    ],
)
def test_the_comparison_allows_only_additions(present, change):
    released = interface.parameters(lambda a, b=1, *, c=2: None)
    assert interface.changes(released, interface.parameters(present)) == [change] * bool(change)
