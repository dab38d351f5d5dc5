import dataclasses
import itertools
import math

import numpy as np
import oracle
import pymc as pm
import pytest
from cases import (
    failures_at,
    history_of,
    ignore_assumptions,
    ignore_diagnostics,
    observed_logp,
    random_history,
    random_spec,
    reference,
)
from scipy import integrate, special, stats

import bayes_maint as bm
from bayes_maint.likelihood.particle_filter import ParticleFilter
from bayes_maint.spec.repair_model import bind

pytestmark = ignore_assumptions
WEIBULL = bm.Weibull(9.0, 2.2)
QUIET = {"random_seed": 0, "progressbar": False}
SHORT = history_of(
    *[("a", 4, "failure"), ("a", 7, "pm:major"), ("a", 9, "end"), ("a", 10, "failure")],
    *[("a", 11, "start"), ("a", 13, "failure"), ("a", 14, "failure"), ("a", 19, "end")],
    *[("b", 12, "failure"), ("b", 15, "pm:major"), ("b", 16, "failure")],
)


@pytest.mark.parametrize(
    "pm_effect", [{"effect": "kijima2", "age_factor": 0.4}, {"effect": "perfect"}], ids=str
)
def test_brown_proschan_is_the_sum_over_every_sequence_of_repairs(pm_effect):
    spec = {
        "baseline": {"family": "weibull", "scale": 9.0, "shape": 2.2},
        "preventive": {"major": pm_effect},
    }
    frame, chance = SHORT.to_frame(), 0.3
    rows = frame.index[frame["event"] == "failure"]
    choices = np.array(list(itertools.product([0, 1], repeat=len(rows))))
    weights = []
    for perfect in choices:
        cm = [{"effect": "perfect" if p else "minimal"} for p in perfect]
        log_likelihood = oracle.log_likelihood(spec | {"corrective": iter(cm)}, frame)
        weights.append(math.exp(log_likelihood) * stats.bernoulli.pmf(perfect, chance).prod())

    model = bm.RepairModel.from_dict(
        spec | {"corrective": {"effect": "brown_proschan", "p_perfect": chance}}
    )
    assert bm.log_likelihood(model, SHORT) == pytest.approx(math.log(sum(weights)))
    assert observed_logp(model.to_pymc(SHORT), {}) == pytest.approx(math.log(sum(weights)))
    table = bm.evidence(model, SHORT).fit.repairs()
    assert list(table["mean"]) == pytest.approx(np.average(choices, 0, weights)[:-1])

    bound = bind(model, SHORT)
    filtered = ParticleFilter(
        bound.process, bound.events, 4, np.random.default_rng(0)
    ).log_likelihood(bound.process.point({}, 4000))
    assert np.exp(filtered).mean() == pytest.approx(
        sum(weights), rel=4 * stats.variation(np.exp(filtered)) / 4000**0.5
    )


@pytest.mark.parametrize(("chance", "plain"), [(0.0, bm.Minimal()), (1.0, bm.Perfect())])
def test_brown_proschan_collapses(chance, plain):
    one, other = (
        bm.log_likelihood(bm.RepairModel(WEIBULL, e, e), SHORT)
        for e in (bm.BrownProschan(chance), plain)
    )
    assert one == pytest.approx(other)


def test_the_filter_without_latents_is_the_plain_likelihood():
    rng = np.random.default_rng(0)
    for _ in range(40):
        model = bm.RepairModel.from_dict(random_spec(rng) | {"frailty": {"shape": 3.0}})
        bound = bind(model, random_history(rng))
        np.testing.assert_allclose(
            ParticleFilter(bound.process, bound.events, 8, rng).spell_log_likelihood(
                bound.process.point({})
            ),
            bound.conditional.spell_log_likelihood(bound.process.point({})),
        )


