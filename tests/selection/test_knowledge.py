"""Knowledge beforehand, an earlier fleet, and priors from ranges."""

import dataclasses
import json
import math

import numpy as np
import pymc as pm
import pytest
from cases import history_of, ignore_assumptions, ignore_diagnostics
from scipy import integrate, stats

import bayes_maint as bm
from bayes_maint.selection.answers import hazard_trend
from bayes_maint.selection.candidates import Candidates
from bayes_maint.selection.elicitation import has_constant_rate
from bayes_maint.spec.repair_model import bind

pytestmark = [ignore_assumptions, ignore_diagnostics]
QUIET = {"random_seed": 0, "progressbar": False, "workers": 1}
QUICK = {**QUIET, "draws": 400}
PLAIN = {**QUICK, "frailty": False, "drift": False, "repeats": False}
NO_FAILURE = history_of(("1", 4800, "end"))
WEARING = bm.RepairModel(bm.Weibull(100, 3), preventive=bm.Perfect())
OF_PM = ["poisson", "minimal", "minimal_perfect", "liu2"]


def codes(result):
    return {notice.code for notice in result.warnings}


def rates_of(fit):
    return 1 / fit.idata.posterior["scale"].to_numpy().ravel()


@pytest.mark.parametrize("seed", range(12))
def test_a_prior_between_two_values_has_them_as_its_quantiles(seed):
    rng = np.random.default_rng(seed)
    ends = np.sort(rng.uniform(size=2) ** rng.choice([1, 4]))
    probability = rng.choice([0.5, 0.9, 0.99])
    laws = {
        "LogNormal": lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
        "Normal": lambda mu, sigma: stats.norm(mu, sigma),
        "Beta": lambda alpha, beta: stats.beta(alpha, beta),
    }
    for dist, law in laws.items():
        arguments = bm.Prior.between(*ends, probability=probability, dist=dist).to_dict()
        assert arguments.pop("dist") == dist
        assert law(**arguments).interval(probability) == pytest.approx(ends, rel=1e-5)


@pytest.mark.parametrize("ends", [(0, 0.1), (0.9, 1), (0.02, 1), (0.499, 0.501), (0.001, 0.999)])
def test_a_share_lies_in_its_range_even_at_an_end(ends):
    prior = bm.Prior.between(*ends, dist="Beta").to_dict()
    assert np.diff(stats.beta(prior["alpha"], prior["beta"]).cdf(ends))[0] == pytest.approx(0.9)


def test_kelly_and_smiths_gamma_prior_with_no_failure():
    model = bm.RepairModel(bm.Weibull(bm.Prior("InverseGamma", alpha=1.6, beta=365_000), 1))
    rates = rates_of(bm.evidence(model, NO_FAILURE, draws=20_000, random_seed=0).fit)
    assert rates.mean() == pytest.approx(4.3e-6, rel=0.03)
    assert np.quantile(rates, [0.05, 0.95]) == pytest.approx([5.6e-7, 1.1e-5], rel=0.06)


def test_kelly_and_smiths_lognormal_prior_with_no_failure():
    known = bm.Knowledge(mtbf=(1 / (5e-7 * 14), 14 / 5e-7))
    result = bm.compare(["poisson"], NO_FAILURE, knowledge=known, draws=40_000, **QUIET)
    assert rates_of(result.fits["poisson"]).mean() == pytest.approx(1.67e-6, rel=0.05)
    assert not codes(result) & {"knowledge_contradicted"}


def test_the_evidence_under_a_known_mtbf_is_that_of_quadrature():
    history = bm.example_history("aircon_24")
    prior = stats.lognorm(math.log(10) / 2 / stats.norm.ppf(0.95), scale=math.sqrt(200 * 20))
    count, time = history.n_failures, history.watched_time
    total = integrate.quad(
        lambda m: prior.pdf(m) * (64 / m) ** count * math.exp(-time / m + count), 5, 900
    )
    model = dataclasses.replace(bm.catalog["poisson"], mtbf=bm.Prior.between(20, 200))
    found = bm.evidence(model, history, random_seed=0).log_evidence
    assert found == pytest.approx(math.log(total[0]) - count * math.log(64) - count, abs=0.03)


@pytest.mark.parametrize("name", ["minimal", "loglinear", "kijima2", "liu3"])
def test_whatever_the_model_the_mtbf_has_its_prior_in_numpy_and_in_pymc(name):
    history = bm.example_history("liu_five_systems")
    prior = bm.Prior.between(20, 60)
    model = dataclasses.replace(bm.catalog[name], mtbf=prior, repeats=bm.Repeats())
    assert bm.RepairModel.from_dict(model.to_dict()) == model
    bound = bind(model, history)
    drawn = np.exp(bound.log_mtbf(bound.draw_prior(2000, np.random.default_rng(0))))
    assert np.nanquantile(drawn, [0.05, 0.95]) == pytest.approx([20, 60], rel=0.06)
    graph = model.to_pymc(history)
    names = [*bound.process.free, "mtbf"]
    *free, mtbf = pm.draw([graph[x] for x in names], 5, random_seed=0, mode="FAST_COMPILE")
    draws = bound.process.draws(dict(zip(names[:-1], free, strict=True)), 5)
    assert np.exp(bound.log_mtbf(draws)) == pytest.approx(mtbf)


