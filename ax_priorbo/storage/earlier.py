"""Carry what a study has learnt over to the next unit."""

import os
import warnings
from collections.abc import Iterable

from ax import Client
from ax.exceptions.core import AxWarning, UserInputError

from ax_priorbo.engine.study import Study
from ax_priorbo.engine.summary import explaining, learnt_table
from ax_priorbo.sources.base import Source
from ax_priorbo.sources.simulator.simulator import Simulator
from ax_priorbo.sources.table.unit import UnitTable
from ax_priorbo.storage.study import load
from ax_priorbo.strategy.building import prior_strategy
from ax_priorbo.strategy.clients import AnyClient, as_client, node_of
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.node import PriorNode
from ax_priorbo.strategy.results import simulators_of


class EarlierStudy(UnitTable):
    """All that the study of another unit has learnt, as a prior that this unit can overrule.

    Its simulations, their corrections and its crashes become one table. Each of its simulators
    comes along too, and starts from the constants that were fitted there. A simulator
    that has explained that unit well comes alone.

    Args:
        study: A client as it is now, or the path of a file that `save` wrote. It is not changed.
        name: How `trust` calls it. The default is the experiment's name, or "earlier study".
        simulators: For a file, as for `load`.

    Examples:
        >>> strategy = prior_strategy([EarlierStudy(client, name="unit 1")])  # for the next unit
    """

    def __init__(
        self,
        study: "AnyClient | str | os.PathLike[str]",
        *,
        name: str | None = None,
        simulators: Iterable[Simulator] = (),
    ) -> None:
        if isinstance(study, str | os.PathLike):
            study = load(study, simulators=simulators)
        elif simulators:
            raise UserInputError(
                "`simulators` is for a file. Give a client its simulators back with "
                "revise(client, add_simulations=[...])."
            )
        experiment = (client := as_client(study))._experiment
        with ax_errors():
            table = learnt_table(learnt := _study_of(client))
        usual = experiment.name if experiment.has_name else "earlier study"
        super().__init__(table, name=usual if name is None else name)
        self._simulators: list[Simulator] = []
        self._explaining = explaining(learnt)
        for label, simulator in simulators_of(learnt).items():
            if simulator._function is not None:
                self._simulators.append(simulator.for_next_unit())
                continue
            warnings.warn(
                f"The earlier study's simulator {label!r} has no function, so it serves only as a "
                "table. To fit it to this unit, pass it in EarlierStudy(path, simulators=[...]).",
                AxWarning,
                stacklevel=2,
            )

    def parts(self) -> list[Source]:
        """Return the simulators, and the table unless it could only mislead them."""
        adds_nothing = any(simulator.name in self._explaining for simulator in self._simulators)
        return [*self._simulators] if adds_nothing else [self, *self._simulators]

    def __repr__(self) -> str:
        return f"EarlierStudy(name={self.name!r})"


def _study_of(client: Client) -> Study:
    """A study that Ax's own strategy ran is read as `auto` would read it."""
    strategy = client._maybe_generation_strategy
    if not (strategy and isinstance(strategy.current_node, PriorNode)):
        experiment, client = client._experiment, Client()
        client.set_experiment(experiment)
        client.set_generation_strategy(prior_strategy(seed=0))
    return node_of(client).study()
