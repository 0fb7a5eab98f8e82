import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import beta, kstest

from ax_priorbo.engine.candidates.domain import Domain
from ax_priorbo.engine.candidates.optimize import ranked_candidates


def double(values):
    return torch.tensor(values, dtype=torch.double)


def search(criterion, domain, taken=None):
    none = domain.bounds[:0]
    return ranked_candidates(
        criterion, domain, hints=none, taken=none if taken is None else taken, seed=0
    )


def closeness(target):
    return lambda X: -(X.squeeze(1) - double(target)).square().sum(dim=-1)


@given(x=st.floats(0, 1), level=st.integers(0, 100), category=st.integers(0, 19))
def test_finds_the_optimum_of_a_mixed_domain(x, level, category):
    levels = {1: torch.arange(101).double() / 100, 2: torch.arange(20).double()}
    domain = Domain(double([[0, 0, 0], [1, 1, 19]]), levels, categorical=(2,))

    def criterion(X):
        return closeness([x, level / 100])(X[..., :2]) + 0.01 * (X[:, 0, 2] == category)

    assert search(criterion, domain)[0].tolist() == pytest.approx(
        [x, level / 100, category], abs=5e-3
    )


@pytest.mark.parametrize("limit", [1.0, 0.01])
@pytest.mark.parametrize("kind", ["inequalities", "equalities"])
def test_optimum_lies_on_the_constraint(kind, limit):
    at_most = (torch.tensor([0, 1]), double([-1, -1]), -limit)
    domain = Domain(double([[0, 0], [1, 1]]), **{kind: (at_most,)})
    best = search(closeness([0.9, 0.9]), domain)[0]
    assert best.tolist() == pytest.approx([limit / 2] * 2, abs=1e-3)
    assert best.sum() <= limit + 1e-9


def test_a_rule_takes_at_most_twice_the_evaluations():
    def evaluations(**rules):
        calls, criterion = [], closeness([0.7, 0.6, 0.5, 0.4, 0.3])
        domain = Domain(double([[0] * 5, [1] * 5]), **rules)
        search(lambda X: calls.append(1) or -(0.1 - criterion(X)).log(), domain)
        return len(calls)

    rule = (torch.arange(3), double([-1, -1, -1]), -1.5)
    assert max(evaluations(inequalities=(rule,)), evaluations(equalities=(rule,))) <= (
        2 * evaluations()
    )


def test_a_steep_dimension_does_not_end_the_climb_of_a_gentle_one():
    def criterion(X):
        return -(X[:, 0] - 0.4).square() @ double([1e4, 1, 1])

    rule = (torch.tensor([1, 2]), double([-1, -1]), -0.6)
    best = search(criterion, Domain(double([[0] * 3, [1] * 3]), inequalities=(rule,)))[0]
    assert best.tolist() == pytest.approx([0.4, 0.3, 0.3], abs=0.03)


def test_equalities_may_depend_on_each_other_and_on_fixed_dimensions():
    rules = [([0, 1], [1, 1], 1.0), ([0, 1, 2], [1, 1, 1], 1.3), ([2], [1], 0.1 + 0.2)]
    equalities = tuple((torch.tensor(i), double(w), bound) for i, w, bound in rules)
    domain = Domain(double([[0, 0, 0.3], [1, 1, 0.3]]), {2: double([0.3])}, equalities=equalities)
    best = search(closeness([0.9, 0.5, 0]), domain)[0]
    assert best.tolist() == pytest.approx([0.7, 0.3, 0.3], abs=1e-4)


def test_a_gradient_that_is_no_number_is_an_error():
    with pytest.raises(FloatingPointError):
        search(lambda X: (X[:, 0, 0] - 2).sqrt(), Domain(double([[0], [1]])))


@pytest.mark.parametrize("d", [3, 20])
def test_a_mixture_is_sampled_evenly(d):
    total = (torch.arange(d), torch.ones(d).double(), 1.0)
    X = Domain(double([[0] * d, [1] * d]), equalities=(total,)).sample(512, seed=0)
    assert len(X) == 512
    assert kstest(X[:, 0], beta(1, d - 1).cdf).statistic < 0.08


def test_a_thin_region_is_sampled_along_its_length():
    pair = torch.arange(2)
    sides = (pair, double([1, -1]), 0.0), (pair, double([-1, 1]), -1e-4)
    X = Domain(double([[0] * 3, [1] * 3]), inequalities=sides).sample(512, seed=0)
    assert len(X) == 512
    assert all(kstest(column, "uniform").statistic < 0.1 for column in X.T)


@pytest.mark.parametrize(("limit", "count"), [(-0.1, 0), (0.0, 1)])
def test_rules_that_leave_no_room_give_what_there_is(limit, count):
    at_most = (torch.arange(2), double([-1, -1]), -limit)
    X = Domain(double([[0, 0], [1, 1]]), inequalities=(at_most,)).sample(64, seed=0)
    assert len(X.round(decimals=6).unique(dim=0)) == count


def test_taken_points_are_left_out_until_none_remain():
    domain = Domain(double([[0], [1]]), {0: double([0, 0.5, 1])})
    assert search(closeness([0.6]), domain, double([[0.5]])).tolist() == [[1.0], [0.0]]
    assert len(search(closeness([0.6]), domain, domain.grid())) == 0


def test_a_taken_corner_is_not_suggested_again():
    corner = double([[1, 1]])
    best = search(closeness([2, 2]), Domain(double([[0, 0], [1, 1]])), corner)[0]
    assert 0 < (best - corner).abs().max() < 0.2


def test_a_criterion_with_small_values_is_still_climbed_to_its_peak():
    def valley(X):
        x, y = X.squeeze(1).T
        return -0.05 * ((x - 0.7) ** 2 + 30 * (y - x**2) ** 2)

    best = search(valley, Domain(double([[0, 0], [1, 1]])))[0]
    assert best.tolist() == pytest.approx([0.7, 0.49], abs=0.01)
