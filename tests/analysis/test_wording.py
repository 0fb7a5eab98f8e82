import html
import re

import numpy as np
import pytest
from ax import RangeParameterConfig
from ax.exceptions.core import UserInputError
from hypothesis import given
from hypothesis import strategies as st

from ax_priorbo import Simulation, write_report
from ax_priorbo.analysis import report as report_module
from ax_priorbo.analysis.digits import rounded
from ax_priorbo.analysis.grids import short_setting
from ax_priorbo.analysis.units import Units
from ax_priorbo.commands.closing import closing
from ax_priorbo.engine.record.parameters import Range
from ax_priorbo.engine.record.space import LinearConstraint, SearchSpace
from ax_priorbo.strategy.clients import node_of
from tests.studies import attach, bowl, new_client, report, table


@pytest.fixture
def words(tmp_path, monkeypatch):
    """Return a report's text. Its figures, which are slow, have their own tests."""
    monkeypatch.setattr(report_module, "_cards", lambda *_: [])

    def read(client, **options):
        write_report(client, tmp_path / "report.html", **options)
        body = (tmp_path / "report.html").read_text("utf-8").rpartition("<body>")[2]
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())

    return read


def exact(settings, plant=lambda x, y: 10 - x + (y - 10) ** 2 / 50, **options):
    client = new_client(**options)
    for x, y in settings:
        attach(client, float(x), float(y), (plant(x, y), 0.0))
    return client


def gain_in(text):
    return [
        float(n) for n in re.search(r"That is ([\d.]+) \S* ?\(([\d.]+) %\) less", text).groups()
    ]


def test_the_gain_over_the_first_run_and_a_bound_are_told(words):
    text = words(exact([(0, 10), (1, 4), (2, 10), (-1, 15)]), units={"cost": "EUR", "x": "mm"})
    assert gain_in(text) == pytest.approx([2, 20], rel=0.03)
    assert "less than the first setting (run 1), which gave 10 EUR." in text
    assert "x is at its upper bound, 2 mm. A better" in text
    assert "y is" not in text
    assert "run x [mm] y cost [EUR] remarks 1 0 10 10 2 1 4 9.72" in text


def test_a_baseline_goes_before_the_first_run(words):
    client = exact([(0, 10), (1, 10)])
    report(client, client.attach_baseline({"x": -2.0, "y": 10.0}), (12.0, 0.0))
    text = words(client)
    assert gain_in(text) == pytest.approx([3, 25], rel=0.03)
    assert "the baseline (run 3)" in text
    assert "bound" not in text
    assert "beaten" not in text
    sentence = re.search(r"The improvement's 95 % interval is (\S+) to (\S+)\. ", text)
    assert [*map(float, sentence.groups())] == pytest.approx([3, 3], rel=0.03)
    assert sentence[0].strip() in closing(client, Exception("Done."), {})


def test_a_baseline_that_is_unbeaten_or_has_no_result_is_told(words):
    client = exact([(0, 10), (1, 10)])
    index = client.attach_baseline({"x": 2.0, "y": 10.0})
    assert "gave 10. There is no result of the baseline (run 3) to compare with." in words(client)
    report(client, index, (8.0, 0.0))
    assert "This is the baseline (run 3): no setting has beaten it yet." in words(client)
    client = exact([(1, 10)], drift=True)
    report(client, client.attach_baseline({"x": -2.0, "y": 10.0}), (9.2, 1.0))
    assert "No setting has clearly beaten the baseline yet. The plant may drift" in words(client)


def test_a_baseline_beyond_a_limit_and_the_chance_of_each_limit_are_told(words):
    client = new_client(limits=["heat <= 3.5", "heat >= 0.5"])
    report(client, client.attach_baseline({"x": 2.0, "y": 10.0}), {"cost": 8, "heat": 4})
    for x in (-1.0, 0.0, 1.0):
        attach(client, x, 10.0, {"cost": 10 - x, "heat": 2 + x})
    text = words(client)
    assert "more than the baseline (run 1)." in text
    assert "The baseline broke a limit." in text
    assert "beaten" not in text
    assert re.search(r"are 0.5 and 3.5. The chance of meeting them on average is .+ % and ", text)


