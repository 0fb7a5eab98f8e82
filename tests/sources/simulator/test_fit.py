import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.signal import lfilter

from ax_priorbo.sources.base import Run
from ax_priorbo.sources.simulator.calls import Caller
from ax_priorbo.sources.simulator.fit import Fit, fit_constants
from ax_priorbo.sources.trace import Trace

TIME = np.linspace(0, 6, 301)
BOUNDS = {"mass": (0.5, 2.0), "friction": (0.3, 2.0), "gain": (0.5, 2.0)}
TRUTH = {"mass": 0.8, "friction": 1.4, "gain": 1.6}
SETTINGS = [{"kp": kp, "kd": kd} for kp, kd in [(3, 0.5), (6, 1), (2, 0), (9, 2), (5, 0.2), (1, 1)]]
UNSTABLE = {"kp": 30.0, "kd": -1.5}


def spring(kp, kd, mass, friction, gain, delay=0.0, time=TIME):
    """The step response of a mass on a unit spring under PD control, in closed form."""
    a, b = np.roots([mass, friction + gain * kd, 1 + gain * kp]) + np.array([1e-9j, -1e-9j])
    t, final = np.maximum(time - delay, 0), gain * kp / (1 + gain * kp)
    x = final * (1 + (b * np.exp(a * t) - a * np.exp(b * t)) / (a - b)).real
    v = final * (a * b * (np.exp(a * t) - np.exp(b * t)) / (a - b)).real
    metrics = {"cost": np.abs(1 - x).mean(), "peak": x.max(), "speed": np.abs(v).max()}
    return {**metrics, "trace": {"time": time, "x": x, "v": v}}


def record(setting, trial=0, *, truth=TRUTH, noise=0.02, memory=0.0, seed=0, traced=True, **more):
    rng, result = np.random.default_rng([seed, trial]), spring(**setting, **truth, **more)
    trace = result.pop("trace")
    for name in "x", "v":
        white = rng.normal(size=len(trace[name])) * np.sqrt(1 - memory**2)
        trace[name] = trace[name] + noise * trace[name].std() * lfilter([1], [1, -memory], white)
    metrics = {name: float(value * rng.normal(1, noise)) for name, value in result.items()}
    return Run(setting, metrics, Trace.of(trace) if traced else None, trial, metrics["cost"])


def records(count, **options):
    return [record(SETTINGS[i % len(SETTINGS)], i, **options) for i in range(count)]


def changed(run, **columns):
    return run._replace(trace=Trace.of({"time": run.trace.time, **run.trace.signals, **columns}))


def fit(runs, function=spring, bounds=BOUNDS, calls=400, **options):
    return fit_constants(Caller(function), runs, Fit.prior(bounds), calls=calls, **options)


def fit_in_turn(runs, function=spring, bounds=BOUNDS, calls=400, **options):
    result = Fit.prior(bounds)
    for count in range(1, len(runs) + 1):
        result = fit_constants(Caller(function), runs[:count], result, calls=calls, **options)
    return result


def is_true(result, rel=0.03, truth=TRUTH):
    return {name: result.values()[name] for name in truth} == pytest.approx(truth, rel=rel)


def said(result, words):
    return any(words in remark for remark in result.remarks)


def test_one_trace_gives_what_least_squares_gives():
    run = record(SETTINGS[0])

    def residual(x):
        trace = spring(**run.setting, **dict(zip(BOUNDS, x, strict=True)))["trace"]
        return np.concatenate([(trace[n] - y) / y.std() for n, y in run.trace.signals.items()])

    result = fit([run])
    expected = least_squares(residual, [*TRUTH.values()]).x
    assert [*result.values().values()] == pytest.approx(expected, rel=0.005)
    assert (result.basis, result.remarks) == ("traces", ())
    assert result.misfit < 0.01
    assert result.table()["determined"].all()


@pytest.mark.parametrize(
    ("count", "options"), [(1, {}), (1, {"memory": 0.95}), (4, {"traced": False})]
)
def test_intervals_cover_the_truth(count, options):
    covered, determined = [], []
    for seed in range(15):
        truth = Fit.prior(BOUNDS).values(np.random.default_rng(seed).random(3))
        table = fit(records(count, truth=truth, seed=seed, **options), calls=150).table()
        covered += [*pd.Series(truth).between(table["low"], table["high"])]
        determined += [*table["determined"]]
    assert np.mean(covered) >= 0.9
    assert np.mean(determined) >= 1 / 3


