import numpy as np
import pytest
from ax import ChoiceParameterConfig, Client, RangeParameterConfig
from ax.analysis.plotly.plotly_analysis import PlotlyAnalysisCard
from ax.core.analysis_card import ErrorAnalysisCard, NotApplicableStateAnalysisCard

from ax_priorbo import Simulation, prior_strategy, recommend, trust
from ax_priorbo.analysis import (
    AgreementPlot,
    LeadersPlot,
    MismatchPlot,
    ProgressPlot,
    ResponsePlot,
    TrustPlot,
)
from tests.studies import attach, attach_random, bowl, heated, new_client, run, suggest, table

KINDS = [ProgressPlot, TrustPlot, AgreementPlot, MismatchPlot, LeadersPlot, ResponsePlot]


def card(client, analysis):
    (found,) = client.compute_analyses([analysis], display=False)
    assert not isinstance(found, ErrorAnalysisCard), found.blob
    return found


def test_progress_shows_phases_failures_and_breaches(study):
    found = card(study, ProgressPlot())
    runs = found.df
    assert runs["status"].tolist() == ["done", "no result", *["done"] * 9, "running"]
    assert runs["feasible"].tolist() == (~(study.summarize()["heat"] > 3)).tolist()
    names = {trace.name for trace in found.get_figure().data}
    assert names >= {"attached", "initial", "search", "replicate", "no result"}
    assert card(study, ProgressPlot(metric="heat")).get_figure().layout.shapes[0].y0 == 3


def test_trust_over_time_ends_at_todays_and_changes_nothing(study):
    before = trust(study)["weight"]
    weights = card(study, TrustPlot()).df.pivot(
        index="trial", columns="simulation", values="weight"
    )
    assert weights.iloc[-1].to_dict() == pytest.approx(before.to_dict())
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    assert trust(study)["weight"].equals(before)


def test_agreement_has_the_tables_own_values(study):
    found = card(study, AgreementPlot(metric="heat")).df.query("simulation == '0.3 too cool'")
    np.testing.assert_allclose(found["simulated"], found["real"] - 0.5, atol=0.05)


def test_the_mismatch_is_found_where_it_was_put(simulations):
    def plant(x, y):
        return bowl(x - 0.2, y) + 3 * np.exp(-((x + 1.2) ** 2) / 0.3)

    found = card(
        attach_random(new_client(simulations), 30, plant), MismatchPlot(simulation="close")
    ).df
    along = found[found["parameter"] == "x"].set_index("value")["mismatch"]
    assert along.idxmax() == pytest.approx(-1.2, abs=0.2)
    assert np.ptp(found[found["parameter"] == "y"]["mismatch"]) < 0.5 * np.ptp(along)


def test_the_first_leader_is_the_recommendation(study):
    first, best = card(study, LeadersPlot()).df.iloc[0], recommend(study)
    assert (first["recommended"], first["parameters"], first["runs"]) == (
        True,
        best.parameters,
        best.runs,
    )
    assert [first["low"], first["high"], first["confidence"]] == pytest.approx(
        [*best.interval, best.confidence]
    )


def test_every_card_takes_choices_logarithms_and_a_single_result():
    frame = table(bowl).assign(kind=[*"ab"] * 150, y=lambda rows: rows["y"] + 1)
    parameters = [
        RangeParameterConfig("x", (-2, 2), "int"),
        RangeParameterConfig("y", (1, 20), "float", scaling="log"),
        ChoiceParameterConfig("kind", [*"ab"], "str", is_ordered=False),
    ]
    client = new_client([Simulation(frame)], parameters=parameters)
    run(client, 1, lambda x, y, kind: bowl(x, y))
    assert all(isinstance(card(client, kind()), PlotlyAnalysisCard) for kind in KINDS)


@pytest.mark.parametrize(
    ("trials", "options", "drawn"),
    [
        (0, {}, []),
        (3, {}, [ProgressPlot, LeadersPlot, ResponsePlot]),
        (3, {"objective": "-cost, heat"}, [ProgressPlot, ResponsePlot]),
    ],
)
def test_a_card_that_cannot_be_drawn_yet_says_so(trials, options, drawn):
    client = attach_random(new_client(**options), trials, heated)
    suggest(client)
    for kind in KINDS:
        expected = PlotlyAnalysisCard if kind in drawn else NotApplicableStateAnalysisCard
        assert isinstance(card(client, kind()), expected)