@pytest.mark.parametrize(
    ("make", "random_effect", "density"),
    [
        (bm.Kijima1, bm.RandomBeta(0.3, 3), stats.beta(0.9, 2.1)),
        (bm.ARI, bm.RandomBeta(0.5, 4), stats.beta(2, 2)),
        (bm.Nakagawa, bm.RandomGamma(2, 3), stats.gamma(3, scale=2 / 3)),
        (bm.Nonlinear, bm.RandomGamma(1.2, 5), stats.gamma(5, scale=1.2 / 5)),
        (bm.Geometric, bm.RandomBeta(0.7, 10), stats.beta(7, 3)),
    ],
)
def test_one_random_factor_against_quadrature(make, random_effect, density):
    history = failures_at(8, 10)
    grid = density.ppf((np.arange(400) + 0.5) / 400)
    likelihood = np.exp(
        [bm.log_likelihood(bm.RepairModel(WEIBULL, make(x)), history) for x in grid]
    )
    model = bm.RepairModel(WEIBULL, make(random_effect))
    assert bm.log_likelihood(model, history) == pytest.approx(
        math.log(likelihood.mean()), abs=0.015
    )
    (repair,) = bm.evidence(model, history, random_seed=0).fit.repairs().itertuples()
    assert repair.mean == pytest.approx(
        np.average(grid, weights=likelihood), abs=4 * repair.mcse_mean
    )


def test_the_graph_gives_each_repair_its_own_factors():
    both = bm.Kijima2(bm.RandomBeta(0.5, 4), bm.RandomGamma(1, 9))
    model = bm.RepairModel(WEIBULL, both, both).to_pymc(SHORT)
    assert model.coords["pm_repair"] == ("a @ 7 pm:major", "b @ 15 pm:major")
    assert model.coords["repair"][:3] == ("a @ 4 failure", "a @ 7 pm:major", "a @ 10 failure")
    rng = np.random.default_rng(0)
    values = {rv.name: rng.uniform(0.2, 1, 5 if "cm" in rv.name else 2) for rv in model.free_RVs}

    def each(kind):
        pairs = zip(values[f"{kind}_age_factor"], values[f"{kind}_hazard_factor"], strict=True)
        tables = [{"effect": "kijima2", "age_factor": a, "hazard_factor": b} for a, b in pairs]
        return iter([*tables, {"effect": "minimal"}])

    spec = {
        "baseline": {"family": "weibull", "scale": 9.0, "shape": 2.2},
        "corrective": each("cm"),
        "preventive": {"major": each("pm")},
    }
    assert observed_logp(model, values) == pytest.approx(
        oracle.log_likelihood(spec, SHORT.to_frame())
    )


def test_predictive_draws_use_the_drawn_factors():
    model = bm.RepairModel(bm.Weibull(1, 1), bm.Nakagawa(bm.RandomGamma(1, 2))).to_pymc(
        failures_at(1, 2, 3)
    )
    variables = [model["cm_hazard_factor"], model["failure_time"]]
    factors, times = pm.draw(variables, 500, random_seed=0, mode="FAST_COMPILE")
    assert stats.kstest(factors.ravel(), stats.gamma(2, scale=0.5).cdf).pvalue > 1e-3
    assert stats.kstest((np.diff(times) * factors.cumprod(axis=1)).ravel(), "expon").pvalue > 1e-3


@pytest.mark.parametrize(
    ("interval", "published"),
    [(0.4, 141.8), (0.5, 111.9), (0.6, 91.1), (0.7, 75.5), (0.8, 61.8), (0.9, 48.8), (1.0, 37.2)],
)
def test_zhang_and_xies_repair_counts(interval, published):
    params = {"scale": 1, "shape": 3, "pm_age_factor_mean": 0.75, "pm_age_factor_concentration": 4}
    params |= {"pm_hazard_factor_mean": 3, "pm_hazard_factor_shape": 3}
    history = bm.simulate(
        bm.catalog["zhang_xie"], 100_000, None, interval, 1, params=params, random_seed=0
    )
    assert history.n_pms / 1000 == pytest.approx(published, rel=0.015)


def test_without_variance_the_evidence_is_the_fixed_effect_models():
    history, mean = bm.example_history("aircon_24"), bm.Prior("Beta", alpha=2, beta=2)
    fixed = bm.evidence(bm.RepairModel(corrective=bm.Kijima2(mean, None)), history, random_seed=0)
    steady = bm.Kijima2(bm.RandomBeta(mean, 1e7), bm.RandomGamma(shape=1e7))
    found = bm.evidence(bm.RepairModel(corrective=steady), history, random_seed=0)
    assert found.log_evidence == pytest.approx(
        fixed.log_evidence, abs=4 * math.hypot(found.standard_error, fixed.standard_error)
    )


