"""A simulator's constants as the real trials show them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ax_priorbo.arrays import Array
from ax_priorbo.sources.base import Run
from ax_priorbo.sources.simulator import remarks as say
from ax_priorbo.sources.simulator.calls import Caller, Output
from ax_priorbo.sources.simulator.comparisons import Comparison, compare
from ax_priorbo.sources.simulator.descent import WIDTHS, Descent
from ax_priorbo.sources.simulator.evaluations import Evaluations
from ax_priorbo.sources.simulator.problem import State
from ax_priorbo.sources.simulator.ranges import at_bound, constants_at
from ax_priorbo.sources.simulator.remembered import digest, renewed
from ax_priorbo.sources.simulator.residuals import metric_scales
from ax_priorbo.sources.simulator.search import Search, needed_lags, telling
from ax_priorbo.sources.simulator.terms import PRIOR_MISFIT, Term, covariance, misfits

__all__ = ["Comparison", "Fit", "fit_constants"]

_COMPARED, _REMEMBERED = 3, 30  # trials
_UNIT_TO_UNIT = 0.15  # a deviation, as a share of each range: half of what the ranges alone say


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """The posterior of `k` constants.

    Attributes:
        bounds: Each constant's range, in its own units.
        centre: The `k` estimates, on a scale where each range is 0 to 1.
        covariance: `k x k`, on that scale.
        basis: What was fitted: "traces", "metrics", or "nothing".
        misfit: The root of the share of the plant's behaviour, beyond noise, that the fitted model
            cannot explain: near 0 for a complete model, and 1 for a useless one.
        unexplained: That figure for each signal or, without traces, for each metric.
        comparisons: For a few of the fitted trials with traces.
        remarks: Warnings for the user, each with its remedy.
        terms: The loss of earlier trials, linearised, so that they count without new calls.
        digests: A checksum of each of those trials, which shows whether it has been changed.
        lagged: The trials whose recordings are shifted in time.
        faults: The signals and metrics that are left out for their units, each with its fault.
        stepped: The constants, by index, with which the output was seen to change only in steps.
    """

    bounds: Mapping[str, tuple[float, float]]
    centre: Array
    covariance: Array
    basis: str = "nothing"
    misfit: float = PRIOR_MISFIT
    unexplained: Mapping[str, float] = field(default_factory=dict)
    comparisons: Sequence[Comparison] = ()
    remarks: Sequence[str] = ()
    terms: Sequence[Term] = ()
    digests: Mapping[int, int] = field(default_factory=dict)
    lagged: frozenset[int] = frozenset()
    faults: Mapping[str, str] = field(default_factory=dict)
    stepped: frozenset[int] = frozenset()

    @classmethod
    def prior(cls, bounds: Mapping[str, tuple[float, float]]) -> Self:
        """Return what is known before any trial: the middle of each range."""
        k = len(bounds)
        return cls(bounds=bounds, centre=np.full(k, 0.5), covariance=np.eye(k) / 12)

    @classmethod
    def of_units(cls, bounds: Mapping[str, tuple[float, float]], fits: Sequence[Self]) -> Self:
        """Return what other units' fits say of the next. Several show how far units differ."""
        if not fits:
            return cls.prior(bounds)
        centres = np.array([fit.centre for fit in fits])
        apart, usual = centres - centres.mean(axis=0), _UNIT_TO_UNIT**2 * np.eye(len(bounds))
        spread = (apart.T @ apart + sum(fit.covariance for fit in fits) + usual) / len(fits)
        return cls(bounds=bounds, centre=centres.mean(axis=0), covariance=spread)

    @property
    def is_blank(self) -> bool:
        """Whether it is the `prior`."""
        return bool(np.array_equal(self.covariance, np.eye(len(self.centre)) / 12))

    def values(self, point: Array | None = None) -> dict[str, float]:
        """Return the constants, in their own units, at `centre` or another `k` point."""
        return constants_at(self.bounds, self.centre if point is None else point)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Return `count x k` points from the posterior, within the ranges."""
        if not self.bounds:
            return np.empty((count, 0))
        return rng.multivariate_normal(self.centre, self.covariance, count).clip(0, 1)

    def table(self) -> pd.DataFrame:
        """Return a row for each constant: estimate, low, high (95 %), determined and at_bound."""
        reach = 1.96 * np.sqrt(np.diag(self.covariance))
        columns = {
            "estimate": [*self.values().values()],
            "low": [*self.values(self.centre - reach).values()],
            "high": [*self.values(self.centre + reach).values()],
            "determined": reach < 0.25,  # the interval rules out half of the range
            "at_bound": at_bound(self.centre),
        }
        return pd.DataFrame(columns, index=pd.Index([*self.bounds], name="constant"))

    def to_json(self) -> dict[str, Any]:
        """Return plain data, exact to the bit, from which the next fit goes on as from this."""
        return {
            # Pairs, since their order matters and a store may sort an object's keys.
            "bounds": [
                [name, float(low), float(high)] for name, (low, high) in self.bounds.items()
            ],
            "centre": self.centre.tolist(),
            "covariance": self.covariance.tolist(),
            "basis": self.basis,
            "misfit": self.misfit,
            "unexplained": dict(self.unexplained),
            "comparisons": [comparison.to_json() for comparison in self.comparisons],
            "remarks": list(self.remarks),
            "terms": [
                {name: np.asarray(value).tolist() for name, value in term._asdict().items()}
                for term in self.terms
            ],
            "digests": [list(pair) for pair in self.digests.items()],
            "lagged": sorted(self.lagged),
            "faults": dict(self.faults),
            "stepped": sorted(self.stepped),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Undo `to_json`."""
        k = len(data["bounds"])
        shapes = {"point": (k,), "slope": (k,), "curvature": (k, k)}
        return cls(
            bounds={name: (low, high) for name, low, high in data["bounds"]},
            centre=np.array(data["centre"], dtype=float),
            covariance=np.array(data["covariance"], dtype=float).reshape(k, k),
            basis=data["basis"],
            misfit=data["misfit"],
            unexplained=dict(data["unexplained"]),
            comparisons=tuple(map(Comparison.from_json, data["comparisons"])),
            remarks=tuple(data["remarks"]),
            terms=tuple(
                Term(**term | {name: np.reshape(term[name], to) for name, to in shapes.items()})
                for term in data["terms"]
            ),
            digests=dict(data["digests"]),
            lagged=frozenset(data["lagged"]),
            faults=dict(data["faults"]),
            stepped=frozenset(data["stepped"]),
        )


