import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, history_of, ignore_assumptions, known_fit
from scipy import stats

import bayes_maint as bm
from bayes_maint.forecasting.track_record import track_record
from bayes_maint.history.table import events_of

pytestmark = ignore_assumptions
QUIET = {"progressbar": False}
TWO = history_of(("a", 4, "failure"), ("a", 6, "pm"), ("a", 10, "end"), ("b", 20, "end"))


def assert_near(table, expected):
    assert (np.abs(table["expected_failures"] - expected) < 4 * table["mcse"]).all()


def test_a_known_power_law_is_poisson_from_todays_virtual_age():
    fit = known_fit(bm.RepairModel(bm.Weibull(10, 2), preventive=bm.Kijima2(0.5)), TWO)
    result = bm.forecast(fit, 5, draws=20_000, **QUIET)
    age = np.array([7.0, 20.0])
    mean = ((age + 5) ** 2 - age**2) / 100
    assert_near(result.table, mean)
    assert list(result.table["p_no_failure"]) == pytest.approx(np.exp(-mean), abs=0.012)
    assert list(result.table["next_median"]) == pytest.approx(
        (age**2 + 100 * math.log(2)) ** 0.5 - age, rel=0.03
    )
    assert list(result.table["rank"]) == [2, 1]
    assert list(result.fleet[["lower", "upper"]]) == list(
        stats.poisson.ppf([0.05, 0.95], mean.sum())
    )
    assert result.new_system["expected_failures"] == pytest.approx(0.25, abs=0.015)


def test_planned_pms_follow_the_last_one_or_come_at_once():
    fit = known_fit(bm.RepairModel(bm.Weibull(5, 2), preventive=bm.Perfect()), TWO)
    table = bm.forecast(fit, 8, pm_interval=6, **QUIET).table
    assert_near(table, np.array([6**2 - 4**2 + 6**2, 6**2 + 2**2]) / 25)


def test_parameter_uncertainty_gives_the_negative_binomial():
    history = bm.example_history("aircon_24")
    model = bm.RepairModel(bm.Weibull(bm.Prior("InverseGamma", alpha=2, beta=100), 1))
    row = bm.forecast(bm.evidence(model, history, random_seed=0).fit, 2000, **QUIET).fleet
    exact = stats.nbinom(26, 1639 / 3639)
    assert row["expected_failures"] == pytest.approx(exact.mean(), abs=4 * row["mcse"])
    assert list(row[["lower", "upper"]]) == pytest.approx(exact.ppf([0.05, 0.95]), abs=1)


def test_models_are_mixed_by_their_probability():
    models = {mean: bm.RepairModel(bm.Weibull(mean, 1)) for mean in (50, 80)}
    result = bm.compare(models, bm.example_history("aircon_24"), **QUIET)
    expected = sum(p * 500 / mean for mean, p in result.table["probability"].items())
    assert bm.forecast(result, 500, **QUIET).fleet["expected_failures"] == pytest.approx(
        expected, abs=0.2
    )


def test_a_frailty_is_learnt_from_each_systems_past():
    rows = [("bad", t, "failure") for t in (1, 2, 3, 4, 5, 6)]
    history = history_of(*rows, ("bad", 10, "end"), ("good", 10, "end"))
    fit = known_fit(bm.RepairModel(bm.Weibull(5, 1), frailty=bm.Frailty(2)), history)
    assert_near(bm.forecast(fit, 5, **QUIET).table, np.array([8, 2]) / 4)


def test_a_hidden_renewal_is_inferred():
    history = history_of((1, 10, "failure"), (1, 14, "end"))
    fit = known_fit(bm.RepairModel(bm.Weibull(10, 3), bm.BrownProschan(0.3)), history)

    def survival(x):
        return 0.3 * math.exp(-((x / 10) ** 3)) + 0.7 * math.exp(1 - (1 + x / 10) ** 3)

    row = bm.forecast(fit, 3, draws=20_000, **QUIET).fleet
    assert row["p_no_failure"] == pytest.approx(survival(7) / survival(4), abs=0.015)


