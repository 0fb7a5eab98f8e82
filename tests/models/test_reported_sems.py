import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2

from ax_priorbo.models.reported_sems import SemCheck


@given(seed=st.integers(0, 10_000))
def test_the_squares_are_those_of_weighted_least_squares(seed):
    rng = np.random.default_rng(seed)
    settings, values, sems = rng.integers(4, size=9), rng.normal(size=9), rng.uniform(0.1, 2, 9)
    design = (settings[:, None] == np.unique(settings)) / sems[:, None]
    _, (squares,), rank, _ = np.linalg.lstsq(design, values / sems)
    assert SemCheck.of(settings, values, sems**2) == (pytest.approx(squares), 9 - rank, False)


@pytest.mark.parametrize("too_small", [0.1, 1, 3])
def test_sems_are_raised_as_often_as_the_test_says(too_small):
    rng, settings, variances = np.random.default_rng(0), np.arange(12) // 2, np.ones(12)
    factors = np.array(
        [SemCheck.of(settings, rng.normal(0, too_small, 12), variances).factor for _ in range(1000)]
    )
    assert factors.min() == 1
    assert (factors > 1).mean() == pytest.approx(chi2.sf(chi2.isf(0.01, 6) / too_small**2, 6), 0.5)


def test_a_sem_of_zero_is_refuted_by_more_than_rounding():
    settings, variances = np.array([0, 0, 1, 2, 3]), np.array([0, 0, 0, 4, np.nan])
    for second, believed in ((1 + 1e-12, variances), (1.1, [np.nan] * 3 + [4, np.nan])):
        check = SemCheck.of(settings, np.array([1, second, 2, 3, 4]), variances)
        np.testing.assert_array_equal(check.believed(variances), believed)
