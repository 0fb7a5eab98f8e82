"""A planar truss, to be shaped to keep vibration from its tip (van der Herten et al., 4.3).

Ten bays of 1 m by 1 m stand out from a wall, and two more beams meet at the tip: 42 Euler-Bernoulli
beams, rigidly joined. Joints 1 to 20 alternate between the lower and the upper chord, and 21 is
the tip. A unit force shakes joint 1 vertically.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.stats import qmc

from ax_priorbo.plants.frame import Section, assemble

MOVABLE = (8, 9, 10, 11, 12)
PARAMETERS = tuple(f"{axis}{joint}" for joint in MOVABLE for axis in "xy")
SHIFT_BOUNDS = (-0.45, 0.45)  # m

# Aluminium (70 GPa, 2,700 kg/m³) with an area of 10 cm² and a second moment of 18 cm⁴.
ALUMINIUM = Section(axial=7.0e7, bending=1.26e4, mass=2.7)

_BAYS = 10
_FREQUENCIES = 2 * np.pi * np.linspace(100, 200, 101)  # rad/s
# Row k + 1 is joint k, so that rows 0 and 1 are the wall's.
_JOINTS = np.array([*((x, y) for x in range(_BAYS + 1) for y in (0, 1)), (_BAYS + 1, 0.5)])
_BEAMS = [
    *((2 * x + a, 2 * x + b) for x in range(_BAYS) for a, b in ((0, 2), (1, 3), (0, 3), (2, 3))),
    *((2 * _BAYS + chord, len(_JOINTS) - 1) for chord in (0, 1)),
]


@dataclass(frozen=True, kw_only=True)
class TrussPlant:
    """The truss, or a simulation of it. Call it with the shifts `x8`, `y8`, ... `y12` in metres.

    Attributes:
        section: Of every beam.
        elements: Finite elements a beam.
        damping: The bandwidth of every mode, in 1/s.
    """

    section: Section = ALUMINIUM
    elements: int = 2
    damping: float = 20.0

    def vibration(self, **shifts: float) -> float:
        """Return the tip's mean squared velocity over 100 to 200 Hz, in (m/s)² for 1 N."""
        if set(shifts) != set(PARAMETERS):
            raise ValueError(f"The truss takes {list(PARAMETERS)}, but got {sorted(shifts)}.")
        joints = _JOINTS.copy()
        joints[np.add(MOVABLE, 1)] += np.reshape([shifts[name] for name in PARAMETERS], (-1, 2))
        stiffness, mass = assemble(joints, _BEAMS, self.section, self.elements)
        squares, modes = eigh(stiffness[6:, 6:], mass[6:, 6:])  # the wall holds the first two
        tip, w = 3 * (len(joints) - 3), _FREQUENCIES[:, None]
        response = modes[1] / (squares - w**2 + 1j * self.damping * w)
        velocity = w * (response @ modes[tip : tip + 2].T)
        return float((np.abs(velocity) ** 2).sum(axis=1).mean())

    def __call__(self, **shifts: float) -> dict[str, float]:
        """Return the `attenuation` in dB, against the regular truss."""
        return {"attenuation": float(10 * np.log10(self._regular / self.vibration(**shifts)))}

    def sweep(self, rows: int, *, seed: int) -> pd.DataFrame:
        """Tabulate the truss over a Latin hypercube of shifts."""
        low, high = SHIFT_BOUNDS
        points = low + (high - low) * qmc.LatinHypercube(len(PARAMETERS), rng=seed).random(rows)
        settings = [dict(zip(PARAMETERS, point, strict=True)) for point in points]
        return pd.DataFrame([setting | self(**setting) for setting in settings])

    @cached_property
    def _regular(self) -> float:
        return self.vibration(**dict.fromkeys(PARAMETERS, 0.0))


SIMULATED = {
    "coarse": TrussPlant(elements=1),
    "stiffer": TrussPlant(section=replace(ALUMINIUM, bending=1.1 * ALUMINIUM.bending)),
    "damped": TrussPlant(damping=60.0),
}


def simulated_tables(rows: int = 1000, *, seed: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each imperfect model's name and its table."""
    for index, (name, model) in enumerate(SIMULATED.items()):
        yield name, model.sweep(rows, seed=100 * seed + index)
