"""Join the steps and measurements of a SPICE log, which lists each in a block of its own."""

import re
from pathlib import Path

from ax_priorbo.reading.grid import Grid

_STEP = re.compile(r"^\.step((?: +\S+=\S+)+)", re.MULTILINE)
_BLOCK = re.compile(r"^Measurement: (\S+)\s+step\t.*\n((?: *\d+\t.*\n?)*)", re.MULTILINE)


def log_grid(text: str, path: Path) -> Grid | None:
    """Return a row for each step, or None if the text is no such log."""
    if "Measurement: " not in text:
        return None
    blocks = _BLOCK.findall(text)
    steps = [dict(re.findall(r"(\S+)=([^\s°]+)", line)) for line in _STEP.findall(text)]
    if len(blocks) < (1 if steps else 2):
        return None
    runs = dict(enumerate(steps, start=1))
    for name, lines in blocks:
        for line in lines.splitlines():
            step, value, *_ = map(str.strip, line.split("\t"))
            if int(step) not in runs and steps:
                raise ValueError(
                    f"{path} measures {name!r} in step {step}, but has only {len(steps)} .step "
                    "lines. Pass the whole log."
                )
            runs.setdefault(int(step), {"step": step})[name] = value
    names = tuple(dict.fromkeys(name for run in runs.values() for name in run))
    rows = [names, *(tuple(run.get(name, "") for name in names) for run in runs.values())]
    return Grid(path, [*enumerate(rows, start=1)])
