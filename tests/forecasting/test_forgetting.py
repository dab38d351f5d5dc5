"""A system's bad spell is not carried forward for ever."""

import numpy as np
import pytest
from cases import history_of, ignore_assumptions, ignore_diagnostics, known_fit
from scipy import special, stats

import bayes_maint as bm
from bayes_maint.forecasting.ensemble import Ensemble
from bayes_maint.forecasting.forgetting import Forgetting
from bayes_maint.history.table import events_of

pytestmark = [ignore_assumptions, ignore_diagnostics]
QUICK = {"random_seed": 0, "progressbar": False, "workers": 1, "draws": 400}
PLAIN = {"drift": False, "repeats": False, **QUICK}


def fleet(rates, seed=0):
    """Make systems that fail at these rates, one for each of 12 periods of 10."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(10 * np.asarray(rates))
    rows = [(system, 120, "end") for system in range(len(counts))]
    for (system, period), count in np.ndenumerate(counts):
        rows += [(system, t, "failure") for t in 10 * (period + rng.random(count))]
    return history_of(*rows), counts


def forgetting_of(history, rate, shape):
    model = bm.RepairModel(bm.Weibull(1 / rate, 1), frailty=bm.Frailty(shape))
    (member,) = Ensemble.of(known_fit(model, history)).members
    return Forgetting.of(member.process, events_of(history), member.posterior)


def test_the_discounts_are_weighed_as_by_a_plain_loop():
    history, counts = fleet(np.random.default_rng(1).gamma(4, 0.05, (5, 12)))
    scores = []
    for discount in (1, 0.9, 0.75, 0.5):
        seen, due, score = np.zeros(5), 0.0, 0.0
        for count in counts.T:
            score += stats.nbinom.logpmf(count, 3 + seen, (3 + due) / (5 + due)).sum()
            seen, due = discount * (seen + count), discount * (due + 2)
        scores.append(score)
    found = forgetting_of(history, 0.2, 3)
    assert found.probability == pytest.approx(special.softmax(scores + np.log([3, 1, 1, 1])))
    assert found.failures[-1] == pytest.approx(seen)
    assert found.share[-1] == pytest.approx(due / 24)


def test_steady_systems_are_remembered_whole():
    rates = np.repeat(np.random.default_rng(1).gamma(2, 0.1, (40, 1)), 12, axis=1)
    assert forgetting_of(fleet(rates)[0], 0.2, 2).probability[0] > 0.9


def test_the_default_forecast_follows_systems_that_have_changed_and_a_named_model_does_not(
    tmp_path,
):
    rates = np.repeat([[0.05, 0.05], [1.0, 0.1], [0.1, 1.0], [2.0, 2.0]] * 2, 6, axis=1)
    history = fleet(rates)[0]
    result = bm.compare(history, **PLAIN)
    expected = bm.forecast(result, 10, progressbar=False).table["expected_failures"]
    assert expected[["1", "5"]].max() < 3.5 < 7 < expected[["2", "6"]].min()
    result.save(tmp_path / "saved.nc")
    again = bm.forecast(bm.load(tmp_path / "saved.nc"), 10, progressbar=False)
    assert again.table["expected_failures"].equals(expected)
    named = bm.compare(
        {"m": bm.RepairModel(bm.Weibull(shape=1), frailty=bm.Frailty())}, history, **QUICK
    )
    expected = bm.forecast(named, 10, progressbar=False).table["expected_failures"]
    assert list(expected[["1", "2"]]) == pytest.approx([5.5, 5.5], abs=1.5)


@pytest.mark.parametrize(("counts", "most"), [([40], 60), ([40, 38], 57), ([40, 6, 2], 40)])
def test_a_factor_compounds_past_the_record_only_as_far_as_two_systems_bear_out(counts, most):
    rows = [(i, t, "failure") for i, n in enumerate(counts) for t in np.arange(1, n + 1)]
    history = history_of(*rows, *((i, 50, "end") for i in range(len(counts))))
    fit = bm.evidence(bm.catalog["geometric"], history, draws=400, random_seed=0).fit
    assert Ensemble.of(fit).members[0].process.actions[0].most_uses == most