def test_nuts_and_smc_agree_under_a_known_mtbf():
    model = bm.RepairModel(mtbf=bm.Prior.between(100, 200))
    history = bm.example_history("aircon_24")
    by_smc = bm.evidence(model, history, random_seed=0).fit
    by_nuts = bm.fit(
        model, history, draws=600, tune=400, chains=2, random_seed=0, progressbar=False
    )
    assert list(by_nuts.priors) == ["shape", "mtbf"]
    difference = (by_nuts.summary()["mean"] - by_smc.summary()["mean"]) / by_smc.summary()["sd"]
    assert difference.abs().max() < 0.2


@pytest.mark.parametrize("wear", [0.1, 0.5, 0.95])
def test_the_default_set_gives_each_statement_its_probability(wear):
    history = bm.example_history("liu_five_systems")
    known = bm.Knowledge(mtbf=(10, 40), wear=wear, restores={"pm": (0.9, 1), "repair": (0, 0.2)})
    asked = dict.fromkeys(["frailty", "drift", "repeats"], False)
    found = Candidates.of(None, history, None, [], asked, knowledge=known)
    rises, agree, varies = 0.0, np.zeros(2), 0.0
    for name, weight in (found.weights / found.weights.sum()).items():
        bound = bind(model := found.models[name].model, history)
        draws = bound.draw_prior(1000, np.random.default_rng(0))
        rises += weight * np.mean(hazard_trend(bound.process, draws, 20, 200) > 0)
        if not has_constant_rate(model):
            values = bound.process.typical(draws)
            cm, pm_ = (
                bound.process.actions[i].restores(values) if i >= 0 else 0.0
                for i in map(bound.process.action_of, (0, 1))
            )
            agree += weight * np.array([np.mean(cm <= 0.2), np.mean(pm_ >= 0.9)])
            varies += weight
    assert rises == pytest.approx(wear, abs=0.02)
    assert ((agree / varies > 0.79) & (agree / varies < 0.91)).all()


@pytest.mark.parametrize(
    ("known", "wrong"),
    [
        ({"mtbf": (60, 300), "wear": 0.95, "restores": {"pm": (0.9, 1)}}, []),
        ({"mtbf": (1000, 5000)}, ["MTBF"]),
        ({"wear": 0.05}, ["wear"]),
        ({"restores": {"pm": (0.1, 0.3)}}, ["PM restores"]),
    ],
)
def test_what_the_data_contradict_is_warned_of(known, wrong):
    history = bm.simulate(WEARING, 30, 360, 90, random_seed=0)
    result = bm.compare(OF_PM, history, knowledge=bm.Knowledge(**known), **QUICK)
    found = [x.figures["about"] for x in result.warnings if x.code == "knowledge_contradicted"]
    assert found == wrong


def test_full_knowledge_lets_a_few_failures_be_advised_on(tmp_path):
    history = bm.simulate(WEARING, 2, 300, 100, random_seed=0)
    costs = bm.Costs(1, 0.02)
    assert history.n_failures < 10
    assert not bm.advise(bm.compare(OF_PM, history, **QUICK), costs, progressbar=False).changes
    known = bm.Knowledge(mtbf=(50, 200), wear=0.99, restores={"pm": (0.9, 1)})
    result = bm.compare(OF_PM, history, knowledge=known, **QUICK)
    result.save(tmp_path / "saved.nc")
    loaded = bm.load(tmp_path / "saved.nc")
    assert (loaded.knowledge, loaded.verdict) == (known, result.verdict)
    assert bm.advise(loaded, costs, progressbar=False).changes["pm"] < 60


def test_an_earlier_fleet_counts_as_far_as_the_two_agree(tmp_path):
    earlier = bm.simulate(WEARING, 40, 360, 90, random_seed=1)
    history = bm.simulate(WEARING, 3, 360, 90, random_seed=2)
    alone = bm.compare(OF_PM, history, **QUICK)
    helped = bm.compare(OF_PM, history, earlier=earlier, **QUICK)
    assert alone.borrowed is None
    assert helped.borrowed > 0.8
    widths = [x.fits[x.best].summary().loc["shape", "sd"] for x in (helped, alone)]
    assert widths[0] < widths[1] / 2
    helped.save(tmp_path / "saved.nc")
    assert bm.load(tmp_path / "saved.nc").borrowed == helped.borrowed
    unlike = bm.simulate(
        bm.RepairModel(bm.Weibull(20, 1), preventive=bm.Minimal()), 3, 360, 90, random_seed=3
    )
    faded = bm.compare(OF_PM, unlike, earlier=bm.compare(OF_PM, earlier, **QUICK), **QUICK)
    assert faded.borrowed < 0.01
    assert "unlike_earlier" in codes(faded) - codes(helped)


