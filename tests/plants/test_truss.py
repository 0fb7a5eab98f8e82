import numpy as np
import pytest
from scipy.linalg import eigh

from ax_priorbo.plants import truss
from ax_priorbo.plants.frame import assemble
from ax_priorbo.plants.truss import ALUMINIUM, PARAMETERS, SIMULATED, TrussPlant

REGULAR = dict.fromkeys(PARAMETERS, 0.0)


def cantilever(angle, elements):
    joints = np.array([[0, 0], [2 * np.cos(angle), 2 * np.sin(angle)]])
    return [matrix[3:, 3:] for matrix in assemble(joints, [(0, 1)], ALUMINIUM, elements)]


@pytest.mark.parametrize("angle", [0.0, 0.7, 2.5])
@pytest.mark.parametrize(("elements", "modes", "error"), [(2, 2, 0.01), (30, 6, 2e-4)])
def test_a_cantilever_has_its_known_frequencies(angle, elements, modes, error):
    roots = np.array([1.875104, 4.694091, 7.854757, 10.995541, 14.137168])
    bending = (roots / 2) ** 2 * np.sqrt(ALUMINIUM.bending / ALUMINIUM.mass)
    stretching = np.pi / 4 * np.sqrt(ALUMINIUM.axial / ALUMINIUM.mass)
    found = np.sqrt(eigh(*cantilever(angle, elements), eigvals_only=True))
    assert found[:modes] == pytest.approx(np.sort([*bending, stretching])[:modes], rel=error)


def test_a_cantilever_bends_as_the_textbook_says():
    stiffness, _ = cantilever(0.0, 2)
    assert np.linalg.inv(stiffness)[1, 1] == pytest.approx(2**3 / (3 * ALUMINIUM.bending))


def test_the_modal_sum_equals_a_direct_solution():
    assert len(truss._BEAMS) == 42
    K, M = (m[6:, 6:] for m in assemble(truss._JOINTS, truss._BEAMS, ALUMINIUM, 2))
    force, squares = np.eye(len(K))[1], []
    for w in 2 * np.pi * np.linspace(100, 200, 101):
        tip = np.linalg.solve(K + (20j * w - w**2) * M, force)[60:62]
        squares.append((np.abs(w * tip) ** 2).sum())
    assert TrussPlant().vibration(**REGULAR) == pytest.approx(np.mean(squares), rel=1e-6)


def test_shape_matters_and_the_simulations_are_useful_but_wrong():
    assert TrussPlant()(**REGULAR) == {"attenuation": 0}
    real = TrussPlant().sweep(30, seed=0)["attenuation"]
    assert real.std() > 1
    likeness = [model.sweep(30, seed=0)["attenuation"].corr(real) for model in SIMULATED.values()]
    assert 0.7 < max(likeness) < 0.99
    with pytest.raises(ValueError, match="The truss takes"):
        TrussPlant()(x8=0.1)
