import math

import numpy as np
import pymc as pm
import pytest
from cases import failures_at, history_of, observed_logp
from scipy import stats

import bayes_maint as bm
from bayes_maint.model.parameters import POSITIVE
from bayes_maint.model.truncated_prior import TruncatedPrior

LOG_LOGISTIC = bm.CustomBaseline(lambda t, a, b: pm.math.log(1 + (t / a) ** b), {"a": 8, "b": 3})
EARLY, LATE, SHIFTED = (
    stats.weibull_min(0.5, scale=30),
    stats.weibull_min(3, scale=10),
    stats.weibull_min(2, scale=9),
)
# Each baseline with the log survival function and the hazard of its first failure.
LIVES = {
    "lognormal": (bm.Lognormal(8, 0.4), [stats.lognorm(0.4, scale=8)], 0),
    "weibull3": (bm.Weibull3(9, 2, 4), [SHIFTED], 4),
    "bathtub": (bm.Bathtub(10, 3, 30, 0.5), [EARLY, LATE], 0),
    "custom": (LOG_LOGISTIC, [stats.fisk(3, scale=8)], 0),
}


def cumulative(name, age):
    _, risks, offset = LIVES[name]
    return sum(risk.logsf(offset) - risk.logsf(age + offset) for risk in risks)


def hazard(name, age):
    _, risks, offset = LIVES[name]
    return sum(np.exp(risk.logpdf(age + offset) - risk.logsf(age + offset)) for risk in risks)


@pytest.mark.parametrize("name", LIVES)
def test_the_likelihood_matches_scipy(name):
    history, model = failures_at(2, 9, 50), bm.RepairModel(LIVES[name][0], bm.Kijima2(0.5))
    begin, end = np.array([0, 1, 4]), np.array([2, 8, 45])
    expected = (np.log(hazard(name, end)) - cumulative(name, end) + cumulative(name, begin)).sum()
    assert bm.log_likelihood(model, history) == pytest.approx(expected)
    assert observed_logp(model.to_pymc(history), {}) == pytest.approx(expected)


@pytest.mark.parametrize("name", LIVES)
def test_simulated_increments_are_standard_exponential(name):
    history = bm.simulate(bm.RepairModel(LIVES[name][0]), 500, max_failures=3, random_seed=0)
    times = history.to_frame().query("event == 'failure'")["time"].to_numpy().reshape(-1, 3)
    increments = np.diff(cumulative(name, times), prepend=0)
    assert stats.kstest(increments.ravel(), "expon").pvalue > 1e-3


def test_the_lognormal_fit_has_a_closed_form():
    history = bm.example_history("aircon_24")
    logs = np.log(np.diff(history.to_frame().query("event == 'failure'")["time"], prepend=0))
    found = bm.mle(bm.RepairModel(bm.Lognormal(), bm.Perfect()), history).params
    assert found == pytest.approx({"median": math.exp(logs.mean()), "sigma": logs.std()}, rel=1e-4)


def test_a_custom_weibull_has_the_weibulls_evidence_and_gradient():
    priors = {
        "scale": bm.Prior("LogNormal", mu=4, sigma=1),
        "shape": bm.Prior("Gamma", alpha=4, beta=3),
    }
    custom = bm.CustomBaseline(lambda t, scale, shape: (t / scale) ** shape, priors)
    history, models = (
        bm.example_history("aircon_24"),
        [bm.RepairModel(b, bm.Kijima1()) for b in (custom, bm.Weibull(**priors))],
    )
    one, other = (bm.evidence(model, history, draws=1000, random_seed=0) for model in models)
    assert one.log_evidence == pytest.approx(
        other.log_evidence, abs=4 * math.hypot(one.standard_error, other.standard_error)
    )
    graph = models[0].to_pymc(history)
    point, mode = graph.initial_point(), {"mode": "FAST_COMPILE"}
    logp = graph.compile_logp(**mode)
    slopes = [(logp(point | {name: x + 1e-7}) - logp(point)) / 1e-7 for name, x in point.items()]
    assert graph.compile_dlogp(**mode)(point) == pytest.approx(slopes, rel=1e-3)
    with pytest.raises(bm.ModelError, match="never holds"):
        models[0].to_dict()


def test_a_bathtubs_dip_below_a_reduction_is_impossible():
    history = history_of((1, 0.05, "failure"), (1, 20, "end"))
    model = bm.RepairModel(LIVES["bathtub"][0], bm.ARI(0.2))
    assert bm.log_likelihood(model, history) == -math.inf


def test_a_custom_baseline_that_cannot_be_traced_is_explained():
    with pytest.raises(bm.ModelError, match="cannot be traced"):
        bm.CustomBaseline(lambda t, rate: rate * math.log(t), {"rate": 1})


def test_the_catalogues_cut_prior_has_pymcs_density_and_draws():
    prior = bm.catalog["bathtub"].baseline.shape
    own = TruncatedPrior(prior, POSITIVE)
    values = np.array([0.5, 1.2, 3, 5.9, 7])
    assert own.log_density(values) == pytest.approx(pm.logp(own.variable(), values).eval())
    drawn = own.draw(4000, np.random.default_rng(0))
    theirs = pm.draw(own.variable(4000), random_seed=0, mode="FAST_COMPILE")
    assert stats.ks_2samp(drawn, theirs).pvalue > 0.01
