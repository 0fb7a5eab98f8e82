import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from ax_priorbo.models import LocalGainGP, StandardGP, fit_bounded, fit_map, fit_ml
from ax_priorbo.models.fitting import lbfgsb
from ax_priorbo.models.fitting.flat import FlatView
from tests.gps import both, data

START, BOUNDS = np.array([[-1.0, 1.0], [0.0, 0.0], [9.0, 0.2]]), np.array([[-2, 0.5], [-2, np.inf]])


@pytest.fixture(params=["as installed", "public SciPy"])
def either(request, monkeypatch):
    if request.param == "public SciPy":
        monkeypatch.setattr(lbfgsb, "_BATCHED", None)


def valley(points, runs):
    return np.array([rosen(x) for x in points]), np.array([rosen_der(x) for x in points])


def test_every_run_ends_at_the_minimum_within_the_bounds(either):
    ends = lbfgsb.minimise(valley, START, BOUNDS, factr=10)
    assert ends == pytest.approx(np.tile([0.5, 0.25], (3, 1)), abs=1e-3)


@pytest.mark.parametrize("error", [ArithmeticError, KeyboardInterrupt])
def test_an_error_of_the_loss_reaches_the_caller_and_leaves_no_thread(either, error):
    rounds, before = [], threading.active_count()

    def failing(points, runs):
        rounds.append(threading.current_thread())
        if len(rounds) == 3:
            raise error
        return valley(points, runs)

    with pytest.raises(error):
        lbfgsb.minimise(failing, START, BOUNDS, factr=10)
    assert rounds == [threading.current_thread()] * 3
    assert threading.active_count() == before


def test_an_error_of_scipy_reaches_the_caller(either):
    with pytest.raises(ValueError, match="bound"):
        lbfgsb.minimise(valley, START, np.array([[1.0, 0.0], [0.0, 1.0]]), factr=10)


@pytest.mark.skipif(lbfgsb._BATCHED is None, reason="BoTorch has not tested this SciPy")
@pytest.mark.parametrize("fit", [fit_map, fit_ml, fit_bounded])
@pytest.mark.parametrize("batched", [False, True])
def test_both_routines_give_one_fit_in_as_many_evaluations(fit, batched, monkeypatch):
    calls, loss = [], FlatView.loss
    monkeypatch.setattr(FlatView, "loss", lambda *given: calls.append(1) or loss(*given))

    def fitted():
        calls.clear()
        gp = LocalGainGP(*data(), prior=both) if batched else StandardGP(*data())
        return FlatView(fit(gp)).read(), len(calls)

    expected, evaluations = fitted()
    monkeypatch.setattr(lbfgsb, "_BATCHED", None)
    assert fitted() == (pytest.approx(expected, abs=1e-9), evaluations)


@pytest.mark.slow
def test_the_package_fits_with_a_scipy_that_breaks_botorchs_routine():
    script = """
import sys, scipy
scipy.__version__ = "1.18.0"
sys.modules["botorch.optim.batched_lbfgs_b"] = None  # so importing it raises
import torch
from ax_priorbo import prior_strategy
from ax_priorbo.models import LocalGainGP, fit_map, fit_ml
from ax_priorbo.models.fitting import lbfgsb
assert lbfgsb._BATCHED is None
X = torch.linspace(0, 1, 9, dtype=torch.double)[:, None]
for fit in (fit_map, fit_ml):
    gp = LocalGainGP(X, (5 * X).sin(), prior=lambda X: (4 * X).sin())
    before = gp.log_marginal_likelihood()
    assert (fit(gp).log_marginal_likelihood() > before + 1).all()
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
