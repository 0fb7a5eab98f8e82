"""Run SUMO in this process, on the city of the traffic plant."""

import io
import subprocess
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ax_priorbo.plants.traffic_city import BLOCK, JUNCTIONS, ROADS, Junction, Trip

try:
    # It prints a warning about pyarrow's version, which concerns only its Parquet output.
    with redirect_stdout(io.StringIO()):
        import libsumo
    from sumo import SUMO_HOME
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'The traffic plant needs SUMO. In the folder of ax_priorbo, run: pip install ".[traffic]"'
    ) from error
except ImportError as error:
    raise ImportError(
        f"SUMO is installed, but does not load: {error}. It needs no display, but is linked to "
        "these libraries of Debian and Ubuntu: apt-get install libatomic1 libgl1 libxext6 "
        "libxrender1"
    ) from error

_ONE_AT_A_TIME = threading.Lock()  # libsumo has a single simulation for each process
_QUIET = ("--no-warnings", "--xml-validation", "never")


@contextmanager
def simulation(trips: Sequence[Trip], seed: int, mesoscopic: bool) -> Iterator[Any]:
    """Yield `libsumo` at time 0. A car's name is its trip's place in the list."""
    # The cars come from a file, since libsumo can crash on rerouting those added by its API.
    cars = (
        f'<vehicle id="{car}" type="car" depart="{trip.departure}" departPos="0" departSpeed="max">'
        f'<route edges="{" ".join(map(str, trip.route))}"/></vehicle>'
        for car, trip in enumerate(trips)
    )
    with _ONE_AT_A_TIME, TemporaryDirectory() as folder:
        network = Path(folder, "city.net.xml")
        network.write_bytes(_network())
        routes = _written(folder, "routes", ['<vType id="car" speedDev="0"/>', *cars])
        options = ["--net-file", str(network), "--route-files", routes, "--seed", str(seed)]
        options += ["--no-step-log", "--time-to-teleport", "-1"]
        options += ["--mesosim", "--meso-junction-control"] if mesoscopic else []
        libsumo.start(["sumo", *options, *_QUIET])
        try:
            yield libsumo
        finally:
            libsumo.close()


@cache
def _network() -> bytes:
    """Return the city in SUMO's format, with the right of way worked out by `netconvert`."""
    nodes = (f'<node id="{_name(j)}" x="{BLOCK * j[0]}" y="{BLOCK * j[1]}"/>' for j in JUNCTIONS)
    edges = (
        f'<edge id="{number}" from="{_name(road.start)}" to="{_name(road.end)}" length="{BLOCK}" '
        f'speed="{road.speed}" priority="{road.is_main + (road.start[1] == road.end[1])}"/>'
        for number, road in enumerate(ROADS)
    )
    with TemporaryDirectory() as folder:
        network = Path(folder, "city.net.xml")
        command = [str(Path(SUMO_HOME, "bin", "netconvert")), "--output-file", str(network)]
        command += ["--node-files", _written(folder, "nodes", nodes), "--no-internal-links"]
        command += ["--edge-files", _written(folder, "edges", edges), "--no-turnarounds"]
        subprocess.run([*command, *_QUIET], check=True, stdout=subprocess.DEVNULL)
        return network.read_bytes()


def _name(junction: Junction) -> str:
    return "{}_{}".format(*junction)


def _written(folder: str, tag: str, elements: Iterable[str]) -> str:
    path = Path(folder, f"{tag}.xml")
    path.write_text("\n".join([f"<{tag}>", *elements, f"</{tag}>"]), encoding="utf-8")
    return str(path)
