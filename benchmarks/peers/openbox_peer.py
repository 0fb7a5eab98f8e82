"""OpenBox's RGPE, in a process of its own because it needs older NumPy and SciPy."""

import json
import subprocess
import sys
import weakref
from pathlib import Path

from ax import RangeParameterConfig
from ax.api.types import TParameterization

from benchmarks.peers.tables import cut
from benchmarks.problems.problem import Problem

_PYTHON = str(Path(sys.prefix, "openbox", "bin", "python"))
RGPE_ROWS = 150


class Rgpe:
    """It needs `make peers`. OpenBox minimises."""

    def __init__(self, problem: Problem, seed: int) -> None:
        command = [_PYTHON, "-P", str(Path(__file__).with_name("openbox_worker.py"))]
        self._worker = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        weakref.finalize(self, self._worker.communicate)
        self._sign = -1 if problem.maximises else 1
        space = [
            {"name": p.name, "bounds": p.bounds}
            if isinstance(p, RangeParameterConfig)
            else {"name": p.name, "values": p.values, "ordered": p.is_ordered}
            for p in problem.parameters
        ]
        tables = [
            [*zip(t[problem.names].to_dict("records"), self._sign * t[problem.metric], strict=True)]
            for t in cut(problem, RGPE_ROWS, seed)
        ]
        self._send({"space": space, "tables": tables, "starts": problem.starts, "seed": seed})

    def suggest(self) -> TParameterization:
        """Return the advisor's suggestion."""
        assert self._worker.stdout is not None
        self._send(None)
        if not (answer := self._worker.stdout.readline()):
            raise RuntimeError("OpenBox has stopped. Its error is printed above.")
        return json.loads(answer)

    def observe(self, setting: TParameterization, value: float, **limited: float) -> None:
        """Pass on a result."""
        self._send([setting, self._sign * value])

    def _send(self, message: object) -> None:
        print(json.dumps(message), file=self._worker.stdin, flush=True)
