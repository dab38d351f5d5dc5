"""The search finds the best policy, and prices all policies on one basis."""

import math

import numpy as np
import pytest
from cases import history_of, ignore_assumptions, ignore_diagnostics, shared_file
from scipy import integrate, special

import bayes_maint as bm

pytestmark = ignore_assumptions
QUIET = {"progressbar": False}


def weibull(shape, corrective=None, preventive=None, **more):
    effects = {"corrective": corrective, "preventive": preventive}
    return bm.RepairModel(bm.Weibull(100, shape), **{k: x for k, x in effects.items() if x}, **more)


def test_the_readmes_example_pays_for_its_systems():
    history = bm.example_history("liu_five_systems")
    comparison = bm.compare(["Liu I", "Liu II", "NHPP"], history, random_seed=0, **QUIET)
    costs = bm.Costs(2, 8, 30)
    best = bm.optimize_policy(comparison, costs, **QUIET)
    assert math.isfinite(best.interval * best.cycles)
    assert "in the long run" in best.recommendation
    with pytest.warns(bm.AssumptionWarning, match="no bound in the long run"):
        endless = bm.evaluate_policy(comparison, costs, bm.Policy(105, math.inf))
    assert endless.cost_rate == math.inf
    # Under minimal repair and a Weibull baseline, the mean cost has a closed form at each draw.
    rates, intervals = 0.0, np.geomspace(50, 1500, 60)
    for name, fit in comparison.fits.items():
        draws = {k: x.to_numpy().ravel()[::4] for k, x in fit.idata.posterior.items()}
        factor, start, failures = draws.get("pm_age_factor", 1.0), 0.0, [0.0]
        for _ in range(8):
            end = start + intervals[:, None]
            gain = (end ** draws["shape"] - start ** draws["shape"]) / draws["scale"] ** draws[
                "shape"
            ]
            failures.append(failures[-1] + gain.mean(axis=1))
            start = start + factor * intervals[:, None] if name == "liu1" else factor * end
        cycles = np.arange(1, 9)[:, None]
        own = (2 * np.array(failures[1:]) + 8 * (cycles - 1) + 30) / (cycles * intervals)
        rates = rates + comparison.table["probability"][name] * own
    assert best.cost_rate == pytest.approx(rates.min(), rel=0.01)


@pytest.mark.parametrize(
    ("shape", "age_factor", "floor", "interval", "rate"),
    [(2.5, 0.8, 0.7, 14.8, 0.0339), (1.5, 0.2, 0.9, 19.0, 0.0213)],
)
def test_pm_without_end_meets_a_floor(shape, age_factor, floor, interval, rate):
    model = weibull(shape, preventive=bm.Kijima2(age_factor))
    best = bm.optimize_policy(model, bm.Costs(1, 0.3, 20), min_reliability=floor, **QUIET)
    assert (round(best.interval, 1), best.cycles) == (interval, math.inf)
    assert round(best.cost_rate, 4) == rate
    assert best.reliability >= floor


@pytest.mark.parametrize("replacement", [None, 5, 1e6])
def test_a_replacement_that_is_never_paid_moves_nothing(replacement):
    model = weibull(3, preventive=bm.Perfect())
    best = bm.optimize_policy(model, bm.Costs(1, 0.5, replacement), **QUIET)
    assert (round(best.interval, 1), best.cycles) == (63.0, math.inf)
    assert (round(best.cost_rate, 4), best.warnings) == (0.0119, ())


def test_a_limit_that_binds_is_reported():
    model = weibull(2.5, preventive=bm.Kijima1(0.3))
    with pytest.warns(bm.AssumptionWarning, match="at a limit"):
        bm.optimize_policy(model, bm.Costs(1, 0.3, 1e8), **QUIET)


@pytest.mark.parametrize(
    ("kind", "repair"), [("age", 0.5), ("virtual_age", 1), ("intensity", 1), ("any", 1)]
)
def test_age_replacement_pays_where_block_replacement_does_not(kind, repair):
    """A failure costs 1 in all: age replacement buys a system, but a perfect repair does not."""
    model, costs = weibull(3, bm.Perfect()), bm.Costs(repair, None, 0.5)
    today = bm.Policy(failures=1) if kind == "age" else bm.Policy(math.inf)
    best = bm.optimize_policy(model, costs, kind=kind, current=today, **QUIET)
    age = best.interval or best.policy.virtual_age or 100 * (best.policy.intensity / 0.03) ** 0.5
    assert age == pytest.approx(81.0, rel=0.001 if kind == "age" else 0.04)
    assert best.saving["share"] == pytest.approx(0.1206, abs=0.003)
    assert best.saving["current_cost_rate"] == pytest.approx(0.01 / special.gamma(4 / 3), rel=0.003)


