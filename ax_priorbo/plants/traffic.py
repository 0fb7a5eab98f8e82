"""Smart routing in a congested city, after CrowdNav (Moosbauer, chapter 5); the extra `traffic`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ax_priorbo.plants import traffic_city as city
from ax_priorbo.plants.traffic_router import BOUNDS, Router
from ax_priorbo.plants.traffic_sumo import simulation

__all__ = ["BOUNDS", "SIMULATED", "TrafficPlant"]

_POLL = 3  # seconds between two positions from a smart car
_LONGEST_WAIT = 900  # seconds after the last departure; a trip that is still under way ends there
_BRIDGES = [n for n, road in enumerate(city.ROADS) if road.is_bridge and road.start < road.end]


@dataclass
class _SmartCar:
    destination: int
    is_explorer: bool
    road: int
    entered: float
    next_request: float


@dataclass(frozen=True, kw_only=True)
class TrafficPlant:
    """A rush hour in SUMO, or a cheaper simulation of it. Call it with the parameters of `BOUNDS`.

    Attributes:
        demand: Cars that set off each second.
        smart_share: Of them, those that the router guides.
        burn_in: The seconds at the start whose trips do not count.
        duration: The seconds after that in which cars set off.
        roadworks: The speed in m/s to which each bridge in turn is slowed, or None.
        shift: The seconds after which the roadworks move on.
        mesoscopic: Whether SUMO treats roads as queues, instead of moving each car.
    """

    demand: float = 0.4
    smart_share: float = 0.95
    burn_in: int = 150
    duration: int = 1650
    roadworks: float | None = 1.0
    shift: int = 300
    mesoscopic: bool = False

    def __post_init__(self) -> None:
        if not (self.demand > 0 and self.demand * self.duration >= 3 and self.burn_in >= 0):
            raise ValueError(
                f"demand={self.demand}, duration={self.duration} and burn_in={self.burn_in} leave "
                "too few trips to measure. None may be negative, and three cars must set off."
            )
        if not 0 <= self.smart_share <= 1:
            raise ValueError(f"smart_share must be from 0 to 1, but is {self.smart_share}.")
        if not (self.shift > 0 and (self.roadworks is None or self.roadworks > 0)):
            raise ValueError(
                f"roadworks and shift must be positive, but are {self.roadworks} and {self.shift}."
            )

    def __call__(self, *, seed: int | None = None, **setting: float) -> dict[str, Any]:
        """Return the mean trip `overhead` and its SEM. Without a seed, each call is another day.

        The SEM takes the trips as independent, as the thesis does. They share their jams, so it is
        too small.
        """
        overheads = self.overheads(seed=seed, **setting)
        sem = overheads.std(ddof=1) / math.sqrt(len(overheads))
        return {"overhead": (float(overheads.mean()), float(sem))}

    def overheads(self, *, seed: int | None = None, **setting: float) -> NDArray[np.float64]:
        """Return each trip's actual over its theoretical duration (5.1), after the burn-in."""
        _check(setting)
        of_trips, of_router, of_drivers = np.random.default_rng(seed).spawn(3)
        trips = city.trips(self.demand, self.burn_in + self.duration, self.smart_share, of_trips)
        with simulation(trips, int(of_drivers.integers(2**31)), self.mesoscopic) as sumo:
            arrivals = self._drive(sumo, trips, Router(**setting, rng=of_router))
        return np.array(
            [
                (arrival - trip.departure) / trip.theoretical_duration
                for trip, arrival in zip(trips, arrivals, strict=True)
                if trip.departure >= self.burn_in
            ]
        )

    def _drive(self, sumo: Any, trips: Sequence[city.Trip], router: Router) -> list[int]:
        """Return when each trip ends."""
        end = self.burn_in + self.duration + _LONGEST_WAIT
        arrivals, left = [end] * len(trips), len(trips)
        smart: dict[str, _SmartCar] = {}
        for now in range(end):
            if self.roadworks is not None and now % self.shift == 0:
                for place, road in enumerate(_BRIDGES):
                    is_slowed = place == (now // self.shift + 1) % len(_BRIDGES)
                    speed = self.roadworks if is_slowed else city.ROADS[road].speed
                    sumo.edge.setMaxSpeed(str(road), speed)
            sumo.simulation.step()
            for name in sumo.simulation.getDepartedIDList():
                if (trip := trips[int(name)]).is_smart:
                    first, last = trip.route[0], trip.route[-1]
                    smart[name] = _SmartCar(last, router.makes_explorer(), first, now, now)
            for name in sumo.simulation.getArrivedIDList():
                arrivals[int(name)], left = now + 1, left - 1
                smart.pop(name, None)
            if not left:
                break
            if now % _POLL == 0:
                for name, car in smart.items():
                    _guide(sumo, router, name, car, now)
        return arrivals


def _guide(sumo: Any, router: Router, name: str, car: _SmartCar, now: int) -> None:
    """Pass on what the car has seen, and give it a new route if one is due."""
    if (road := int(sumo.vehicle.getRoadID(name))) != car.road:
        router.report(car.road, now - car.entered, now)
        car.road, car.entered = road, now
    else:
        router.report_delay(road, now - car.entered, now)
    if now >= car.next_request:
        car.next_request += router.rerouting_interval
        route = router.route(road, car.destination, now, car.is_explorer)
        sumo.vehicle.setRoute(name, [*map(str, route)])


def _check(setting: dict[str, float]) -> None:
    if set(setting) != set(BOUNDS):
        raise ValueError(f"The router takes {list(BOUNDS)}, but got {sorted(setting)}.")
    for name, (low, high) in BOUNDS.items():
        if not low <= setting[name] <= high:
            raise ValueError(f"{name} must be from {low:g} to {high:g}, but is {setting[name]}.")


SIMULATED = {
    "mesoscopic": TrafficPlant(mesoscopic=True),
    "light": TrafficPlant(demand=0.2),
    "slow roadworks": TrafficPlant(mesoscopic=True, shift=600),
}