def test_wrong_names_and_other_strategies_get_an_error_card(study):
    other = Client()
    other.set_experiment(study._experiment)
    other.configure_generation_strategy()
    for client, analysis, message in [
        (study, MismatchPlot(simulation="wet"), "is named 'wet'"),
        (study, TrustPlot(metric="wear"), "Choose one of"),
        (other, ProgressPlot(), "does not use prior_strategy"),
    ]:
        assert message in client.compute_analyses([analysis], display=False)[0].subtitle


def test_the_best_so_far_passes_over_breaches_and_falls_back_after_luck():
    client = new_client(limits=["heat <= 3"])
    for x, cost, heat in [(0, 5, 4), (1, 9, 1), (2, 7, 1), (2, 13, 1), (-1, 8, 1), (-1, 8, 3.5)]:
        attach(client, float(x), 1.0, {"cost": cost, "heat": heat})
    runs = card(client, ProgressPlot()).df
    np.testing.assert_array_equal(runs["best"], [np.nan, 9, 7, 9, 8, 9])
    assert runs["run"].tolist() == [1, 2, 3, 4, 5, 6]


@pytest.fixture(scope="module")
def cornered(simulations):
    """Runs only around the optimum, and a table in other units beside the right one."""
    thousandfold = Simulation(simulations[0].table.eval("cost = 1000 * cost"), name="in cents")
    client = new_client([thousandfold])
    for x, y in np.random.default_rng(0).uniform((0, 9), (1, 15), (12, 2)).tolist():
        attach(client, x, y, bowl(x, y))
    return client


def test_the_response_follows_the_plant_through_the_pick(cornered):
    best, found = recommend(cornered).parameters, card(cornered, ResponsePlot()).df
    along = found[found["parameter"] == "x"]
    model = along[along["simulation"].isna() & along["supported"]]
    truth = bowl(model["value"].to_numpy(float), best["y"])
    assert best["x"] in model["value"].tolist()
    np.testing.assert_allclose(model["mean"], truth, atol=0.1)
    curve = along[along["simulation"] == "in cents"].set_index("value")["mean"]
    assert curve.idxmin() == pytest.approx(0.7, abs=0.1)  # the table's own optimum
    assert curve[best["x"]] == pytest.approx(bowl(**best), abs=0.1)
    assert 3 < np.ptp(curve) < 15  # in the plant's units


@pytest.mark.parametrize("kind", [ResponsePlot, MismatchPlot])
def test_the_plant_is_drawn_only_where_runs_were_made(cornered, kind):
    traces = (
        card(cornered, kind()).get_figure().select_traces({"legendgroup": "model", "xaxis": "x"})
    )
    band, _ = traces
    assert -0.1 < min(band.x) < 0.3
    assert 0.7 < max(band.x) < 1.1


def test_a_forecast_does_not_know_its_own_result(simulations):
    client = attach_random(new_client(simulations), 14)
    attach(client, -1.0, 4.0, bowl(-1, 4) - 3)
    found = card(client, AgreementPlot()).df.query("simulation == 'close'")
    *misses, odd = found["forecast"] - found["real"]
    assert odd == pytest.approx(3, abs=0.7)
    assert np.median(np.abs(misses)) < 0.7


def test_minor_tables_share_one_band(simulations):
    copies = [Simulation(simulations[1].table, name=f"copy {n}") for n in range(4)]
    for copy in copies:
        copy._emulators = simulations[1]._emulators
    client = attach_random(new_client([*simulations, *copies]), 5)
    found = card(client, TrustPlot())
    names = [trace.name for trace in found.get_figure().data]
    assert (names[0], *names[3:]) == ("close", "3 other simulations", "no simulation")
    assert found.df["simulation"].nunique() == 7


@pytest.mark.parametrize(
    ("objective", "worst", "axis"),
    [("-cost", 50, ("log", "D2")), ("-cost", 1e4, ("log", 1)), ("cost", 50, ("linear", None))],
)
def test_only_costly_crashes_get_a_log_axis_and_it_has_few_labels(objective, worst, axis):
    client = Client()
    client.configure_experiment([RangeParameterConfig("x", (0, 1), "float")])
    client.configure_optimization(objective=objective)
    client.set_generation_strategy(prior_strategy(seed=0))
    for x, cost in ((0.1, 1.0), (0.5, worst**0.5), (0.9, worst)):
        client.complete_trial(client.attach_trial({"x": x}), {"cost": cost})
    shown = card(client, ProgressPlot()).get_figure().layout.yaxis
    assert (shown.type, shown.dtick) == axis
