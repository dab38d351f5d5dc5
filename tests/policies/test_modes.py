import numpy as np
import pandas as pd
import pytest
from cases import history_of, ignore_assumptions, ignore_diagnostics, known_fit
from scipy import optimize, stats

import bayes_maint as bm

pytestmark = [ignore_assumptions, ignore_diagnostics]
QUIET = {"progressbar": False}
SEAL = bm.RepairModel(bm.Weibull(100, 3), preventive=bm.Perfect())
GEAR = bm.RepairModel(bm.Weibull(150, 2), preventive=bm.Perfect())


def test_the_total_is_the_superposition_of_poisson_modes():
    rates = {"seal": 0.1, "gear": 0.03}
    fleets = {"seal": "ab", "gear": "bc"}
    fits = {
        name: known_fit(
            bm.RepairModel(bm.Weibull(1 / rates[name], 1)),
            history_of(*((x, 9, "end") for x in own)),
        )
        for name, own in fleets.items()
    }
    total = bm.forecast(bm.combine(fits, {"seal": 1, "gear": 10}), 100, **QUIET)
    parts = [bm.forecast(fit, 100, **QUIET).fleet["expected_failures"] for fit in fits.values()]
    assert total.fleet["expected_failures"] == pytest.approx(sum(parts))
    assert total.table["expected_failures"].to_dict() == pytest.approx(
        {"a": 10, "b": 13, "c": 3}, rel=0.03
    )
    assert total.fleet[["lower", "upper"]].tolist() == pytest.approx(
        stats.poisson.ppf([0.05, 0.95], 26), abs=1
    )
    assert total.table["next_median"]["b"] == pytest.approx(np.log(2) / 0.13, rel=0.08)
    assert total.by_mode["cost_share"]["gear"] == pytest.approx(0.75, abs=0.01)
    assert total.cost["mean"] == pytest.approx(total.by_mode["cost"].sum())
    assert "independent" in total.notes[0]


def test_one_interval_for_all_matches_the_closed_form():
    def rate(interval):
        return (2 * (interval / 100) ** 3 + 5 * (interval / 150) ** 2 + 0.5) / interval

    best = optimize.minimize_scalar(rate, bounds=(1, 300))
    modes = bm.combine({"seal": SEAL, "gear": GEAR}, {"gear": 5})
    found = bm.optimize_policy(modes, bm.Costs(2, 0.5), kind="any", **QUIET)
    assert (found.interval, found.cost_rate) == pytest.approx((best.x, best.fun), rel=2e-3)
    assert found.by_mode["cost_rate"]["gear"] == pytest.approx(5 * found.interval / 150**2)
    price = bm.evaluate_policy(modes, bm.Costs(2, 0.5, 4), bm.Policy(50, 2))
    assert price.cost_rate == pytest.approx(rate(50) + 3.5 / 100)
    assert price.reliability == pytest.approx(np.exp(-1 / 8 - 1 / 9))
    with pytest.raises(bm.BayesMaintError, match="by the clock alone"):
        bm.optimize_policy(modes, bm.Costs(2, 0.5, 4), kind="age", **QUIET)


def test_a_rare_mode_does_not_set_the_policy():
    common = bm.simulate(bm.RepairModel(bm.Weibull(100, 2)), 20, 200, random_seed=0)
    rare = history_of(("3", 120, "failure"), *((x, 200, "end") for x in common.systems))
    sources = {
        name: bm.compare(x, draws=1000, random_seed=0, **QUIET)
        for name, x in {"common": common, "rare": rare}.items()
    }
    costs = bm.Costs(1, None, 9)
    alone, both = (
        bm.optimize_policy(x, costs, **QUIET) for x in (sources["common"], bm.combine(sources))
    )
    assert both.interval == pytest.approx(alone.interval, rel=0.1)
    assert bm.forecast(bm.combine(sources), 100, **QUIET).by_mode["share"]["rare"] < 0.05


def test_advice_for_all_modes_matches_the_closed_form():
    def rate(interval):
        return (2 * (interval / 100) ** 3 + 5 * (interval / 150) ** 2 + 0.5) / interval

    best = optimize.minimize_scalar(rate, bounds=(1, 300))
    modes = bm.combine({"seal": SEAL, "gear": GEAR}, {"gear": 5})
    advice = bm.advise(modes, bm.Costs(2, 0.5), current={"pm": 90}, **QUIET)
    assert advice.changes == {"pm": pytest.approx(best.x, rel=0.015)}
    assert advice.saving == pytest.approx(1 - best.fun / rate(90), abs=1e-4)


def test_doubts_about_many_modes_do_not_add_up_to_advice():
    """Each mode may wear, with odds of about even; that one of eight does is nearly sure."""
    models = {str(shape): bm.RepairModel(bm.Weibull(100, shape)) for shape in (1, 1.15)}
    history, costs = history_of(("a", 100, "failure")), bm.Costs(1, None, 9)
    mode = bm.compare(models, history, random_seed=0, **QUIET)
    assert mode.table["probability"]["1.15"] == pytest.approx(1.15 / 2.15)
    assert bm.advise(mode, costs, **QUIET).changes == {}
    assert bm.advise(bm.combine(dict.fromkeys("abcdefgh", mode)), costs, **QUIET).changes == {}


def test_slips_are_named():
    fit = known_fit(bm.RepairModel(bm.Weibull(9, 2)), history_of(("a", 9, "end")))
    other = known_fit(fit.model, history_of(("b", 9, "end")))
    for work, message in [
        (lambda: bm.combine([fit]), "by name"),
        (lambda: bm.combine({"a": pd.DataFrame()}), "needs a Fit"),
        (lambda: bm.combine({"a": fit, "b": SEAL}), "has no fleet"),
        (lambda: bm.combine({"seal": fit}, {"sael": 1}), "Did you mean 'seal'"),
        (lambda: bm.plan(bm.combine({"a": fit}), bm.Costs(1), 5), "for one mode"),
        (lambda: bm.intensity_curves(bm.combine({"a": fit})), "take one of their sources"),
        (
            lambda: bm.optimize_policy(bm.combine({"a": fit, "b": other}), bm.Costs(1, None, 2)),
            "different systems",
        ),
    ]:
        with pytest.raises(bm.BayesMaintError, match=message):
            work()