@pytest.mark.parametrize("name", ["trucks-random", "engines-random", "amc-brown-proschan"])
def test_reference_evidence(name):
    case, model, history = reference(name)
    result = bm.evidence(model, history, random_seed=0)
    assert result.log_evidence == pytest.approx(case["log_evidence"], abs=0.12)
    assert result.standard_error < 0.05
    for key, mean in result.fit.summary()["mean"].items():
        assert abs(mean - case["posterior_mean"][key]) < 0.2 * case["posterior_sd"][key], key


@pytest.mark.filterwarnings(r"ignore:\d+ of 4000 transitions diverged")
def test_nuts_and_the_filter_agree_on_every_repair():
    truth = bm.RepairModel(
        bm.Weibull(1, 3), preventive=bm.Kijima2(bm.RandomBeta(0.75, 4), bm.RandomGamma(3, 3))
    )
    history, model = bm.simulate(truth, 20, None, 0.4, 1, random_seed=0), bm.catalog["zhang_xie"]
    nuts, smc = (
        bm.fit(model, history, draws=1000, **QUIET),
        bm.evidence(model, history, random_seed=0).fit,
    )
    # A stray divergence is reported but not sampled away; more would be a fault.
    assert nuts.idata.sample_stats["diverging"].mean() < 0.001
    assert nuts.idata.posterior["pm_age_factor"].dims == ("chain", "draw", "repair")
    for table in (bm.Fit.summary, bm.Fit.repairs):
        one, other = table(nuts), table(smc)
        assert (
            (one["mean"] - other["mean"]).abs() < 5 * np.hypot(one["mcse_mean"], other["mcse_mean"])
        ).all()
    assert nuts.repairs()["informative"].mean() < 0.5
    assert not nuts.repair_spread().loc["pm_age_factor", "informative"]

    paper, posterior = nuts.summary(notation="zhang_xie")["mean"], nuts.idata.posterior
    assert list(paper.index) == ["w", "tau", "u", "v", "e", "c"]
    assert paper["u"] + paper["v"] == pytest.approx(
        float(posterior["pm_age_factor_concentration"].mean())
    )
    assert paper["c"] == pytest.approx(
        float((posterior["pm_hazard_factor_shape"] / posterior["pm_hazard_factor_mean"]).mean())
    )


def test_a_poor_repair_stands_out():
    gaps = [10, 9, 11, 1, 1.2, 0.9, 1.1]
    model = bm.RepairModel(bm.Weibull(10, 2), bm.Nakagawa(bm.RandomGamma(2, 0.5)))
    table = bm.evidence(model, failures_at(*np.cumsum(gaps)), random_seed=0).fit.repairs()
    worst = table.loc[table["mean"].idxmax()]
    assert (worst["time"], worst["informative"]) == (30, True)


@ignore_diagnostics
def test_loo_integrates_the_held_out_systems_latents_out():
    """Exact leave-one-out is the evidence of all the data over that of the rest."""
    prior = bm.Prior("LogNormal", mu=2, sigma=0.5)
    model = bm.RepairModel(bm.Weibull(prior, 2), bm.Nakagawa(bm.RandomGamma(1, 2)))
    history = bm.simulate(model, 6, None, None, 4, params={"scale": 8}, random_seed=0)
    frame, whole = history.to_frame(), bm.compare({"m": model}, history, **QUIET).table.loc["m"]
    rests = (bm.read_history(frame[frame["system"] != name]) for name in history.systems)
    exact = sum(
        whole["log_evidence"] - bm.evidence(model, rest, random_seed=0).log_evidence
        for rest in rests
    )
    assert whole["elpd_loo"] == pytest.approx(exact, abs=0.35)


