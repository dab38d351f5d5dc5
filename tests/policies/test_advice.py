"""Advice against closed forms and brute force, and the limits that keep it safe."""

import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
from cases import history_of, ignore_assumptions, ignore_diagnostics, known_fit, rescaled
from scipy import integrate, optimize

import bayes_maint as bm
from bayes_maint.policies import weighing

pytestmark = [ignore_assumptions, ignore_diagnostics]
QUIET = {"progressbar": False}
RENEWS = bm.RepairModel(bm.Weibull(100, 3), preventive=bm.Perfect())
USELESS = bm.RepairModel(bm.Weibull(100, 1), preventive=bm.Perfect())


def on_pm(interval, systems=4, age=1000, more=()):
    rows = [(i, t, "pm") for i in range(systems) for t in np.arange(interval, age, interval)]
    return history_of(*rows, *((i, age, "end") for i in range(systems)), *more)


def followed(model, costs, practice, **asked):
    """Take the advice again and again, until it is to keep the practice."""
    for _ in range(12):
        changes = bm.advise(model, costs, current=practice, **asked, **QUIET).changes
        if not changes:
            return practice
        practice = practice | changes
    raise AssertionError("The advice does not settle.")


@pytest.fixture(scope="module")
def fitted():
    history = bm.simulate(RENEWS, 20, 500, 100, random_seed=0)
    return bm.compare(["poisson", "minimal_perfect", "liu2"], history, random_seed=0, **QUIET)


@pytest.mark.parametrize("seed", range(6))
def test_the_closed_form_for_a_pm_that_renews(seed):
    rng = np.random.default_rng(seed)
    scale, shape, pm = 10 ** rng.uniform(-3, 6), rng.uniform(1.5, 4), rng.uniform(0.05, 0.5)
    best = scale * (pm / (shape - 1)) ** (1 / shape)
    today = best * rng.uniform(1.4, 4)

    def rate(interval):
        return ((interval / scale) ** shape + pm) / interval

    model = bm.RepairModel(bm.Weibull(scale, shape), preventive=bm.Perfect())
    advice = bm.advise(model, bm.Costs(1, pm), current={"pm": today}, **QUIET)
    assert advice.changes == {"pm": pytest.approx(best, rel=0.02)}
    assert advice.cost_rate == pytest.approx(rate(today))
    assert advice.saving == pytest.approx(1 - rate(advice.changes["pm"]) / rate(today))


@pytest.mark.parametrize("rate", [0, 0.003])
def test_the_life_under_minimal_repair(rate):
    def annuity(life):
        failures = integrate.quad(lambda t: math.exp(-rate * t) * t / 5000, 0, life)[0]
        time = integrate.quad(lambda t: math.exp(-rate * t), 0, life)[0]
        return (failures + 3 * math.exp(-rate * life)) / time

    model, asked = bm.RepairModel(bm.Weibull(100, 2)), {"discount_rate": rate, **QUIET}
    advice = bm.advise(model, bm.Costs(1, None, 3), current={"life": 400}, **asked)
    best = optimize.minimize_scalar(annuity, bounds=(50, 400))
    assert advice.changes == {"life": pytest.approx(best.x, rel=0.01)}
    assert advice.saving == pytest.approx(1 - best.fun / annuity(400), abs=1e-3)


def test_a_planning_horizon_has_whole_lives_and_no_last_replacement():
    model = bm.RepairModel(bm.Weibull(100, 2))
    advice = bm.advise(model, bm.Costs(1, None, 3), horizon=700, **QUIET)
    assert advice.changes == {"life": 175}
    assert advice.saving == pytest.approx(1 - (4 * 1.75**2 + 3 * 3) / 7**2)


def test_lius_true_model():
    model = bm.RepairModel(bm.LogLinear(-4, 0.015), preventive=bm.Kijima1(0.5))
    advice = bm.advise(model, bm.Costs(2, 8, 25), current={"pm": 70, "life": 350}, **QUIET)
    assert advice.changes == pytest.approx({"pm": 96, "life": 192}, rel=0.015)
    assert advice.cost_rate * (1 - advice.saving) == pytest.approx(0.29700, abs=5e-5)


def two_type_rate(factors, costs, intervals, shape):
    """Walk a system through 3,000 time units of two timetables, under minimal repair."""
    stops = sorted(
        (n * interval, factors[name])
        for name, interval in intervals.items()
        for n in range(1, math.ceil(3000 / interval))
    )
    age = now = failures = 0.0
    for time, factor in [*stops, (3000, 1)]:
        failures += ((age + time - now) / 100) ** shape - (age / 100) ** shape
        age, now = factor * (age + time - now), time
    return failures / 3000 + sum(costs[name] / x for name, x in intervals.items())


