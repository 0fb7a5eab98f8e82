"""The commands with an FMU."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ax_priorbo.cli import main
from ax_priorbo.commands.file_checks import checked_study
from doctools import DOCS, ROOT
from doctools.examples import examples_in, printed_by
from tests import fmus

INIT = "init tank.fmu --step-metrics sensed 1 --parameters kp=0.2:6 ki=0.02:1"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return fmus.build_tank(tmp_path_factory.mktemp("fmu") / "tank.fmu")


@pytest.fixture
def command(built, write, capsys):
    shutil.copy(built, "tank.fmu")

    def call(line):
        status = main(shlex.split(line))
        return status, "".join(capsys.readouterr())

    return call


def test_init_writes_a_study_of_an_fmu(command):
    more = (
        '--constants lag=1:8 --limit "overshoot <= 5" --limit "energy <= 9" --baseline kp=1 ki=.1'
    )
    assert command(f"{INIT} {more}")[0] == 0
    assert Path("results.csv").read_text() == "kp,ki,iae,overshoot,energy,trace\n"
    study = checked_study(Path("study.toml"))
    assert (study.objective, study.baseline) == ("-iae", {"kp": 1, "ki": 0.1})
    assert study.simulators[0].constants == {"lag": (1, 8)}
    text = Path("study.toml").read_text()
    Path("study.toml").write_text(text.replace('.fmu"', '.fmu", stop_time = 9'))
    assert checked_study(Path("study.toml")).digest != study.digest
    Path("study.toml").write_text(text)
    with Path("tank.fmu").open("ab") as file:
        file.write(b"\0")
    assert checked_study(Path("study.toml")).simulators[0].digest != study.simulators[0].digest


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("init tank.fmu", "--step-metrics speed 1"),
        ("init tank.fmu --step-metrics sensed 1", "--parameters kp=0.1:5"),
        (f"{INIT} gain", "--parameters gain=LOW:HIGH"),
        (f"{INIT} --constants lagg=1:2", "The nearest names are ['lag'"),
        (f"{INIT} --constants lag=2:1", "needs the range"),
        (f"{INIT} --minimise cost", "Choose among ['overshoot'"),
        (f"{INIT} --baseline kp=1", "Nothing was written: baseline lacks ['ki']"),
        (f"{INIT} --decimal ,", "--decimal is for a table"),
        (INIT.replace("sensed", "sense"), "The nearest names are ['sensed']"),
        ("inspect tank.fmu --rate 3", "--rate does not go with an FMU"),
        ("inspect a.csv --rate 3 --metric y", "--rate does not go with --metric"),
    ],
)
def test_a_mistake_leaves_no_file(line, message, command):
    status, said = command(line)
    assert (status, [path.name for path in Path().iterdir()]) == (1, ["tank.fmu"])
    assert message in said


def test_inspect_init_and_a_lost_recording_need_neither_ax_nor_torch(command):
    lines = ["inspect tank.fmu", f"inspect {fmus.record(1, 0.1, 1)}", INIT]
    script = f"""if True:
        import sys
        sys.path.insert(0, {str(ROOT)!r})
        sys.argv[0] = "ax-priorbo"
        from ax_priorbo.cli import main
        assert [main(line.split()) for line in {lines}] == [0, 0, 0]
        print("1,1,,recordings/run-1.csv\\n2,1,,lost.csv", file=open("results.csv", "a"))
        assert main(["suggest", "study.toml"]) == 1
        assert not {{"ax", "torch"}} & set(sys.modules)
    """
    shown = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert all(
        part in shown for part in ("stops at 20 s", "sensor.lag", "201 samples, from 0 to 20")
    )
    assert "settling_time: >20" in command(f"{lines[1]} --step-metrics sensed 1")[1]


@pytest.mark.skipif(not fmus.COMPILER, reason="needs a C compiler")
@pytest.mark.parametrize("fault", ["crash", pytest.param("hang", marks=pytest.mark.slow)])
def test_an_fmu_that_fails_at_some_settings_does_not_end_the_study(fault, write, suggest):
    fmus.build_native("tank.fmu")
    keys = f"""step_metrics = {{ signal = "sensed", reference = "reference" }}
        [[simulations]]
        file = "tank.fmu"
        fixed = {{ fault = "{fault}", fault_above = 2.6, reference = 1 }}
        calls = 60
        time_limit = 0.3
        workers = 1"""
    write("kp,iae,trace\n", keys, objective="-iae")
    settings, said = suggest()
    assert settings[0]["kp"] <= 2.6
    assert "Some calls failed" in said
    again, repeated = suggest()
    assert (again, {*repeated.splitlines()}) == (settings, {*said.splitlines()})


def judged(kp, ki):
    """Return the true tank's error integral and overshoot, for arrays of gains."""
    temperature = sensed = integral = peak = iae = 0.0
    power = kp
    for _ in range(800):
        integral = integral + 0.025 * ki * (1 - sensed)
        temperature = temperature + 0.025 * (1.2 * power - temperature) / 6
        before, sensed = sensed, sensed + 0.025 * (temperature - sensed)
        power, peak = kp * (1 - sensed) + integral, np.maximum(peak, sensed)
        iae = iae + 0.025 * np.abs(1 - (before + sensed) / 2)
    return iae, 100 * (peak - 1)


@pytest.mark.slow
def test_the_guide_is_near_the_optimum_at_its_third_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in examples_in((DOCS / "at-the-rig.md").read_text("utf-8")):
        print(printed_by(example, names))
    iae, overshoot = judged(*np.meshgrid(np.linspace(0.2, 6, 300), np.linspace(0.02, 1, 200)))
    third = judged(*pd.read_csv("results.csv").loc[2, ["kp", "ki"]])
    print(third, best := iae[overshoot <= 10].min())
    assert third[0] < 1.05 * best
    assert third[1] < 10.5
    assert "the baseline (" in Path("study.html").read_text("utf-8")
