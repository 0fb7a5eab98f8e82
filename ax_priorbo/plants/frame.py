"""Stiffness and consistent mass matrices of a planar frame of Euler-Bernoulli beams."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ax_priorbo.arrays import Array

# An element has the freedoms (along, across, rotation) at each end. These are for unit length.
_ALONG, _ACROSS = np.ix_([0, 3], [0, 3]), np.ix_([1, 2, 4, 5], [1, 2, 4, 5])
_STRETCHING, _BENDING, _INERTIA = np.zeros((3, 6, 6))
_STRETCHING[_ALONG] = [[1, -1], [-1, 1]]
_BENDING[_ACROSS] = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
_INERTIA[_ALONG] = [[140, 70], [70, 140]]
_INERTIA[_ACROSS] = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]


@dataclass(frozen=True, kw_only=True)
class Section:
    """A beam's `axial` rigidity EA in N, `bending` rigidity EI in N m², and `mass` in kg/m."""

    axial: float
    bending: float
    mass: float


def assemble(
    joints: Array, beams: Sequence[tuple[int, int]], section: Section, elements: int
) -> tuple[Array, Array]:
    """Return the stiffness and mass matrices of beams between `n x 2` joints.

    Each node has the freedoms x, y and rotation. The joints come first, then the inner nodes.
    """
    nodes = list(joints)
    pairs: list[tuple[int, int]] = []
    for start, end in beams:
        inner = range(len(nodes), len(nodes) + elements - 1)
        nodes.extend(np.linspace(joints[start], joints[end], elements + 1)[1:-1])
        pairs.extend(pairwise([start, *inner, end]))
    ends = np.array(pairs)
    span = np.diff(np.array(nodes)[ends], axis=1)[:, 0]
    length = np.linalg.norm(span, axis=1)
    cosine, sine = span.T / length
    # From the frame's freedoms to the element's, with rotations times the length.
    to_local = np.zeros((len(ends), 6, 6))
    for i in (0, 3):
        to_local[:, i, i] = to_local[:, i + 1, i + 1] = cosine
        to_local[:, i, i + 1], to_local[:, i + 1, i] = sine, -sine
        to_local[:, i + 2, i + 2] = length
    freedoms, size = (3 * ends[:, :, None] + np.arange(3)).reshape(-1, 6), length[:, None, None]

    def summed(local: Array) -> Array:
        total = np.zeros((3 * len(nodes), 3 * len(nodes)))
        np.add.at(total, (freedoms[:, :, None], freedoms[:, None]), to_local.mT @ local @ to_local)
        return total

    stiffness = section.axial / size * _STRETCHING + section.bending / size**3 * _BENDING
    return summed(stiffness), summed(section.mass * size / 420 * _INERTIA)
