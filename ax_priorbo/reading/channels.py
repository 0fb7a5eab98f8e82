"""Read MDF and TDMS files, in which each group of channels has its own time."""

import importlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ax_priorbo.reading.notes import Notes
from ax_priorbo.reading.size import check_shape
from ax_priorbo.reading.time_columns import Column, seconds, time_columns
from ax_priorbo.reading.times import in_seconds, is_time

Table = tuple[pd.DataFrame, dict[str, str]]
"""The columns, and the units of those that have one."""


@dataclass(frozen=True)
class _Group:
    """Channels that were sampled together, and their times in seconds if the format has them."""

    name: str
    time: NDArray[np.float64] | None
    channels: list[Column]


def mdf_table(file: IO[bytes], path: Path, notes: Notes) -> Table:
    """Return the physical values in an ASAM MDF file. Invalid samples are NaN."""
    asammdf, groups = _library("asammdf", "an MDF", path), []
    with _explained("MDF", path):
        mdf = asammdf.MDF(file)
    with mdf:
        lengths = [group.channel_group.cycles_nr for group in mdf.groups]
        check_shape(max(lengths, default=0), sum(len(g.channels) for g in mdf.groups), str(path))
        for place, group in enumerate(mdf.groups):
            master = mdf.masters_db.get(place)
            is_timed = master is not None and getattr(group.channels[master], "sync_type", 1) == 1
            wanted = [(None, place, i) for i in range(len(group.channels))]
            wanted = [entry for entry in wanted if not is_timed or entry[2] != master]
            with _explained("MDF", path):
                signals = mdf.select(wanted, copy_master=False, ignore_value2text_conversions=True)
            channels = [
                _channel(s.name, s.unit, s.samples, notes, s.invalidation_bits) for s in signals
            ]
            name = getattr(group.channel_group, "acq_name", "") or f"group {place + 1}"
            time = np.array(signals[0].timestamps, dtype=float) if is_timed and signals else None
            groups.append(_Group(name, time, [*filter(None, channels)]))
    return _side_by_side(groups, notes)


def tdms_table(file: IO[bytes], path: Path, notes: Notes) -> Table:
    """Return the scaled values in a LabVIEW TDMS file."""
    nptdms = _library("nptdms", "a TDMS", path)
    with _explained("TDMS", path):
        tdms = nptdms.TdmsFile.open(file)
        channels = [channel for group in tdms.groups() for channel in group.channels()]
    check_shape(max(map(len, channels), default=0), len(channels), str(path))
    if tdms.file_status.incomplete_final_segment:
        notes.add("The file ends amid its samples, so the last ones are missing.")
    # LabVIEW writes its epoch, 1904, for a waveform whose start is not known.
    stamps = {c: c.properties.get("wf_start_time") for c in channels}
    stamps = {c: t for c, t in stamps.items() if t is not None and t > np.datetime64("1904-01-02")}
    groups: dict[tuple[Any, ...], _Group] = {}
    for channel in filter(len, channels):
        own, time = channel.properties, None
        step, start = own.get("wf_increment"), own.get("wf_start_offset", 0.0)
        delay = (
            stamps[channel] - min(stamps.values()) if channel in stamps else np.timedelta64(0, "s")
        )
        if (key := (channel.group_name, len(channel), step, start, delay)) not in groups:
            if step:
                time = start + step * np.arange(len(channel), dtype=float)
                time = in_seconds(time, own.get("wf_xunit_string") or "s")
                time = np.round(time + delay / np.timedelta64(1, "s"), 12)
            groups[key] = _Group(channel.group_name, time, [])
        with _explained("TDMS", path):
            column = _channel(channel.name, own.get("unit_string", ""), channel[:], notes)
        groups[key].channels.extend(filter(None, [column]))
    return _side_by_side([*groups.values()], notes)


def _library(module: str, kind: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ValueError(
            f"{path} is {kind} file, which needs {module}: pip install 'ax-priorbo[traces]'."
        ) from error


@contextmanager
def _explained(kind: str, path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the libraries let through whatever their parsers meet
        raise ValueError(f"{path} is a damaged {kind} file ({error}). Export it again.") from error


def _channel(
    name: str, unit: str, samples: NDArray[Any], notes: Notes, invalid: Any = None
) -> Column | None:
    if samples.ndim != 1 or samples.dtype.kind not in "biufMOSU":
        notes.add(f"Skipped {name!r}, which has several values in each sample.")
        return None
    if samples.dtype.kind == "S":
        samples = np.char.decode(samples, "utf-8", "replace")
    cells = pd.Series(samples.astype(float) if samples.dtype.kind in "biuf" else samples)
    return Column(0, name, unit, cells if invalid is None else cells.mask(np.asarray(invalid)))


def _side_by_side(groups: Sequence[_Group], notes: Notes) -> Table:
    """Put each group's time before its channels, as a recorder's text file would have it."""
    timed = [group for group in groups if group.channels and len(group.channels[0].cells)]
    # A plain table is left as it is, for `time=` to name any channel.
    if len(timed) > 1 or any(group.time is not None for group in timed):
        timed = [*map(_timed, timed)]
    if any(group.time is not None for group in timed):
        if lacking := [c.name for group in timed if group.time is None for c in group.channels]:
            notes.add(f"Skipped {lacking}, which have no time.")
        timed = [group for group in timed if group.time is not None and group.channels]
    counts = Counter(channel.name for group in timed for channel in group.channels)
    columns, units = [], dict[str, str]()
    for group in timed:
        if group.time is not None:
            columns.append(pd.Series(group.time, name="time"))
            counts["time"] += 2
        for channel in group.channels:
            name = f"{group.name}/" * (counts[channel.name] > 1) + channel.name
            columns.append(channel.cells.rename(name))
            units |= {name: channel.unit} if channel.unit else {}
    return pd.concat(columns, axis=1) if columns else pd.DataFrame(), units


def _timed(group: _Group) -> _Group:
    """Return the group with the time that one of its channels holds, if one does."""
    found = time_columns(group.channels)
    # A waveform's increment may be LabVIEW's default of 1, so a channel named time goes first.
    if len(found) != 1 or not (group.time is None or is_time(found[0].name)):
        return group
    others = [channel for channel in group.channels if channel is not found[0]]
    return _Group(group.name, seconds(found[0], ()), others)