def test_no_gain_is_claimed_where_there_is_none(words):
    assert "no other has proved better" in words(exact([(1, 10), (0, 10), (-1, 3)]))
    client = new_client()
    for x, cost in [(0, 5.2), (1, 4.0), (0, 4.6), (1, 5.5), (1, 4.2), (1, 4.9), (1, 4.3)]:
        attach(client, float(x), 5.0, cost)
    text = words(client)
    assert "(runs 1, 3), which averaged 4.9. The difference may be only noise." in text
    assert "(run 2 and 4 repeats)" in text


def test_a_parameter_constraint_that_stops_the_pick_is_told(words):
    text = words(exact([(0, 10), (1, 10), (-1, 3)], constraints=["x + y <= 11"]))
    assert "on a parameter constraint: x cannot be raised; y cannot be raised." in text


@pytest.mark.parametrize(("limit", "binds"), [(3.1, True), (9, False)])
def test_a_limit_is_told_with_whether_it_holds_the_result_back(words, limit, binds):
    client = new_client(limits=[f"heat <= {limit}"])
    for x in (1.5, -1.0, 0.0, 1.0):
        attach(client, x, 10.0, {"cost": 10 - x, "heat": 2 + x})
    text = words(client)
    assert f"its limit is {limit}." in text
    assert ("holds the result back" in text) == binds
    assert (
        "more than the first setting (run 1), which gave 8.5 but broke a limit" in text
    ) == binds


@pytest.mark.parametrize(
    ("units", "factor", "label"),
    [(["EUR", "EUR"], 1, "cost [EUR]"), (["EUR", "USD"], 1, "cost"), (["ct"], 1000, "cost")],
)
def test_tables_lend_a_unit_only_if_it_can_be_the_plants(units, factor, label):
    rows = table(lambda x, y: factor * bowl(x, y), rows=20)
    tables = [Simulation(rows.rename(columns={"cost": f"cost [{unit}]"})) for unit in units]
    client = exact([(0, 10)], simulations=tables)
    assert Units(node_of(client).study()).label("cost") == label


def test_a_unit_for_an_unknown_name_is_refused(words):
    with pytest.raises(UserInputError, match="unknown names"):
        words(new_client(parameters=[RangeParameterConfig("x", (0, 1), "float")]), units={"z": "m"})


@pytest.mark.parametrize(
    ("value", "width", "text"),
    [
        (9.169912, 0.0047, "9.1699"),
        (8234.6, 370, "8230"),
        (1234567.0, 2e4, "1235000"),
        (-0.0001, 3, "0"),
        (2.3456e-7, 1e-8, "2.35e-07"),
        (5.0, 0.0, "5"),
    ],
)
def test_digits_follow_the_uncertainty(value, width, text):
    assert rounded(value, width) == text


@given(st.floats(-1e12, 1e12), st.floats(1e-12, 1e12))
def test_rounding_stays_well_within_the_width(value, width):
    assert abs(float(rounded(value, width)) - value) <= max(0.051 * width, 1e-7 * abs(value))


def test_a_setting_is_not_rounded_out_of_the_space():
    parameters, setting = (Range("a", 0, 3), Range("b", 0, 3)), {"a": 1.23456, "b": np.float64(1)}
    assert short_setting(SearchSpace(parameters), setting) == {"a": "1.235", "b": "1.000"}
    tight = SearchSpace(parameters, (LinearConstraint({"a": 1, "b": 1}, 2.2346),))
    assert short_setting(tight, setting) == {"a": "1.23456", "b": "1"}
    odd = SearchSpace((Range("a", 0, 0.45678996),))
    assert short_setting(odd, {"a": 0.45678996}) == {"a": "0.45678996"}


def test_the_trade_offs_are_the_unbeaten_settings_within_the_limits(words):
    client = new_client(objective="-cost, -heat", limits=["heat <= 3.5"])
    for x, cost, heat in [(0, 8, 2), (1, 6, 3), (-1, 9, 2.5), (2, 5, 4), (-2, 12, 1)]:
        index = client.attach_trial({"x": float(x), "y": 10.0})
        client.complete_trial(index, {"cost": (float(cost), 0.0), "heat": (float(heat), 0.0)})
    assert re.findall(r"run (\d)", words(client).partition("All runs")[0]) == ["2", "1", "5"]
