"""Geometry of a northern heliostat field, sized like the solar tower in Jülich.

Coordinates are metres east, north and up from the foot of the tower.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

HELIOSTATS = 2153
MIRROR_WIDTH, MIRROR_HEIGHT = 3.22, 2.56
RECEIVER_WIDTH, RECEIVER_HEIGHT = 4.1, 5.2
RECEIVER_ELEVATION = 55.0
RECEIVER_TILT = np.radians(25.0)
LATITUDE = np.radians(50.9)
SUNRISE, NOON, SUNSET = 6.0, 12.0, 18.0  # solar time

_FIRST_ROW_RADIUS = 60.0
_HALF_OPENING = np.radians(40.0)
_CLEARANCE = 1.5  # neighbours in a row stand this many mirror diagonals apart, or more


@dataclass(frozen=True)
class Field:
    """What the optics need to know of each heliostat; every array has one entry for each.

    Attributes:
        row: The ring it stands in, 0 nearest the tower.
        slant_range: Metres to the receiver's centre.
        beams: The `heliostats x 3` unit vectors towards it.
        incidence_cosine: Cosine of the angle between its beam and the receiver's normal.
        transmittance: Share of its beam that the air lets through.
    """

    row: NDArray[np.int64]
    slant_range: NDArray[np.float64]
    beams: NDArray[np.float64]
    incidence_cosine: NDArray[np.float64]
    transmittance: NDArray[np.float64]

    def cosine(self, sun: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the share of each mirror's area that faces the sun in this direction."""
        # A mirror's normal bisects sun and beam, so this is the cosine of half their angle.
        return np.sqrt((1 + self.beams @ sun) / 2)


def sun_direction(hour: float) -> NDArray[np.float64]:
    """Return the unit vector towards the sun at this solar time, at the equinox."""
    angle = np.radians(15.0 * (hour - NOON))
    return np.array(
        [-np.sin(angle), -np.sin(LATITUDE) * np.cos(angle), np.cos(LATITUDE) * np.cos(angle)]
    )


def radial_staggered_layout() -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Return the positions (`heliostats x 3`) and the row of each, nearest row first."""
    diagonal = float(np.hypot(MIRROR_WIDTH, MIRROR_HEIGHT))
    pitch = _CLEARANCE * diagonal
    positions: list[tuple[float, float, float]] = []
    rows: list[int] = []
    radius, row, step = _FIRST_ROW_RADIUS, 0, np.inf
    while len(rows) < HELIOSTATS:
        # Rows share one angular step, so that each looks through the gaps of the row in front,
        # until they have spread far enough to take more mirrors.
        if step * radius > 1.5 * pitch:
            step = pitch / radius
        half = np.arange(step * (row % 2) / 2, _HALF_OPENING, step)
        for azimuth in sorted({*half, *-half}, key=abs):
            positions.append((radius * np.sin(azimuth), radius * np.cos(azimuth), 0.0))
            rows.append(row)
        # Beams get flatter with distance and must clear the mirror two rows ahead.
        radius += max(diagonal, MIRROR_HEIGHT * radius / RECEIVER_ELEVATION / 2)
        row += 1
    return np.array(positions[:HELIOSTATS]), np.array(rows[:HELIOSTATS])


@cache
def heliostat_field() -> Field:
    """Return the field."""
    positions, rows = radial_staggered_layout()
    beams = np.array([0.0, 0.0, RECEIVER_ELEVATION]) - positions
    slant_range = np.linalg.norm(beams, axis=1)
    beams /= slant_range[:, None]
    receiver_normal = np.array([0.0, np.cos(RECEIVER_TILT), -np.sin(RECEIVER_TILT)])
    return Field(
        row=rows,
        slant_range=slant_range,
        beams=beams,
        incidence_cosine=-beams @ receiver_normal,
        # The usual clear-day fit for ranges under a kilometre.
        transmittance=0.99321 - 1.176e-4 * slant_range + 1.97e-8 * slant_range**2,
    )
