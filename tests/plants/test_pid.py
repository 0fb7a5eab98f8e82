import math

import control
import numpy as np
import pytest

from ax_priorbo.plants.pid import DURATION, STEP, PidPlant


@pytest.mark.parametrize("delay", [0.0, 0.3])
def test_without_saturation_it_is_the_linear_loop(delay):
    s, (kp, ki, kd) = control.tf("s"), (1.5, 0.8, 0.3)
    process = control.tf(*control.pade(delay, 5)) / ((s + 1) * (0.5 * s + 1) * (0.2 * s + 1))
    inner = control.feedback(process, kd * s / (0.05 * s + 1))
    expected = control.step_response(
        control.feedback((kp + ki / s) * inner), np.arange(0, DURATION, STEP)
    )
    found = PidPlant(delay=delay, saturation=math.inf).response(kp, ki, kd)
    np.testing.assert_allclose(found, expected.outputs, atol=0.02)


def test_a_weak_actuator_caps_the_output():
    assert PidPlant(saturation=0.6)(2, 1, 0)["peak"] == pytest.approx(0.6, abs=1e-3)
