import numpy as np
import pytest

from ax_priorbo.plants import servo

TRUTH = {name: getattr(servo.UNIT_1, name) for name in servo.CONSTANTS}


@pytest.mark.parametrize(("unit", "error"), [(servo.UNIT_1, 4.34), (servo.UNIT_2, 6.29)])
def test_the_baseline_works_on_both_units(unit, error):
    result = servo.plant(servo.BASELINE, np.random.default_rng(0), unit)
    assert result["rms"] == pytest.approx(error, abs=0.01)
    assert servo.meets_specs(result)
    assert not servo.is_unstable(result)


def test_high_gains_are_unstable():
    result = servo.plant({**servo.BASELINE, "kvp": 1.5}, np.random.default_rng(0))
    assert servo.is_unstable(result)
    assert not servo.meets_specs(result)


def test_the_plant_is_noisy_and_repeats_with_its_seed():
    errors = [servo.plant(servo.BASELINE, np.random.default_rng(s))["rms"] for s in (0, 0, 1)]
    assert errors[0] == errors[1] != errors[2]


def test_the_model_is_near_the_plant_but_lacks_some_effects():
    real, simulated = (
        servo.run(servo.BASELINE, servo.UNIT_1),
        servo.model(**servo.BASELINE, **TRUTH),
    )
    assert simulated["rms"] == pytest.approx(real["rms"], rel=0.02)
    assert np.abs(simulated["trace"]["error"] - real["trace"]["error"]).max() > 0.05


@pytest.mark.parametrize("name", servo.CONSTANTS)
def test_each_constant_matters_and_its_range_holds_the_truth(name):
    low, high = servo.CONSTANTS[name]
    assert low < TRUTH[name] < high
    errors = {servo.model(**servo.BASELINE, **TRUTH | {name: end})["rms"] for end in (low, high)}
    assert len(errors) == 2
