"""Choose new settings: from the safe start, the initial design or the search, in that order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ax_priorbo.arrays import Array, Mask
from ax_priorbo.engine.candidates.acquisition_factory import AcquisitionFactory, AcquisitionKind
from ax_priorbo.engine.candidates.allowed import domain_of
from ax_priorbo.engine.candidates.anchor import around
from ax_priorbo.engine.candidates.baseline import PROBABLY_FEASIBLE
from ax_priorbo.engine.candidates.domain import SAME_POINT, Domain
from ax_priorbo.engine.candidates.exhaustion import nothing_left, nothing_within_reach
from ax_priorbo.engine.candidates.initial_design import (
    INITIAL_TRIALS_ALONE,
    away_from_crashes,
    initial_point,
)
from ax_priorbo.engine.candidates.pareto_search import ParetoSearch, directions
from ax_priorbo.engine.candidates.safe_region import (
    expected_margin,
    risks,
    safe_part,
    safety_margin,
)
from ax_priorbo.engine.candidates.safe_start import (
    in_short_steps,
    retreat,
    safest_in_new_context,
    safest_point,
)
from ax_priorbo.engine.candidates.search import Search
from ax_priorbo.engine.candidates.steps import Steps
from ax_priorbo.engine.candidates.trust import trust_columns
from ax_priorbo.engine.record.objectives import Quantity
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.reach import Reach
from ax_priorbo.engine.surrogates.feasibility import Feasibility
from ax_priorbo.engine.surrogates.surrogates import Surrogates

_MOST_ESCAPES = 6  # trials, after which the tables' idea of a crash is no longer believed

_Found = tuple[Tensor, dict[str, Any]]
"""A `1 x d` point of the cube, or `0 x d` if there is none; and its notes."""


@dataclass(frozen=True)
class Suggestion:
    """The settings to run as the next trial, usually one; and what to note in that trial."""

    settings: list[Setting]
    notes: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Request:
    """What is wanted of the generator.

    Attributes:
        count: How many settings, each chosen with the ones before it pending.
        pinned: Values that they must have.
        initial: Whether initial trials are still due.
        reach: How far the first of them may lie from the latest trial.
        repeatable: Tested settings to run again instead, if one is as good as the new one.
        target: A setting beyond the reach to move towards, instead of searching for one.
        length: An ensemble's length-scale.
    """

    seed: int
    count: int
    pinned: Setting
    initial: bool
    reach: Reach
    repeatable: Sequence[Setting] = ()
    target: Setting | None = None
    length: float | None = None


class Generator:
    """Turns the models' knowledge into settings.

    Args:
        surrogates: The models.
        kind: The method's acquisition function.
        awaited: The settings with a run under way.
        safety: The probability of meeting the limits that a suggestion must have now.
    """

    def __init__(
        self,
        surrogates: Surrogates,
        kind: AcquisitionKind,
        awaited: Sequence[Setting],
        safety: float | None,
    ) -> None:
        self._surrogates, self._kind, self.safety = surrogates, kind, safety
        self._cube, self._config = surrogates.cube, surrogates.config
        self._pending = self._cube.points(awaited).unique(dim=0)

    def generate(self, request: Request) -> Suggestion:
        """Return new settings, or raise why there are none."""
        domain, pending = self._domain(request.pinned, request.seed), self._pending
        settings = []
        for _ in range(request.count):
            self._renew_calls()
            point, notes = self._next_within_reach(domain, pending, request)
            if (place := notes.pop("repeat", None)) is not None:
                return Suggestion([request.repeatable[place]], notes | {"phase": "replicate"})
            pending = torch.cat([pending, point])
            settings.append(self._cube.setting_at(point[0], request.pinned))
            request = replace(request, reach=Reach.around(request.reach.max_step, settings[-1]))
        return Suggestion(settings, notes)

    def optimum(self, pinned: Setting, caution: float = 0.0) -> Setting:
        """Return `Search.optimum` among the settings with these values, tested or not."""
        domain = self._domain(pinned, seed=0)
        self._renew_calls()
        if not len(point := self._search_in(domain).optimum(domain, 0, caution)):
            raise nothing_left(domain, self._surrogates, self._pending, self.safety)
        return self._cube.setting_at(point[0], pinned)

    def trade_offs(self, pinned: Setting, caution: float) -> list[Setting]:
        """Return a few optima of several objectives, spread along their front."""
        domain, found = self._domain(pinned, seed=0), []
        search = ParetoSearch(self._surrogates, self._kind, domain)
        for direction in directions(len(self._config.objectives)):
            self._renew_calls()
            if not len(point := search.trade_off(domain, direction, caution)):
                raise nothing_left(domain, self._surrogates, self._pending, self.safety)
            found.append(self._cube.setting_at(point[0], pinned))
        return found

    @torch.no_grad()
    def as_allowed_in(self, pinned: Setting, settings: Sequence[Setting]) -> list[Setting]:
        """Return the settings with these values, less those that are then forbidden or unsafe."""
        space, domain = self._cube.space, self._domain(pinned, seed=0)
        moved = [*filter(None, (space.read(setting | pinned) for setting in settings))]
        return [
            s for s in moved if space.allows(s) and len(domain.permitted(self._cube.points([s])))
        ]

    @torch.no_grad()
    def acquisition_values(self, X: Tensor, pending: Tensor) -> Tensor:
        """Return the method's values at `b x 1 x d` points, given `p x d` pending ones."""
        return self._search_in(None).acquisition(pending)(X)

    def untried(self) -> int:
        """Return how many settings of a small discrete space could be suggested now."""
        domain = self._domain(self._cube.space.pinned({}), seed=0)
        left = domain.settle(domain.permitted(domain.grid())).unique(dim=0)
        taken = torch.cat([self._surrogates.tested, self._pending])
        return int((domain.distance(left, taken) > SAME_POINT).sum())

    @torch.no_grad()
    def are_safe(self, settings: Sequence[Setting]) -> Mask:
        """Return which settings are as safe as the study asks."""
        assert self.safety is not None
        X = self._cube.points(settings)
        return (safety_margin(self._surrogates.feasibility, self.safety, X) >= 0).numpy()

    @torch.no_grad()
    def risks(self, settings: Sequence[Setting]) -> Array:
        """Return each setting's chance that a run breaks a limit, once all limits have results."""
        X = self._cube.points(settings)
        return risks(self._surrogates.feasibility, X, 0.0).sum(dim=0).numpy()

    def trust(self, quantities: Sequence[Quantity]) -> dict[str, dict[str, Any]]:
        """Return what is made of each simulation, as `{column: {name: value}}`."""
        every, objectives = self._surrogates, self._config.objectives
        models = [(every.stable if q in objectives else every).model(q) for q in quantities]
        return trust_columns([AcquisitionFactory(model, self._kind) for model in models])

    def _renew_calls(self) -> None:
        for oracle in self._surrogates.oracles:
            oracle.renew()

    def _next_within_reach(self, domain: Domain, pending: Tensor, request: Request) -> _Found:
        """Return the best new point or, if that is too far, a step towards it."""
        steps, target = Steps(self._cube, request.reach), request.target
        notes: dict[str, Any] = {}
        if target is None:
            log_trials = steps.log_trials if request.reach.origin else None
            point, notes = self._next(replace(domain, log_trials=log_trials), pending, request)
            if not len(point):
                point = self._last_resort(domain, pending, request.seed)
                notes = {"phase": "initial"}
            target = self._cube.setting_at(point[0], request.pinned)
            if request.reach.steps_to(target) == 1 or notes.get("repeat") is not None:
                return point, notes
        choose, failures = None, self._surrogates.failures
        if notes.get("phase") != "initial" and self._surrogates.can_predict:
            search, taken = self._search_in(domain, request.length), self._taken(pending)
            choose = partial(search.candidate, pending=pending, taken=taken, seed=request.seed)
        if not len(point := steps.towards(target, domain, choose, failures, request.seed)):
            raise nothing_within_reach(self.safety)
        return point, notes | {"towards": target}

    def _last_resort(self, domain: Domain, pending: Tensor, seed: int) -> Tensor:
        feasibility = self._surrogates.feasibility
        if self.safety and self._cube.context and feasibility.measured:
            taken = torch.cat([self._surrogates.failures, pending])
            point = safest_in_new_context(domain, feasibility, self.safety, taken, seed)
            if len(point):
                return point
        if self.safety and not feasibility.unmeasured and self._surrogates.can_predict:
            close = in_short_steps(domain, feasibility, self.safety)
            point = self._search_in(domain).candidate(close, pending, self._taken(pending), seed)
            if len(point):
                return point
        raise nothing_left(domain, self._surrogates, pending, self.safety)

    def _taken(self, pending: Tensor) -> Tensor:
        """Return the points not to search. If the plant changes, old settings may serve again."""
        surrogates = self._surrogates
        return torch.cat(
            [surrogates.failures if surrogates.changes else surrogates.tested, pending]
        )

    def _search_in(self, domain: Domain | None, length: float | None = None) -> Search:
        domain = domain or domain_of(self._cube, self._cube.space.pinned({}))
        kind = ParetoSearch if self._config.is_multiple else Search
        return kind(self._surrogates, self._kind, domain, length)

    def _next(self, domain: Domain, pending: Tensor, request: Request) -> _Found:
        surrogates, seed = self._surrogates, request.seed
        taken, feasibility = torch.cat([surrogates.tested, pending]), surrogates.feasibility
        if self.safety and feasibility.unmeasured:
            return safest_point(domain, feasibility, taken, seed), {"phase": "initial"}
        if self.safety:
            step = surrogates.fallback(
                partial(
                    retreat, domain, feasibility, self.safety, taken, pending, seed + len(taken)
                ),
                lambda: taken[:0],
                instead="this trial makes no step back",
            )
            if len(step):
                return step, {"phase": "initial"}
        data = surrogates.data(self._config.objective)
        # A safe start or a baseline may be poor, which makes it no crash.
        has_start = self.safety or len(surrogates.baseline)
        may_jump = surrogates.is_adaptive and not has_start and len(taken) < _MOST_ESCAPES
        if may_jump and len(surrogates.tested) and data.sources and data.has_only_crashes:
            return away_from_crashes(data.sources, domain, taken, seed), {"phase": "initial"}
        initial = partial(self._initial, domain, taken, seed)
        # A refuted simulator has led to its own optimum, where a search alone would stay too long.
        is_alone = surrogates.are_refuted and len(taken) < INITIAL_TRIALS_ALONE
        if request.initial or is_alone or not surrogates.can_predict:
            found = initial()
            if len(found[0]) or not (surrogates.changes and surrogates.can_predict):
                return found
        if surrogates.is_flat:  # a model of that would only try the corners
            likely = partial(_likely_worthwhile, feasibility, domain.margin)
            if len((found := self._initial(replace(domain, margin=likely), taken, seed))[0]):
                return found
        search = partial(self._search, domain, pending, taken, request)
        return surrogates.fallback(
            search, initial, instead="this trial comes from the initial design"
        )

    def _initial(self, domain: Domain, taken: Tensor, seed: int) -> _Found:
        surrogates, point = self._surrogates, taken[:0]
        sources = [
            surrogates.sources[o] for o in self._config.objectives if o in surrogates.sources
        ]
        if surrogates.are_refuted or (len(surrogates.failures) > 1 and not surrogates.can_predict):
            sources = []  # their other peaks are likely to lie in the same failing region
        if len(surrogates.baseline) and (len(taken) > 1 or not sources):
            point = initial_point([], around(surrogates.baseline, domain), taken, seed)
        if not len(point) and any(surrogates.feasibility.unmeasured.values()):
            hopeful = replace(domain, margin=partial(expected_margin, surrogates.feasibility))
            point = initial_point(sources, hopeful, taken, seed, surrogates.feasibility.crash_cost)
        if not len(point):
            point = initial_point(sources, domain, taken, seed)
        return point, {"phase": "initial"}

    def _search(self, domain: Domain, pending: Tensor, taken: Tensor, request: Request) -> _Found:
        search = self._search_in(domain, request.length)
        point = search.candidate(domain, pending, self._taken(pending), request.seed + len(taken))
        if not len(point):
            return point, {}
        # A length-scale that was not fitted says nothing of what there is to gain.
        fitted = search if request.length is None else self._search_in(domain)
        notes = {"phase": "search", **self._notes(fitted.factory)}
        gain = fitted.gains(point) if isinstance(fitted, ParetoSearch) else fitted.gain(point)
        if gain is not None:
            notes["gain"] = gain
        if request.repeatable:
            tested = self._cube.points(request.repeatable)
            notes["repeat"] = fitted.replicate_as_good(point, tested, pending)
        if request.length is not None:
            notes["ensemble"] = search.gaps(point, taken)
        return point, notes

    def _notes(self, factory: AcquisitionFactory) -> dict[str, Any]:
        notes = factory.model.notes | factory.kind.notes(factory)
        others = map(self._surrogates.stable.model, self._config.objectives[1:])
        return notes | trust_columns(
            [factory, *(AcquisitionFactory(m, self._kind) for m in others)]
        )

    def _domain(self, pinned: Setting, seed: int) -> Domain:
        domain, tested = domain_of(self._cube, pinned), self._surrogates.tested
        if self.safety is None:
            return domain
        feasibility = self._surrogates.feasibility
        return safe_part(domain, feasibility, self.safety, tested, seed + len(tested))


def _likely_worthwhile(
    feasibility: Feasibility, margin: Callable[[Tensor], Tensor] | None, X: Tensor
) -> Tensor:
    """Return the domain's own margin at `n x d` points or, without one, that of feasibility."""
    return margin(X) if margin else feasibility.log_usable(X) - PROBABLY_FEASIBLE