@pytest.mark.parametrize("seed", range(4))
def test_two_types_of_pm_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    shape = rng.uniform(2, 3.5)
    factors = {"service": rng.uniform(0.5, 0.9), "overhaul": rng.uniform(0, 0.2)}
    costs = {"service": rng.uniform(0.01, 0.06), "overhaul": rng.uniform(0.1, 0.5)}
    today = {"service": rng.uniform(20, 60), "overhaul": rng.uniform(80, 200)}
    effects = {name: bm.Kijima2(x) for name, x in factors.items()}
    model = bm.RepairModel(bm.Weibull(100, shape), preventive=effects)
    advice = bm.advise(model, bm.Costs(1, costs), current=today, **QUIET)
    ranges = (np.geomspace(x / 5, 1.5 * x, 25) for x in today.values())
    least = min(
        two_type_rate(factors, costs, dict(zip(today, x, strict=True)), shape)
        for x in itertools.product(*ranges)
    )
    ours = two_type_rate(factors, costs, today | advice.changes, shape)
    # Each of the two entries is left alone if it would save under 1 %.
    assert ours < 1.02 * least
    before = two_type_rate(factors, costs, today, shape)
    assert advice.saving == pytest.approx(1 - ours / before, abs=0.01)


def test_a_type_without_a_cost_is_kept_and_named():
    effects = {"service": bm.Minimal(), "overhaul": bm.Perfect()}
    model = bm.RepairModel(bm.Weibull(100, 3), preventive=effects)
    today = {"service": 25, "overhaul": 100}
    advice = bm.advise(model, bm.Costs(1, {"overhaul": 0.25}), current=today, **QUIET)
    assert advice.current == today | {"life": math.inf}
    assert advice.changes == {"overhaul": pytest.approx(50, rel=0.01)}
    assert "PM (service) has no cost" in advice.recommendation


def least_rate_by_dynamic_programming(shape, factor, replacement):
    """Iterate relative values over the virtual age, in steps of 0.5, with a failure costing 1."""
    step, ages = 0.5, np.arange(0, 400, 0.5)
    fails = -np.expm1((ages / 100) ** shape - ((ages + step) / 100) ** shape)
    value = np.zeros(len(ages))
    for _ in range(6000):
        repaired = np.interp(factor * (ages + step / 2) + step / 2, ages, value)
        runs = fails * (1 + repaired) + (1 - fails) * np.interp(ages + step, ages, value)
        gain, value = runs[0], np.minimum(runs, replacement + runs[0]) - runs[0]
    return gain / step


@pytest.mark.parametrize(("shape", "factor", "replacement"), [(3, 0.3, 0.6), (2.5, 0.6, 1.0)])
def test_a_limit_on_the_virtual_age_is_near_the_optimum_of_dynamic_programming(
    shape, factor, replacement
):
    model = bm.RepairModel(bm.Weibull(100, shape), bm.Kijima2(factor))
    costs = bm.Costs(1, None, replacement)
    least = least_rate_by_dynamic_programming(shape, factor, replacement)
    advice = bm.advise(model, costs, **QUIET)
    assert advice.changes.keys() == {"virtual_age"}
    assert advice.cost_rate * (1 - advice.saving) == pytest.approx(least, rel=0.015)
    assert bm.advise(model, costs, kind="periodic", **QUIET).changes.keys() == {"life"}
    textbook = bm.optimize_policy(model, costs, kind="any", **QUIET)
    assert textbook.cost_rate == pytest.approx(least, rel=0.015)


def test_pm_by_the_virtual_age_where_repairs_renew():
    """That is age replacement, which costs 0.00972 at the age of 81 if no backstop cuts in."""
    model = bm.RepairModel(bm.Weibull(100, 3), bm.Perfect(), bm.Perfect())
    advice = bm.advise(model, bm.Costs(1, 0.5), current={"pm": 120}, **QUIET)
    assert advice.changes == {"pm": 180, "pm:virtual_age": pytest.approx(81, rel=0.15)}


def test_units_with_one_life_get_barlow_and_proschans_age():
    lives = pd.DataFrame({"time": [900, 1500, 1200], "event": ["failure", "failure", "end"]})
    fit = known_fit(bm.RepairModel(bm.Weibull(1000, 2.5)), bm.read_history(lives, layout="lives"))
    advice = bm.advise(fit, bm.Costs(4, None, 1), **QUIET)
    assert advice.current == {"life": math.inf, "failures": 1}
    assert advice.changes == {"life": pytest.approx(493, rel=0.08)}
    assert advice.cost_rate == pytest.approx(0.005635, rel=0.01)
    assert advice.saving == pytest.approx(1 - 0.003462 / 0.005635, abs=0.01)


