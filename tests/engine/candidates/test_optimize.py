import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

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


def test_taken_points_are_left_out_until_none_remain():
    domain = Domain(double([[0], [1]]), {0: double([0, 0.5, 1])})
    assert search(closeness([0.6]), domain, double([[0.5]])).tolist() == [[1.0], [0.0]]
    assert len(search(closeness([0.6]), domain, domain.grid())) == 0


def test_a_taken_corner_is_not_suggested_again():
    corner = double([[1, 1]])
    best = search(closeness([2, 2]), Domain(double([[0, 0], [1, 1]])), corner)[0]
    assert 0 < (best - corner).abs().max() < 0.2
