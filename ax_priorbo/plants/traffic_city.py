"""The city of the traffic plant: a grid of streets on both banks of a river, and its trips."""

import math
from collections.abc import Sequence
from heapq import heappop, heappush
from itertools import product
from typing import NamedTuple

import numpy as np

COLUMNS, ROWS, BLOCK = 4, 5, 150.0  # junctions, and the metres between two
BRIDGES = (0, 2, 4)  # the rows in which the river, in the middle of the columns, can be crossed
_MAIN_ROW, _MAIN_SPEED, _SIDE_SPEED = 2, 14.0, 11.0  # m/s

Junction = tuple[int, int]


class Road(NamedTuple):
    """One lane, in one direction, between neighbouring junctions."""

    start: Junction
    end: Junction

    @property
    def is_main(self) -> bool:
        """Whether it belongs to the main street, which is faster and has the right of way."""
        return self.start[1] == self.end[1] == _MAIN_ROW

    @property
    def is_bridge(self) -> bool:
        """Whether it crosses the river."""
        return self.start[0] + self.end[0] == COLUMNS - 1

    @property
    def speed(self) -> float:
        """Its limit."""
        return _MAIN_SPEED if self.is_main else _SIDE_SPEED


JUNCTIONS: list[Junction] = list(product(range(COLUMNS), range(ROWS)))
ROADS = [
    road
    for road in (Road(a, b) for a, b in product(JUNCTIONS, JUNCTIONS) if math.dist(a, b) == 1)
    if not road.is_bridge or road.start[1] in BRIDGES
]
"""A road's place in this list is its number, and in SUMO its name."""
FREE_FLOW = np.array([BLOCK / road.speed for road in ROADS])
"""The seconds that each road takes at its speed limit."""

_ONWARD = [
    [n for n, other in enumerate(ROADS) if other.start == road.end and other.end != road.start]
    for road in ROADS
]


class Trip(NamedTuple):
    """A car's journey, from the start of one road to the end of another.

    Attributes:
        departure: In seconds.
        route: The quickest one in an empty city.
        is_smart: Whether the router guides it. Any other car keeps to `route`.
    """

    departure: int
    route: Sequence[int]
    is_smart: bool

    @property
    def theoretical_duration(self) -> float:
        """The denominator of equation 5.1."""
        return float(FREE_FLOW[self.route].sum())


def cheapest_route(first: int, last: int, costs: Sequence[float]) -> list[int]:
    """Return the roads from `first` to `last` with the least total cost, without U-turns.

    This is Dijkstra's algorithm. On so small a graph, SciPy's spends most of its time on checks.
    """
    before, frontier = {first: first}, [(0.0, first)]
    while last not in before:
        so_far, road = heappop(frontier)
        for onward in _ONWARD[road]:
            if onward not in before:  # the cost is the road's own, so the first way in is the best
                before[onward] = road
                heappush(frontier, (so_far + costs[onward], onward))
    route = [last]
    while route[-1] != first:
        route.append(before[route[-1]])
    return route[::-1]


def trips(rate: float, duration: int, smart_share: float, rng: np.random.Generator) -> list[Trip]:
    """Return a rush hour from the west edge of the city to the east, at `rate` cars a second."""
    homes = [n for n, road in enumerate(ROADS) if (road.start[0], road.end[0]) == (0, 1)]
    works = [n for n, r in enumerate(ROADS) if (r.start[0], r.end[0]) == (COLUMNS - 2, COLUMNS - 1)]
    routes = [cheapest_route(*ends, FREE_FLOW.tolist()) for ends in product(homes, works)]
    count = round(rate * duration)
    departures = (np.arange(count) + rng.random(count)) / rate
    # Every pair of ends comes up once before any does again, so that no run has a light day.
    rounds = [rng.permutation(len(routes)) for _ in range(math.ceil(count / len(routes)))]
    return [
        Trip(int(departure), routes[choice], bool(rng.random() < smart_share))
        for departure, choice in zip(departures, np.concatenate(rounds), strict=False)
    ]