def test_misfit_and_intervals_grow_with_what_the_model_lacks():
    def useless(**values):
        return {"trace": {"time": TIME, "x": np.cos(9 * TIME), "v": TIME * values["mass"]}}

    hum = [changed(r, x=r.trace.signals["x"] + 0.03 * np.sin(7 * TIME)) for r in records(2)]
    fits = [fit(records(2)), fit(hum), fit(records(2), useless)]
    assert fits[0].misfit < 0.01 < 0.05 < fits[1].misfit < 0.3 < 0.9 < fits[2].misfit
    assert fits[1].unexplained["v"] < 0.02 < 0.1 < fits[1].unexplained["x"]
    assert (np.diff([np.trace(each.covariance) for each in fits]) > 0).all()
    assert said(fits[2], "cannot explain 'x'")


def test_a_cost_that_is_matched_by_three_constants_proves_nothing():
    runs = [r._replace(metrics={"cost": r.loss}) for r in records(2, traced=False, noise=0)]
    result = fit(runs)
    assert result.basis == "metrics"
    assert result.misfit > 0.2
    assert fit_in_turn(records(8, traced=False, noise=0)).misfit < 0.05


def test_an_unstable_run_that_cannot_be_reproduced_does_not_decide():
    other = record(UNSTABLE, 3, truth={**TRUTH, "mass": 1.3})
    assert is_true(fit([*records(3), other]))


@pytest.mark.parametrize("traced", [True, False])
def test_a_crash_that_the_simulator_misses_raises_the_misfit(traced):
    runaway = record(UNSTABLE, time=TIME[:60]).trace
    crash = Run(SETTINGS[3], {}, runaway if traced else None, 3)
    result = fit([*records(3), crash])
    assert result.misfit > 0.1
    assert is_true(result)


def test_a_sudden_runaway_is_not_taken_for_noise():
    *runs, last = records(3)
    runaway = last._replace(trace=Trace(TIME, {"x": 10 ** (50 * TIME)}))
    assert fit([*runs, runaway]).misfit > 0.2


def test_a_crash_that_the_simulator_shows_is_evidence_for_it():
    crash = Run(UNSTABLE, {}, record(UNSTABLE, time=TIME[:100]).trace, 1)
    assert fit([*records(1), crash]).misfit < 0.01
    assert fit([*records(1), crash._replace(trace=None)]).misfit < 0.01
    assert is_true(fit([crash]), rel=0.2, truth={"mass": TRUTH["mass"]})


def test_runs_with_and_without_traces_are_mixed():
    runs = [record(s, i, traced=i == 1) for i, s in enumerate(SETTINGS)]
    result = fit(runs)
    assert is_true(result)
    assert (result.basis, [c.trial for c in result.comparisons]) == ("traces", [1])


@pytest.mark.parametrize(
    ("time", "clock"),
    [
        (np.sort(np.random.default_rng(0).uniform(0, 9, 500)), 0),
        (np.linspace(0, 3, 40), 0),
        (np.linspace(-2, 6, 300), 0),
        (np.linspace(1, 6, 300), 0),
        (TIME, 5000),
        (TIME, 2),
        (TIME - 0.5, 0.5),
        (TIME - 0.5, 5000),
    ],
    ids=["longer", "coarse", "pretrigger", "late", "clock", "near", "early", "early clock"],
)
def test_recordings_differ_from_simulations(time, clock):
    run = record(SETTINGS[0], time=time)
    gaps = np.where(np.arange(len(time)) % 7 == 3, np.nan, run.trace.signals["x"])
    result = fit([changed(run, time=time + clock, x=gaps, voltage=time)])
    assert is_true(result, rel=0.08)
    assert result.misfit < 0.03
    assert len(result.remarks) == said(result, "shifted in time") == (0 < clock < 3)
    _, measured, before, after = result.comparisons[0]
    assert np.isin(measured.time, time + clock).all()
    errors = [np.nanstd(trace.signals["x"] - measured.signals["x"]) for trace in (before, after)]
    assert errors[1] < errors[0] / 3