def test_frailty_against_quadrature():
    history = failures_at(4, 7, 8)
    count, cumulative_intensity = 3, (8 / 9) ** 2.2
    plain = bm.log_likelihood(bm.RepairModel(WEIBULL), history)

    def moment(power):
        return integrate.quad(
            lambda z: (
                z ** (count + power)
                * math.exp(cumulative_intensity - z * cumulative_intensity)
                * stats.gamma.pdf(z, 2, scale=0.5)
            ),
            0,
            60,
        )[0]

    model = bm.RepairModel(WEIBULL, frailty=bm.Frailty(2))
    assert bm.log_likelihood(model, history) == pytest.approx(plain + math.log(moment(0)))
    assert observed_logp(model.to_pymc(history), {}) == pytest.approx(plain + math.log(moment(0)))
    (system,) = bm.evidence(model, history, random_seed=0).fit.frailties().itertuples()
    assert system.mean == pytest.approx(moment(1) / moment(0), abs=4 * system.mcse_mean)


def test_frailty_with_brown_proschan_is_the_same_by_filter_and_by_graph():
    model = bm.RepairModel(WEIBULL, bm.BrownProschan(0.4), frailty=bm.Frailty(2))
    history = failures_at(4, 7, 8, 15)
    grid = stats.gamma.ppf((np.arange(200) + 0.5) / 200, 2, scale=0.5)
    plain = dataclasses.replace(model, frailty=None)
    given = [
        bm.log_likelihood(
            dataclasses.replace(plain, baseline=bm.Weibull(9 / z ** (1 / 2.2), 2.2)), history
        )
        for z in grid
    ]
    assert bm.log_likelihood(model, history) == pytest.approx(
        special.logsumexp(given) - math.log(200), abs=0.015
    )
    assert observed_logp(model.to_pymc(history), {"frailty": grid[[50]]}) == pytest.approx(
        given[50]
    )


def test_what_has_no_meaning_is_refused():
    with pytest.raises(bm.FitError, match="Use fit or evidence"):
        bm.mle(bm.catalog["zhang_xie"], SHORT)
    with pytest.raises(bm.ModelError, match="scale cannot be random"):
        bm.Weibull(bm.RandomGamma())
    with pytest.raises(bm.ModelError, match="age_factor: unknown random 'Normal'"):
        bm.Kijima1({"random": "Normal"})
    with pytest.raises(bm.ModelError, match="every repair of a kind does the same"):
        bm.evidence(bm.RepairModel(WEIBULL), failures_at(1)).fit.repairs()


REGULAR = bm.RepairModel(bm.Weibull(10, 8), bm.Kijima2(bm.RandomBeta(0.3, 0.6)))


def test_the_filter_on_regular_failures_against_a_grid_of_virtual_ages():
    history = bm.simulate(REGULAR, 1, None, None, 25, random_seed=0)
    gaps = np.diff(history.to_frame().query("event == 'failure'")["time"], prepend=0)
    edges = np.append(0, np.linspace(1e-3, 16, 1500))
    age, mass, exact = (edges[1:] + edges[:-1]) / 2, np.eye(1500)[0], 0.0
    for gap in gaps:
        end = age + gap
        mass = mass * 0.8 * (end / 10) ** 7 * np.exp((age / 10) ** 8 - (end / 10) ** 8)
        exact += math.log(mass.sum())
        mass = (
            mass
            / mass.sum()
            @ np.diff(special.betainc(0.18, 0.42, np.minimum(edges / end[:, None], 1)))
        )
    assert bm.log_likelihood(REGULAR, history) == pytest.approx(exact, abs=0.05)


@ignore_diagnostics
def test_a_posterior_far_from_that_of_the_mean_factors_is_found():
    history = bm.simulate(REGULAR, 10, None, None, 20, random_seed=0)
    result = bm.evidence(bm.catalog["random_kijima2"], history, draws=1000, random_seed=0)
    shape = result.fit.summary().loc["shape"]
    assert shape["mean"] == pytest.approx(8, abs=3 * shape["sd"])
    assert result.standard_error < 0.2
    assert bm.mle(bm.catalog["kijima2"], history).params["shape"] < 4


def test_a_spent_budget_ends_with_an_honest_warning():
    history = bm.simulate(REGULAR, 40, None, None, 15, random_seed=0)
    # At this shape only one particle in hundreds can explain a gap.
    model = bm.RepairModel(bm.Weibull(shape=400), REGULAR.corrective)
    with pytest.warns(bm.InferenceWarning) as caught:
        result = bm.evidence(model, history, draws=200, random_seed=0)
    assert result.standard_error > 0.1
    assert "work allowed for these draws is spent" in str(caught[0].message)
