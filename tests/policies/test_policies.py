import math

import numpy as np
import pytest
from cases import (
    history_of,
    ignore_assumptions,
    ignore_diagnostics,
    known_fit,
    liu_models,
    rescaled,
)
from scipy import integrate, optimize, special

import bayes_maint as bm
from bayes_maint.history.table import events_of

pytestmark = ignore_assumptions
QUIET = {"progressbar": False}
COSTS = bm.Costs(repair=2, pm=8, replacement=30)
WEIBULL = bm.Weibull(100, 2.5)
LIU = bm.RepairModel(bm.LogLinear(-4, 0.015), preventive=bm.Kijima1(0.5))


@pytest.fixture(scope="module")
def liu():
    models = {name: model for name, model in liu_models().items() if name != "IV"}
    return bm.compare(models, bm.example_history("liu_five_systems"), random_seed=0, **QUIET)


def test_lius_policy(liu):
    best = bm.optimize_policy(liu, COSTS, **QUIET)
    assert (best.cycles, best.interval) == (2, pytest.approx(102, abs=1))
    assert best.cost_rate == pytest.approx(0.3211, abs=0.0005)
    assert best.near_optimal[0] < 95 < 110 < best.near_optimal[1]
    assert (best.by_model["regret"] >= 0).all()
    assert 0 < best.value_of_information < best.by_model["regret"].max()
    averaged = bm.optimize_policy(liu, COSTS, "confidence", averaging="costs", **QUIET)
    assert (averaged.cycles, averaged.interval) == (2, pytest.approx(100, abs=2))
    assert averaged.upper - averaged.lower < 0.4 * (best.upper - best.lower)


def test_robustness_survives_a_policy_with_no_spread(liu):
    by_mean, steady = (
        bm.optimize_policy(liu, COSTS, "robustness", weight=w, **QUIET) for w in (1, 0.3)
    )
    assert by_mean.interval == pytest.approx(102, abs=1)
    assert (steady.cycles, steady.lower) == (1, pytest.approx(steady.upper))