@pytest.mark.parametrize("calls", [25, 400])
@pytest.mark.parametrize("stair", [1e-9, 0.05])
def test_a_delay_is_found_and_no_lag_takes_its_place(stair, calls):
    def delayed(delay, **values):
        return spring(**values, delay=round(delay / stair) * stair)

    result = fit_in_turn(records(3, delay=0.4), delayed, {**BOUNDS, "delay": (0, 0.5)}, calls)
    assert result.values()["delay"] == pytest.approx(0.4, abs=0.026)
    assert result.table().loc["delay", "low"] < 0.4 < result.table().loc["delay", "high"]
    assert not result.lagged


@pytest.mark.parametrize(
    ("factor", "offset", "words"),
    [(1000, 0, "larger"), (57.3, 0, "larger"), (1e-3, 0, "smaller"), (1, 273.15, "offset")],
)
def test_a_signal_in_other_units_is_named_and_left_out(factor, offset, words):
    runs = [changed(r, x=r.trace.signals["x"] * factor + offset) for r in records(2)]
    result = fit_in_turn(runs)
    assert result.remarks == fit(runs[:1]).remarks
    assert said(result, f"'x' is far {words}")
    assert is_true(result, rel=0.05)
    assert result.misfit < 0.01


def test_a_metric_in_other_units_is_named_and_left_out():
    runs = records(5, traced=False)
    result = fit_in_turn([r._replace(metrics=r.metrics | {"cost": 1000 * r.loss}) for r in runs])
    assert said(result, "'cost' is far larger")
    assert result.unexplained.keys() == {"peak", "speed"}
    assert result.misfit < 0.3


def test_traces_that_cannot_be_compared_give_way_to_metrics():
    def untraced(**values):
        return {**spring(**values), "trace": None}

    runs = records(4, noise=0)
    renamed = [r._replace(trace=Trace(TIME, {"pos": r.trace.signals["x"]})) for r in runs]
    for result, words in [
        (fit(renamed), "same name"),
        (fit([changed(run, time=1000 * TIME) for run in runs]), "in seconds"),
        (fit([changed(run, x=np.nan * TIME, v=0 * TIME) for run in runs]), "no shared signal"),
        (fit(runs, untraced), "returns no trace"),
    ]:
        assert said(result, words)
        assert result.basis == "metrics"
        assert is_true(result, rel=0.15)


def test_idle_and_cramped_constants_are_named():
    bounds = {**BOUNDS, "gain": (0.5, 1.4), "colour": (0, 1)}
    result = fit(records(1), lambda colour, **values: spring(**values), bounds)
    assert said(result, "'colour' changed nothing")
    assert said(result, "'gain' is at its upper bound")
    table = result.table()
    assert table.loc["colour"].tolist() == [pytest.approx(0.5), 0, 1, False, False]
    assert table.index[table["at_bound"]].tolist() == ["gain"]


def test_other_starts_find_a_narrow_valley():
    def tone(pitch, kp):
        return {"trace": {"time": TIME, "x": np.sin(pitch * TIME)}}

    for pitch in 2.5, 4.0, 7.5, 9.0:
        run = Run({"kp": 1}, {"cost": 1.0}, Trace.of(tone(pitch, 1)["trace"]))
        assert is_true(fit([run], tone, {"pitch": (2, 10)}), 0.001, {"pitch": pitch})


@pytest.mark.parametrize("mishap", ["raises", "trips", "diverges"])
def test_calls_may_fail_where_the_fit_begins(mishap):
    def fragile(**values):
        result = spring(**values)
        if values["mass"] > 1.1 and mishap == "raises":
            raise ArithmeticError
        if values["mass"] > 1.1 and mishap == "trips":
            result["trace"] = {name: column[:8] for name, column in result["trace"].items()}
        if values["mass"] > 1.1 and mishap == "diverges":
            result["trace"]["x"] = np.where(TIME < 5, 10.0 ** (50 * TIME), np.nan)
        return result

    assert is_true(fit(records(2), fragile))


def test_a_function_that_always_fails_leaves_the_prior():
    result = fit(records(1), lambda **_: 1 / 0)
    assert (result.basis, result.centre.tolist()) == ("nothing", [0.5] * 3)
    assert said(result, "Check that the function runs")


def test_the_function_is_handed_the_recording():
    def follower(kp, gain, recorded):
        return {"trace": {"time": recorded["time"], "y": gain * recorded["u"], "u": recorded["u"]}}

    trace = Trace(TIME + 5000, {"u": np.sin(TIME), "y": 37 * np.sin(TIME)})
    result = fit([Run({"kp": 1}, {"cost": 1.0}, trace)], follower, {"gain": (0.01, 100)})
    assert is_true(result, 0.001, {"gain": 37})
    assert result.remarks == ()