@pytest.mark.parametrize("horizon", [None, 30_000])
def test_a_saving_is_on_one_basis(horizon):
    today, costs = bm.Policy(math.inf), bm.Costs(1, None, 50)
    best = bm.optimize_policy(weibull(1.2), costs, current=today, horizon=horizon, **QUIET)
    if horizon is None:
        assert best.interval == pytest.approx(100 * 250 ** (1 / 1.2), rel=1e-3)
        assert (best.saving["current_cost_rate"], best.saving["share"]) == (math.inf, 1)
    else:
        ours = min(n * (300 / n) ** 1.2 + 50 * (n - 1) for n in range(1, 9))
        assert best.saving["share"] == pytest.approx(1 - ours / 300**1.2)
    assert best.saving["probability"] == 1


@ignore_diagnostics
@pytest.mark.parametrize("kind", ["periodic", "virtual_age", "failures", "age"])
def test_a_search_and_an_evaluation_agree_and_savings_lie_in_their_intervals(kind):
    truth = weibull(3, bm.Kijima1(0.6), bm.Kijima1(0.3))
    history = bm.simulate(truth, 12, 400, 100, random_seed=0)
    fit = bm.evidence(bm.catalog["kijima1"], history, draws=400, random_seed=0).fit
    asked = {"current": bm.Policy(100, 4), "draws": 400}
    best = bm.optimize_policy(fit, bm.Costs(1, 0.3, 3), kind=kind, **asked, **QUIET)
    again = bm.evaluate_policy(fit, bm.Costs(1, 0.3, 3), best.policy, **asked)
    saving = best.saving
    assert again.cost_rate == best.cost_rate
    assert saving["mean"] == pytest.approx(saving["current_cost_rate"] - best.cost_rate)
    assert saving["share_lower"] <= saving["share"] <= saving["share_upper"]


@pytest.mark.parametrize(
    ("baseline", "costs", "rate", "age"),
    [
        (bm.Weibull(1000, 2.5), (4, None, 1), 0, 493.05),
        *[
            (bm.LogLinear(math.log(0.0039078 * 0.0757956), 0.0757956), (x, None, 10), 0.04, age)
            for x, age in [(890, 20.919), (490, 25.549), (90, 41.608)]
        ],
    ],
)
def test_published_ages_of_replacement(baseline, costs, rate, age):
    """The discounted ones are those that relife gives for its circuit breakers."""
    model, costs = bm.RepairModel(baseline), bm.Costs(*costs)
    asked = {"kind": "age", "discount_rate": rate, "current": bm.Policy(failures=1)}
    best = bm.optimize_policy(model, costs, **asked, **QUIET)
    assert best.interval == pytest.approx(age, rel=5e-4)
    if not rate:
        assert best.cost_rate == pytest.approx(0.003462, abs=1e-6)
        assert best.saving["current_cost_rate"] == pytest.approx(0.005635, abs=1e-6)


def test_the_transformers_interval():
    history = bm.read_history(shared_file("fleets/transformers.csv"))
    found = bm.mle(bm.catalog["minimal_perfect"], history).params
    model = bm.RepairModel(bm.Weibull(found["scale"], found["shape"]), preventive=bm.Perfect())
    best = bm.optimize_policy(model, bm.Costs(repair=15, pm=1), **QUIET)
    assert (best.interval, best.cycles) == (pytest.approx(6260, rel=0.005), math.inf)


