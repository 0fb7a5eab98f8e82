"""An FMU in Ax's loop. Any warning that a test does not expect is an error."""

import re
import shutil

import pytest
from ax import ChoiceParameterConfig, RangeParameterConfig
from ax.exceptions.core import AxWarning, UserInputError

from ax_priorbo import Simulator, attach_trace, fitted_constants, load, save
from doctools import DOCS
from tests.fmus import CONSTANTS, TRUTH, cost_of, recording
from tests.studies import new_client, suggest

pytestmark = pytest.mark.filterwarnings("error:Simulator")

GAINS = [
    RangeParameterConfig("kp", (0.1, 10), "float"),
    RangeParameterConfig("ki", (0, 2), "float"),
]
HELD = {"reference": 1, "enabled": True}


def study(path, parameters=GAINS, method="auto", **options):
    simulator = Simulator.from_fmu(path, **{"metrics": cost_of, "calls": 40, **options})
    return new_client([simulator], parameters=parameters, method=method)


def run(client, **options):
    ((index, setting),) = client.get_next_trials(1).items()
    trace = recording(**setting, **options)
    attach_trace(client, index, trace.assign(**options))
    client.complete_trial(index, cost_of(trace))
    return cost_of(trace)["cost"]


def test_a_study_is_fitted_saved_and_goes_on(tank, tmp_path):
    seen = []

    def simulator():
        return Simulator.from_fmu(
            tank,
            constants=CONSTANTS,
            metrics=lambda trace: seen.append(1) or cost_of(trace)["cost"],
            calls=150,
        )

    client = new_client([simulator()], parameters=GAINS)
    run(client)
    assert len(seen) < 150
    estimates = fitted_constants(client).loc["tank", "estimate"]
    assert estimates.to_dict() == pytest.approx(TRUTH, rel=0.02)
    save(client, tmp_path / "study.json")
    seen.clear()
    client = load(tmp_path / "study.json", simulators=[simulator()])
    assert fitted_constants(client).loc["tank", "estimate"].equals(estimates)
    assert not seen
    assert min(run(client), run(client)) < 1.05 * cost_of(recording(3.2, 0.49))["cost"]


@pytest.mark.parametrize(("fault", "message"), [("crash", "SIGSEGV"), ("hang", "time_limit")])
def test_a_study_outlives_an_fmu_that_fails_at_some_settings(native, fault, message):
    fixed = {**HELD, **TRUTH, "fault": fault, "fault_above": 8.5}
    client = study(native, fixed=fixed, time_limit=0.4, calls=24)
    with pytest.warns(AxWarning, match=f"Some calls failed.*{message}"):
        costs = [run(client) for _ in range(2)]
    assert min(costs) < 0.25


def test_the_recorded_input_is_followed_in_the_fit(native):
    inputs = {"time": [0], "reference": [1], "enabled": [1]}
    client = study(native, constants=CONSTANTS, inputs=inputs, calls=150)
    run(client, reference=1.5)
    estimates = fitted_constants(client).loc["three", "estimate"]
    assert estimates.to_dict() == pytest.approx(TRUTH, rel=0.02)


def test_a_result_that_depends_on_the_step_is_reported_once(native):
    client = study(native, fixed={**HELD, "solver_step": 0}, step_size=0.5)
    with pytest.warns(AxWarning, match=r"from 0.5 to 0.25 s.*step_size=0.05") as caught:
        suggest(client), suggest(client)
    assert sum("step size" in str(warning.message) for warning in caught) == 1
    suggest(study(native, fixed={**HELD, "solver_step": 0}, step_size=0.02))


def test_an_fmu_that_refuses_half_its_step_is_checked_with_two(native):
    client = study(native, fixed={**HELD, "solver_step": 0.5}, step_size=0.5, method="pik-ei")
    with pytest.warns(UserWarning, match="from 0.5 to 1 s"):
        suggest(client)


def test_values_without_effect_and_idle_inputs_are_reported(native):
    parameters = [
        *GAINS,
        RangeParameterConfig("unused", (0, 1), "float"),
        RangeParameterConfig("fan", (0, 1), "float"),
        RangeParameterConfig("heaters", (1, 3), "int"),
        ChoiceParameterConfig("integrates", [False, True], "bool", is_ordered=True),
    ]
    fixed = {"fault_above": 1000, "enabled": True}
    client = study(native, parameters, fixed=fixed, names={"fan": None}, calls=100)
    with pytest.warns(AxWarning) as caught:
        suggest(client)
    said = " ".join(str(warning.message) for warning in caught)
    assert "Changing ['unused', 'fault_above'] changed none" in said
    assert "inputs stay at {'reference': 1.0}" in said


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("Ki", {}, r"parameter 'Ki'. The nearest names are \['ki'\]"),
        ("heaters", {}, "takes a whole number"),
        ("ki", {"fixed": {"ki": 1}}, "set twice"),
        ("ki", {"names": {"p": "gain"}}, r"`names` has \['p'\]"),
        ("ki", {"metrics": lambda trace: trace["sensd"].max()}, r"Every call.*\['sensed'\]"),
        ("ki", {"metrics": lambda trace: None}, "Every call.*returned None"),
    ],
)
def test_a_study_that_does_not_fit_the_fmu_is_refused(native, name, options, message):
    client = study(native, [GAINS[0], RangeParameterConfig(name, (0, 2), "float")], **options)
    with pytest.raises(UserInputError, match=message):
        suggest(client)


def test_the_guide_works_as_printed(native, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(native, "tank.fmu")
    blocks = re.findall(r"```py\n(.*?)```", (DOCS / "fmus.md").read_text("utf-8"), re.DOTALL)
    for block in blocks:
        names = {"Simulator": Simulator, "cost_of": cost_of}
        exec(block, names)
        assert repr(names["tank"]).startswith("Simulator(name='tank'")
    assert len(blocks) == 3