def test_an_explosion_is_reported_and_the_median_stands():
    fit = known_fit(bm.RepairModel(bm.Weibull(1, 1), bm.Geometric(0.5)), history_of((1, 1, "end")))
    with pytest.warns(bm.InferenceWarning, match="ran away"):
        result = bm.forecast(fit, 0.8, **QUIET)
    assert (result.stable, result.fleet["median"]) == (False, 1)
    assert "a median of 1 failure " in result.outlook


def test_a_repair_that_the_data_never_saw_is_owned_up_to():
    history = history_of(*((i, t, "failure") for i, t in enumerate([3, 4, 5, 6])))
    fit = bm.evidence(bm.catalog["kijima1"], history, random_seed=0).fit
    with pytest.warns(bm.AssumptionWarning, match="says nothing about cm_age_factor"):
        bm.forecast(fit, 1, **QUIET)


def test_curves_follow_the_past_and_the_plan():
    model = bm.RepairModel(bm.Weibull(10, 2), preventive=bm.Kijima2(0.5))
    curves = bm.intensity_curves(known_fit(model, TWO), "a", 6, pm_interval=7, draws=20)
    assert list(curves.loc[6.0, "virtual_age"])[-2:] == pytest.approx([6, 3])
    assert list(curves.loc[13.0, "virtual_age"])[-2:] == pytest.approx([10, 5])
    assert list(curves["intensity"]) == pytest.approx(curves["virtual_age"] / 50, abs=1e-5)
    assert list(curves["mtbf"]) == pytest.approx(1 / curves["intensity"])


def test_a_backtest_forecasts_under_the_pms_and_gaps_that_followed():
    model = bm.RepairModel(bm.Weibull(5, 2), preventive=bm.Perfect())
    later = [("a", 12, "failure"), ("a", 13, "pm"), ("a", 15, "end"), ("a", 17, "start")]
    rows = [("a", 3, "failure"), ("a", 6, "pm"), *later, ("a", 19, "end"), ("b", 7, "end")]
    test = bm.backtest(model, history_of(*rows), 10, random_seed=0, **QUIET)
    mean = (7**2 - 4**2 + 2**2 + 6**2 - 4**2) / 25
    assert test.table["observed"].to_dict() == {"a": 1}
    assert_near(test.table, mean)
    k = np.arange(40)
    crps = ((stats.poisson.cdf(k, mean) - (k >= 1)) ** 2).sum()
    assert test.score == pytest.approx(crps, abs=4 * test.table["crps_error"].iloc[0])
    assert test.comparison.history.n_failures == 1


def test_covariates_reach_the_likelihood_the_fit_and_the_forecast():
    model = bm.RepairModel(bm.Weibull(shape=1), covariates=["site", "load"])
    table = pd.DataFrame({"site": ["a", "b"] * 20, "load": np.linspace(0, 2, 40)})
    truth = {"scale": 1, "coef_site_b": 0.7, "coef_load": -0.5}
    history = bm.simulate(model, 40, 10, params=truth, covariates=table, random_seed=0)
    rate = np.exp(0.7 * (table["site"] == "b") - 0.5 * (table["load"] - 1)).to_numpy()
    counts = np.bincount(events_of(history).system, events_of(history).failure)
    assert bm.log_likelihood(model, history, truth) == pytest.approx(
        (counts * np.log(rate) - 10 * rate).sum()
    )
    fit = bm.evidence(model, history, random_seed=0).fit
    ratios = fit.rate_ratios()
    assert ((ratios["mean"] - np.exp([0.7, -0.5])).abs() < 3 * ratios["sd"]).all()
    assert list(bm.forecast(fit, 5, **QUIET).table["expected_failures"]) == pytest.approx(
        5 * rate, rel=0.25
    )
    assert not bm.check_fit(fit, 99, **QUIET).rejected


def test_a_retired_system_informs_the_fit_and_keeps_a_row_of_zeros():
    history = bm.read_history(ROOT / "tests" / "history" / "logs" / "retired.csv")
    result = bm.forecast(known_fit(bm.RepairModel(bm.Weibull(100, 1)), history), 365, **QUIET)
    assert list(result.table.loc["P1", ["expected_failures", "p_no_failure", "rank"]]) == [0, 1, 2]
    assert_near(result.table.loc[["P2"]], 3.65)
    assert list(result.draws.mean(axis=0)) == list(result.table["expected_failures"])
    assert "1 system in service. Most at risk is system P2" in result.outlook


