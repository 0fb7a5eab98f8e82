"""Names that the first release took, and columns that only look like the study's."""

import math

import pytest

from ax_priorbo.commands.file_checks import checked_study
from ax_priorbo.commands.study_client import client_of
from ax_priorbo.commands.study_results import entries_of
from ax_priorbo.strategy.clients import node_of


@pytest.mark.parametrize("name", ["gain-p", "pid.p", "pid/p", "pid:p", "pid|p", "~p", "a p", "a@p"])
@pytest.mark.parametrize("rule", ["{} + b <= 2", "2*b + 2*{} <= 4", "b^1 + {} <= 2"])
def test_a_rule_takes_any_name_that_ax_took(write, name, rule):
    parameters = f'"{name}" = {{ bounds = [0, 3] }}\nb = {{ bounds = [0, 3] }}'
    path = write("", f'parameter_constraints = ["{rule.format(name)}"]', parameters)
    space = node_of(client_of(checked_study(path))).study().record.space
    assert [space.allows({name: value, "b": 1.0}) for value in (0.9, 1.1)] == [True, False]


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("cost sem", "looked fine"),
        *((name, "0.5") for name in ("cost_se", "cost (sem)", "Cost SD [ms]", "cost ±", "SEM")),
        *((name, "0.5") for name in ("se_cost", "standard error of cost", "cost [std]")),
    ],
)
def test_a_column_that_may_be_meant_as_standard_errors_gets_a_hint(write, column, cell):
    study = checked_study(write(f"kp,cost,{column}\n1,5,{cell}\n"))
    with pytest.warns(UserWarning, match="is not used.*call it 'cost_sem'"):
        (entry,) = entries_of(study)
    assert math.isnan(entry.metrics["cost"][1])


@pytest.mark.parametrize(
    ("columns", "sem"), [("cost sem,wind", 0.5), ("cost_sem,cost_sd", 0.5), ("heat_se,base", None)]
)
def test_other_columns_get_none(write, columns, sem):
    (entry,) = entries_of(checked_study(write(f"kp,cost,{columns}\n1,5,0.5,2\n")))
    assert entry.metrics["cost"][1] == pytest.approx(sem or math.nan, nan_ok=True)


def test_text_under_the_exact_name_is_still_refused(write):
    with pytest.raises(ValueError, match="not a standard error"):
        entries_of(checked_study(write("kp,cost,cost_sem\n1,5,small\n")))


def test_a_metric_keeps_a_column_that_looks_like_standard_errors(write):
    path = write("kp,cost,Cost Sem\n1,5,2\n", 'outcome_constraints = ["cost sem <= 3"]')
    assert entries_of(checked_study(path))[0].means == {"cost": 5, "cost sem": 2}


def test_a_fixed_parameter_does_not_claim_a_column_of_remarks(write):
    path = write("kp,cost,rig-no\n1,5,old\n", "", "kp = {bounds = [0, 3]}\nrig_no = {values = [7]}")
    with pytest.warns(UserWarning, match="'rig-no' is not used"):
        assert entries_of(checked_study(path))[0].setting == {"kp": 1, "rig_no": 7}