def test_frailty_and_repeat_failures_against_a_simulated_fleet():
    more = {"frailty": bm.Frailty(2), "repeats": bm.Repeats(0.25, 1.0)}
    model = bm.RepairModel(bm.Weibull(100, 2.5), bm.Kijima2(0.5), bm.Kijima2(0.3), **more)
    failures = bm.simulate(model, 20_000, 240, 60, random_seed=0).n_failures / 20_000
    asked = {"current": {"pm": 60, "life": 240}, "kind": "periodic", **QUIET}
    # Each price has an error of about 0.5 %, as has the simulated fleet's cost.
    prices = [bm.advise(model, bm.Costs(1, 0.1, 2), random_seed=x, **asked) for x in range(4)]
    cost_rate = sum(advice.cost_rate for advice in prices) / len(prices)
    assert cost_rate == pytest.approx((failures + 0.3 + 2) / 240, rel=0.015)


def test_a_pm_is_stretched_in_steps_that_end_at_the_optimum():
    first = bm.advise(RENEWS, bm.Costs(1, 0.5), current={"pm": 10}, **QUIET)
    assert first.changes == {"pm": 15}
    assert "safety or by law" in first.recommendation
    assert "Analyse again after" in first.recommendation
    assert followed(RENEWS, bm.Costs(1, 0.5), {"pm": 10})["pm"] == pytest.approx(63, rel=0.1)


def test_a_step_starts_from_the_record_and_not_from_a_claim():
    fit = known_fit(USELESS, on_pm(20))
    assert bm.advise(fit, bm.Costs(1, 0.5), **QUIET).changes == {"pm": 30}
    assert bm.advise(fit, bm.Costs(1, 0.5), current={"pm": 30}, **QUIET).changes == {}


def test_a_pm_is_dropped_only_if_running_without_it_is_on_record():
    fit = known_fit(USELESS, on_pm(20, more=[("never on PM", 1000, "end")]))
    assert bm.advise(fit, bm.Costs(1, 0.5), **QUIET).changes == {"pm": math.inf}


def test_failures_after_a_pm_are_no_ground_for_less_of_it():
    model = bm.RepairModel(bm.Weibull(100, 1), after_pm=bm.Repeats(0.3, 1.0))
    advice = bm.advise(known_fit(model, on_pm(20)), bm.Costs(1, 0.5), **QUIET)
    assert advice.changes == {}
    assert "cannot tell whether it finds them" in advice.recommendation


def test_two_failures_do_not_change_the_pm_that_prevented_the_rest():
    history = on_pm(25, more=[(0, 120, "failure"), (2, 745, "failure")])
    result = bm.compare(["poisson", "minimal_perfect"], history, random_seed=0, **QUIET)
    advice = bm.advise(result, bm.Costs(1, 0.03), **QUIET)
    assert (advice.changes, advice.saving, advice.probability) == ({}, 0, 0)


def test_without_true_ages_no_life_is_advised():
    frame = pd.DataFrame([("a", 500, "end")], columns=["system", "time", "event"])
    fit = known_fit(bm.RepairModel(bm.Weibull(100, 2)), bm.read_history(frame, unknown_ages=True))
    advice = bm.advise(fit, bm.Costs(1, None, 3), **QUIET)
    assert advice.changes == {}
    assert "true ages are not known" in advice.recommendation


@pytest.mark.parametrize("chance", [0.02, 0.12, 0.2, 0.3])
def test_a_ruinous_model_counts_for_no_more_than_its_probability(chance):
    """A longer interval saves a third under one model, and costs a fortune under the other."""
    cliff = bm.RepairModel(bm.Weibull(20.5, 400), preventive=bm.Perfect())
    sound = bm.RepairModel(bm.Weibull(1e9, 1), preventive=bm.Perfect())
    weights = {"sound": 1 - chance, "cliff": chance}
    models = {"sound": sound, "cliff": cliff}
    result = bm.compare(models, on_pm(20, 1, 100), prior_weights=weights, random_seed=0, **QUIET)
    advice = bm.advise(result, bm.Costs(1, 0.5), **QUIET)
    # The loss is -0.2 or 1, so at a chance of 1/6 or more the step does not pay.
    assert (advice.changes.get("pm") == 30) == (chance < 1 / 6)


def test_a_sure_change_does_not_carry_a_doubtful_one_along():
    """Both models want a replacement; only one wants more PM, and the other a little less."""
    effects = {"helps": bm.Kijima2(0.2), "idle": bm.Kijima2(1.0)}
    models = {n: bm.RepairModel(bm.Weibull(100, 3), preventive=x) for n, x in effects.items()}
    result = bm.compare(models, history_of((1, 1, "pm"), (1, 1.01, "end")), random_seed=0, **QUIET)
    advice = bm.advise(result, bm.Costs(1, 0.02, 1), current={"pm": 200}, **QUIET)
    assert advice.changes.keys() == {"life"}


