"""Values from a separate implementation. `benchmarks/references.py` runs NUTS on all of them."""

import pytest
from cases import reference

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
