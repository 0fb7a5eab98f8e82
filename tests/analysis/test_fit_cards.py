"""The cards and the report of a study with a `Simulator`."""

import html
import re
from copy import deepcopy

import numpy as np
import pytest
from ax import RangeParameterConfig
from ax.analysis.plotly.plotly_analysis import PlotlyAnalysisCard
from ax.core.analysis_card import NotApplicableStateAnalysisCard
from ax.exceptions.core import UserInputError

from ax_priorbo import Simulator, attach_trace, fitted_constants, load, save, write_report
from ax_priorbo.analysis import ConstantsPlot, ResponsePlot, TracePlot
from tests.analysis.conftest import HOSTILE
from tests.analysis.test_cards import KINDS, card
from tests.analysis.test_report import body
from tests.studies import new_client, report, suggest

pytestmark = pytest.mark.filterwarnings("ignore:Simulator ")

TIME, LAG = np.linspace(0, 2, 40), 0.7
GAIN = [RangeParameterConfig("gain", (0.5, 4.0), "float")]


def model(gain, lag=LAG):
    speed = 1 - np.exp(-gain * TIME / lag)
    cost = float(np.mean((1 - speed) ** 2) + 0.02 * gain**2)
    return {"cost": cost, "trace": {"time": TIME, "speed": speed, "drive": gain * (1 - speed)}}


def wrong(gain, lag):
    result = model(gain, lag)
    result["trace"]["drive"] = np.sin(20 * TIME)
    return result


def simulator(function=model, name="lagging", lag=(0.2, 2.0)):
    return Simulator(function, constants=lag and {"lag": lag}, name=name, calls=100)


def add_run(client, gain, *, traced=True, failed=False):
    index, result = client.attach_trial({"gain": gain}), model(gain)
    if traced:
        attach_trace(client, index, result["trace"])
    report(client, index, None if failed else result["cost"])


def study_of(*simulators, gains=(1.0, 2.0, 3.0), traced=True, **options):
    client = new_client(simulators, parameters=GAIN, **options)
    for gain in gains:
        add_run(client, gain, traced=traced)
    return client


def words(client, tmp_path, **options):
    write_report(client, path := tmp_path / "report.html", **options)
    page = body(path.read_text("utf-8"))
    assert "<img" not in page
    return " ".join(html.unescape(re.sub(r"<[^<>]+>", " ", page)).split())


def why_not(client, analysis):
    found = card(client, analysis)
    assert isinstance(found, NotApplicableStateAnalysisCard)
    return found.subtitle + found.blob


@pytest.fixture(scope="module")
def three():
    """One with a wrong signal and too narrow a range, a right one, and one without constants."""
    return study_of(
        simulator(wrong, HOSTILE, (1.5, 2.0)), simulator(), simulator(name="fixed", lag=None)
    )


def test_the_traces_meet_after_the_fit_and_not_before(three):
    found = card(three, TracePlot(simulator="lagging")).df
    speed = found.query("run == 2 and signal == 'speed'")
    np.testing.assert_allclose(speed["measured"], model(2.0)["trace"]["speed"], atol=1e-5)
    np.testing.assert_allclose(speed["before"], model(2.0, 1.1)["trace"]["speed"], atol=1e-5)
    np.testing.assert_allclose(found["after"], found["measured"], atol=0.02)


def test_the_constants_are_those_of_fitted_constants(three):
    constants = fitted_constants(three)
    assert {name for name, _ in constants.index} == {HOSTILE, "lagging"}
    found = card(three, ConstantsPlot()).df.set_index(["simulator", "constant"])
    assert found["estimate"].to_dict() == {("lagging", "lag"): pytest.approx(LAG, abs=0.01)}
    np.testing.assert_allclose(found.astype(float), constants.loc[found.index].astype(float))


def test_a_wrong_signal_and_a_bound_get_a_sentence(three):
    said = card(three, ConstantsPlot(simulator=HOSTILE)).subtitle
    assert "cannot explain 'drive'" in said
    assert "'lag' is at its lower bound" in said
    assert "<img" not in said
    assert "cannot explain" not in card(three, ConstantsPlot(simulator="lagging")).subtitle