def fit_constants(
    caller: Caller, runs: Sequence[Run], earlier: Fit, *, calls: int, drifts: bool = False
) -> Fit:
    """Return the fit to these runs, going on from an `earlier` one, in at most so many `calls`.

    The runs are in the order in which they were made, and each has its own `trial`.
    """
    k, chosen = len(earlier.bounds), telling(runs, earlier.terms, drifts)
    if not chosen:
        return earlier if earlier.basis == "nothing" else Fit.prior(earlier.bounds)
    if calls < 1:
        return replace(earlier, remarks=(say.on_budget(k),))
    # At a half, the last trial outweighs all before it, so the fit follows a change at once.
    weights = {run.trial: 0.5**age if drifts else 1.0 for age, run in enumerate(reversed(runs))}
    digests = {run.trial: digest(run) for run in [*runs[-_REMEMBERED:], *chosen]}
    valid = [t for t in earlier.terms if digests.get(t.trial) == earlier.digests[t.trial]]
    evaluations = Evaluations(caller, earlier.bounds, calls)
    job = _Job(evaluations, runs, chosen, weights, digests, starved=k > 0 and calls < k + 3)

    # Each simulated trial should get about five Jacobians; the others count as remembered.
    live = sorted(chosen, key=lambda run: any(term.trial == run.trial for term in valid))
    live = live[: max(1, calls // (5 * (k + 1)) if k else calls)]
    # Other starts are dear, so they are tried whenever the runs have doubled.
    explores = earlier.basis == "nothing" or len(runs).bit_count() == 1
    return job.refit(replace(earlier, terms=valid), live, explores)


@dataclass(frozen=True)
class _Job:
    """The runs and calls of one fit. It is `starved` if its calls allow no whole Jacobian."""

    evaluations: Evaluations
    runs: Sequence[Run]
    chosen: Sequence[Run]
    weights: Mapping[int, float]
    digests: Mapping[int, int]
    starved: bool

    @property
    def failed(self) -> list[Run]:
        """The failed runs that count against the simulator, unless it fails there too."""
        runs = [*reversed(self.runs[-5:]), *self.chosen]
        return [*{run.trial: run for run in runs if not run.metrics}.values()]

    def refit(self, earlier: Fit, live: Sequence[Run], explores: bool) -> Fit:
        """Return the fit in which these runs are simulated, and the others remembered."""
        evaluations, k, trials = self.evaluations, len(earlier.bounds), {run.trial for run in live}
        scales, level = metric_scales(self.runs), max(earlier.misfit, 0.02)
        kept = [term for term in earlier.terms if term.trial not in trials]
        kept = [renewed(term, self.weights[term.trial], scales, level) for term in kept]
        # A metric tells so little that all are needed. Many traces would outvote a better start.
        chosen = {run.trial for run in self.chosen}
        counted = [term for term in kept if term.samples == 1 or term.trial in chosen]
        varied = min(evaluations.left - 3, k)  # beside the start, the middle and a step
        others = [run for run in self.failed if run.trial not in trials]
        others = others[: max(evaluations.left - len(live) - (k and k + 2), 0)]
        shown, middle = [run for run in live if run.trace is not None][:_COMPARED], np.full(k, 0.5)
        evaluations.fetch(shown, [middle], spare=len(live) + len(others))
        # A recorder that lagged before may do so again.
        lagged = earlier.lagged and earlier.lagged | (trials - earlier.digests.keys())
        search = Search(
            evaluations=evaluations,
            runs=live,
            remembered=counted,
            weights=self.weights,
            scales=scales,
            free=sorted((len(self.runs) * varied + i) % k for i in range(varied)),
            spare=len(others),
            level=level,
            lagged=lagged,
            faults=earlier.faults,
            rng=np.random.default_rng(len(self.runs)),
        )
        best = search.best(earlier.centre, explores, earlier.misfit)
        remarks = [*dict.fromkeys(say.on_traces(live, evaluations))]
        remarks += [say.on_units(name, fault) for name, fault in sorted(search.faults.items())]
        remarks += [say.on_budget(k)] * self.starved
        if best is None:
            remarks += [say.NOTHING_SHARED] * (
                earlier.basis == "nothing" and bool(scales) and not remarks
            )
            return replace(earlier, remarks=tuple(remarks), faults=search.faults)

        centre, terms = best.state.point, best.terms(judged=True)
        evaluations.fetch(others, [centre])
        outputs = [(run, evaluations.at(run, centre)) for run in [*live, *others]]
        missed = [run.trial for run, output in outputs if _survives(run, output, self.runs)]
        misfit, unexplained = misfits(terms, centre, missed)
        lagged = needed_lags(best)
        # A clock that begins anywhere is not expected to begin at the event.
        remarks += [say.LAG] * any(
            t.run.trial in lagged and not t.shift for t in best.problem.targets
        )
        stepped = earlier.stepped | best.stepped
        spread = covariance(terms, centre, misfit) + _beyond_the_slope(best, search.rivals, stepped)
        kept = [t for t in terms if t.trial in trials] + kept
        kept = [t for t in kept if not self.starved and t.name not in search.faults]
        return Fit(
            bounds=earlier.bounds,
            centre=centre,
            covariance=np.eye(k) / 12 if self.starved else spread,
            basis="traces" if any(term.samples > 1 for term in terms) else "metrics",
            misfit=misfit,
            unexplained=unexplained,
            comparisons=compare(best, shown, middle) or earlier.comparisons,
            remarks=(
                *remarks,
                *say.on_result([*earlier.bounds], centre, best.ignored, unexplained),
            ),
            terms=tuple(kept),
            digests={term.trial: self.digests[term.trial] for term in kept},
            lagged=lagged | (earlier.lagged - trials),
            faults=search.faults,
            stepped=stepped,
        )


def _survives(run: Run, output: Output, runs: Sequence[Run]) -> bool:
    """Whether a run failed, and yet its simulation goes on and looks like the runs that ended."""
    if run.metrics or not output.metrics:
        return False
    if run.trace is not None and (
        output.trace is None or np.ptp(run.trace.time) > 0.9 * np.ptp(output.trace.time)
    ):
        return False
    seen = [[abs(r.metrics[name]) for r in runs if name in r.metrics] for name in output.metrics]
    pairs = zip(output.metrics.values(), seen, strict=True)
    ordinary = [abs(value) <= 2 * max(sizes) for value, sizes in pairs if sizes]
    return bool(ordinary) and all(ordinary)


def _beyond_the_slope(best: Descent, rivals: Sequence[State], stepped: frozenset[int]) -> Array:
    """Return the covariance that a Jacobian cannot show: of curvature, stairs and other minima."""
    # Differences resolve little below their width, and fail far from where they were taken.
    reach = (WIDTHS[0] + np.abs(best.state.point - best.origin)) / 4
    # A stair is wider than the difference that missed it, and may be as wide as the next.
    widths = [
        WIDTHS[max(width, 1)] * (i in stepped - best.ignored) for i, width in enumerate(best.widths)
    ]
    states = [best.state, *(best.problem.state(rival.point) for rival in rivals)]
    losses = np.array([state.loss for state in states])
    odds = np.exp(losses.min() - losses)
    away = np.array([state.point - best.state.point for state in states])
    return np.diag(reach**2 + np.square(widths) / 6) + (away.T * odds / odds.sum()) @ away