def test_lius_true_model():
    best = bm.optimize_policy(LIU, bm.Costs(2, 8, 25), **QUIET)
    assert (best.cycles, round(best.interval)) == (2, 96)
    assert best.cost_rate == pytest.approx(0.29700, abs=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_the_closed_form_for_minimal_repair(seed):
    rng = np.random.default_rng(seed)
    scale, shape, ratio = 10 ** rng.uniform(-3, 6), rng.uniform(1.2, 6), 10 ** rng.uniform(-3, 3)
    best = bm.optimize_policy(
        bm.RepairModel(bm.Weibull(scale, shape)), bm.Costs(1, None, ratio), **QUIET
    )
    interval = scale * (ratio / (shape - 1)) ** (1 / shape)
    assert best.interval == pytest.approx(interval, rel=1e-3)
    assert best.cost_rate == pytest.approx(ratio * shape / (shape - 1) / interval, rel=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        bm.RepairModel(WEIBULL, bm.Kijima1(0.5), bm.Kijima2(0.3)),
        bm.RepairModel(WEIBULL, bm.BrownProschan(0.3), bm.Nakagawa(1.3)),
        bm.RepairModel(
            WEIBULL, bm.Minimal(), bm.Kijima2(bm.RandomBeta(0.4, 2), bm.RandomGamma(1.2, 5))
        ),
        bm.RepairModel(
            WEIBULL, bm.Kijima2(bm.RandomBeta(0.7, 3)), bm.Perfect(), frailty=bm.Frailty(2)
        ),
        bm.RepairModel(WEIBULL, bm.ARI(0.5), bm.ARI(0.2)),
        bm.RepairModel(WEIBULL, bm.Minimal(), bm.Geometric(0.8), frailty=bm.Frailty(2)),
    ],
)
def test_cost_rates_against_brute_force(model):
    line = events_of(bm.simulate(model, 20_000, 360, 120, random_seed=0))
    rates = (2 * np.bincount(line.system, line.failure) + 2 * 8 + 30) / 360
    found = bm.evaluate_policy(model, COSTS, bm.Policy(120, 3))
    error = math.hypot(rates.std() / len(rates) ** 0.5, found.cost_rate_error)
    assert found.cost_rate == pytest.approx(rates.mean(), abs=3.5 * error)
    cycle = (line.stop[line.failure] // 120).astype(int)
    quiet = [1 - len(np.unique(line.system[line.failure][cycle == k])) / 20_000 for k in range(3)]
    assert found.reliability == pytest.approx(min(quiet), abs=0.015)


def test_the_reported_error_is_the_spread_between_seeds():
    model = bm.RepairModel(WEIBULL, bm.Kijima1(0.5), bm.Kijima2(0.3))
    runs = [
        bm.evaluate_policy(model, COSTS, bm.Policy(120, 3), draws=400, random_seed=s)
        for s in range(40)
    ]
    spread = np.std([run.cost_rate for run in runs], ddof=1)
    assert 0.7 < spread / np.mean([run.cost_rate_error for run in runs]) < 1.4


def test_replacement_at_the_nth_failure_has_its_closed_form():
    n = np.arange(1, 60)
    rates = (2 * n + 30) / (100 * special.poch(n, 1 / 2.5))
    best = bm.optimize_policy(bm.RepairModel(WEIBULL), COSTS, kind="failures", **QUIET)
    assert rates[best.policy.failures - 1] < 1.002 * rates.min()
    assert best.cost_rate == pytest.approx(
        rates[best.policy.failures - 1], abs=4 * best.cost_rate_error
    )


def failures_of_liu(ages_before, ages_after):
    return (np.exp(0.015 * ages_after) - np.exp(0.015 * ages_before)).sum() * math.exp(-4) / 0.015


def test_unequal_intervals_against_a_general_optimiser():
    def rate(intervals):
        start = np.append(0, 0.5 * np.cumsum(intervals)[:-1])
        return (
            2 * failures_of_liu(start, start + intervals) + 2 * (len(intervals) - 1) + 30
        ) / sum(intervals)

    exact = min(
        (optimize.minimize(rate, [60.0] * n, method="Nelder-Mead") for n in range(2, 8)),
        key=lambda r: r.fun,
    )
    best = bm.optimize_policy(LIU, bm.Costs(2, 2, 30), kind="sequential", **QUIET)
    assert best.cost_rate == pytest.approx(rate(np.array(best.interval)))
    assert best.cost_rate == pytest.approx(exact.fun, rel=1e-3)


def test_thresholds_are_the_intervals_that_they_imply():
    as_intervals = bm.evaluate_policy(LIU, COSTS, bm.Policy([120, 60, 30])).cost_rate
    for policy in (
        bm.Policy(cycles=3, virtual_age=120),
        bm.Policy(cycles=3, intensity=math.exp(-2.2)),
    ):
        assert bm.evaluate_policy(LIU, COSTS, policy).cost_rate == pytest.approx(
            as_intervals, rel=1e-4
        )
    by_age, by_rate = (
        bm.optimize_policy(LIU, COSTS, kind=k, **QUIET) for k in ("virtual_age", "intensity")
    )
    assert by_age.cost_rate == pytest.approx(by_rate.cost_rate, rel=1e-4)
    assert by_rate.policy.intensity == pytest.approx(
        math.exp(-4 + 0.015 * by_age.policy.virtual_age), rel=0.01
    )


def test_a_floor_on_reliability_binds():
    best = bm.optimize_policy(bm.RepairModel(WEIBULL), COSTS, min_reliability=0.9, **QUIET)
    assert best.interval == pytest.approx(100 * (-math.log(0.9)) ** 0.4, rel=1e-3)
    assert best.reliability >= 0.9


def test_the_saving_over_today(liu):
    today = bm.Policy(70, 3)
    best = bm.optimize_policy(liu, COSTS, current=today, **QUIET)
    theirs = bm.evaluate_policy(liu, COSTS, today).cost_rate
    assert best.saving["mean"] == pytest.approx(theirs - best.cost_rate)
    assert 0 < best.saving["lower"] < best.saving["mean"] < best.saving["upper"]
    assert best.saving["probability"] > 0.95


@pytest.mark.parametrize(
    "model",
    [
        bm.RepairModel(bm.Weibull(100, 1), preventive=bm.Perfect()),
        bm.RepairModel(bm.Weibull(100, 0.7), preventive=bm.Perfect()),
        bm.RepairModel(bm.LogLinear(-3, -0.01)),
        bm.RepairModel(bm.LogLinear(-3, -0.01), bm.Kijima1(1.0)),
        bm.RepairModel(WEIBULL, bm.Perfect(), bm.Perfect()),
    ],
)
def test_where_nothing_pays_it_says_so(model):
    best = bm.optimize_policy(model, COSTS, **QUIET)
    assert (best.pays, best.interval) == (False, math.inf)
    assert "do nothing else" in best.recommendation
    assert len(best.surface) > 10
    assert (best.surface["cost_rate"][best.surface["life"] <= 900] > best.cost_rate).all()
    life = best.policy.life
    systems = round(40_000 / (best.cost_rate * life))
    failures = bm.simulate(model, systems, life, random_seed=0).n_failures
    assert best.cost_rate == pytest.approx(2 * failures / systems / life, rel=0.03)


def test_data_without_wear_out_recommend_nothing():
    fit = bm.evidence(bm.RepairModel(), bm.example_history("aircon_24"), random_seed=0).fit
    assert not bm.optimize_policy(fit, COSTS, **QUIET).pays


def test_a_cheap_perfect_pm_makes_replacement_needless():
    best = bm.optimize_policy(bm.RepairModel(WEIBULL, preventive=bm.Perfect()), COSTS, **QUIET)
    assert (best.cycles, best.interval) == (
        math.inf,
        pytest.approx(100 * (4 / 1.5) ** 0.4, rel=1e-3),
    )


def test_without_pms_on_record_a_pm_needs_a_stated_effect():
    history = bm.simulate(bm.RepairModel(WEIBULL), 5, 300, random_seed=0)
    result = bm.compare(["minimal", "kijima1"], history, random_seed=0, **QUIET)
    cheap = bm.Costs(2, 1, 30)
    alone = bm.optimize_policy(result, cheap, draws=400, **QUIET)
    assert alone.cycles == 1
    assert "only replacement" in " ".join(alone.notes)
    stated = bm.optimize_policy(result, cheap, pm_effect=bm.Kijima1(0.3), draws=400, **QUIET)
    assert stated.cycles > 1
    assert stated.cost_rate < alone.cost_rate
    with pytest.raises(bm.BayesMaintError, match="State that with pm_effect"):
        bm.evaluate_policy(result, cheap, bm.Policy(50, 3))


def test_reaching_beyond_the_data_is_flagged():
    fit = known_fit(bm.RepairModel(WEIBULL), history_of((1, 30, "failure"), (1, 50, "end")))
    with pytest.warns(bm.AssumptionWarning, match="5.0 times the greatest age"):
        bm.optimize_policy(fit, COSTS, **QUIET)


def test_rare_draws_are_reported_and_never_trimmed():
    prior = bm.Prior("Exponential", lam=200)
    fit = bm.evidence(
        bm.RepairModel(bm.LogLinear(-20, prior)), history_of((1, 1, "end")), random_seed=0
    ).fit
    with pytest.warns(bm.InferenceWarning, match='criterion="confidence"'):
        found = bm.evaluate_policy(fit, COSTS, bm.Policy(1000))
    slopes = fit.idata.posterior["slope"].values.ravel()
    assert found.cost_rate == pytest.approx(
        np.mean(30 + 2 * math.exp(-20) * np.expm1(1000 * slopes) / slopes) / 1000
    )


def test_covariates_scale_the_failures():
    model = bm.RepairModel(WEIBULL, covariates={"site": math.log(3)})
    fit = known_fit(
        model, bm.simulate(model, 2, 200, covariates={"site": ["a", "b"]}, random_seed=0)
    )
    rates = [
        bm.evaluate_policy(fit, COSTS, bm.Policy(100), like=x).cost_rate for x in ("1", None, "2")
    ]
    assert rates == pytest.approx([0.32, 0.34, 0.36])


@ignore_diagnostics
def test_the_time_unit_changes_only_the_scale():
    history = bm.example_history("liu_five_systems")
    fits = (
        bm.evidence(bm.catalog["kijima1"], rescaled(history, k), draws=400, random_seed=0).fit
        for k in (1, 60)
    )
    hours, minutes = (bm.optimize_policy(fit, COSTS, draws=400, **QUIET) for fit in fits)
    assert minutes.cost_rate * 60 == pytest.approx(hours.cost_rate, rel=1e-3)


def test_age_replacement_as_a_threshold():
    """With perfect repair, a stop at a virtual age is Barlow's age policy."""
    model = bm.RepairModel(WEIBULL, bm.Perfect())
    survival = math.exp(-(0.6**2.5))
    mean_life = integrate.quad(lambda t: math.exp(-((t / 100) ** 2.5)), 0, 60)[0]
    found = bm.evaluate_policy(model, bm.Costs(10, None, 1), bm.Policy(virtual_age=60))
    exact = (10 * (1 - survival) + survival) / mean_life
    assert found.cost_rate == pytest.approx(exact, abs=4 * found.cost_rate_error)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bm.Costs(2, 8, 0), "cost of a replacement"),
        (lambda: bm.evaluate_policy(LIU, bm.Costs(2, 8), bm.Policy(9, 2)), "one for a replacement"),
        (lambda: bm.optimize_policy(LIU, bm.Costs(2, 8), kind="age"), "cost of a replacement"),
        (lambda: bm.optimize_policy(LIU, COSTS, discount_rate=-1), "discount_rate must be"),
        (lambda: bm.optimize_policy(LIU, COSTS, horizon=0), "horizon must be"),
        (lambda: bm.optimize_policy(LIU, None), "neither given nor in the log"),
        (lambda: bm.Costs(2, -1, 3), "cost of a pm"),
        (lambda: bm.Policy(), "exactly one"),
        (lambda: bm.Policy(10, 2.5), "cycles must be"),
        (lambda: bm.optimize_policy(LIU, COSTS, "mean"), "Unknown criterion"),
        (lambda: bm.optimize_policy(LIU, {"repair": 2}), "must be bm.Costs"),
        (lambda: bm.optimize_policy(bm.RepairModel(), COSTS), "leaves scale, shape free"),
        (lambda: bm.optimize_policy(LIU, COSTS, pm_effect=bm.ARI(0.5)), "cannot be paired"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(bm.BayesMaintError, match=message):
        call()


def test_simulation_noise_is_taken_out_of_the_interval():
    """Replacement at the n-th failure is simulated, but has a closed form at each draw."""
    model = bm.RepairModel(bm.Weibull(bm.Prior("LogNormal", mu=4.6, sigma=0.05), 2.5))
    fit = bm.evidence(model, history_of((1, 1, "end")), random_seed=0).fit
    found = bm.evaluate_policy(fit, COSTS, bm.Policy(failures=1), draws=40_000)
    exact = 32 / (fit.idata.posterior["scale"].to_numpy() * special.gamma(1.4))
    # With its noise, the interval would be 1.6 times as wide.
    assert found.upper - found.lower == pytest.approx(
        np.ptp(np.quantile(exact, [0.05, 0.95])), rel=0.15
    )
