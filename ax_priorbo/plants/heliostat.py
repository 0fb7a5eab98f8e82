"""A solar tower under Vant-Hull aim-point control (Lenz, chapter 5), with HFLCAL optics."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr
from scipy.stats import norm, qmc

from ax_priorbo.arrays import Array
from ax_priorbo.plants.heliostat_field import (
    MIRROR_HEIGHT,
    MIRROR_WIDTH,
    NOON,
    RECEIVER_HEIGHT,
    RECEIVER_WIDTH,
    SUNRISE,
    SUNSET,
    heliostat_field,
    sun_direction,
)

K_BOUNDS = (0.5, 3.0)
# The parameter that steers each distance zone, nearest zone first.
TWO_PARAMETERS = ("k1", "k1", "k3")
SIX_PARAMETERS = ("k1", "k2", "k3", "k4", "k5", "k6")

CONDITIONS = ("hour", "irradiance", "soiling")

IRRADIANCE = 850.0  # direct normal, W/m²
SUN_SHAPE, TRACKING_ERROR = 2.51e-3, 0.65e-3  # rad
SCATTER_OF_DUST = 5e-3  # rad, for a soiling of 1; its variance grows with the dust
OVERFLUX_PENALTY = 5.0  # watts of objective lost for each watt above the flux limit

_COLUMNS, _ROWS = 41, 52  # cells of 10 x 10 cm
_CELL_AREA = RECEIVER_WIDTH * RECEIVER_HEIGHT / (_COLUMNS * _ROWS)


def _cell_centres(length: float, cells: int) -> Array:
    return ((np.arange(cells) + 0.5) / cells - 0.5) * length


@dataclass(frozen=True, kw_only=True)
class HeliostatPlant:
    """The plant, or a simulation of it. Call it with one `k` for each name in `parameters`.

    A call may also give any of the last three attributes, for that run alone.

    Attributes:
        zones: The parameter of each distance zone; zones hold equally many heliostats.
        flux_limit: What the receiver tolerates, in W/m².
        mirror_error: Deviation of the mirrors' slope, in rad.
        reflectivity: Share of the sunlight that a mirror reflects.
        hour: The solar time at the equinox, which sets the sun's position; from 6 to 18.
        irradiance: Direct normal, in W/m².
        soiling: Share of the reflected light that dust takes away. Dust also widens the spots.
    """

    zones: tuple[str, ...] = TWO_PARAMETERS
    flux_limit: float = 775e3
    mirror_error: float = 0.002
    reflectivity: float = 0.81
    hour: float = NOON
    irradiance: float = IRRADIANCE
    soiling: float = 0.0

    def __post_init__(self) -> None:
        if not (SUNRISE <= self.hour <= SUNSET and self.irradiance >= 0 and 0 <= self.soiling <= 1):
            raise ValueError(
                f"Give an hour from {SUNRISE:g} to {SUNSET:g}, an irradiance from 0 up and a "
                f"soiling from 0 to 1, not {self.hour}, {self.irradiance} and {self.soiling}."
            )

    @property
    def parameters(self) -> list[str]:
        """The controller's parameter names."""
        return list(dict.fromkeys(self.zones))

    @cached_property
    def beam_power(self) -> Array:
        """Watts that each heliostat delivers to the receiver's plane."""
        field = heliostat_field()
        cosine = field.cosine(sun_direction(self.hour))
        sunlight = self.irradiance * MIRROR_WIDTH * MIRROR_HEIGHT * cosine
        return sunlight * self.reflectivity * (1 - self.soiling) * field.transmittance

    @cached_property
    def spot_size(self) -> Array:
        """Deviation of each heliostat's Gaussian spot, in metres."""
        field = heliostat_field()
        spread = SUN_SHAPE**2 + (2 * self.mirror_error) ** 2 + TRACKING_ERROR**2
        # The facets are canted for noon. Under another sun their images part: astigmatism.
        turned = field.cosine(sun_direction(self.hour)) - field.cosine(sun_direction(NOON))
        blur = np.sqrt(MIRROR_WIDTH * MIRROR_HEIGHT) * turned / (4 * field.slant_range)
        spread = spread + blur**2 + self.soiling * SCATTER_OF_DUST**2
        return field.slant_range * np.sqrt(spread / field.incidence_cosine)

    def aim_points(self, **k: float) -> Array:
        """Metres above the receiver's centre: `k` spot sizes from its edge, rows alternating."""
        if set(k) != set(self.zones):
            raise ValueError(f"The controller takes {self.parameters}, but got {sorted(k)}.")
        row = heliostat_field().row
        zone = np.arange(len(row)) * len(self.zones) // len(row)
        margin = np.array([k[name] for name in self.zones])[zone] * self.spot_size
        return np.where(row % 2, -1, 1) * np.maximum(0, RECEIVER_HEIGHT / 2 - margin)

    def flux(self, **k: float) -> Array:
        """W/m² on the receiver, `rows x columns` from the bottom left."""
        size = self.spot_size
        offset = (_cell_centres(RECEIVER_HEIGHT, _ROWS)[:, None] - self.aim_points(**k)) / size
        return np.exp(-(offset**2) / 2) / (np.sqrt(2 * np.pi) * size) @ self._power_across

    def intercepted(self, **k: float) -> float:
        """Watts that hit the receiver; the rest of `beam_power` is spillage."""
        aim, size = self.aim_points(**k), self.spot_size
        across = 2 * ndtr(RECEIVER_WIDTH / 2 / size) - 1
        along = ndtr((RECEIVER_HEIGHT / 2 - aim) / size) - ndtr((-RECEIVER_HEIGHT / 2 - aim) / size)
        return float(self.beam_power @ (across * along))

    def __call__(self, **k: float) -> dict[str, float]:
        """Return `power` (MW intercepted, less the overflux penalty) and `peak_flux` (kW/m²)."""
        if given := {name: k.pop(name) for name in CONDITIONS if name in k}:
            return replace(self, **given)(**k)  # type: ignore[arg-type]
        flux = self.flux(**k)
        overflux = np.maximum(0, flux - self.flux_limit).sum() * _CELL_AREA
        power = self.intercepted(**k) - OVERFLUX_PENALTY * overflux
        return {"power": float(power) / 1e6, "peak_flux": float(flux.max()) / 1e3}

    def sweep(
        self, rows: int, *, seed: int, conditions: Mapping[str, tuple[float, float]] | None = None
    ) -> pd.DataFrame:
        """Tabulate the plant over a Latin hypercube of settings, and of `conditions` in bounds."""
        bounds = dict.fromkeys(self.parameters, K_BOUNDS) | dict(conditions or {})
        low, high = np.array([*bounds.values()]).T
        unit = qmc.LatinHypercube(len(bounds), rng=seed).random(rows)
        settings = [dict(zip(bounds, k, strict=True)) for k in low + (high - low) * unit]
        return pd.DataFrame([setting | self(**setting) for setting in settings])

    @cached_property
    def _power_across(self) -> Array:
        # Aiming is vertical only, so the horizontal factor of each spot never changes.
        across = norm.pdf(_cell_centres(RECEIVER_WIDTH, _COLUMNS), scale=self.spot_size[:, None])
        return self.beam_power[:, None] * across