def test_stops_are_forecast_in_parts():
    times = [1, 2, 2, 2, 3, 4, 4, 4, 6, 7, 7, 7]
    frame = pd.DataFrame({"system": 1, "time": [*times, 8], "event": [*["failure"] * 12, "end"]})
    history, model = bm.read_history(frame, ties="stop"), bm.RepairModel(bm.Weibull(2, 1))
    result = bm.forecast(known_fit(model, history), 4, draws=20_000, **QUIET)
    assert_near(result.table, 2 * 2)
    # Two stops on average, of 1 or 3 parts; the share of 3 is Beta(3, 3), with variance 1 / 28.
    assert result.draws.var() == pytest.approx(2 * 5 + 4**2 / 28, rel=0.05)
    test = bm.backtest(model, history, 5, random_seed=0, **QUIET)
    assert (test.table["observed"].item(), test.draws.shape) == (4, (4000, 1))


def test_an_estimated_factor_stops_compounding_past_the_repairs_seen():
    history = history_of(*((1, t, "pm") for t in (1, 2, 3, 4)), (1, 5, "end"))
    about_2 = bm.Prior("Uniform", lower=1.9999, upper=2.0001)
    for factor, powers in [(about_2, [5, 6, 6, 6]), (2, [5, 6, 7, 8])]:
        fit = known_fit(bm.RepairModel(bm.Weibull(10, 1), preventive=bm.Nakagawa(factor)), history)
        assert_near(
            bm.forecast(fit, 4, pm_interval=1, **QUIET).table, (2.0 ** np.array(powers)).sum() / 10
        )


@pytest.mark.parametrize(
    ("factor", "powers"), [(2.0, range(9)), (0.5, [0, 1, 2, 3, 3, 3, 3, 3, 3])]
)
def test_in_a_policy_only_the_harm_of_pms_compounds_past_the_record(factor, powers):
    history = history_of((1, 1, "pm"), (1, 2, "pm"), (1, 3, "end"))
    nearly = bm.Prior("Uniform", lower=factor - 1e-4, upper=factor + 1e-4)
    fit = known_fit(bm.RepairModel(bm.Weibull(10, 1), preventive=bm.Nakagawa(nearly)), history)
    priced = bm.evaluate_policy(fit, bm.Costs(1, 1, 1), bm.Policy(1, 9))
    failures = (factor ** np.array(powers)).sum() / 10
    assert 9 * priced.cost_rate - 9 == pytest.approx(failures, rel=0.01)


def test_a_true_geometric_process_is_found_and_forecast():
    truth = bm.RepairModel(bm.Weibull(10, 3), bm.Geometric(0.92))
    history = bm.simulate(truth, 8, 80, random_seed=0)
    test = bm.backtest(["minimal", "kijima1", "geometric"], history, 65, random_seed=0, **QUIET)
    assert test.comparison.best == "geometric"
    assert test.fleet["covered"]
    exact = bm.backtest(truth, history, 65, random_seed=0, **QUIET).fleet["expected_failures"]
    assert test.fleet["expected_failures"] == pytest.approx(exact, rel=0.2)


def test_a_track_record_owns_up_where_a_constant_rate_did_better():
    history = bm.simulate(bm.RepairModel(bm.Weibull(1, 1)), 10, 10, random_seed=0)
    good, bad = (
        track_record(known_fit(bm.RepairModel(bm.Weibull(shape=shape)), history))
        for shape in (1, 3)
    )
    assert (good.is_worse, bad.is_worse) == (False, True)
    assert "constant failure rate forecast better" in next(bad.warnings())
    assert f"{bad.ours.fleet['observed']:.0f} came" in bad.in_words()
    assert track_record(known_fit(bm.RepairModel(), bm.example_history("aircon_24"))) is None


def test_a_backtest_leads_with_the_median_where_a_few_futures_make_the_mean():
    test = bm.backtest(
        bm.catalog["poisson"], bm.example_history("valve_seats"), random_seed=0, progressbar=False
    )
    assert "median of" not in repr(test)
    counts = test.draws
    counts[0] = 10**6
    swayed = dataclasses.replace(test, _counts=counts)
    assert f"a median of {test.fleet['median']:.0f} (" in repr(swayed)
