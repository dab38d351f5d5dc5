"""The present practice, as read from logs whose practice is known."""

import math

import numpy as np
import pandas as pd
import pytest
from cases import history_of, ignore_assumptions, known_fit

import bayes_maint as bm

pytestmark = ignore_assumptions
QUIET = {"progressbar": False}
RENEWED_BY_PM = bm.RepairModel(bm.Weibull(100, 3), preventive=bm.Perfect())


def fleet(pm_times, ages):
    rows = [(i, t, "pm") for i, times in enumerate(pm_times) for t in times]
    return [*rows, *((i, age, "end") for i, age in enumerate(np.broadcast_to(ages, len(pm_times))))]


def current(rows):
    return bm.advise(known_fit(RENEWED_BY_PM, history_of(*rows)), bm.Costs(1), **QUIET).current


def ahead(rows, horizon, model=RENEWED_BY_PM):
    fit = known_fit(model, history_of(*rows))
    return bm.forecast(fit, horizon, pm_interval="current", **QUIET)


def test_a_pm_that_falls_due_as_the_record_ends_is_not_late():
    assert current(fleet([[70, 140]] * 5, 210)) == {"pm": 70, "life": math.inf}


def test_only_the_recent_part_counts():
    times = [*range(100, 601, 100), *range(640, 1001, 40)]
    assert current(fleet([times] * 4, 1010))["pm"] == 40


def test_a_pm_that_has_lapsed_is_no_practice():
    assert current(fleet([range(30, 400, 30)] * 4, 1000))["pm"] == math.inf


@pytest.mark.parametrize("seed", range(4))
def test_irregular_pm_goes_on_as_irregular(seed):
    """Gamma intervals of mean 50 and shape 2 have E[T^3] = 375,000, against 125,000 if regular."""
    rng = np.random.default_rng(seed)
    times = rng.gamma(2, 25, (100, 200)).cumsum(axis=1)
    rows = fleet([own[own < 6000] for own in times], 6000)
    assert current(rows)["pm"] == pytest.approx(50, rel=0.035)
    fit = known_fit(RENEWED_BY_PM, history_of(*rows))
    found = bm.forecast(fit, 1000, pm_interval="current", draws=200, **QUIET).fleet
    # About 4,000 recent intervals give their third moment to 4 %, and its ratio to the mean to 3.
    assert found["expected_failures"] == pytest.approx(100 * 1000 / 50 * 0.375, rel=0.1)


def test_each_system_keeps_its_own_interval_or_none():
    rows = fleet([range(20, 1001, 20)] * 3 + [range(50, 1001, 50)] * 3 + [[]], 1000)
    table = ahead(rows, 100).table
    expected = [5 * 0.2**3] * 3 + [2 * 0.5**3] * 3 + [11**3 - 10**3]
    assert (np.abs(table["expected_failures"] - expected) < 4 * table["mcse"]).all()


def test_pm_that_counts_from_the_last_repair_goes_on_so():
    """Every repair renews too, so this is age replacement, with 0.194 failures in each 56.95."""
    rng, rows = np.random.default_rng(0), []
    for system in range(10):
        lives = 100 * rng.weibull(3, 40)
        times = np.minimum(lives, 60).cumsum()
        rows += [
            (system, t, "pm" if x > 60 else "failure") for t, x in zip(times, lives, strict=True)
        ]
        rows.append((system, times[-1] + 1, "end"))
    model = bm.RepairModel(bm.Weibull(100, 3), bm.Perfect(), bm.Perfect())
    assert current(rows)["pm"] == pytest.approx(60)
    found = ahead(rows, 3000, model).fleet["expected_failures"]
    assert found == pytest.approx(10 * 3000 * 0.19426 / 56.95, rel=0.015)


@pytest.mark.parametrize(
    ("retired", "life"),
    [([395, 400, 405, 400, 400], 400), ([100, 400, 900, 250, 600], math.inf), ([400], math.inf)],
    ids=["at one age", "at any age", "once"],
)
def test_a_life_is_a_practice_only_if_systems_keep_to_it(retired, life):
    rows = [(f"old {i}", age, "retired") for i, age in enumerate(retired)]
    assert current([*rows, ("new", 100, "end")]) == {"life": life}


def test_pm_on_condition_goes_on_in_every_forecast():
    frame = pd.DataFrame(fleet([range(50, 1001, 50)], 1000), columns=["system", "time", "event"])
    fit = known_fit(RENEWED_BY_PM, bm.read_history(frame, pm_on_condition=True))
    found = bm.forecast(fit, 500, **QUIET).fleet
    assert found["expected_failures"] == pytest.approx(1.25, abs=4 * found["mcse"])
    with pytest.raises(bm.BayesMaintError, match="done on condition"):
        bm.forecast(fit, 500, pm_interval=30, **QUIET)
    assert bm.advise(fit, bm.Costs(1, 0.001), **QUIET).changes == {}


def test_a_wrong_word_or_size_is_refused_at_once():
    with pytest.raises(bm.BayesMaintError, match="Did you mean 'current'"):
        bm.forecast(RENEWED_BY_PM, 100, pm_interval="curent")
    with pytest.raises(bm.BayesMaintError, match="too many events"):
        bm.forecast(RENEWED_BY_PM, 100, pm_interval=1e-9)
