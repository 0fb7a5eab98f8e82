"""A real trial's trace: read, held to a size, and in the form in which it is saved."""

import base64
import math
import os
import zlib
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ax_priorbo.reading.size import MOST_CELLS, MOST_ROWS
from ax_priorbo.reading.traces import read_trace
from ax_priorbo.sources.trace import Trace, columns_in

KEPT_SAMPLES, MOST_SIGNALS = 2_000, 100

_VERSION = 1
_FEWER_SAMPLES = f"Pass every tenth sample or so; only {KEPT_SAMPLES:,} are kept in any case."


def recording(given: Any, **options: Any) -> Trace:
    """Return a frame, a dict or a file as a thinned trace. The options are `read_trace`'s."""
    if isinstance(given, str | os.PathLike):
        columns = columns_in(read_trace(given, **options))
    elif stated := [name for name, value in options.items() if value is not None]:
        raise ValueError(f"`{stated[0]}` is for a file, which this trace is not. Leave it out.")
    else:
        columns = columns_in(given)
    _check_size(columns)
    trace = Trace.of(columns)
    signals = {name: values for name, values in trace.signals.items() if not np.isnan(values).all()}
    if not signals or len(trace.time) < 2:
        lack = "only one sample" if signals else "nothing but gaps"
        raise ValueError(f"The trace has {lack}. Check that the run was recorded.")
    return thinned(Trace(trace.time, signals))


def thinned(trace: Trace) -> Trace:
    """Return at most `KEPT_SAMPLES` of the samples, unchanged and at their own times.

    A simulation is compared with them point by point. Averages would damp an oscillation that the
    simulation keeps, and each stretch's extremes would inflate the noise.
    """
    count = len(trace.time)
    if count <= KEPT_SAMPLES:
        return trace
    # A slow channel has values in few of the rows, and a choice blind to that could miss them all.
    known = (~np.isnan(values) for values in trace.signals.values())
    sparse = {mask.tobytes(): np.flatnonzero(mask) for mask in known if 2 * mask.sum() < count}
    kept = [rows[_spread(len(rows), KEPT_SAMPLES // 2 // len(sparse))] for rows in sparse.values()]
    kept.append(_spread(count, KEPT_SAMPLES - sum(map(len, kept))))
    return trace.at(np.unique(np.concatenate(kept)))


def to_json(trace: Trace) -> dict[str, Any]:
    """Return plain data that is exact to the bit."""
    values = np.array([trace.time, *trace.signals.values()], dtype="<f8").tobytes()
    text = base64.b64encode(zlib.compress(values)).decode()
    return {"version": _VERSION, "signals": list(trace.signals), "values": text}


def from_json(data: Mapping[str, Any]) -> Trace:
    """Undo `to_json`. The arrays are read-only."""
    try:
        if data["version"] == _VERSION:
            values = np.frombuffer(zlib.decompress(base64.b64decode(data["values"])), dtype="<f8")
            time, *signals = values.reshape(len(data["signals"]) + 1, -1)
            return Trace(time, dict(zip(data["signals"], signals, strict=True)))
    except (KeyError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(f"The saved trace is damaged ({error!r}). Attach it again.") from error
    raise ValueError("The trace was saved by a later release. Upgrade ax_priorbo.")


def _check_size(columns: Mapping[str, Any]) -> None:
    """Refuse by the shape alone, before any value is converted."""
    if len(columns) - 1 > MOST_SIGNALS:
        raise ValueError(
            f"The trace has {len(columns) - 1:,} columns beside the time, but the limit is "
            f"{MOST_SIGNALS}. Pass only the signals that a simulator computes or needs."
        )
    sizes = [*map(_size, columns.values())]
    limits = (max(sizes, default=0), MOST_ROWS, "samples"), (sum(sizes), MOST_CELLS, "values")
    for count, most, unit in limits:
        if count > most:
            raise ValueError(
                f"The trace has {count:,} {unit}, but the limit is {most:,}. {_FEWER_SAMPLES}"
            )


def _size(column: Any) -> int:
    if (shape := getattr(column, "shape", None)) is not None:
        return math.prod(shape)
    return len(column) if isinstance(column, Sized) else 1


def _spread(count: int, most: int) -> NDArray[np.intp]:
    """Return at most so many of `count` rows: the first, the last, and one from each stretch."""
    if count <= most:
        return np.arange(count)
    # A crash may take less than one stretch, so the samples close up towards the end.
    last = count - 2 ** np.arange(min((count // most).bit_length() + 1, most // 2))
    edges = np.linspace(1, last[-1], most - len(last)).astype(np.intp)
    # At a fixed stride, an oscillation of that period would look like an offset.
    inner = np.random.default_rng(0).integers(edges[:-1], np.maximum(edges[1:], edges[:-1] + 1))
    return np.unique(np.concatenate([[0], inner, last]))
