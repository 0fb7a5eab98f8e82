"""Keep what a study has learnt from its simulators' calls between commands."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from ax_priorbo.commands import cache
from ax_priorbo.commands.digests import digest
from ax_priorbo.commands.results_sheet import Entry
from ax_priorbo.commands.study_file import StudyFile
from ax_priorbo.sources.base import Source
from ax_priorbo.sources.simulator.memory import Memory
from ax_priorbo.sources.simulator.simulator import Simulator


@contextmanager
def remembered(
    study: StudyFile, runs: Sequence[Entry], sources: Mapping[str, Source]
) -> Iterator[None]:
    """Give the simulators their memories, and keep what they learn meanwhile.

    A memory holds only while the sheet grows, so that a corrected or deleted run leaves no mark.
    """
    seen = {
        digest(place, run.setting, run.metrics, run.failed, run.stopped, run.trace)
        for place, run in enumerate(runs)
        if run.trace or not run.is_under_way
    }
    own = {entry.name: entry.digest for entry in study.simulators}
    earlier = [entry.digest for entry in study.earlier]
    shared = digest(study.parameters, study.objectives, study.strategy.get("method"), earlier)
    kept = []
    for name, simulator in sources.items():
        if not isinstance(simulator, Simulator):
            continue
        file, key = digest("memory", study.path.resolve(), name), digest(shared, own.get(name))
        checks = None
        with suppress(*cache.DAMAGE):
            stored = cache.read(file)
            if stored["key"] == key and {*stored["runs"]} <= seen:
                checks, simulator._memory = [*stored["checks"]], Memory.from_text(stored["memory"])
                simulator._news += checks  # which run only once, but stay true
        kept.append((simulator, file, key, checks, _state(simulator)))
    try:
        yield
    finally:  # an interrupted search must not cost the fit
        for simulator, file, key, checks, before in kept:
            if _state(simulator) == before:
                continue
            memory = simulator._memory
            if checks is None:
                checks = sorted({*simulator._told} - {*memory.fit.remarks})
            content = {"key": key, "runs": sorted(seen), "checks": checks}
            cache.write(file, content | {"memory": memory.to_text()})


def _state(simulator: Simulator) -> tuple[int, int]:
    return simulator._memory.updates, len(simulator._memory.rows)
