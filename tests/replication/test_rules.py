from collections import Counter
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ax_priorbo.replication import Tally, ocba_allocation, rules
from ax_priorbo.replication.rounds import replay, short_of
from ax_priorbo.replication.tally import Run

SETTINGS = 9
EVERY = np.ones(SETTINGS, dtype=bool)


def progress(rule, runs, proposal, allowed=EVERY):
    return replay(rule, runs, proposal, contending=EVERY, allowed=allowed, seed=0)


class Plant:
    """Gives each setting its own stream of results, and keeps the order of the runs."""

    def __init__(self, seed, first_runs):
        rng = np.random.default_rng(seed)
        self.streams = rng.normal(rng.normal(size=(SETTINGS, 1)), 1, (SETTINGS, 2000))
        self.runs, self.counts = [], np.zeros(SETTINGS, dtype=int)
        for setting in range(2):
            self.run(setting, first_runs)

    def run(self, setting, times=1, round=None):
        for _ in range(times):
            value = self.streams[setting, self.counts[setting]]
            self.runs.append(Run(len(self.runs), setting, value, round=round))
            self.counts[setting] += 1

    def results(self, setting):
        return self.streams[setting, : self.counts[setting]]

    def mean(self, setting):
        return self.results(setting).mean()

    def follow(self, rule):
        for new in range(2, SETTINGS):
            proposal = len(self.runs)
            self.run(new, round=proposal)
            while due := progress(rule, self.runs, proposal).due:
                self.run(due[0], round=proposal)
        return self.order()

    def order(self):
        return [run.setting for run in self.runs]


@given(seed=st.integers(0, 10_000))
def test_inc_is_algorithm_6(seed):
    plant = Plant(seed, 1)
    incumbent = max(range(2), key=plant.mean)
    for new in range(2, SETTINGS):
        plant.run(new)
        plant.run(incumbent)
        size = 2
        while plant.mean(new) >= plant.mean(incumbent):
            if plant.counts[new] == plant.counts[incumbent]:
                incumbent = new
                break
            plant.run(new, min(size, plant.counts[incumbent] - plant.counts[new]))
            size *= 2
    assert Plant(seed, 1).follow(rules.race) == plant.order()


@given(seed=st.integers(0, 10_000))
def test_ocba_is_algorithm_4(seed):
    plant = Plant(seed, 2)
    for new in range(2, SETTINGS):
        plant.run(new, 2)
        results = [plant.results(setting) for setting in range(new + 1)]
        rows = [(len(r), r.mean(), r.var(ddof=1)) for r in results]
        for setting, times in enumerate(ocba_allocation(Tally(*zip(*rows, strict=True)), 3)):
            plant.run(setting, times)
    assert Plant(seed, 2).follow(partial(rules.ocba, runs=2, extra=3)) == plant.order()


@given(seed=st.integers(0, 10_000))
def test_spo_doubles_when_the_new_setting_loses(seed):
    plant, size = Plant(seed, 2), 2
    for new in range(2, SETTINGS):
        incumbent = max(range(new), key=plant.mean)
        plant.run(new, size)
        plant.run(incumbent, size)
        size *= 1 if max(range(new + 1), key=plant.mean) == new else 2
    assert Plant(seed, 2).follow(partial(rules.doubling, runs=2)) == plant.order()


def test_fixed_runs_each_setting_equally_often():
    order = Plant(0, 3).follow(partial(rules.fixed, runs=3))
    assert order == np.repeat(range(SETTINGS), 3).tolist()


def test_inc_plus_draws_challengers_by_rank_even_at_negative_means():
    before = Tally([5, 1, 1, 1, 0], [9.0, -7.0, 0.0, -1.0, -np.inf], [1] * 5)
    drawn = Counter()
    for seed in range(3000):
        play = rules.race(rules.Round(4, before, None, EVERY[:5], seed), challengers=1)
        assert next(play) == [0]
        drawn.update(play.send(before))
    assert [drawn[s] / 3000 for s in (2, 3, 1)] == pytest.approx([6 / 11, 3 / 11, 2 / 11], abs=0.03)


@given(seed=st.integers(0, 10_000))
def test_inc_plus_races_five_others_and_none_outruns_the_champion(seed):
    plant = Plant(seed, 1)
    plant.follow(partial(rules.race, challengers=5))
    last = [run.setting for run in plant.runs if run.round == plant.runs[-1].round]
    assert len(set(last)) == 7
    assert plant.counts.max() == 1 + SETTINGS - 2


def test_a_race_waits_for_results_but_hands_out_what_can_run_now():
    runs = [Run(trial, 0, 1.0) for trial in range(4)] + [Run(4, 1, round=4)]
    assert progress(rules.race, runs, 4) == ([0], True)
    runs.append(Run(5, 0, 1.0, round=4))
    assert progress(rules.race, runs, 4) == ([], True)
    runs[4] = Run(4, 1, 2.0, round=4)
    assert progress(rules.race, runs, 4) == ([1, 1], False)
    assert progress(rules.race, runs, 4, allowed=np.arange(SETTINGS) != 1) == ([], False)
    assert progress(rules.race, [*runs[:4], runs[5]], 4) == ([], False)  # the proposal failed


def test_settings_outside_the_rounds_are_topped_up():
    runs = [Run(0, 0, 1.0), Run(1, 0), Run(2, 1, 1.0), Run(3, 2, 1.0, round=3), Run(4, 3, 1.0)]
    assert short_of(3, runs, np.arange(SETTINGS) != 3) == [0, 1, 1]
