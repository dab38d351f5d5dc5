import re

import numpy as np
import pandas as pd
import pytest
from cases import ignore_assumptions, ignore_diagnostics

import bayes_maint as bm
from bayes_maint.selection.comparison import keys_of

pytestmark = [ignore_assumptions, ignore_diagnostics]
QUICK = {"random_seed": 0, "progressbar": False, "workers": 1, "draws": 400}
ALIKE = {"frailty": False, "drift": False, **QUICK}
WEARING = bm.Weibull(100, 2)
OF_PM = ["poisson", "minimal", "minimal_perfect"]


def test_repeats_are_given_in_figures_and_do_not_hide_wear():
    truth = bm.RepairModel(WEARING, repeats=bm.Repeats(0.3, 1))
    history = bm.simulate(truth, 30, 260, random_seed=0)
    verdict = bm.compare(history, **ALIKE).verdict
    assert "The equipment wears out: repeat failures apart" in verdict
    share, delay = re.search(r"(\d+)% \(.*fail again, half of them within (\S+)", verdict).groups()
    assert float(share) == pytest.approx(30, abs=10)
    assert 0.5 < float(delay) < 2
    assert "fail again" not in bm.compare(history, repeats=False, **ALIKE).verdict


def test_a_fleet_without_repeats_is_not_told_of_them():
    history = bm.simulate(bm.RepairModel(WEARING), 15, 260, random_seed=0)
    assert "little sign that some repairs soon fail" in bm.compare(history, **ALIKE).verdict


def test_failures_just_after_a_pm_do_not_reverse_the_verdict_on_it():
    truth = bm.RepairModel(WEARING, preventive=bm.Perfect(), after_pm=bm.Repeats(0.3, 0.5))
    verdict = bm.compare(bm.simulate(truth, 30, 480, 100, random_seed=0), **ALIKE).verdict
    assert "Failures are more frequent just after a PM" in verdict
    assert "cannot tell whether a PM finds these failures, causes them or was called" in verdict
    assert "The failures just after it apart, a PM helps" in verdict


def two_types(**reading):
    effects = {"overhaul": bm.Perfect(), "service": bm.Minimal()}
    truth = bm.RepairModel(WEARING, preventive=effects)
    history = bm.simulate(truth, 20, 480, {"overhaul": 130, "service": 45}, random_seed=0)
    return bm.read_history(history.to_frame(), **reading)


def test_each_type_of_pm_is_named_even_where_they_share_an_effect():
    verdict = bm.compare(OF_PM, two_types(), **QUICK).verdict
    assert "PM (overhaul)" in verdict
    assert "PM (service)" in verdict
    assert not re.search(r"\b[Aa] PM [^(]", verdict)


def test_pm_on_condition_is_not_judged():
    lines = bm.compare(two_types(pm_on_condition=["service"]), **ALIKE).verdict.splitlines()
    (of_service,) = (line for line in lines if "PM (service)" in line)
    assert "on condition, so it is not judged" in of_service
    assert any("PM (overhaul) helps" in line for line in lines)


@pytest.mark.parametrize(
    ("repair", "trend", "wear"),
    [
        (bm.Minimal(), "find the failure rate rising", "little sign of wear between repairs"),
        (bm.Perfect(), "find no clear rise or fall", "Wear builds up between repairs"),
    ],
    ids=["minimal", "perfect"],
)
def test_without_true_ages_a_trend_is_not_called_wear(repair, trend, wear):
    frame = bm.simulate(bm.RepairModel(WEARING, repair), 5, 900, random_seed=0).to_frame()
    history = bm.read_history(frame, unknown_ages=True)
    verdict = bm.compare(["poisson", "minimal", "perfect"], history, **QUICK).verdict
    for words in (trend, wear, "ages are not known", "entered service"):
        assert words in verdict
    assert "wears out" not in verdict


def test_a_type_of_pm_that_does_nothing_gets_no_credit():
    result = bm.compare(two_types(), repeats=False, **ALIKE)
    keys = keys_of(result)
    alone = [name for name in result.fits if keys[name].only == "overhaul"]
    assert result.table["probability"][alone].sum() > 0.75
    assert "little sign that a PM (service) changes anything" in result.verdict


@pytest.mark.parametrize(
    ("swing", "years", "seasonal"), [(1, 3, True), (0, 3, False), (1, 1.5, None)]
)
def test_a_season_is_tried_in_a_dated_log_of_two_years(swing, years, seasonal):
    rng = np.random.default_rng(0)
    days = rng.uniform(0, 365 * years, 300)
    days = days[rng.random(300) < np.exp(swing * (np.cos(2 * np.pi * (days - 197) / 365) - 1))]
    start = pd.Timestamp("2020-01-01")
    log = pd.DataFrame({"date": start + pd.to_timedelta(np.sort(days), "D").round("min")})
    history = bm.read_history(log, in_service=start, as_of=start + pd.Timedelta(days=365 * years))
    result = bm.compare(history, repeats=False, **QUICK)
    names = [name for name, key in keys_of(result).items() if "season" in key.extensions]
    assert (result.table["probability"][names].sum() > 0.5 if names else None) == seasonal
    assert ("highest around July" in result.verdict) == bool(seasonal)


def test_repairs_that_harm_for_good_are_not_told_as_no_sign_of_wear():
    truth = bm.RepairModel(bm.Weibull(100, 0.9), bm.Geometric(0.95))
    history = bm.simulate(truth, 6, 1500, random_seed=0)
    result = bm.compare(
        ["minimal", "perfect", "geometric"], history, random_seed=0, progressbar=False
    )
    assert result.verdict.startswith("The equipment gets worse from one repair to the next")


@pytest.mark.parametrize(("delay", "is_soon"), [(2, True), (80, False)])
def test_repeats_that_come_late_are_not_put_down_to_the_repairs(delay, is_soon):
    truth = bm.RepairModel(bm.Weibull(200, 8), bm.Perfect(), repeats=bm.Repeats(0.9, delay))
    history = bm.simulate(truth, 10, None, None, 60, random_seed=0)
    result = bm.compare(["perfect"], history, repeats=True, random_seed=0, progressbar=False)
    assert ("soon fail again" in result.verdict) == is_soon
    assert ("too late to be a sign of poor repairs" in result.verdict) != is_soon
