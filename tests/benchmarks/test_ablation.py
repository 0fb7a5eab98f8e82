from pkgutil import resolve_name

import pytest

from benchmarks.ablation.problems import GROUPS
from benchmarks.ablation.rules import RULES


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_each_rule_is_still_where_the_suite_switches_it_off(rule):
    assert {*rule.groups} <= {*GROUPS}
    for name, replacement in rule.without.items():
        assert resolve_name(f"ax_priorbo.{name}") != replacement
