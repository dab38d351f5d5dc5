import math

import arviz as az
import numpy as np
import pytest
from cases import history_of, ignore_assumptions, ignore_diagnostics, liu_models, rescaled
from scipy import special, stats

import bayes_maint as bm
from bayes_maint._compat import loo_elpd
from bayes_maint.inference.evidence import run_pilot
from bayes_maint.inference.loo import for_reciprocal

QUIET = {"random_seed": 0, "progressbar": False, "workers": 1}
HOURS, FAILURES = 1539, 24


def conjugate(alpha, beta):
    """Give a Poisson process with a Gamma prior on its rate, and its evidence for aircon_24."""
    model = bm.RepairModel(bm.Weibull(bm.Prior("InverseGamma", alpha=alpha, beta=beta), 1))
    exact = special.gammaln(alpha + FAILURES) - special.gammaln(alpha) + alpha * math.log(beta)
    return model, exact - (alpha + FAILURES) * math.log(beta + HOURS)


@pytest.mark.parametrize(("alpha", "beta"), [(2, 100), (0.01, 0.01), (4000, 200_000), (30, 30)])
def test_conjugate_evidence_and_posterior(alpha, beta):
    model, exact = conjugate(alpha, beta)
    result = bm.evidence(model, bm.example_history("aircon_24"), random_seed=0)
    assert result.log_evidence == pytest.approx(exact, abs=4 * result.standard_error)
    assert result.standard_error < 0.01
    draws = result.fit.idata.posterior["scale"].to_numpy().ravel()[::4]
    assert (
        stats.kstest(draws, stats.invgamma(alpha + FAILURES, scale=beta + HOURS).cdf).pvalue > 1e-3
    )


@pytest.mark.parametrize(("alpha", "beta"), [(2, 100), (4000, 200_000), (30, 30)])
def test_a_pilot_below_its_floor_is_given_up_with_laplaces_evidence(alpha, beta):
    model, exact = conjugate(alpha, beta)
    history = bm.example_history("aircon_24")
    below, above = (run_pilot(model, history, 0, floor=exact + x) for x in (1, -1))
    assert (below.is_given_up, above.is_given_up) == (True, False)
    # Stirling's series leaves 1 / (12 n).
    assert below.log_evidence == pytest.approx(exact, abs=0.02)


@ignore_assumptions
def test_laplaces_evidence_holds_with_a_drifts_many_parameters():
    history = bm.example_history("valve_seats")
    model = bm.RepairModel(frailty=bm.Frailty(), drift=bm.Drift())
    exact = bm.evidence(model, history, random_seed=0).log_evidence
    given_up = run_pilot(model, history, 0, floor=math.inf)
    assert given_up.log_evidence == pytest.approx(exact, abs=math.log(3))


def test_the_standard_error_is_honest():
    history = bm.example_history("aircon_24")
    runs = [
        bm.evidence(bm.catalog["kijima1"], history, draws=1000, random_seed=s) for s in range(40)
    ]
    spread = np.std([run.log_evidence for run in runs], ddof=1)
    assert 0.7 < spread / np.mean([run.standard_error for run in runs]) < 1.4


def test_lius_probabilities():
    result = bm.compare(liu_models(), bm.example_history("liu_five_systems"), **QUIET)
    probability = result.table["probability"][["I", "II", "III", "IV"]]
    assert list(probability) == pytest.approx([0.321, 0.390, 0.280, 0.009], abs=0.005)
    assert (
        "cannot separate the leading models: II (39%) is not clearly ahead of I" in result.verdict
    )
    assert "IV" not in result.verdict


@ignore_assumptions
@ignore_diagnostics
@pytest.mark.parametrize("name", ["valve_seats", "liu_five_systems"])
def test_hours_against_seconds_changes_no_probability(name):
    history = bm.example_history(name)
    hours, seconds = (bm.compare(rescaled(history, k), draws=200, **QUIET).table for k in (1, 3600))
    moved = (seconds["log_evidence"] - hours["log_evidence"]).to_numpy()
    assert moved == pytest.approx(-history.n_failures * math.log(3600), abs=1e-4)
    assert seconds["probability"].to_dict() == pytest.approx(
        hours["probability"].to_dict(), abs=1e-5
    )


def test_prior_weights_and_models_with_nothing_to_estimate():
    history = bm.example_history("aircon_24")
    models = {f"mean {mean}": bm.RepairModel(bm.Weibull(mean, 1)) for mean in (50, 80)}
    table = bm.compare(models, history, prior_weights={"mean 50": 1, "mean 80": 3}, **QUIET).table
    odds = 3 * (50 / 80) ** FAILURES * math.exp(HOURS / 50 - HOURS / 80)
    assert table["probability"].to_dict() == pytest.approx(
        {"mean 80": odds / (1 + odds), "mean 50": 1 / (1 + odds)}
    )
    assert table["elpd_loo"].to_dict() == pytest.approx(table["log_evidence"].to_dict())
    with pytest.raises(bm.BayesMaintError, match="needs a finite number, 0 or more, for 'mean 80'"):
        bm.compare(models, history, prior_weights={"mean 50": 1})


def test_the_error_of_a_probability_matches_its_spread():
    history, models = bm.example_history("liu_five_systems"), liu_models()
    rows = [
        bm.compare(models, history, draws=1000, random_seed=s, progressbar=False).table.loc["I"]
        for s in range(20)
    ]
    spread = np.std([row["probability"] for row in rows], ddof=1)
    assert 0.6 < spread / np.mean([row["probability_error"] for row in rows]) < 1.6


