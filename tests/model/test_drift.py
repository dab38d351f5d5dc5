import dataclasses
import math

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from cases import history_of, ignore_assumptions, ignore_diagnostics, observed_logp
from scipy import special

import bayes_maint as bm
from bayes_maint.inference.target import Target
from bayes_maint.spec.repair_model import bind

pytestmark = ignore_assumptions
QUIET = {"random_seed": 0, "progressbar": False}
STEPS = [1.0, -2.0, 0.5, 1.5]
MODEL = bm.RepairModel(bm.Weibull(2, 1), drift=bm.Drift(0.4, 0.5, periods=4))


def levels(steps, sd=0.4, persistence=0.5):
    steps = np.asarray(steps)
    lag = np.subtract.outer(*[np.arange(steps.shape[-1])] * 2)
    path = sd * steps @ np.where(lag >= 0, persistence ** np.abs(lag), 0).T
    return path - path[..., :4].mean(axis=-1, keepdims=True)


def poisson_log_likelihood(log_levels, counts, exposure):
    return (log_levels - math.log(2)) @ counts - np.exp(log_levels) @ exposure / 2


def test_the_likelihood_is_that_of_a_rate_for_each_period_of_age():
    history = history_of(
        ("a", 1, "failure"),
        ("a", 7, "failure"),
        ("a", 8, "end"),
        ("b", 3, "failure"),
        ("b", 5, "end"),
    )
    exact = poisson_log_likelihood(levels(STEPS), np.array([1, 1, 0, 1]), np.array([4, 4, 3, 2]))
    assert bm.log_likelihood(MODEL, history, {"drift_step": STEPS}) == pytest.approx(exact)
    pymc_model = MODEL.to_pymc(history)
    assert list(pymc_model.named_vars_to_dims["drift_step"]) == ["period"]
    assert observed_logp(pymc_model, {"drift_step": np.array(STEPS)}) == pytest.approx(exact)
    with pytest.raises(bm.ModelError, match="drift_step needs 4 numbers"):
        bm.log_likelihood(MODEL, history, {"drift_step": 1.0})


def test_in_a_dated_log_the_periods_are_of_the_calendar():
    rows = [("a", 1, "installed"), ("a", 2, "failure"), ("b", 5, "installed"), ("b", 8, "failure")]
    frame = pd.DataFrame(
        [(s, f"2024-01-0{d}", e) for s, d, e in rows], columns=["system", "date", "event"]
    )
    history = bm.read_history(frame, as_of="2024-01-09")
    exact = poisson_log_likelihood(levels(STEPS), np.array([1, 0, 0, 1]), np.array([2, 2, 4, 4]))
    assert bm.log_likelihood(MODEL, history, {"drift_step": STEPS}) == pytest.approx(exact)


