"""Say in plain words how well a simulator fits the runs."""

from collections.abc import Sequence

from ax_priorbo.analysis.fit_view import FitView


def summary(view: FitView) -> list[str]:
    """Return what was fitted to what, what remains unexplained, and which constants are open."""
    fit = view.fit
    if fit.basis == "nothing":
        if not fit.bounds:
            return ["It has no constants to fit, and has not been compared with a run yet."]
        return ["It has not been fitted to a run yet, so its constants may be anywhere in range."]
    return [" ".join([_basis(view), *_misses(view)]), *_undetermined(view)]


def cautions(view: FitView) -> list[str]:
    """Return what is amiss, each with its remedy."""
    found = [*view.fit.remarks]
    if view.unseen:
        runs = "run" if view.unseen == 1 else f"{view.unseen} runs"
        found.append(
            f"It was loaded without its function, so the fit has not seen the last {runs}. Give "
            "it back by load(path, simulators=[...])."
        )
    return found


def _basis(view: FitView) -> str:
    count, has_traces = len(view.fit.bounds), view.fit.basis == "traces"
    what = f"the runs' {'traces' if has_traces else 'metrics'}"
    advice = " Traces would tell more: see attach_trace." * (not has_traces and not view.traced)
    if not count:
        return f"It has no constants to fit, and is compared with {what} as it is.{advice}"
    constants = "constant is" if count == 1 else f"{count} constants are"
    return f"Its {constants} fitted to {what}.{advice}"


def _misses(view: FitView) -> list[str]:
    shares = sorted(view.fit.unexplained.items(), key=lambda pair: -pair[1])
    if not shares:
        return []
    misses = [f"{_percent(share)} in {view.units.bare(name)}" for name, share in shares]
    # With few numbers the figure is drawn towards a prior, and a trace has hundreds.
    rough = " With few runs, that is only a guess." * (view.fit.basis == "metrics")
    return [f"Beyond noise it is off by {_listed(misses)}, relative to the spread.{rough}"]


def _undetermined(view: FitView) -> list[str]:
    table = view.fit.table()
    if not (names := [view.units.bare(name) for name in table.index[~table["determined"]]]):
        return []
    return [f"The runs do not determine {_listed(names, 'or')} yet."]


def _percent(share: float) -> str:
    if share < 0.01:
        return "under 1 %"
    return "100 % or more" if share > 0.995 else f"{100 * share:.0f} %"


def _listed(words: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
