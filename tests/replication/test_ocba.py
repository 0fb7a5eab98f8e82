import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import softmax

from ax_priorbo.replication import Tally, bonferroni, ocba_allocation
from ax_priorbo.replication.tally import Run

MEANS, VARIANCES = np.array([1.0, 0.7, 0.4, 0.0]), np.array([1.0, 0.5, 2.0, 1.0])


def test_tally_agrees_with_pandas():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"setting": [*rng.integers(3, size=20), 3], "value": rng.normal(size=21)})
    runs = [Run(trial, *row) for trial, row in enumerate(rows.itertuples(index=False))]
    runs += [Run(21, 4, 2.0, 0.25), Run(22, 5)]
    tally = Tally.of(runs, np.array([True, False, True, True, True, True]))
    groups = rows.groupby("setting")["value"]
    pooled = np.average(groups.var()[:3], weights=groups.size()[:3] - 1)
    assert tally.counts.tolist() == [*groups.size(), 1, 0]
    assert tally.variances[:5] == pytest.approx([*groups.var()[:3], pooled, 0.25])
    assert tally.means[[0, 2, 3]] == pytest.approx(groups.mean()[[0, 2, 3]].to_numpy())
    assert tally.contending.tolist() == [True, False, True, True, True, False]


def test_a_large_budget_is_shared_as_in_rule_3_1():
    runs = 2 + ocba_allocation(Tally([2] * 4, MEANS, VARIANCES), 20_000)
    ratios = VARIANCES[1:] / (MEANS[0] - MEANS[1:]) ** 2
    assert runs[1:] / runs[1] == pytest.approx(ratios / ratios[0], rel=2e-3)
    assert runs[0] == pytest.approx(np.sqrt((runs[1:] ** 2 / VARIANCES[1:]).sum()), rel=2e-3)


def test_the_allocation_nearly_maximises_the_probability_of_correct_selection():
    def risk(runs):
        return 1 - bonferroni(Tally(np.ones(4), MEANS, VARIANCES / runs))

    optimum = minimize(lambda z: risk(208 * softmax(z)), np.zeros(4)).fun
    ours = risk(2 + ocba_allocation(Tally([2] * 4, MEANS, VARIANCES), 200))
    assert optimum <= ours < 1.1 * optimum < risk(np.full(4, 52))


@given(
    rows=st.lists(
        st.tuples(
            st.integers(1, 500),
            st.sampled_from([-3.0, 0.0, 1e-12, 1.0, 1e12]),
            st.sampled_from([0.0, 1e-24, 1.0, 1e24, math.nan]),
            st.booleans(),
        ),
        min_size=1,
        max_size=8,
    ),
    budget=st.integers(0, 30),
)
def test_any_allocation_is_whole_numbers_that_sum_to_the_budget(rows, budget):
    counts, means, variances, allowed = map(np.array, zip(*rows, strict=True))
    allowed[0] = True
    runs = ocba_allocation(Tally(counts, means, variances), budget, allowed=allowed)
    assert runs.dtype == np.int64
    assert (runs.sum(), runs.min() >= 0, runs[~allowed].sum()) == (budget, True, 0)


def test_ties_share_the_runs_and_units_do_not_matter():
    assert ocba_allocation(Tally([2] * 3, [1, 1, 0], [1, 1, 1]), 4).tolist() == [2, 2, 0]
    usual = ocba_allocation(Tally([2] * 4, MEANS, VARIANCES), 30, tolerance=0.1)
    tiny = ocba_allocation(Tally([2] * 4, 1e-12 * MEANS, 1e-24 * VARIANCES), 30, tolerance=1e-13)
    assert usual.tolist() == tiny.tolist()


@pytest.mark.parametrize("tolerance", [0.0, 0.2])
def test_bonferroni_sums_the_rivals_chances_and_is_a_lower_bound(tolerance):
    draws = np.random.default_rng(0).normal(MEANS, np.sqrt(VARIANCES / 12), (400_000, 4))
    beaten = draws[:, 1:] > draws[:, :1] + tolerance
    figure = bonferroni(Tally([12] * 4, MEANS, VARIANCES), tolerance=tolerance)
    assert figure == pytest.approx(1 - beaten.mean(axis=0).sum(), abs=3e-3)
    assert figure < 1 - beaten.any(axis=1).mean()


def test_bonferroni_at_the_edges():
    assert bonferroni(Tally([1, 1, 1], [1, 1, 0], [0, 0, 0])) == 1
    assert bonferroni(Tally([1, 1], [1, 0], [0, 0]), pick=1) == 0
    assert bonferroni(Tally([2] * 9, [0] * 9, [1] * 9)) == 0
    assert math.isnan(bonferroni(Tally([1, 1], [1, 0], [math.nan] * 2)))


def test_bad_input_is_explained():
    with pytest.raises(ValueError, match="one length"):
        Tally([1, 1], [0], [1])
    with pytest.raises(ValueError, match="negative"):
        ocba_allocation(Tally([1], [0], [1]), -1)
    with pytest.raises(ValueError, match="No setting can run again"):
        ocba_allocation(Tally([0], [0], [1]), 3)
