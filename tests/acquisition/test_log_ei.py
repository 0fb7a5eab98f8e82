import mpmath
import pytest
import torch

from ax_priorbo.acquisition.log_ei import log_standard_ei


@pytest.mark.parametrize("u", [-1e8, -1e4, -1001.0, -999.0, -30.0, -1.0, 0.0, 0.7, 8.0, 1e6])
def test_the_slope_is_that_of_exact_arithmetic(u):
    with mpmath.workdps(80):
        expected = mpmath.ncdf(u) / (mpmath.npdf(u) + u * mpmath.ncdf(u))
    point = torch.tensor(u, dtype=torch.double, requires_grad=True)
    (slope,) = torch.autograd.grad(log_standard_ei(point), point)
    assert float(slope) == pytest.approx(float(expected), rel=1e-8)


def test_the_slope_can_be_differentiated_again():
    u = torch.tensor([-5.0, -0.5, 2.0], dtype=torch.double, requires_grad=True)
    assert torch.autograd.gradgradcheck(log_standard_ei, u)