# Lenz's table 5.1 without its row 7, which is the real plant and the class's defaults:
# flux limit in kW/m², mirror error in mrad, reflectivity.
_SIMULATED = (
    *((750, error, reflectivity) for error in (2.0, 1.5) for reflectivity in (0.72, 0.81, 0.9)),
    *((800, 2.0, reflectivity) for reflectivity in (0.72, 0.765, 0.81, 0.9)),
    *((800, 1.5, reflectivity) for reflectivity in (0.72, 0.81, 0.9)),
)


def simulated_plants(zones: tuple[str, ...]) -> dict[str, HeliostatPlant]:
    """Return the 13 imperfect models of `HeliostatPlant(zones=zones)`, by name."""
    return {
        f"limit {limit}, error {error}, reflectivity {reflectivity}": HeliostatPlant(
            zones=zones, flux_limit=limit * 1e3, mirror_error=error / 1e3, reflectivity=reflectivity
        )
        for limit, error, reflectivity in _SIMULATED
    }


def simulated_tables(zones: tuple[str, ...], *, seed: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each imperfect model's name and its table, of 100 rows for each parameter."""
    for index, (name, model) in enumerate(simulated_plants(zones).items()):
        yield name, model.sweep(100 * len(model.parameters), seed=100 * seed + index)