def test_a_fit_that_has_converged_leaves_its_calls_to_the_search():
    runs, caller = records(6), Caller(spring)
    fit_constants(caller, runs, fit_in_turn(runs[:5]), calls=400)
    assert caller.count < 80


def test_a_small_budget_gains_from_trial_to_trial():
    result = fit_in_turn(records(5), calls=10)
    assert is_true(result)
    assert len({term.trial for term in result.terms}) == 5


def test_a_budget_below_a_jacobian_still_helps_and_says_so():
    result = fit_in_turn(records(6), calls=5)
    assert said(result, "Raise `calls`")
    assert result.misfit < fit(records(6), calls=2).misfit / 2


def test_a_corrected_trial_is_not_remembered_as_it_was():
    runs = records(3)
    wrong = [record(SETTINGS[0], truth={**TRUTH, "mass": 1.8}), *runs[1:]]
    earlier = fit_in_turn(wrong[:2], calls=20)
    for now, remembered in [(wrong, {0, 1, 2}), (runs, {1, 2})]:
        result = fit_constants(Caller(spring), now, earlier, calls=20)
        assert {term.trial for term in result.terms} == remembered


def test_with_drift_the_fit_follows_the_last_trials():
    later = {**TRUTH, "mass": 1.0}
    runs = [record(s, i, truth=TRUTH if i < 4 else later) for i, s in enumerate(SETTINGS)]
    assert is_true(fit_in_turn(runs, drifts=True), truth=later)


def test_without_constants_the_simulator_is_only_judged():
    right = fit(records(2), lambda **setting: spring(**setting, **TRUTH), {})
    wrong = fit(records(2), lambda **setting: spring(**setting, **TRUTH | {"mass": 2}), {})
    assert right.misfit < 0.01 < 0.3 < wrong.misfit
    assert len(right.comparisons) == 2
    assert right.table().empty
    assert Fit.from_json(right.to_json()).draws(4, np.random.default_rng(0)).shape == (4, 0)


KINDS = st.lists(st.sampled_from(["trace", "metrics", "crash", "blank"]), min_size=1, max_size=6)


def history(kinds):
    runs = []
    for trial, kind in enumerate(kinds):
        run = record(SETTINGS[trial], trial, traced=kind != "metrics")
        if kind in ("crash", "blank"):
            short = record(UNSTABLE, time=TIME[:20]).trace
            run = Run(run.setting, {}, short if kind == "crash" else None, trial)
        runs.append(run)
    return runs


@given(KINDS, st.integers(0, 60), st.integers(0, 3), st.booleans())
def test_no_fit_exceeds_its_calls_or_its_ranges(kinds, calls, k, drifts):
    bounds, runs = dict([*BOUNDS.items()][:k]), history(kinds)
    result = Fit.prior(bounds)
    for count in range(1, len(runs) + 1):
        caller = Caller(lambda **values: spring(**TRUTH | values))
        result = fit_constants(caller, runs[:count], result, calls=calls, drifts=drifts)
        assert caller.count <= calls
        assert 0 <= result.misfit <= 1
        table = result.table()
        assert table["estimate"].between(table["low"], table["high"]).all()
        assert (np.abs(result.draws(5, np.random.default_rng(0)) - 0.5) <= 0.5).all()


@given(KINDS, st.sampled_from([4, 12, 50]))
def test_a_saved_fit_goes_on_exactly_as_the_original(kinds, calls):
    runs = history(kinds)
    first = fit_in_turn(runs[:-1], calls=calls)
    loaded = Fit.from_json(json.loads(json.dumps(first.to_json(), allow_nan=False, sort_keys=True)))
    assert loaded.to_json() == first.to_json()
    one, other = (fit_constants(Caller(spring), runs, f, calls=calls) for f in (first, loaded))
    assert one.to_json() == other.to_json()


@given(st.floats(-9, 9), st.floats(-1000, 1000))
def test_a_unit_that_both_use_does_not_matter(exponent, offset):
    def converted(**values):
        result = spring(**values)
        result["trace"]["x"] = (result["trace"]["x"] + offset) * 10**exponent
        return result

    run = record(SETTINGS[0])
    other = changed(run, x=(run.trace.signals["x"] + offset) * 10**exponent)
    assert fit([other], converted, calls=25).centre == pytest.approx(fit([run], calls=25).centre)
