import numpy as np
import pandas as pd
import pytest
from cases import ROOT, history_of, ignore_assumptions, ignore_diagnostics

import bayes_maint as bm
from bayes_maint.selection.candidates import Candidates
from bayes_maint.selection.columns import usable_columns

pytestmark = [ignore_assumptions, ignore_diagnostics]
QUIET = {"random_seed": 0, "progressbar": False}
QUICK = {**QUIET, "workers": 1, "draws": 400}
LOGS = ROOT / "tests" / "history" / "logs"
BASELINES = ["minimal", "loglinear", "bathtub"]
RELEASED = [
    *("poisson", "minimal", "loglinear", "perfect", "kijima1", "kijima2", "geometric"),
    *("minimal_perfect", "liu1", "liu2", "liu3", "liu4", "kijima2_perfect"),
    *("random_kijima1", "zhang_xie", "brown_proschan"),
]


def candidates(weights=None, covariates=None, frailty=None, drift=None, repeats=None, models=None):
    frame = bm.example_history("liu_five_systems").to_frame()
    history = bm.read_history(frame.assign(site=pd.factorize(frame["system"])[0] % 2 * 1.5))
    asked = {"frailty": frailty, "drift": drift, "repeats": repeats}
    return Candidates.of(models, history, weights, covariates, asked)


def test_each_answer_has_an_even_prior_whatever_its_number_of_models():
    found = candidates()

    def share(holds):
        return sum(found.weights[name] for name, x in found.models.items() if holds(x.model))

    for extension in ("frailty", "covariates", "drift", "repeats", "after_pm"):
        assert share(lambda model, name=extension: getattr(model, name)) == pytest.approx(1 / 2)
    assert share(lambda model: model.baseline == bm.Weibull(shape=1)) == pytest.approx(1 / 3)
    weights = found.weights
    of_pm = weights[["minimal_perfect", "liu1", "liu2", "liu3", "liu4"]]
    np.testing.assert_allclose(of_pm, weights[BASELINES].sum())
    np.testing.assert_allclose(weights[BASELINES] / weights["minimal"], [1, 1 / 4, 1 / 4])
    # With the same PM, minimal CM is as likely as the five other kinds together.
    for minimal, other in [
        (["liu1"], ["kijima1", "random_kijima1"]),
        (["minimal_perfect"], ["kijima2_perfect"]),
        (BASELINES, ["kijima1_minimal"]),
    ]:
        assert weights[minimal].sum() == pytest.approx(5 * weights[other].sum())
    assert set(RELEASED) <= set(found.required)


def test_without_pm_a_repair_does_something_or_nothing_with_even_odds():
    history = bm.example_history("valve_seats")
    off = dict.fromkeys(["frailty", "drift", "repeats"], False)
    weights = Candidates.of(None, history, None, [], off).weights
    assert weights[BASELINES].sum() == pytest.approx(1 / 3)
    for kind in (["perfect"], ["geometric"], ["brown_proschan"], ["kijima2", "zhang_xie"]):
        assert weights[kind].sum() == pytest.approx(1 / 15)


def test_weights_for_the_released_models_alone_are_shared_with_their_twins():
    given = {name: 1.0 + i for i, name in enumerate(RELEASED)}
    found = candidates(given)
    assert found.weights.groupby(
        lambda name: name.partition("+")[0]
    ).sum().to_dict() == pytest.approx(given)
    both = given | {f"{name}+frailty": 2.0 for name in RELEASED}
    assert candidates(both, frailty=True).weights.to_dict() == both


def test_extensions_can_be_turned_off_and_named_models_are_taken_as_they_are():
    assert not any("+" in name for name in candidates(None, [], False, False, False).models)
    assert list(candidates(models=["liu1", "poisson"]).models) == ["liu1", "poisson"]
    assert candidates(models=["liu1"], frailty=True).required == ["liu1", "liu1+frailty"]
    assert candidates(models=["liu1"], repeats=True).required == ["liu1", "liu1+repeats"]
    assert all(x.model.covariates for x in candidates(None, ["site"]).models.values())


def test_columns_are_logged_or_passed_over_by_their_values():
    rng, count = np.random.default_rng(0), 60
    register = {
        "system": [f"P{i}" for i in range(count)],
        "length": rng.lognormal(0, 1.5, count),
        "load": rng.uniform(1, 2, count),
        "maker": rng.choice(["x", "y", "z"], count),
        "plate": [f"AB-{i}" for i in range(count)],
        "position": rng.permutation(count) + 1000,
        "order_no": rng.integers(10**6, 10**7, count),
        "country": "NO",
        "depth": np.append(rng.random(count - 1), np.nan),
    }
    log = pd.DataFrame({"system": register["system"], "time": 5, "event": "end"})
    used, unused = usable_columns(bm.read_history(log, systems=pd.DataFrame(register)))
    assert list(used) == ["log(length)", "load", "maker"]
    assert unused == {
        **dict.fromkeys(["plate", "position", "order_no"], "is an identifier"),
        "country": "is the same for all",
        "depth": "is missing for some systems",
    }