def test_a_simulator_without_constants_has_no_before(three):
    lines = card(three, TracePlot(simulator="fixed")).get_figure().data
    assert {line.name for line in lines} == {"measured", "simulated"}
    assert "no constants" in why_not(three, ConstantsPlot(simulator="fixed"))


def test_an_unknown_name_gets_the_known_ones(three):
    (found,) = three.compute_analyses([TracePlot(simulator="wet")], display=False)
    assert "is named 'wet'" in found.subtitle


def test_the_report_has_a_section_for_each_simulator(three, tmp_path):
    page = words(three, tmp_path, units={"lag": "s", "speed": "m/s"})
    assert (page.count("The simulator “"), page.count("needs attention")) == (3, 1)
    assert page.count("Measured and simulated traces") == 3
    assert page.count("The fitted constants") == 2
    assert re.search(r"lag \[s\] 1\.50* 1\.50* to \S+ 1\.5 to 2 at its bound", page)
    assert "fitted to these same runs" in page
    assert not re.search(r"\b(arm|trial)s?\b", page)


def test_the_other_cards_take_simulators(three):
    assert all(isinstance(card(three, kind()), PlotlyAnalysisCard) for kind in KINDS)


def test_a_curve_has_no_spike_where_the_simulator_was_called():
    def rough(gain, lag):
        return {"cost": model(gain, lag)["cost"] + 0.01 * np.cos(1e4 * gain)}

    found = card(study_of(simulator(rough), traced=False), ResponsePlot()).df
    curve = found[found["simulation"].notna()]
    slopes = np.diff(curve["mean"]) / np.diff(curve["value"].astype(float))
    assert np.abs(np.diff(slopes)).max() < 0.2


def test_a_curve_that_the_emulator_cannot_foretell_is_left_out():
    def erratic(gain, lag):
        return {"cost": model(gain, lag)["cost"] + np.cos(1e4 * gain)}

    found = card(study_of(simulator(erratic), traced=False), ResponsePlot())
    assert found.df["simulation"].isna().all()
    assert "left out" in found.subtitle


def test_a_report_makes_no_call_and_changes_no_suggestion(tmp_path):
    calls = []

    def counted(gain, lag):
        calls.append(gain)
        return model(gain, lag)

    client = study_of(simulator(counted))
    add_run(client, 3.5, failed=True)
    fitted_constants(client)
    twin, before = deepcopy(client), len(calls)
    words(client, tmp_path)
    assert len(calls) == before
    assert suggest(client) == suggest(twin)


def test_without_traces_the_fit_is_to_metrics(tmp_path):
    client = study_of(simulator(), traced=False)
    assert "attach_trace" in why_not(client, TracePlot())
    page = words(client, tmp_path)
    assert "fitted to the runs' metrics" in page
    assert "The fitted constants" in page


def test_the_cards_need_a_run_but_no_result(tmp_path):
    client = study_of(simulator(), gains=())
    for analysis in TracePlot(), ConstantsPlot():
        assert "not been fitted" in why_not(client, analysis)
    assert "not been fitted" in words(client, tmp_path)
    add_run(client, 1.0, failed=True)
    assert "Measured and simulated traces" in words(client, tmp_path)


def test_a_study_without_its_function_shows_the_saved_fit(tmp_path):
    shown = card(client := study_of(simulator()), TracePlot())
    save(client, tmp_path / "study.json")
    found = card(loaded := load(tmp_path / "study.json"), TracePlot())
    assert found.df.equals(shown.df)
    assert found.subtitle == shown.subtitle
    add_run(loaded, 1.5)
    assert "has not seen the last run" in words(loaded, tmp_path)


def test_the_papers_methods_say_that_they_fit_nothing(tmp_path):
    client = study_of(simulator(), method="pik-ei")
    for analysis in TracePlot(), ConstantsPlot():
        assert "fits nothing" in why_not(client, analysis)
    page = words(client, tmp_path)
    assert "sweeps a simulator into a table" in page
    assert "fitted to these same runs" not in page
    with pytest.raises(UserInputError, match="method='auto'"):
        fitted_constants(client)


def test_a_study_without_a_simulator_has_no_such_section(tmp_path):
    client = study_of(gains=())
    assert "has no Simulator" in why_not(client, TracePlot())
    assert "simulator" not in words(client, tmp_path)