def test_the_range_of_costs_ends_where_the_saving_does():
    advice = bm.advise(RENEWS, bm.Costs(1, 0.25), current={"pm": 100}, **QUIET)
    interval = advice.changes["pm"] / 100
    least = 0.25 * (1 / interval - 0.99) / (0.99 - interval**2)
    assert least <= advice.repair_cost_range[0] < 1.06 * least
    kept = bm.advise(RENEWS, bm.Costs(1, 0.25), current={"pm": 50}, **QUIET)
    low, high = kept.repair_cost_range
    for repair, holds in ((low, True), (high, True), (low / 1.3, False), (high * 1.3, False)):
        other = bm.advise(RENEWS, bm.Costs(repair, 0.25), current={"pm": 50}, **QUIET)
        assert (other.changes == {}) == holds


def test_other_costs_need_no_new_simulation(fitted, monkeypatch):
    fresh = bm.advise(fitted, bm.Costs(3, 0.1), **QUIET)
    bm.advise(fitted, bm.Costs(1, 0.3), **QUIET)
    monkeypatch.setattr(weighing, "price", None)
    assert bm.advise(fitted, bm.Costs(3, 0.1), **QUIET).recommendation == fresh.recommendation


def test_the_reported_errors_are_the_spread_between_seeds():
    truth = bm.RepairModel(bm.Weibull(100, 3), bm.Kijima2(0.5), bm.Perfect())
    history = bm.simulate(truth, 8, 300, 100, random_seed=0)
    asked = {"kind": "periodic", "current": {"pm": 200}, "draws": 100, **QUIET}
    runs = []
    for seed in range(20):
        model = bm.catalog["kijima2_perfect"]
        fit = bm.evidence(model, history, draws=400, random_seed=seed).fit
        runs.append(bm.advise(fit, bm.Costs(1, 0.05), **asked))
    # A run whose probability falls short of 3/4 keeps the practice, and so states no saving.
    changing = [x for x in runs if x.changes]
    assert len(changing) > len(runs) / 2
    spread = np.std([x.saving for x in changing], ddof=1)
    assert 0.6 < spread / np.mean([x.saving_error for x in changing]) < 1.6


def test_the_time_unit_changes_only_the_scale(fitted):
    names = list(fitted.fits)[::-1]
    hours, minutes = (
        bm.compare(names, rescaled(fitted.history, k), random_seed=0, **QUIET) for k in (1, 1000)
    )
    hours, minutes = (bm.advise(x, bm.Costs(1, 0.3), **QUIET) for x in (hours, minutes))
    assert minutes.changes["pm"] == pytest.approx(1000 * hours.changes["pm"])
    assert minutes.saving == pytest.approx(hours.saving, abs=1e-3)


def test_the_command_takes_a_cost_and_an_interval_by_type(run, tmp_path):
    effects = {"service": bm.Minimal(), "overhaul": bm.Perfect()}
    model = bm.RepairModel(bm.Weibull(100, 3), preventive=effects)
    history = bm.simulate(model, 3, 510, {"service": 25, "overhaul": 100}, random_seed=0)
    known_fit(model, history).save(tmp_path / "a.nc")
    asked = ["analyze", "a.nc", "--replicates", "0", "-q", "--costs"]
    costs = "repair=1,pm=0.05,pm:overhaul=0.25"
    data = json.loads(run(*asked, costs, "--current", "overhaul=120", "--json", "-o", "a.html")[1])
    assert data["advice"]["current"] == {"service": 25, "overhaul": 120, "life": None}
    assert data["advice"]["changes"] == pytest.approx({"service": 37.5, "overhaul": 50}, rel=0.06)
    assert data["policy"]["interval"] == data["plan"]["policy"]["interval"] == 37.5
    assert "Did you mean 'overhaul'" in run(*asked, "repair=1,pm:overhual=2")[2]
    textbook = json.loads(run(*asked, costs, "--criterion", "expectation", "--json")[1])
    assert textbook["advice"] is None
    assert any("goes without overhaul" in text for text in textbook["warnings"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "periodical"}, "Did you mean 'periodic'"),
        ({"current": {"lief": 5}}, "Did you mean 'life'"),
        ({"current": {"pm": -1}}, "above 0"),
        ({"current": {"pm": 1e-9}}, "too many events"),
        ({"current": bm.Policy(5)}, "must be a dict"),
        ({"costs": bm.Costs(1, {"oil": 1})}, "no type of PM 'oil'"),
        ({"costs": 5}, "must be bm.Costs"),
        ({"horizon": 1e-9}, "Check the time unit"),
        ({"horizon": 1e12}, "Check the time unit"),
        ({"draws": 10**7}, "at most"),
        ({"source": bm.RepairModel()}, "leaves scale, shape free"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(bm.BayesMaintError, match=message):
        bm.advise(**{"source": RENEWS, "costs": bm.Costs(1, 0.5)} | arguments)