def test_systems_that_only_differ_are_not_told_of_wear_or_harm():
    truth = bm.RepairModel(bm.Weibull(100, 1), frailty=bm.Frailty(2))
    history = bm.simulate(truth, 25, 400, random_seed=0)
    result = bm.compare(history, **QUICK)
    for words in (
        "little sign of wear-out",
        "little sign that a corrective repair",
        "Some systems fail more",
    ):
        assert words in result.verdict
    assert "Under " not in result.verdict
    forecast = bm.forecast(result, 200, progressbar=False)
    assert forecast.stable
    assert forecast.fleet["expected_failures"] == pytest.approx(history.n_failures / 2, rel=0.2)


def test_wear_after_early_failures_is_not_taken_for_a_constant_rate():
    truth, costs = bm.RepairModel(bm.Bathtub(170, 3.5, 100, 0.5)), bm.Costs(1, None, 3)
    comparison = bm.compare(bm.simulate(truth, 30, 250, random_seed=0), frailty=False, **QUICK)
    assert "After early failures have died away, the equipment wears out" in comparison.verdict
    life = np.append(bm.optimize_policy(comparison, costs, **QUIET).interval, np.arange(100, 300))
    rate = (3 + (life / 170) ** 3.5 + (life / 100) ** 0.5) / life
    assert rate[0] < 1.02 * rate.min()


def test_a_column_that_explains_the_differences_is_found_and_named():
    length = np.random.default_rng(0).lognormal(0, 1, 80)
    truth = bm.RepairModel(bm.Weibull(10, 1), covariates={"log(length)": 1.0})
    history = bm.simulate(truth, 80, 10, covariates={"length": length}, random_seed=0)
    result = bm.compare(history, drift=False, **QUICK)
    assert "+covariates" in result.best
    row = result.fits[result.best].summary().loc["coef_log_length"]
    assert row["mean"] == pytest.approx(1, abs=3 * row["sd"])
    assert "The columns tried (log(length)) explain differences" in result.verdict
    assert "recorded after the failures" in result.verdict


def test_several_parts_a_stop_wear_out():
    result = bm.compare(bm.read_history(LOGS / "several_parts_a_stop.csv"), **QUICK)
    assert "The equipment wears out" in result.verdict


def test_pms_at_age_0_are_no_evidence_about_pm():
    frame = bm.simulate(bm.RepairModel(bm.Weibull(100, 2.5)), 2, 200, random_seed=0).to_frame()
    history = history_of(("1", 0, "pm"), ("2", 0, "pm"), *frame.to_numpy())
    found = Candidates.of(None, history, None, None, {"frailty": False, "drift": False})
    assert "liu1" not in found.models
    fit = bm.evidence(bm.catalog["liu1"], history, random_seed=0).fit
    assert "pm_age_factor" not in fit.priors
    policy = bm.optimize_policy(fit, bm.Costs(1, 0.01, 5), progressbar=False)
    assert policy.cycles == 1
    assert "all at age 0" in " ".join(policy.notes)


def test_old_systems_that_were_always_worse_are_not_said_to_wear():
    rng, day = np.random.default_rng(0), pd.Timedelta(days=1)
    age, end = rng.uniform(500, 10_000, 150).round(), pd.Timestamp("2020-01-01")
    system = np.repeat(np.arange(150), rng.poisson(age / 1000))
    log = pd.DataFrame({"system": system, "date": end - day * rng.uniform(0, 500, len(system))})
    register = pd.DataFrame({"system": np.arange(150), "installed": end - day * age})
    history = bm.read_history(log, systems=register, watched_from=end - 500 * day, as_of=end)
    result = bm.compare(history, frailty=False, drift=False, **QUICK)
    assert "The columns tried (log(vintage))" in result.verdict.replace("whether the", "The")
    assert "The equipment wears out" not in result.verdict
    assert "The equipment wears out" in bm.compare(["poisson", "minimal"], history, **QUICK).verdict


def test_a_burst_at_the_end_of_a_record_is_not_carried_on_without_bound():
    rng = np.random.default_rng(0)
    times = np.append(rng.uniform(0, 100, 300), rng.uniform(96, 100, 60))
    rows = [
        (system, time, "failure")
        for system, time in zip(rng.integers(20, size=360), times, strict=True)
    ]
    history = history_of(*rows, *((system, 100, "end") for system in range(20)))
    comparison = bm.compare(history, frailty=False, repeats=False, **QUICK)
    at_the_bursts_rate = 50 * (3 + 15)
    assert bm.forecast(comparison, 50, **QUIET).fleet["expected_failures"] < 3 * at_the_bursts_rate
