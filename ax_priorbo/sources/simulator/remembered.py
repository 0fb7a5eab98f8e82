"""Terms of earlier fits, which let a trial count without being simulated again."""

import zlib
from collections.abc import Mapping

import numpy as np

from ax_priorbo.sources.base import Run
from ax_priorbo.sources.simulator.problem import metric_shape
from ax_priorbo.sources.simulator.terms import Term


def digest(run: Run) -> int:
    """Return a checksum of a run, so that a corrected result is not remembered as it was."""
    named = sorted(f"{name}={value}" for name, value in {**run.setting, **run.metrics}.items())
    checksum = zlib.crc32(repr(named).encode())
    if run.trace is not None:
        for _, values in sorted({"time": run.trace.time, **run.trace.signals}.items()):
            checksum = zlib.crc32(np.nan_to_num(values).tobytes(), checksum)
    return checksum


def renewed(
    term: Term, weight: float, scales: Mapping[str, tuple[float, float]], level: float
) -> Term:
    """Return a remembered term with today's weight and, for a metric, today's spread."""
    if term.samples > 1 or term.name not in scales:
        return term._replace(weight=weight)
    scale = scales[term.name][1]
    factor = (term.scale / scale) ** 2
    return term._replace(
        square=term.square * factor,
        slope=term.slope * factor,
        curvature=term.curvature * factor,
        floor=metric_shape(level)[1],
        scale=scale,
        weight=weight,
    )
