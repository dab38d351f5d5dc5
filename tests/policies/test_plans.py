"""Plans for a fleet as it stands, and what a log's own costs say."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from cases import history_of, ignore_assumptions, known_fit, shared_file
from scipy import stats

import bayes_maint as bm

pytestmark = ignore_assumptions
QUIET = {"progressbar": False}
WEAR, COSTS = bm.RepairModel(bm.Weibull(100, 2)), bm.Costs(1, None, 3)
LIFE = 100 * math.sqrt(3)
RATE = 6 / LIFE


def aged(*ages):
    return history_of(*((f"s{index}", age, "end") for index, age in enumerate(ages)))


def log(rows, columns, **options):
    return bm.read_history(pd.DataFrame(rows, columns=columns.split(",")), **options)


def test_under_minimal_repair_each_is_replaced_at_the_best_life_or_now():
    ages = np.array([5, 100, 170, 180, 400])
    plan = bm.plan(known_fit(WEAR, aged(*ages)), COSTS, 200, periods=2, **QUIET)
    table, due = plan.table, np.maximum(LIFE - ages, 0)
    assert list(table["action"]) == ["replace"] * 5
    assert table["due_in"].to_numpy() == pytest.approx(due, abs=0.3)
    late = ((ages + due + 100) ** 2 - (ages + due) ** 2) / 1e4 - 100 * RATE
    assert table["delay_cost"].to_numpy() == pytest.approx(late, rel=0.005)
    assert list(plan.by_period["replacements"]) == [4, 4]

    def failures(until):
        first = np.minimum(due, until)
        lives, rest = np.divmod(until - first, LIFE)
        return ((ages + first) ** 2 - ages**2 + lives * LIFE**2 + rest**2).sum() / 1e4

    expected, periods = np.diff([0, failures(100), failures(200)]), plan.by_period
    assert (np.abs(periods["expected_failures"] - expected) < 4 * periods["mcse"]).all()
    assert plan.total["cost"] == pytest.approx(plan.total["expected_failures"] + 8 * 3)
    assert plan.total["upper"] == pytest.approx(stats.poisson.ppf(0.95, expected.sum()), abs=1)


@pytest.mark.parametrize("rate", [0, 0.004])
def test_simulated_and_discounted_plans_keep_to_the_best_life(rate):
    """A repair that keeps all the age is minimal, but its failures are drawn."""
    fit = known_fit(bm.RepairModel(WEAR.baseline, bm.Kijima2(1.0)), aged(50, 300))
    asked = {"discount_rate": rate, **QUIET}
    life = bm.advise(fit, COSTS, **asked).changes["life"]
    assert list(bm.plan(fit, COSTS, 100, **asked).table["due_in"]) == [life - 50, 0]
    # Simulated lives are 11 % apart, so it is their cost that is near the best.
    ours = bm.evaluate_policy(WEAR, COSTS, bm.Policy(life), discount_rate=rate).cost_rate
    assert ours == pytest.approx(bm.optimize_policy(WEAR, COSTS, **asked).cost_rate, rel=0.002)


def test_a_system_that_has_failed_more_goes_sooner():
    rows = [("good", 80, "end"), *(("bad", t, "failure") for t in (30, 60)), ("bad", 80, "end")]
    fit = known_fit(bm.RepairModel(WEAR.baseline, frailty=bm.Frailty(2)), history_of(*rows))
    table = bm.plan(fit, COSTS, 100, **QUIET).table
    for name, failures in (("good", 0), ("bad", 2)):
        due = LIFE * (2 + 0.8**2) / (2 + failures) - 80
        assert table["due_in"][name] == pytest.approx(due, abs=0.005 * LIFE)


@pytest.mark.parametrize(("frailty", "varies"), [(2, True), (200, False)])
def test_a_life_that_is_kept_is_varied_only_where_that_saves(frailty, varies):
    rows = [("good", 80, "end"), *(("bad", t, "failure") for t in (30, 60)), ("bad", 80, "end")]
    fit = known_fit(bm.RepairModel(WEAR.baseline, frailty=bm.Frailty(frailty)), history_of(*rows))
    today = {"current": {"life": LIFE}, **QUIET}
    advice = bm.advise(fit, COSTS, **today)
    assert advice.changes == {}
    assert ("vary the age of replacement" in advice.recommendation) == varies
    known = np.array([2, 4]) / (2 + 0.8**2) if varies else np.ones(2)
    due = bm.plan(fit, COSTS, 100, **today).table["due_in"][["good", "bad"]]
    assert list(due + 80) == pytest.approx(LIFE / known, rel=0.005)
    if varies:
        own, one = ((known * (x / 100) ** 2 - RATE * x).mean() for x in (LIFE / known, LIFE))
        assert f"about {(one - own) / (RATE * LIFE):.0%} against" in advice.recommendation


def test_a_successor_has_its_places_covariates():
    model = bm.RepairModel(WEAR.baseline, covariates={"site": math.log(3)})
    fit = known_fit(
        model, bm.simulate(model, 2, 50, covariates={"site": ["a", "b"]}, random_seed=0)
    )
    due = bm.plan(fit, COSTS, 100, **QUIET).table["due_in"]
    assert list(due + 50) == pytest.approx([LIFE, LIFE / math.sqrt(3)], rel=0.01)


def test_a_perfect_pm_is_due_an_interval_after_the_last():
    rows = [("a", 90, "pm"), ("a", 100, "end"), ("b", 90, "pm"), ("b", 170, "end")]
    fit = known_fit(bm.RepairModel(bm.Weibull(100, 3), preventive=bm.Perfect()), history_of(*rows))
    plan = bm.plan(fit, bm.Costs(1, 0.5), 130, **QUIET)
    assert list(plan.table["action"]) == ["pm", "pm"]
    assert plan.policy.interval == pytest.approx(63.0, rel=0.01)
    assert list(plan.table["due_in"]) == pytest.approx([plan.policy.interval - 10, 0])
    assert (plan.total["pms"], plan.total["replacements"]) == (5, 0)


def test_a_plan_does_each_type_of_pm_as_advised():
    effects = {"major": bm.Perfect(), "minor": bm.Kijima2(0.5)}
    rows = [("a", t, "pm:minor" if t % 400 else "pm:major") for t in range(100, 2001, 100)]
    history = history_of(
        *rows, ("a", 2310, "end"), *(("a", t, "pm:minor") for t in (2100, 2200, 2300))
    )
    fit = known_fit(bm.RepairModel(bm.Weibull(300, 3), preventive=effects), history)
    plan = bm.plan(fit, bm.Costs(1), 800, periods=2, **QUIET)
    assert plan.table.loc["a", ["action", "pm_type", "due_in"]].tolist() == ["pm", "major", 90]
    assert list(plan.by_period["pms"]) == [4, 4]


def test_a_limit_on_the_virtual_age_goes_by_each_systems_record():
    rows = [("a", 50, "end"), ("b", 100, "failure"), ("b", 110, "end"), ("c", 300, "end")]
    fit = known_fit(bm.RepairModel(bm.Weibull(100, 3), bm.Kijima2(0.3)), history_of(*rows))
    costs = bm.Costs(1, None, 0.6)
    limit = bm.advise(fit, costs, **QUIET).changes["virtual_age"]
    plan = bm.plan(fit, costs, 5000, **QUIET)
    assert list(plan.table["due_in"]) == pytest.approx([limit - 50, limit - 40, 0])
    rate = bm.evaluate_policy(fit, costs, bm.Policy(virtual_age=limit)).cost_rate
    assert plan.by_period["cost"][2:].sum() / (3 * 2500) == pytest.approx(rate, rel=0.01)


@pytest.mark.parametrize(
    ("asked", "rate"),
    [
        (["--kind", "failures"], True),
        (["--kind", "virtual_age"], True),
        (["--kind", "intensity"], True),
        (["--kind", "age"], True),
        (["--kind", "sequential"], True),
        (["--criterion", "expectation", "--planning-horizon", "150"], False),
        (["--planning-horizon", "150"], False),
    ],
)
def test_the_commands_plan_follows_its_policy(run, tmp_path, asked, rate):
    """Over many lives it costs what the policy does; within a short horizon neither replaces."""
    known_fit(bm.RepairModel(WEAR.baseline, bm.Kijima2(0.7)), aged(5, 60)).save(tmp_path / "a.nc")
    asked = [*asked, "--costs", "repair=1,replacement=1.5", "--horizon", "8000", "--plan", "p.csv"]
    data = json.loads(run("analyze", "a.nc", "--replicates", "0", "-q", "--json", *asked)[1])
    total = data["plan"]["total"]
    assert data["policy"]["pays"] == (total["replacements"] > 0) == rate
    if rate:
        assert total["cost"] / 16_000 == pytest.approx(data["policy"]["cost_rate"], rel=0.025)


def test_under_a_budget_the_most_valuable_go_first():
    fit = known_fit(WEAR, aged(200, 400, 250, 300, 180))
    with pytest.warns(bm.AssumptionWarning, match="leaves 1 system waiting"):
        plan = bm.plan(fit, COSTS, 30, periods=3, budget=[7, 3, 5], **QUIET)
    assert list(plan.table["due_in"]) == [20, 0, 10, 0, 30]
    assert list(plan.by_period["planned_cost"]) == [6, 3, 3]
    assert list(plan.table["deferred"]) == [20, 0, 10, 0, 30]


def test_dates_and_retirements():
    rows = [(name, "2020-01-01", "installed") for name in "ab"] + [("a", "2020-02-01", "failure")]
    rows += [("a", "2020-04-10", "end"), ("b", "2020-04-10", "retired")]
    plan = bm.plan(known_fit(WEAR, log(rows, "system,date,event")), COSTS, 50, **QUIET)
    assert list(plan.table.index) == ["a"]
    assert f"{plan.table['due_date']['a']:%Y-%m-%d}" == "2020-06-22"  # 173 days from new.
    assert plan.total["expected_failures"] == pytest.approx(1.25, abs=4 * plan.total["mcse"])


def test_without_wear_nothing_is_planned():
    plan = bm.plan(
        known_fit(bm.RepairModel(bm.Weibull(100, 1)), aged(50, 900)), COSTS, 400, **QUIET
    )
    assert list(plan.table["action"]) == ["none", "none"]
    assert plan.total["cost"] == pytest.approx(8, abs=4 * plan.total["cost_mcse"])


def test_on_a_fleet_that_differs_the_plan_beats_one_life_for_all():
    rng = np.random.default_rng(0)
    frailty, ages, rows = rng.gamma(2, 1 / 2, 300), rng.uniform(60, 170, 300), []
    for system, (rate, age) in enumerate(zip(frailty, ages, strict=True)):
        times = age * np.sqrt(rng.random(rng.poisson(rate * (age / 100) ** 2)))
        rows += [(system, t, "failure") for t in times] + [(system, age, "end")]
    model = bm.RepairModel(frailty=bm.Frailty())
    fit = bm.evidence(model, history_of(*rows), draws=1000, random_seed=0).fit
    life = ages + bm.plan(fit, COSTS, 100, draws=400, **QUIET).table["due_in"].to_numpy()
    # Under the true model, given each record. A unit of life saves the successors' cost rate.
    failures = np.bincount([row[0] for row in rows]) - 1
    known = (2 + failures) / (2 + (ages / 100) ** 2)
    lives = life, LIFE, np.maximum(LIFE / known, ages)
    planned, single, ideal = ((known * (x / 100) ** 2 - RATE * x).mean() for x in lives)
    assert single - planned > (single - ideal) / 2 > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "horizon must be"),
        ({"periods": 0}, "periods must be"),
        ({"budget": -1}, "budget must be"),
        ({"budget": [1, 2]}, "each of the 4 periods"),
        ({"source": WEAR}, "needs a fleet's history"),
    ],
)
def test_bad_arguments(arguments, message):
    usual = {"source": known_fit(WEAR, aged(5)), "costs": COSTS, "horizon": 10}
    with pytest.raises(bm.BayesMaintError, match=message):
        bm.plan(**usual | arguments)


def test_the_earth_movers_mean_cumulative_cost():
    history = bm.read_history(shared_file("fleets/earth_movers.csv"))
    mean = bm.mean_cumulative_function(history, of="cost")["mean"]
    found = [mean.loc[:age].iloc[-1] for age in (2000, 4000, 6000, 8000)]
    assert found == pytest.approx([23.23, 57.40, 92.61, 118.66], rel=0.005)


def test_mean_cumulative_cost_by_hand():
    rows = [("a", 1, "failure", 10), ("a", 1, "pm", 2), ("a", 4, "end", None)]
    rows += [("b", 2, "failure", -4), ("b", 6, "failure", None), ("b", 8, "end", None)]
    with pytest.warns(bm.AssumptionWarning, match="1 event is blank"):
        table = bm.mean_cumulative_function(log(rows, "system,time,event,cost"), of="cost")
    assert dict(table["mean"]) == {1: 6, 2: 4, 6: 7}
    with pytest.raises(bm.BayesMaintError, match="has no cost"):
        bm.mean_cumulative_function(aged(5), of="cost")


def test_stops_count_their_parts_and_periods_their_counts():
    rows = [("a", 2, "failure")] * 3 + [("a", 5, "end"), ("b", 5, "end")]
    stops = bm.mean_cumulative_function(log(rows, "system,time,event", ties="stop"))
    rows = [("a", 0, 10, 4), ("a", 10, 20, 5)]
    periods = bm.mean_cumulative_function(log(rows, "system,start,stop,count", times="periods"))
    assert stops[["mean", "standard_error"]].to_numpy().tolist() == [[1.5, 1.5]]
    assert (dict(periods["mean"]), list(periods["standard_error"])) == ({10: 4, 20: 9}, [2, 3])


@pytest.fixture(scope="module")
def work_orders():
    rows = [("a", 5 * i + 1, "failure", 20 * (i % 2), 2) for i in range(200)]
    rows += [("a", t, "pm", 3, 1) for t in range(100, 1001, 100)] + [("a", 1000, "end", None, None)]
    return pd.DataFrame(rows, columns=["system", "time", "event", "cost", "downtime (h)"])


def test_cost_downtime_availability_and_spares_are_forecast(work_orders):
    history = bm.read_history(work_orders, time_unit="hours")
    fit = known_fit(bm.RepairModel(bm.Weibull(5, 1)), history)
    ahead = bm.forecast(fit, 250, pm_interval=100, **QUIET)
    assert ahead.cost["mean"] == pytest.approx(50 * 10 + 2 * 3, abs=4 * ahead.cost["mcse"])
    # A compound Poisson sum, whose mean amount is itself estimated from 200.
    sd = math.sqrt(50 * 200 + 50**2 * 100 / 200)
    assert ahead.cost["upper"] - ahead.cost["lower"] == pytest.approx(3.29 * sd, rel=0.05)
    assert ahead.downtime["median"] == 102
    assert ahead.availability["median"] == pytest.approx(250 / 352)
    assert ahead.spares(0.95) == pytest.approx(stats.poisson.ppf(0.95, 50), abs=1)
    assert "downtime of 102 hours" in ahead.outlook
    with pytest.warns(bm.InferenceWarning, match="too few"):
        ahead.spares(0.9999)
    assert (
        bm.forecast(known_fit(fit.model, bm.read_history(work_orders)), 9, **QUIET).availability
        is None
    )


def test_the_logs_costs_stand_in(work_orders):
    model = bm.RepairModel(bm.Weibull(30, 2), preventive=bm.Perfect())
    best = bm.optimize_policy(known_fit(model, bm.read_history(work_orders)), None, **QUIET)
    assert best.interval == pytest.approx(30 * math.sqrt(3 / 10), rel=1e-3)
    notes = " ".join(best.notes)
    assert "200 amounts in the log, with 100 zeros and 0 credits" in notes
    assert "leaves out a failure's consequences" in notes


def test_the_command_writes_the_plan(run, tmp_path):
    rows = ["system,date,event,cost", "=a,2020-01-01,installed,", "=a,2020-03-01,failure,1"]
    (tmp_path / "log.csv").write_text("\n".join([*rows, "=a,2020-04-10,end,"]))
    (tmp_path / "m.toml").write_text(
        '[baseline]\nfamily = "weibull"\nscale = 100.0\nshape = 2.0\n'
        '[corrective]\neffect = "minimal"\n'
    )
    asked = [
        "analyze",
        "log.csv",
        "-m",
        "m.toml",
        "--replicates",
        "0",
        "-q",
        "--costs",
        "replacement=3",
    ]
    status, out, _ = run(*asked, "--plan", "plan.csv", "-o", "page.html", "--json")
    table, data = pd.read_csv(tmp_path / "plan.csv").iloc[0], json.loads(out)
    assert (status, table["system"], table["action"]) == (0, "'=a", "replace")
    assert table["due_date"][:10] == data["plan"]["table"]["=a"]["due_date"][:10] == "2020-06-22"
    assert "2020-06-22" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert json.loads(run(*asked, "--kind", "age", "--json")[1])["policy"]["kind"] == "age"
    assert "would be written over" in run(*asked, "--plan", "log.csv")[2]
    assert "--plan needs --costs" in run(*asked[:-2], "--plan", "plan.csv")[2]
