import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from cases import freed, ignore_assumptions, observed_logp, random_history, random_spec, shared_file
from scipy import stats

import bayes_maint as bm
from bayes_maint.history.table import events_of
from bayes_maint.likelihood.marginal import smoothed, states_today
from bayes_maint.likelihood.particle_filter import ParticleFilter
from bayes_maint.likelihood.recurrence import Recurrence
from bayes_maint.spec.repair_model import bind

pytestmark = ignore_assumptions
PERIODS = pd.DataFrame(
    {
        "system": list("aaabb"),
        "start": [0, 4, 9, 2, 5],
        "stop": [4, 9, 11, 5, 12],
        "count": [2, 0, 5, 1, 3],
    }
)


@pytest.mark.parametrize("seed", range(30))
def test_totals_by_system_are_those_of_the_rows_and_of_the_stepper(seed):
    rng = np.random.default_rng(seed)
    spec, frame = random_spec(rng), random_history(rng).to_frame()
    spec["corrective"] = [spec["corrective"], {"effect": "minimal"}, {"effect": "perfect"}][
        seed % 3
    ]
    history = bm.read_history(frame.assign(load=pd.factorize(frame["system"])[0] ** 2.0))
    extensions = {"frailty": bm.Frailty(), "covariates": ["load"], "drift": bm.Drift(periods=4)}
    model, params = freed(spec)
    bound = bind(
        dataclasses.replace(model, **{n: x for n, x in extensions.items() if rng.random() < 0.6}),
        history,
    )
    process = bound.process
    free = {n: bound.priors[n].draw((3, *process.parameters[n].shape), rng) for n in process.free}
    draws = process.draws(free | {n: np.full(3, x) for n, x in params.items() if n in free}, 3)
    found = bound.conditional.log_likelihood(draws)
    assert np.isfinite(found).all()
    for other in (Recurrence(process, bound.events), ParticleFilter(process, bound.events, 1, rng)):
        assert found == pytest.approx(other.log_likelihood(draws))


def test_counts_by_period_are_poisson():
    history = bm.read_history(PERIODS, times="periods")
    mean = (PERIODS["stop"] / 5) ** 1.5 - (PERIODS["start"] / 5) ** 1.5
    model, exact = (
        bm.RepairModel(bm.Weibull(5, 1.5)),
        stats.poisson.logpmf(PERIODS["count"], mean).sum(),
    )
    assert bm.log_likelihood(model, history) == pytest.approx(exact)
    assert observed_logp(model.to_pymc(history), {}) == pytest.approx(exact)


def test_with_a_frailty_they_are_negative_binomial_in_all_and_multinomial_within():
    history = bm.read_history(PERIODS, times="periods")
    table = PERIODS.assign(mean=(PERIODS["stop"] / 5) ** 1.5 - (PERIODS["start"] / 5) ** 1.5)
    exact = sum(
        stats.nbinom.logpmf(x["count"].sum(), 2, 2 / (2 + x["mean"].sum()))
        + stats.multinomial.logpmf([*x["count"]], x["count"].sum(), [*x["mean"] / x["mean"].sum()])
        for _, x in table.groupby("system")
    )
    model = bm.RepairModel(bm.Weibull(5, 1.5), frailty=bm.Frailty(2))
    bound = bind(model, history)
    assert bm.log_likelihood(model, history) == pytest.approx(exact)
    assert bound.conditional.spell_log_likelihood(bound.process.point({})).sum() == pytest.approx(
        exact
    )
    fit = bm.evidence(model, history, random_seed=0).fit
    row = bm.forecast(fit, 3, progressbar=False).table.loc["a"]
    expected = (2 + 7) / (2 + 2.2**1.5) * (2.8**1.5 - 2.2**1.5)
    assert row["expected_failures"] == pytest.approx(expected, abs=4 * row["mcse"])


def test_models_that_need_the_times_are_left_out_with_the_reason():
    history = bm.read_history(PERIODS, times="periods")
    with pytest.raises(bm.ModelError, match="counted by period"):
        bm.mle(bm.catalog["kijima1"], history)
    result = bm.compare(history, random_seed=0, progressbar=False, workers=1)
    assert {name.partition("+")[0] for name in result.fits} == {
        "poisson",
        "minimal",
        "loglinear",
        "bathtub",
    }
    (notice,) = result.warnings
    assert notice.code == "models_left_out"
    assert {"kijima1", "brown_proschan"} <= {*notice.figures["models"]}
    with pytest.raises(bm.FitError, match="counted by period"):
        bm.check_fit(result.fits["minimal"], progressbar=False)
    test = bm.backtest(["poisson"], history, 6, random_seed=0, progressbar=False)
    assert test.table["observed"].to_dict() == {"a": 5, "b": 3}


def test_the_helicopters_published_fit():
    history = bm.read_history(shared_file("fleets/helicopter_grouped.csv"), times="periods")
    scale, shape = bm.mle(bm.catalog["minimal"], history).params.values()
    assert (shape, scale**-shape) == pytest.approx((0.81361, 0.44585), abs=2e-5)


def test_the_pumps_rate_and_frailty():
    frame = pd.read_csv(shared_file("fleets/pumps.csv"))
    frame = frame.set_axis(["system", "stop", "count"], axis=1).assign(start=0)
    model = bm.RepairModel(bm.Weibull(shape=1), frailty=bm.Frailty())
    found = bm.mle(model, bm.read_history(frame, times="periods")).params
    assert (1 / found["scale"], found["frailty_shape"]) == pytest.approx((0.6523, 0.8230), abs=1e-4)


def test_the_cylinders_published_fit_with_ties_kept_apart():
    history = bm.read_history(shared_file("fleets/cylinders.csv"), ties="separate")
    found = bm.mle(bm.catalog["minimal"], history).params
    assert math.isclose(found["shape"], 4.059, abs_tol=2e-3)
    assert math.isclose(found["scale"], 1419.2, abs_tol=0.2)


@pytest.mark.parametrize("seed", range(8))
def test_todays_state_is_the_filters(seed):
    rng = np.random.default_rng(seed)
    spec = random_spec(rng) | {"frailty": {"shape": 2.0}, "drift": {}}
    bound = bind(bm.RepairModel.from_dict(spec), history := random_history(rng))
    draws = bound.draw_prior(3, rng)
    (quick,) = states_today(bound.process, events_of(history), draws, rng)
    (full,) = (found.today for found in smoothed(bound.process, bound.events, draws, rng))
    np.testing.assert_allclose(quick.fields[1:], full.fields[1:])
    np.testing.assert_array_equal(quick.draw, full.draw)


def test_draws_that_share_their_states_share_a_pass():
    model = bm.RepairModel(corrective=bm.Kijima2(), frailty=bm.Frailty(), drift=bm.Drift())
    history = bm.simulate(bm.RepairModel(bm.Weibull(1, 1)), 100, 25, random_seed=0)
    bound = bind(model, history)
    draws = bound.draw_prior(12, np.random.default_rng(0))
    shared = {
        name: draws.free[name][np.arange(12) % 3]
        for name in bound.process.of_state
        if name in draws.free
    }
    draws = bound.process.draws({**draws.free, **shared}, 12)
    by_row = bound.conditional.spell_log_likelihood(draws).sum(axis=1)
    assert bound.conditional.log_likelihood(draws) == pytest.approx(by_row)
