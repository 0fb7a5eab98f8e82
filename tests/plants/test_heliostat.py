import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from ax_priorbo.plants import heliostat
from ax_priorbo.plants.heliostat import (
    SIX_PARAMETERS,
    TWO_PARAMETERS,
    HeliostatPlant,
    simulated_plants,
)
from ax_priorbo.plants.heliostat_field import (
    heliostat_field,
    radial_staggered_layout,
    sun_direction,
)

PLANT, SIX = HeliostatPlant(), HeliostatPlant(zones=SIX_PARAMETERS)
K = st.floats(*heliostat.K_BOUNDS)


def test_field_is_north_of_the_tower_and_mirrors_cannot_collide():
    positions, _ = radial_staggered_layout()
    assert len(positions) == 2153
    assert (positions[:, 1] > 0).all()
    assert pdist(positions).min() >= np.hypot(3.22, 2.56) - 1e-9


def test_first_heliostat_matches_plane_geometry():
    # It stands due north, so sun, beam and receiver's normal lie in one plane.
    field, elevation = heliostat_field(), np.arctan2(55, 60)
    cosine = np.cos((np.radians(90 - 50.9) - elevation) / 2)
    incidence = np.cos(elevation - np.radians(25))
    assert field.cosine(sun_direction(12))[0] == pytest.approx(cosine)
    assert PLANT.beam_power[0] == pytest.approx(850 * 3.22 * 2.56 * cosine * 0.81 * 0.984, rel=1e-3)
    spread = np.linalg.norm([2.51e-3, 4e-3, 0.65e-3])
    assert PLANT.spot_size[0] == pytest.approx(np.hypot(55, 60) * spread / incidence**0.5)


@given(st.tuples(*[K] * 6))
def test_flux_sums_to_the_intercepted_power(values):
    k = dict(zip(SIX_PARAMETERS, values, strict=True))
    assert SIX.flux(**k).mean() * 4.1 * 5.2 == pytest.approx(SIX.intercepted(**k), rel=1e-3)


def test_traced_rays_balance_the_energy():
    k, rng = {"k1": 1.0, "k3": 1.5}, np.random.default_rng(0)
    x, y = rng.normal(size=(2, 500, 2153)) * PLANT.spot_size
    missed = (np.abs(x) > 4.1 / 2) | (np.abs(y + PLANT.aim_points(**k)) > 5.2 / 2)
    spillage = missed.mean(axis=0) @ PLANT.beam_power
    assert PLANT.intercepted(**k) + spillage == pytest.approx(PLANT.beam_power.sum(), rel=2e-3)


@given(k1=K, k3=K, fall=st.floats(0.05, 0.5))
def test_spillage_rises_as_k_falls(k1, k3, fall):
    before = PLANT.intercepted(k1=k1, k3=k3)
    assert PLANT.intercepted(k1=k1 - fall, k3=k3) < before
    assert PLANT.intercepted(k1=k1, k3=k3 - fall) <= before


def test_only_flux_above_the_limit_is_penalised():
    k = {"k1": 3.0, "k3": 3.0}
    assert HeliostatPlant(flux_limit=1e7)(**k)["power"] == PLANT.intercepted(**k) / 1e6
    assert PLANT(**k)["power"] < PLANT(k1=1.5, k3=2.0)["power"]
    assert PLANT(**k)["peak_flux"] > PLANT(k1=1.5, k3=2.0)["peak_flux"]


def test_six_zones_contain_the_two_parameter_controller():
    six = SIX(k1=1.2, k2=1.2, k3=1.2, k4=1.2, k5=0.8, k6=0.8)
    assert six == PLANT(k1=1.2, k3=0.8)


def test_thirteen_simulations_all_differ_from_the_plant():
    assert len(set(simulated_plants(TWO_PARAMETERS).values()) - {PLANT}) == 13


def test_wrong_parameters_are_named():
    with pytest.raises(ValueError, match=r"takes \['k1', 'k3'\]"):
        PLANT(k1=1.0, k2=1.0)
