import math

import numpy as np
import pytest
import torch

from ax_priorbo.engine.errors import InvalidInputError
from ax_priorbo.engine.record.formulas import checked, formulas_of, with_derived
from ax_priorbo.engine.record.rules import parse
from ax_priorbo.engine.record.trials import Reading, Trial


def formula(text):
    return formulas_of({"f": text}, {})["f"]


def test_formulas_use_each_other_on_arrays_and_tensors():
    texts = {"f": "max(g, sqrt(b), 0.1) - min(a, b) / exp(1)", "g": "abs(log(a) - 3) ** 1.5"}
    f, values = formulas_of(texts, {})["f"], np.array([[2.0, 20.0], [4.0, 9.0]])
    expected = [max(abs(math.log(a) - 3) ** 1.5, b**0.5) - min(a, b) / math.e for a, b in values.T]
    assert f(values) == pytest.approx(expected)
    assert f(torch.from_numpy(values), torch).tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ("abs(a)", "a text for each name"),
        ({"f": 3}, "a text for each name"),
        ({"f": "g + 1", "g": "2 * f"}, "circle: f -> g -> f"),
        ({"f": "sin(a)"}, "unknown function 'sin'"),
        ({"f": "a.conjugate()"}, "not arithmetic"),
        ({"f": "abs(a, b)"}, "one argument"),
        ({"f": "max(a)"}, "two or more"),
        ({"f": "a <= 3"}, "outcome_constraints"),
        ({"f": "a, b"}, "not one value"),
        ({"f": "1 + 2"}, "names no metric"),
        ({f"f{i}": f"f{i + 1} * f{i + 1}" for i in range(40)}, "over 250 parts"),
    ],
)
def test_a_faulty_formula_is_refused(texts, message):
    with pytest.raises(InvalidInputError, match=message):
        checked("formulas", texts)


def test_rules_still_call_no_function():
    with pytest.raises(InvalidInputError, match="not arithmetic"):
        parse("abs(a) <= 1")


@pytest.mark.parametrize(
    ("text", "direction"),
    [
        ("max(a / 5, abs(b))", 1),
        ("3 - exp(a) * 2", -1),
        ("-log(a) / -2", 1),
        ("abs(a - 3)", 0),
        ("max(a - 3, 3 - a)", 0),
        ("a * b", 0),
        ("1 / a", 0),
        ("a ** 2", 0),
    ],
)
def test_the_direction_follows_from_the_form(text, direction):
    assert formula(text).direction("a") == direction


def test_sems_and_bounds_pass_through():
    assert formula("3 * a - b").of({"a": (1, 1), "b": (1, 4)}) == pytest.approx((2, 5))
    assert formula("abs(a)").of({"a": (0, 0.5)}) == (0, 0.5)
    assert formula("a / b").of({"a": (6, math.inf), "b": (2, math.nan)}) == (3, math.inf)
    assert math.isnan(formula("max(a, 0)").of({"a": (-5, 1)})[1])


def test_each_step_with_all_inputs_gets_a_reading():
    readings = [("a", 1, 0), ("b", 2, 1), ("a", 5, 2), ("f", 99, 3)]
    trial = Trial(0, {}, readings=tuple(Reading(m, y, step=step) for m, y, step in readings))
    derived = with_derived(trial, {"f": formula("a + b")}, {"f": "f"}).readings
    assert [(r.step, r.mean) for r in derived if r.metric == "f"] == [(1, 3), (2, 7)]
