"""The navigation service of the traffic plant, with the parameters of Moosbauer's table 5.1."""

from dataclasses import dataclass

import numpy as np

from ax_priorbo.plants.traffic_city import FREE_FLOW, ROADS, cheapest_route

BOUNDS = {
    "route_randomization": (0.0, 0.3),
    "exploration_percentage": (0.0, 0.3),
    "static_info_weight": (1.0, 2.5),
    "dynamic_info_weight": (1.0, 2.5),
    "exploration_weight": (5.0, 20.0),
    "data_freshness_threshold": (100.0, 700.0),
    "rerouting_interval": (10.0, 70.0),
}
_LEAST_COST = 0.1  # seconds; a shortest route needs positive costs
_MEMORY = 0.5  # the share of fresh knowledge that outlasts a new report


@dataclass(kw_only=True)
class Router:
    """Routes smart cars by the map, and by the travel times that they have reported.

    Attributes:
        route_randomization: The relative deviation of each road's cost, anew for each request.
        exploration_percentage: The share of smart cars that are explorers.
        static_info_weight: The factor on a road's time at the speed limit.
        dynamic_info_weight: The factor on its reported time.
        exploration_weight: The seconds that an explorer takes off a road without fresh reports.
        data_freshness_threshold: The seconds over which a report fades to nothing.
        rerouting_interval: The seconds between two requests of a car.
        rng: For the randomization, and for who explores.
    """

    route_randomization: float
    exploration_percentage: float
    static_info_weight: float
    dynamic_info_weight: float
    exploration_weight: float
    data_freshness_threshold: float
    rerouting_interval: float
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self._reported, self._reported_at = FREE_FLOW.copy(), np.full(len(ROADS), -np.inf)

    def makes_explorer(self) -> bool:
        """Draw whether a car that sets off is an explorer."""
        return bool(self.rng.random() < self.exploration_percentage)

    def report(self, road: int, seconds: float, now: float) -> None:
        """Take in how long a smart car has just needed for a road."""
        age = now - self._reported_at[road]
        kept = _MEMORY * max(1 - age / self.data_freshness_threshold, 0)
        self._reported[road] = kept * self._reported[road] + (1 - kept) * seconds
        self._reported_at[road] = now

    def report_delay(self, road: int, seconds: float, now: float) -> None:
        """Take in how long a car has been on a road so far, if that is longer than was known."""
        if seconds > self._reported[road]:
            self._reported[road], self._reported_at[road] = seconds, now

    def costs(self, now: float, is_explorer: bool) -> list[float]:
        """Return what one request takes each road to cost."""
        stale = np.minimum((now - self._reported_at) / self.data_freshness_threshold, 1)
        costs = stale * self.static_info_weight * FREE_FLOW
        costs += (1 - stale) * self.dynamic_info_weight * self._reported
        costs *= self.rng.normal(1, self.route_randomization, len(ROADS))
        if is_explorer:
            costs -= stale * self.exploration_weight
        return np.maximum(costs, _LEAST_COST).tolist()

    def route(self, first: int, last: int, now: float, is_explorer: bool) -> list[int]:
        """Return the roads that a car should take."""
        return cheapest_route(first, last, self.costs(now, is_explorer))
