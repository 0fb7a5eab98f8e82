"""Drive a real `Client` through random trial states and edits of its search space."""

import math
import warnings

import numpy as np
import pytest
from ax import ChoiceParameterConfig, RangeParameterConfig
from ax.core import ParameterConstraint, ParameterType, RangeParameter
from ax.exceptions.core import (
    AxOptimizationWarning,
    DataRequiredError,
    OptimizationComplete,
    UserInputError,
)
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from ax_priorbo import recommend
from ax_priorbo.strategy.clients import node_of
from tests.studies import new_client, record

PARAMETERS = [
    RangeParameterConfig("x", (-2.0, 2.0), "float"),
    RangeParameterConfig("n", (0, 6), "int"),
    RangeParameterConfig("grid", (0.0, 1.0), "float", step_size=0.1),
    ChoiceParameterConfig("kind", [*"abc"], "str", is_ordered=False),
]
LIMIT = 10.0


def constrain(**rule):
    return lambda e: e.search_space.add_parameter_constraints([ParameterConstraint(**rule)])


EDITS = {
    "narrow": lambda e: e.search_space["x"].update_range(lower=-1.0, upper=0.7),
    "widen": lambda e: e.search_space["n"].update_range(upper=9),
    "round": lambda e: e.search_space["x"].set_digits(1),
    "drop a category": lambda e: e.search_space["kind"].set_values([*"cb"]),
    "disable": lambda e: e.disable_parameters_in_search_space({"n": 2}),
    "add": lambda e: e.add_parameters_to_search_space(
        [RangeParameter("z", ParameterType.FLOAT, 0.1, 3.0, log_scale=True, backfill_value=0.3)]
    ),
    "inequality": constrain(inequality="x + n <= 3.5"),
    "equality": constrain(equality="x + grid == 0.5"),
}


def key(setting):
    return tuple(round(v, 9) if isinstance(v, float) else v for _, v in sorted(setting.items()))


class AnyHistory(RuleBasedStateMachine):
    @initialize(
        safety=st.sampled_from([None, 0.8]), replication=st.sampled_from([None, "inc", "auto"])
    )
    def start(self, safety, replication):
        options = {"safety": safety, "replication": replication, "initial_trials": 2}
        self.client = new_client(parameters=PARAMETERS, limits=[f"heat <= {LIMIT}"], **options)
        self.experiment, self.edits, self.breached = self.client._experiment, set(), set()
        self.rng = np.random.default_rng(0)
        for x, grid, kind in [(0.2, 0.3, "b"), (-0.2, 0.7, "c")]:
            self.finish(self.client.attach_trial({"x": x, "n": 2, "grid": grid, "kind": kind}))
        self.suggest(2, None)

    def outcome(self, index):
        setting = self.setting(index)
        cost = (setting["x"] - 0.5) ** 2 + setting["grid"] + self.rng.normal(0, 0.05)
        return {"cost": cost, "heat": 1 + setting["x"] / 2}

    def finish(self, index):
        self.client.complete_trial(index, self.outcome(index))

    def setting(self, index):
        backfill = self.experiment.search_space.backfill_values()
        return backfill | self.experiment.trials[index].arm.parameters

    def running(self):
        return sorted(self.experiment.running_trial_indices)

    def check_allowed(self, setting):
        space = self.experiment.search_space
        space.validate_membership(setting)
        assert setting.keys() == space.parameters.keys()
        for name, parameter in space.parameters.items():
            assert parameter.cast(setting[name]) == setting[name]
            assert not parameter.is_disabled or setting[name] == parameter.default_value

    @rule(count=st.integers(1, 2), fixed=st.sampled_from([None, None, {"x": 0.3}, {"kind": "b"}]))
    def suggest(self, count, fixed):
        before = {key(self.setting(index)) for index in self.experiment.trials}
        trials, size = {}, len(self.experiment.trials)
        try:
            with warnings.catch_warnings(action="error", category=AxOptimizationWarning):
                trials = self.client.get_next_trials(count, fixed_parameters=fixed)
        except (DataRequiredError, OptimizationComplete, UserInputError) as error:
            refusal = str(error)
        if not trials:
            assert refusal.startswith(("No new setting", "No untried setting", "Only 1"))
            assert len(self.experiment.trials) == size
        for index, setting in trials.items():
            self.check_allowed(setting)
            assert setting.items() >= (fixed or {}).items()
            is_repeat = record(self.client, index)["phase"] in ("replicate", "identify")
            assert (key(setting) in before) == is_repeat
            before.add(key(setting))

    @precondition(running)
    @rule(
        place=st.integers(0, 3),
        heat=st.sampled_from([None, 1.0, 25.0, math.inf]),
        progression=st.sampled_from([None, 1, 2]),
        ending=st.sampled_from(["running", "completed", "early_stopped", "failed", "abandoned"]),
    )
    def report(self, place, heat, progression, ending):
        index = (running := self.running())[place % len(running)]
        if index not in self.breached and (heat is not None or ending == "early_stopped"):
            outcome = self.outcome(index) | ({} if heat is None else {"heat": heat})
            self.client.attach_data(index, outcome, progression)
            if outcome["heat"] > LIMIT:
                self.breached.add(index)
        if ending == "completed":
            self.client.complete_trial(index) if heat else self.finish(index)
            if not heat:  # which may have overwritten it
                self.breached.discard(index)
        elif ending != "running":
            getattr(self.client, f"mark_trial_{ending}")(index)

    @rule(name=st.sampled_from(list(EDITS)))
    def edit(self, name):
        if name not in self.edits:
            self.edits.add(name)
            EDITS[name](self.experiment)
            self.suggest(1, None)

    @rule()
    def recommend(self):
        try:
            best = recommend(self.client)
        except DataRequiredError:
            return
        self.check_allowed(best.parameters)
        completed = self.experiment.completed_trials
        runs = sum(key(self.setting(trial.index)) == key(best.parameters) for trial in completed)
        assert 1 <= best.runs <= runs
        assert math.isfinite(self.client.predict([best.parameters])[0]["cost"][0])

    @invariant()
    def breaches_are_known_and_running_trials_are_pending(self):
        known = node_of(self.client).study().record
        assert known.pending.sum() == len(self.running())
        for index in self.breached:
            rows = self.experiment.lookup_data([index]).df.set_index("metric_name")
            if node_of(self.client).options.safety or rows["mean"]["heat"] > LIMIT:
                assert LIMIT < known.outcomes[index]["heat"][0] < math.inf


AnyHistory.TestCase.settings = settings(
    max_examples=10, stateful_step_count=12, suppress_health_check=list(HealthCheck)
)
TestAnyHistory = pytest.mark.filterwarnings(
    "ignore:Parameterization:RuntimeWarning", "ignore:Trial .* far from all other"
)(AnyHistory.TestCase)
