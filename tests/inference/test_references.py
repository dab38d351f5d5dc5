"""Values from a separate implementation. `benchmarks/references.py` runs NUTS on all of them."""

import numpy as np
import pytest
from cases import ignore_assumptions, reference
from scipy import special, stats

import bayes_maint as bm

FIXED_EFFECTS = [
    *(f"liu-{name}" for name in ("kijima1", "kijima2", "nakagawa", "nonlinear")),
    *(f"amc-{name}" for name in ("minimal", "perfect", "kijima1", "kijima2", "ara2")),
    *("amc-geometric", "amc-geometric-sqrt", "aircon-kijima1", "halfbeak-loglinear"),
    *("trucks-kijima2", "trucks-ari", "engines-kijima1", "engines-kijima2"),
    "engines-kijima2-perfect",
]


def assert_posterior_matches(fit, case, sds):
    for name, mean in fit.summary()["mean"].items():
        assert abs(mean - case["posterior_mean"][name]) < sds * case["posterior_sd"][name], name


@pytest.mark.parametrize("name", FIXED_EFFECTS)
def test_likelihood_maximum_and_evidence(name):
    case, model, history = reference(name)
    best = case["mle"]["log_likelihood"]
    assert bm.log_likelihood(model, history, case["mle"]["params"]) == pytest.approx(best, abs=1e-4)
    assert bm.mle(model, history).log_likelihood == pytest.approx(best, abs=1e-3)
    result = bm.evidence(model, history, random_seed=0)
    assert result.log_evidence == pytest.approx(case["log_evidence"], abs=0.03)
    assert result.standard_error < 0.01
    assert_posterior_matches(result.fit, case, 0.15)


def test_nuts_on_the_hardest_ridge():
    case, model, history = reference("amc-kijima2")
    fit = bm.fit(model, history, random_seed=0, progressbar=False)
    assert_posterior_matches(fit, case, 0.15)
    assert fit.warnings == ()


@ignore_assumptions
@pytest.mark.parametrize("name", ["valve_seats", "proschan_14_segments"])
def test_the_power_law_on_the_other_bundled_data_against_quadrature(name):
    history = bm.example_history(name)
    frame = history.to_frame()
    times, ends = frame.query("event == 'failure'")["time"], frame.groupby("system")["time"].max()
    result = bm.evidence(bm.catalog["minimal"], history, random_seed=0)
    priors = [prior.to_dict() for prior in result.fit.priors.values()]
    u, v = np.meshgrid(priors[0]["mu"] + np.linspace(-2, 2, 400), np.linspace(-1, 1, 400))
    scale, shape = np.exp(u), np.exp(v)
    log_likelihood = len(times) * (v - shape * u) + (shape - 1) * np.log(times).sum()
    log_likelihood -= sum((end / scale) ** shape for end in ends)
    log_prior = sum(
        stats.norm.logpdf(x, p["mu"], p["sigma"]) for x, p in zip((u, v), priors, strict=True)
    )
    exact = special.logsumexp(log_likelihood + log_prior) + np.log(8 / 399**2)
    assert result.log_evidence == pytest.approx(exact, abs=0.03)
