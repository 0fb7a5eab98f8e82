import operator

import pytest

from ax_priorbo.arithmetic import Operation, UnreadableError, any_of, parse, quoted


def test_expressions_are_compared_or_listed():
    assert parse("1 <= -a < b") == ([1.0, Operation(operator.neg, ("a",)), "b"], ["<=", "<"])
    assert parse("a, `b, c`") == (["a", "b, c"], [])


def test_known_names_are_taken_whole_and_hide_no_number():
    known = any_of(["gain", "gain-p", "e-3", "2", ""])
    assert parse("gain-p, gain, 1e-3, 2", known).parts == ["gain-p", "gain", 0.001, 2.0]


def test_a_refusal_shows_the_names_as_typed():
    with pytest.raises(UnreadableError, match=r"has 'gain-p % 2'"):
        parse("`gain-p` % 2")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("gain-p-b <= 1e-3", "`gain-p`-b <= 1e-3"),
        ("`gain-p` * lambda <= 2", "`gain-p` * `lambda` <= 2"),
        ("a-b <= 1", "a-b <= 1"),
        ("`a-b` <= 1", "`a-b` <= 1"),
    ],
)
def test_names_are_quoted_only_where_the_text_needs_it(text, expected):
    assert quoted(text, ["gain-p", "lambda", "a", "b", "a-b"]) == expected
