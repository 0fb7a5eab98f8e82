import pytest
from ax.api.utils.instantiation.from_string import optimization_config_from_string
from hypothesis import given
from hypothesis import strategies as st

from ax_priorbo.commands.expressions import constraint, objectives

# All that Ax's own parser takes as one name.
NAMES = ["power", "peak_flux", "m.p50", "in/out", "net power", "rise-time", "lat(p9)", "a:b", "Δp"]
TERMS = st.lists(
    st.tuples(
        st.sampled_from(["", "2 * ", "0.5*", "1e-3 * ", "(1 + 2) * "]), st.sampled_from(NAMES)
    ),
    min_size=1,
    max_size=3,
    unique_by=lambda term: term[1],
)


@st.composite
def sums(draw):
    signs = st.sampled_from([" + ", " - 1 * "])
    first, *others = (factor + name for factor, name in draw(TERMS))
    return draw(st.sampled_from(["", "-"])) + first + "".join(draw(signs) + t for t in others)


@given(sums())
def test_an_objective_means_what_it_means_to_ax(text):
    (ours,) = objectives(text, [])
    theirs = optimization_config_from_string(text).objective.metric_weights
    assert ours == [(name, pytest.approx(weight)) for name, weight in theirs]


@given(
    sums(), st.sampled_from(["<=", ">="]), st.sampled_from(["3", "-2.5", "1e3 / 4"]), st.booleans()
)
def test_a_constraint_means_what_it_means_to_ax(left, relation, bound, flipped):
    text = f"{bound} {relation} {left}" if flipped else f"{left} {relation} {bound}"
    ours = constraint(text, NAMES)
    (theirs,) = optimization_config_from_string("other", [text]).outcome_constraints
    assert dict(ours.weights) == pytest.approx(dict(theirs.metric_weights))
    assert (ours.is_upper, ours.bound) == (theirs.op.name == "LEQ", pytest.approx(theirs.bound))


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("yield", [], [[("yield", 1)]]),
        ("Power [MW], -gamma", [], [[("Power [MW]", 1)], [("gamma", -1)]]),
        ("\N{MINUS SIGN}loss (kW)", [], [[("loss (kW)", -1)]]),
        ("-P3 - power", ["P1 - gain", "P3 - power [W]"], [[("P3 - power", -1)]]),
        ("a - b", ["a", "b", "a - b"], [[("a", 1), ("b", -1)]]),
        (
            "2nd law % - 2 * CO2, net",
            ["2nd law %", "CO2, net"],
            [[("2nd law %", 1), ("CO2, net", -2)]],
        ),
    ],
)
def test_any_column_can_be_a_metric(text, columns, expected):
    assert objectives(text, columns) == expected


@pytest.mark.parametrize(
    "text", ["", "3", "a * b", "a + 1", "a / 0", "a, a", "a - a", "a # b", "()", "'a'", "(" * 999]
)
def test_anything_else_is_no_objective(text):
    with pytest.raises(ValueError, match="objective = "):
        objectives(text, [])


@pytest.mark.parametrize(
    "text", ["a", "a < 3", "a <= 3,5", "a <= 3 kW", "1 <= a <= 2", "a <= 1e999"]
)
def test_anything_else_is_no_limit(text):
    with pytest.raises(ValueError, match="is not a limit"):
        constraint(text, [])