def test_simulated_counts_follow_the_levels():
    frame = bm.simulate(MODEL, 2000, 8, params={"drift_step": STEPS}, random_seed=0).to_frame()
    counts = np.bincount((frame.query("event == 'failure'")["time"] // 2).astype(int))
    expected = 2000 * np.exp(levels(STEPS))
    assert (np.abs(counts - expected) < 4 * expected**0.5).all()


def test_evidence_and_forecast_against_draws_from_the_prior(tmp_path):
    history = bm.simulate(MODEL, 5, 8, params={"drift_step": STEPS}, random_seed=0)
    times = history.to_frame().query("event == 'failure'")["time"]
    path = levels(np.random.default_rng(0).standard_normal((400_000, 6)))
    counts = np.bincount((times // 2).astype(int), minlength=4)
    log_weights = poisson_log_likelihood(path[:, :4], counts, np.full(4, 10))
    result = bm.evidence(MODEL, history, random_seed=0)
    assert result.log_evidence == pytest.approx(
        special.logsumexp(log_weights) - math.log(400_000), abs=0.03
    )

    result.fit.save(tmp_path / "fit.nc")
    forecast = bm.forecast(bm.load(tmp_path / "fit.nc"), 3, draws=20_000, **QUIET)
    mean, weights = 5 * np.exp(path[:, 4:]) @ [1, 0.5], special.softmax(log_weights)
    total = forecast.draws.sum(axis=1)
    assert total.mean() == pytest.approx(mean @ weights, rel=0.02)
    assert total.var() == pytest.approx(
        (mean + mean**2) @ weights - (mean @ weights) ** 2, rel=0.08
    )


@ignore_diagnostics
def test_a_level_to_come_stays_below_twice_the_highest_on_record_if_its_sd_is_estimated():
    history = bm.simulate(MODEL, 200, 8, params={"drift_step": STEPS}, random_seed=0)
    drift = bm.Drift(bm.Prior("LogNormal", mu=1, sigma=0.1), 1, periods=4)
    fit = bm.evidence(bm.RepairModel(MODEL.baseline, drift=drift), history, random_seed=0).fit
    total = bm.forecast(fit, 2, draws=8000, **QUIET).draws.sum(axis=1)
    times = history.to_frame().query("event == 'failure'")["time"]
    counts = np.bincount((times // 2).astype(int))
    # A lognormal step from the last period's count, cut off at twice the greatest.
    sd = float(fit.summary().loc["drift_sd", "mean"])
    steps = np.exp(sd * np.random.default_rng(0).standard_normal(100_000))
    expected = np.minimum(counts[-1] * steps, 2 * counts.max()).mean()
    assert total.mean() == pytest.approx(expected, rel=0.06)
    assert total.max() < 3 * counts.max()


@ignore_diagnostics
def test_a_drifting_fit_can_be_checked_traced_and_priced():
    truth = bm.RepairModel(bm.Weibull(2, 2), bm.Kijima2(0.5), drift=MODEL.drift)
    history = bm.simulate(truth, 10, 8, params={"drift_step": STEPS}, random_seed=0)
    model = bm.RepairModel(corrective=bm.Kijima2(), drift=bm.Drift(periods=4))
    fit = bm.evidence(model, history, draws=1000, random_seed=0).fit
    assert not bm.check_fit(fit, 99, **QUIET).rejected
    curves = bm.intensity_curves(fit, "1", 2, draws=50)
    assert curves.index[-1] == pytest.approx(10)
    assert np.isfinite(curves["intensity"]).all()
    # A new system runs at the drift's mean level, which is that of the model without it.
    rates = [
        bm.evaluate_policy(x, bm.Costs(1, None, 3), bm.Policy(6))
        for x in (fit, bm.RepairModel(truth.baseline, truth.corrective))
    ]
    assert rates[0].lower < rates[1].cost_rate < rates[0].upper
    with pytest.raises(bm.FitError, match="Use fit or evidence"):
        bm.mle(model, history)


def test_the_samplers_coordinates_keep_the_prior_whole():
    history = bm.simulate(MODEL, 5, 8, random_seed=0)
    target = Target(bind(dataclasses.replace(MODEL, drift=bm.Drift(periods=4)), history))
    points = target.draw_prior(5, np.random.default_rng(0))
    np.testing.assert_allclose(target.points(target.draws(points)), points, atol=1e-9)
    for point in points:
        near = target.draws(point + 1e-6 * np.vstack([np.zeros(6), np.eye(6)]))
        flat = target.layout.join(near.free, 7)
        log_jacobian = np.linalg.slogdet((flat[1:] - flat[0]) / 1e-6)[1]
        log_prior = sum(
            target.bound.priors[n].log_density(x[:1]).sum() for n, x in near.free.items()
        )
        assert target.evaluate(point[None])[0][0] == pytest.approx(
            log_prior + log_jacobian, abs=1e-4
        )


def test_nuts_agrees_with_smc_and_pymc_draws_from_it():
    history = bm.simulate(MODEL, 10, 8, params={"drift_step": STEPS}, random_seed=0)
    model = bm.RepairModel(bm.Weibull(shape=1), drift=bm.Drift(periods=4))
    nuts = bm.fit(model, history, draws=1000, **QUIET)
    one, other = nuts.summary(), bm.evidence(model, history, random_seed=0).fit.summary()
    errors = np.hypot(one["mcse_mean"], other["mcse_mean"])
    assert ((one["mean"] - other["mean"]).abs() < 4 * errors).all()
    assert nuts.idata.posterior["drift_step"].dims == ("chain", "draw", "period")

    quiet = MODEL.to_pymc(history_of(("a", 8, "end")))
    variables = [quiet["drift_step"], quiet["failure_time"]]
    steps, first = pm.draw(variables, 400, random_seed=0, mode="FAST_COMPILE")
    chance = -np.expm1(-np.exp(levels(steps)[:, 0]))
    assert (first < 2).mean() == pytest.approx(chance.mean(), abs=4 * 0.5 / 400**0.5)