def test_loo_by_system_matches_exact_refits():
    history = bm.example_history("proschan_14_segments")
    frame = history.to_frame()
    count = (frame["event"] == "failure").groupby(frame["system"]).sum()
    time = frame.groupby("system")["time"].max()
    alpha, beta = 2 + count.sum(), 100 + time.sum()
    exact = special.gammaln(alpha) - special.gammaln(alpha - count) - alpha * np.log(beta)
    exact += (alpha - count) * np.log(beta - time)
    result = bm.compare(
        {"poisson": conjugate(2, 100)[0], "minimal": bm.RepairModel()}, history, **QUIET
    )
    assert result.table.loc["poisson", "elpd_loo"] == pytest.approx(exact.sum(), abs=0.15)
    by_arviz = az.compare({name: fit.loo() for name, fit in result.fits.items()})
    assert by_arviz.index[0] == result.table["elpd_loo"].idxmax()


def test_a_model_that_cannot_be_fitted_does_not_sink_the_rest():
    models = {
        "impossible": bm.RepairModel(bm.Weibull(shape=0.1), bm.ARI(0.0)),
        "improper": bm.RepairModel(bm.Weibull(bm.Prior("HalfFlat"))),
        "plain": bm.RepairModel(),
    }
    history = bm.example_history("aircon_24")
    with pytest.warns(bm.InferenceWarning, match="Not fitted"):
        result = bm.compare(models, history, **QUIET)
    assert result.table["probability"].to_dict() == {"plain": 1}
    assert "falls below 0" in result.failed["impossible"]
    assert "improper" in result.failed["improper"]
    with pytest.raises(bm.FitError, match="No model could be fitted"):
        bm.compare({"impossible": models["impossible"]}, history, **QUIET)


@ignore_diagnostics
def test_the_default_set_finds_the_truth_and_says_so():
    truth = bm.RepairModel(
        bm.Weibull(30, 3), preventive={"oil": bm.Kijima2(0.9), "rebuild": bm.Kijima2(0.3)}
    )
    history = bm.simulate(truth, 12, 150, {"oil": 17, "rebuild": 40}, random_seed=0)
    result = bm.compare(history, draws=400, **QUIET)
    assert result.best == "liu2"
    found = result.fits["liu2"].summary().loc[["pm_oil_age_factor", "pm_rebuild_age_factor"]]
    assert ((found["mean"] - [0.9, 0.3]).abs() < 3 * found["sd"]).all()
    for words in (
        'favour "only PM cuts the age"',
        "The equipment wears out",
        "a PM (rebuild) removes",
    ):
        assert words in result.verdict


def test_a_fleet_that_never_fails_gets_an_answer_that_owns_up_to_its_priors():
    result = bm.compare(history_of((1, 50, "end"), (2, 80, "end")), **QUIET)
    assert set(result.table.index) == {"poisson", "minimal", "loglinear", "bathtub"}
    assert "leans heavily on the priors" in result.verdict


def test_the_filters_noise_is_taken_out_of_loo():
    one, other = np.random.default_rng(0).normal(-0.15, 0.3**0.5, (2, 200_000))
    assert np.exp(-np.logaddexp(one, other)).mean() * 2 > 1.15
    assert np.exp(-for_reciprocal(one, other)).mean() == pytest.approx(1, abs=0.02)


@ignore_assumptions
def test_the_tables_loo_is_arvizs():
    history = bm.example_history("valve_seats")
    result = bm.compare(["minimal"], history, **QUIET)
    by_arviz = loo_elpd(result.fits["minimal"].loo()).sum()
    assert result.table.loc["minimal", "elpd_loo"] == pytest.approx(by_arviz, abs=0.02)


def test_a_hopeless_model_keeps_its_row_with_less_work(capsys):
    history = bm.simulate(bm.RepairModel(bm.Weibull(1, 3)), 5, 2.5, random_seed=0)
    result = bm.compare(["poisson", "minimal"], history, random_seed=0, workers=1)
    assert "(poisson)" in capsys.readouterr().err
    sizes = {name: fit.idata.posterior["scale"].size for name, fit in result.fits.items()}
    assert sizes == {"minimal": 4000, "poisson": 400}
    # One pilot's error is itself only good to a quarter, so several are pooled.
    runs = (bm.compare(list(sizes), history, random_seed=s, progressbar=False) for s in range(8))
    rough = np.array([x.table.loc["poisson", ["log_evidence", "standard_error"]] for x in runs])
    full = bm.evidence(bm.catalog["poisson"], history, random_seed=0)
    error = np.mean(rough[:, 1] ** 2) ** 0.5
    assert error > 2 * full.standard_error
    assert list(rough[:, 0]) == pytest.approx([full.log_evidence] * 8, abs=4 * error)
    assert "too improbable" in result.fits["poisson"].warnings[-1]


def test_a_minor_model_is_weighed_again_if_other_priors_would_make_it_the_leader():
    """Both priors lie far below the data's scale, so narrowing them costs both models dearly."""
    history = bm.example_history("aircon_24")
    models = {
        name: bm.RepairModel(bm.Weibull(bm.Prior("LogNormal", mu=mu, sigma=0.2), 1))
        for name, mu in (("near", 2.0), ("far", 1.4))
    }
    result = bm.compare(models, history, **QUIET)
    assert result.table.loc["far", "probability"] < 1e-4
    assert result.prior_sensitivity(progressbar=False).loc["near", "narrower"] > 0.999