def test_under_a_constant_rate_the_weight_of_an_earlier_fleet_is_that_of_quadrature():
    truth = bm.RepairModel(bm.Weibull(10, 1))
    earlier, history = (bm.simulate(truth, 1, 100, random_seed=seed) for seed in (1, 2))
    log_gap = np.linspace(-3, 8, 4001)

    def likelihood(own):
        return np.exp(-own.n_failures * log_gap - 100 * np.exp(-log_gap))

    def usual(own):
        return stats.norm(math.log(100 / own.n_failures), 1.5).pdf(log_gap)

    learnt = usual(earlier) * likelihood(earlier)
    mean = np.average(log_gap, weights=learnt)
    sd = math.sqrt(np.average((log_gap - mean) ** 2, weights=learnt) + 0.15**2)
    alike, alone = (
        x @ likelihood(history) for x in (stats.norm(mean, sd).pdf(log_gap), usual(history))
    )
    result = bm.compare(["poisson"], history, earlier=earlier, **QUIET)
    assert result.borrowed == pytest.approx(alike / (alike + alone), abs=0.015)


@pytest.mark.parametrize("types", [{}, {"pm": 90}, {"overhaul": 90, "service": 40}])
def test_an_earlier_fleet_may_have_had_other_types_of_pm(types):
    def fleet(intervals, systems):
        truth = bm.RepairModel(WEARING.baseline, preventive=dict.fromkeys(intervals, bm.Perfect()))
        return bm.simulate(truth, systems, 200, intervals or None, random_seed=systems)

    earlier = bm.compare(OF_PM, fleet({"overhaul": 90}, 20), **QUICK)
    result = bm.compare(fleet(types, 2), earlier=earlier, **PLAIN)
    assert not result.failed
    assert result.borrowed > 0.3


def test_the_command_and_a_recipe_take_both(run, tmp_path):
    bm.simulate(WEARING, 3, 360, 90, random_seed=2).to_frame().to_csv("log.csv", index=False)
    bm.simulate(WEARING, 20, 360, 90, random_seed=1).to_frame().to_csv("old.csv", index=False)
    (tmp_path / "recipe.toml").write_text(
        'earlier = "old.csv"\n[knowledge]\nmtbf = [60, 300]\nwear = 0.9\nrestores.pm = [0.9, 1]\n'
    )
    asked = (
        "analyze",
        "log.csv",
        "-m",
        "poisson,liu2",
        "--draws",
        "400",
        "--replicates",
        "0",
        "--json",
    )
    flags = "--know", "mtbf=60..300,wear=0.9,restores:pm=0.9..1", "--earlier", "old.csv"
    by_flags = json.loads(run(*asked, *flags, "-o", "page.html")[1])
    by_recipe = json.loads(run(*asked, "--recipe", "recipe.toml")[1])
    assert by_flags["knowledge"] == {"mtbf": [60, 300], "wear": 0.9, "restores": {"pm": [0.9, 1]}}
    assert 0.5 < by_flags["borrowed"] == by_recipe["borrowed"]
    assert "What was assumed, and what holds" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    "make",
    [
        lambda: bm.Knowledge(mtbf=500),
        lambda: bm.Knowledge(mtbf=(2000, 200)),
        lambda: bm.Knowledge(mtbf=(0, 200)),
        lambda: bm.Knowledge(wear=95),
        lambda: bm.Knowledge(restores={"pm": (90, 100)}),
        lambda: bm.Knowledge(restores=(0.9, 1)),
        lambda: bm.Prior.between(-1, 5),
        lambda: bm.Prior.between(0, 1, dist="Beta"),
        lambda: bm.compare(NO_FAILURE, knowledge={"mtfb": (1, 2)}),
        lambda: bm.compare(NO_FAILURE, knowledge=bm.Knowledge(restores={"overhaul": (0.9, 1)})),
        lambda: bm.compare(NO_FAILURE, earlier=NO_FAILURE),
        lambda: bm.compare(NO_FAILURE, earlier=5),
        lambda: bm.compare(
            bm.example_history("valve_seats"), earlier=bm.example_history("aircon_24")
        ),
        lambda: bm.evidence(bm.RepairModel(bm.Weibull(5), mtbf=bm.Prior.between(1, 2)), NO_FAILURE),
    ],
)
def test_slips_are_refused(make):
    with pytest.raises(bm.BayesMaintError):
        make()