class Case:
    """A random Weibull system under minimal repair, whose costs are sums of powers."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.shape, self.factor = rng.uniform(1.3, 4), rng.uniform(0.05, 0.85)
        self.effect = [bm.Kijima1, bm.Kijima2][rng.integers(2)]
        self.hazard = rng.choice([1, 1, rng.uniform(1.02, 1.4)])
        self.costs = bm.Costs(1, 10 ** rng.uniform(-1.5, 0.3), 10 ** rng.uniform(-0.3, 1.7))
        self.floor = rng.choice([None, rng.uniform(0.3, 0.95)])
        self.model = weibull(self.shape, preventive=self.effect(self.factor, self.hazard))

    def failures(self, interval, cycle, length):
        start = interval * self.factor * cycle
        if self.effect is bm.Kijima2:
            start = interval * self.factor * (1 - self.factor**cycle) / (1 - self.factor)
        return (
            self.hazard**cycle
            * ((start + length) ** self.shape - start**self.shape)
            / 100**self.shape
        )

    def least_in_the_long_run(self):
        interval, cycle = np.geomspace(0.3, 2e4, 6000)[:, None], np.arange(400)
        failures = self.failures(interval, cycle, interval)
        paid = np.cumsum(failures, axis=1) + self.costs.pm * cycle + self.costs.replacement
        rates = paid / (interval * (cycle + 1))
        if self.effect is bm.Kijima2 and self.hazard == 1:
            rates[:, -1] = (failures[:, -1] + self.costs.pm) / interval[:, 0]
        return rates[np.exp(-failures) >= (self.floor or 0)].min()

    def over_a_horizon(self, interval, cycles, horizon):
        stop = np.arange(math.ceil(horizon / interval - 1e-9))
        cycle, length = stop % cycles, np.minimum(interval, horizon - stop * interval)
        work = np.where(cycle > 0, self.costs.pm, self.costs.replacement)[1:].sum()
        return (self.failures(interval, cycle, length).sum() + work) / horizon


@pytest.mark.parametrize("seed", range(30))
def test_the_search_against_brute_force(seed):
    case = Case(seed)
    best = bm.optimize_policy(case.model, case.costs, min_reliability=case.floor, **QUIET)
    assert best.cost_rate == pytest.approx(case.least_in_the_long_run(), rel=0.01)
    assert best.reliability >= (case.floor or 0)
    assert bm.evaluate_policy(case.model, case.costs, best.policy).cost_rate == best.cost_rate


@pytest.mark.parametrize("seed", range(10))
def test_a_mixture_of_models_against_brute_force(seed):
    """The models disagree on the shape and on what a PM does, and one failure favours neither."""
    cases, costs = [Case(seed), Case(seed + 100)], Case(seed).costs
    history = bm.read_history([100.0])
    models = {str(index): case.model for index, case in enumerate(cases)}
    comparison = bm.compare(models, history, random_seed=0, **QUIET)
    weights = comparison.table["probability"][list(models)]
    interval, cycle = np.geomspace(0.3, 2e4, 4000)[:, None], np.arange(128)
    failures = sum(
        w * x.failures(interval, cycle, interval) for w, x in zip(weights, cases, strict=True)
    )
    paid = np.cumsum(failures, axis=1) + costs.pm * cycle + costs.replacement
    best = bm.optimize_policy(comparison, costs, **QUIET)
    assert weights.min() > 0.05
    assert best.cost_rate == pytest.approx((paid / (interval * (cycle + 1))).min(), rel=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_a_planning_horizon_against_brute_force(seed):
    case, horizon = Case(seed), 150 * (1 + seed)
    best = bm.optimize_policy(case.model, case.costs, horizon=horizon, **QUIET)
    intervals = [*horizon / np.arange(1, 120), *np.geomspace(horizon / 20, horizon, 100)]
    least = min(case.over_a_horizon(x, n, horizon) for x in intervals for n in [*range(1, 40), 999])
    own = case.over_a_horizon(min(best.interval, horizon), min(best.cycles, 999), horizon)
    assert best.cost_rate == pytest.approx(own)
    assert own < 1.01 * least


def test_the_search_where_failures_are_simulated():
    """Under perfect repair the renewal equation gives the cost of block replacement."""
    edges = np.linspace(0, 200, 2001)
    failed, renewals = 1 - np.exp(-((edges / 100) ** 3)), np.zeros(len(edges))
    for i in range(1, len(edges)):
        renewals[i] = failed[i] + renewals[i - 1 :: -1][:i] @ np.diff(failed)[:i]
    rates = (renewals[1:] + 0.2) / edges[1:]
    best = bm.optimize_policy(weibull(3, bm.Perfect()), bm.Costs(1, None, 0.2), **QUIET)
    assert np.interp(best.interval, edges[1:], rates) < 1.01 * rates.min()
    assert best.cost_rate == pytest.approx(rates.min(), rel=0.01)


@pytest.mark.parametrize("corrective", [bm.Minimal(), bm.Kijima2(1.0)], ids=["exact", "simulated"])
@pytest.mark.parametrize(
    ("cycles", "horizon", "rate"), [(3, None, 0.004), (math.inf, None, 0.004), (3, 500, 0.004)]
)
def test_discounted_costs_against_their_integral(corrective, cycles, horizon, rate):
    def intensity(time, start):
        return math.exp(-rate * time) * 0.025 * ((time - start) / 100) ** 1.5

    end, value = horizon or 6000, 0.0
    for stop, time in enumerate(range(0, end, 60)):
        start = time - 60 * (1 - 0.5 ** (stop % cycles))
        value += integrate.quad(intensity, time, min(time + 60, end), args=(start,))[0]
        value += math.exp(-rate * time) * (stop > 0) * (0.3 if stop % cycles else 3)
    model, policy = weibull(2.5, corrective, bm.Kijima2(0.5)), bm.Policy(60, cycles)
    found = bm.evaluate_policy(
        model, bm.Costs(1, 0.3, 3), policy, horizon=horizon, discount_rate=rate
    )
    annuity = rate * value / (1 - math.exp(-rate * end))
    assert found.cost_rate == pytest.approx(annuity, abs=4 * found.cost_rate_error + 1e-4 * annuity)


def test_without_a_replacement_an_unbounded_cost_gets_a_stated_horizon():
    with pytest.warns(bm.AssumptionWarning, match="compared over the first 900"):
        best = bm.optimize_policy(
            weibull(2.5, preventive=bm.Kijima1(0.3)), bm.Costs(1, 0.3), **QUIET
        )
    assert (best.cycles, best.horizon, best.policy.life) == (
        math.inf,
        pytest.approx(900),
        best.horizon,
    )


def test_a_threshold_is_blind_to_the_true_parameters():
    """With minimal repair, a threshold on the estimated intensity is one age for every draw."""
    model = bm.RepairModel(bm.Weibull(bm.Prior("LogNormal", mu=4.6, sigma=0.5), 2))
    fit, costs = (
        bm.evidence(model, history_of((1, 1, "end")), random_seed=0).fit,
        bm.Costs(1, None, 3),
    )
    by_rate, by_age = (
        bm.optimize_policy(fit, costs, kind=k, **QUIET) for k in ("intensity", "periodic")
    )
    assert by_rate.cost_rate == pytest.approx(by_age.cost_rate, rel=1e-4)
    assert "from a system's own record, under fit with scale" in " ".join(by_rate.notes)


def test_a_threshold_with_a_frailty_against_a_separate_simulation():
    rng, count, threshold = np.random.default_rng(0), 40_000, 0.02
    frailty, live = rng.gamma(2, 1 / 2, count), np.full(count, True)
    age, time, failures, exposure, stops = np.zeros((5, count))
    while live.any():
        estimate = (2 + failures) / (2 + exposure)
        due = np.maximum(100 * (threshold / (0.025 * estimate)) ** (1 / 1.5), age)
        fails_at = 100 * ((age / 100) ** 2.5 + rng.exponential(size=count) / frailty) ** 0.4
        failed, end = live & (fails_at < due), np.where(live, np.minimum(fails_at, due), age)
        time, exposure = time + end - age, exposure + (end / 100) ** 2.5 - (age / 100) ** 2.5
        failures, stops = failures + failed, stops + (live & ~failed)
        age, live = end * np.where(failed, 0.7, 0.4), stops < 3
    paid = failures + 2 * 0.3 + 3
    rate = paid.sum() / time.sum()
    error = (paid - rate * time).std() / time.mean() / count**0.5
    model = weibull(2.5, bm.Kijima2(0.7), bm.Kijima2(0.4), frailty=bm.Frailty(2))
    found = bm.evaluate_policy(model, bm.Costs(1, 0.3, 3), bm.Policy(cycles=3, intensity=threshold))
    assert found.cost_rate == pytest.approx(
        rate, abs=3.5 * math.hypot(error, found.cost_rate_error)
    )
    assert found.cost_rate_error < 0.01 * rate


def test_unseen_renewals_do_not_set_off_a_trigger():
    model, costs = weibull(2.5, bm.BrownProschan(0.5)), bm.Costs(1, None, 1)
    by_trigger, by_clock = (
        bm.evaluate_policy(model, costs, x) for x in (bm.Policy(virtual_age=120), bm.Policy(120))
    )
    error = math.hypot(by_trigger.cost_rate_error, by_clock.cost_rate_error)
    assert by_trigger.cost_rate == pytest.approx(by_clock.cost_rate, abs=4 * error)


@ignore_diagnostics
@pytest.mark.parametrize(("mu", "in_the_long_run"), [(-0.2, False), (0.1, False), (0.5, True)])
def test_draws_without_bound_decide_only_if_the_work_is_sure_to_save(mu, in_the_long_run):
    """The record is too short to move the prior, which gives wear 0.25, 0.63 and 0.95."""
    model = bm.RepairModel(bm.Weibull(100, bm.Prior("LogNormal", mu=mu, sigma=0.3)))
    fit = bm.evidence(model, history_of((1, 0.001, "end")), random_seed=0).fit
    best = bm.optimize_policy(fit, bm.Costs(1, None, 0.5), **QUIET)
    assert (best.pays, best.horizon is None) == (in_the_long_run, in_the_long_run)


@ignore_diagnostics
@pytest.mark.parametrize("kind", ["periodic", "any"])
def test_an_improbable_model_without_bound_does_not_end_a_pm_that_pays(kind):
    models = {
        "renews": weibull(3, bm.Perfect(), bm.Perfect()),
        "worsens": weibull(3, bm.Geometric(0.97), bm.Geometric(0.97)),
    }
    history = history_of((1, 60, "pm"), (1, 100, "failure"), (1, 300, "start"), (1, 301, "end"))
    weights = {"renews": 0.98, "worsens": 0.02}
    comparison = bm.compare(models, history, prior_weights=weights, random_seed=0, **QUIET)
    best = bm.optimize_policy(comparison, bm.Costs(10, 1), kind=kind, **QUIET)
    assert best.interval == pytest.approx(38, rel=0.15)


def test_doing_nothing_can_be_best_over_a_horizon():
    model = weibull(1.5, preventive=bm.Kijima2(0.5))
    best = bm.optimize_policy(model, bm.Costs(1, 5, 30), horizon=300, **QUIET)
    assert not best.pays
    assert best.cost_rate == pytest.approx(3**1.5 / 300)


def renewal_or_a_rise(doubt):
    models = {"renews": weibull(3, bm.Perfect()), "rises": weibull(3, bm.Kijima1(0.1))}
    history, weights = history_of((1, 100, "failure")), {"renews": 1 - doubt, "rises": doubt}
    return bm.compare(models, history, prior_weights=weights, random_seed=0, **QUIET)


def test_an_improbable_rise_does_not_send_the_search_after_endless_lives():
    assert not bm.optimize_policy(renewal_or_a_rise(0.01), bm.Costs(1, None, 15), **QUIET).pays


def test_lives_that_were_cut_off_do_not_seem_cheap():
    comparison, costs = renewal_or_a_rise(0.8), bm.Costs(1, None, 15)
    best = bm.optimize_policy(comparison, costs, **QUIET)
    lives = [600, 800, 1000, 1300, 1600]
    rates = [bm.evaluate_policy(comparison, costs, bm.Policy(x)).cost_rate for x in lives]
    assert lives[0] < best.interval < lives[-1]
    assert best.cost_rate == pytest.approx(min(rates), rel=0.01)


def test_models_that_disagree_are_named_with_the_stakes():
    """Before a second PM, Kijima's two types have the same likelihood."""
    models = {
        "type_1": weibull(2.5, preventive=bm.Kijima1(0.5)),
        "type_2": weibull(2.5, preventive=bm.Kijima2(0.5)),
    }
    history = bm.simulate(models["type_1"], 5, 130, 70, random_seed=0)
    comparison, costs = bm.compare(models, history, random_seed=0, **QUIET), bm.Costs(1, 0.3, 3)
    best = bm.optimize_policy(comparison, costs, **QUIET)
    own = bm.optimize_policy(models["type_2"], costs, **QUIET)
    loss = bm.evaluate_policy(models["type_2"], costs, best.policy).cost_rate - own.cost_rate
    row = best.by_model.loc["type_2"]
    assert (row["cycles"], row["regret"]) == (math.inf, math.inf)
    assert row["loss"] == pytest.approx(loss, rel=0.03)
    assert "Under type_2 (50%) it is best to do PM every" in best.recommendation
    assert "To settle it, put a few systems on PM every" in best.recommendation
