import math

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from ax_priorbo.engine.errors import InvalidInputError
from ax_priorbo.engine.record.rules import parse

SIDES = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5", "3e1"]),
    lambda sides: st.one_of(
        st.tuples(sides, st.sampled_from("+-*/"), sides).map(" ".join),
        sides.map("(-{})".format),
        sides.map("({}) ** 2".format),
    ),
    max_leaves=6,
)
VALUES = st.sampled_from([-2.75, -0.625, 0.375, 1.125, 7.25])


@settings(max_examples=80)
@given(SIDES, st.sampled_from(["<=", ">=", "<", ">"]), VALUES, VALUES)
def test_a_rule_means_what_sympy_says(side, relation, a, b):
    (rule,) = parse(f"{side} {relation} a * 0.123")
    excess = sympy.sympify(f"({side}) - a * 0.123", evaluate=False).subs({"a": a, "b": b}).doit()
    if not excess.is_finite:
        return
    assert rule.holds({"a": a, "b": b}) == (float(excess) * (1 if ">" in relation else -1) > 0)
    if (form := rule.linear_form({})) is not None:
        weights, bound = form
        linear = weights.get("a", 0) * a + weights.get("b", 0) * b - bound
        assert linear == pytest.approx(float(excess) * (-1 if ">" in relation else 1))


@pytest.mark.parametrize(
    ("text", "form"),
    [
        ("a + b + c == 100", ({"a": 1, "b": 1, "c": 1}, 100)),
        ("2 * (a - 1) >= b / 4", ({"a": -2, "b": 0.25}, -2)),
        ("1e-9 * a <= 1e9", ({"a": 1e-9}, 1e9)),
        ("fixed * a <= fixed ** 2", ({"a": 3}, 9)),
        ("a * b <= 2", None),
        ("1 / a <= 2", None),
        ("2 ** a <= 2", None),
        ("a < b", None),
    ],
)
def test_linear_rules_are_known_as_such(text, form):
    found = parse(text)[0].linear_form({"fixed": 3})
    assert found == (form and (pytest.approx(form[0]), pytest.approx(form[1])))


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd() <= 1",
        "abs(a) <= 1",
        "a.real <= 1",
        "a[0] <= 1",
        "(lambda: a)() <= 1",
        "a ^ 2 <= 1",
        "a % 2 == 0",
        "a <= 1 and b <= 1",
        "(a <= 1) <= 1",
        "a != 1",
        "a = 1",
        "a + b",
        "a <= '1'",
        "a <= True",
        "a <= 1j",
        "a <= 1,5",
        "a ≤ 1",
        "1 <= 2",
        "",
        "a <= 1\0",
        "-" * 900 + "a <= 1",
        "(" * 400 + "a" + ")" * 400 + " <= 1",
        "a + " * 300 + "a <= 1",
    ],
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(InvalidInputError, match="parameter constraint"):
        parse(text)


def test_a_chain_is_a_rule_for_each_comparison():
    rules = parse("-1 <= a - b < 1")
    met = [all(rule.holds({"a": a, "b": 0}) for rule in rules) for a in (-1.5, -1, 0.5, 1)]
    assert met == [False, True, True, False]


def test_names_are_taken_as_typed():
    assert parse("`gain [dB]` * µ <= `lambda`")[0].names == {"gain [dB]", "µ", "lambda"}


@pytest.mark.parametrize("text", ["1 / a <= 1", "(a - 1) ** 0.5 <= 1", "9 ** 9 ** 9 + a >= 1"])
def test_a_rule_is_broken_where_it_is_undefined(text):
    assert not parse(text)[0].holds({"a": 0})


def test_rounding_neither_breaks_a_rule_nor_meets_a_strict_one():
    values = {"a": 0.1, "b": 0.2}
    met = [parse(f"a + b {relation} 0.3")[0].holds(values) for relation in ("<=", "==", ">")]
    assert met == [True, True, False]
    assert not parse("a * b == 2")[0].holds({"a": math.sqrt(2), "b": 1.41421})
