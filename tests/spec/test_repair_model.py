import json
import pickle

import numpy as np
import pymc as pm
import pytest
from cases import ROOT, history_of, random_spec
from scipy import stats

import bayes_maint as bm
from bayes_maint.model.parameters import REAL
from bayes_maint.model.truncated_prior import truncated
from bayes_maint.spec.catalogue import canonical_name

SPEC = {"baseline": {"family": "weibull"}, "corrective": {"effect": "kijima1"}}
ARGUMENTS = {
    "AsymmetricLaplace": {"kappa": 1.5, "mu": 2, "b": 3},
    "Beta": {"mu": 0.3, "sigma": 0.1},
    "Cauchy": {"alpha": 1, "beta": 2},
    "ChiSquared": {"nu": 3},
    "ExGaussian": {"mu": 1, "sigma": 2, "nu": 3},
    "Exponential": {"lam": 0.25},
    "Gamma": {"alpha": 3, "beta": 2},
    "Gumbel": {"mu": 1, "beta": 2},
    "HalfCauchy": {"beta": 2},
    "HalfNormal": {"sigma": 2},
    "HalfStudentT": {"nu": 3, "sigma": 2},
    "InverseGamma": {"alpha": 3, "beta": 2},
    "Kumaraswamy": {"a": 2, "b": 3},
    "Laplace": {"mu": 1, "b": 2},
    "LogNormal": {"mu": 0.5, "tau": 4},
    "Logistic": {"mu": 1, "s": 2},
    "LogitNormal": {"mu": 0.5, "sigma": 2},
    "Moyal": {"mu": 1, "sigma": 2},
    "Normal": {"mu": 1, "sigma": 2},
    "Pareto": {"alpha": 3, "m": 0.5},
    "Rice": {"nu": 1, "sigma": 2},
    "SkewNormal": {"mu": 1, "sigma": 2, "alpha": 3},
    "SkewStudentT": {"a": 2, "b": 3, "mu": 1, "sigma": 0.5},
    "StudentT": {"nu": 4, "mu": 1, "sigma": 2},
    "Triangular": {"lower": 0, "c": 1, "upper": 3},
    "TruncatedNormal": {"mu": 1, "sigma": 2, "lower": 0.5},
    "Uniform": {"lower": 0.5, "upper": 3},
    "VonMises": {"mu": 1, "kappa": 2},
    "Wald": {"mu": 1, "lam": 2},
    "Weibull": {"alpha": 2, "beta": 3},
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_any_pymc_distribution_is_a_prior_in_python_and_in_a_spec(name):
    given = getattr(pm, name).dist(**{key: np.float64(x) for key, x in ARGUMENTS[name].items()})
    spec = bm.RepairModel(bm.LogLinear(given, 0.0)).to_dict()
    model = bm.RepairModel.from_dict(json.loads(json.dumps(spec)))
    # With next to no watched time the posterior is the prior, and the evidence is 1.
    result = bm.evidence(model, history_of((1, 1e-200, "end")), draws=2000, random_seed=0)
    quartiles = np.quantile(pm.draw(given, 2000, random_seed=0, mode="FAST_COMPILE"), [0.25, 0.75])
    below = result.fit.idata.posterior["log_rate"].to_numpy().ravel()[:, None] < quartiles
    assert below.mean(axis=0) == pytest.approx([0.25, 0.75], abs=0.06)
    assert result.log_evidence == pytest.approx(0, abs=0.05)


def test_truncated_and_composed_priors():
    truncated = pm.Truncated.dist(pm.Gamma.dist(alpha=3, beta=2), lower=1)
    assert bm.Weibull(shape=truncated).shape == bm.Prior("Gamma", alpha=3, beta=2, lower=1)
    mixture = pm.Mixture.dist([0.3, 0.7], [pm.Gamma.dist(20, 20), pm.Gamma.dist(300, 100)])
    model = bm.RepairModel(bm.Weibull(1.0, mixture))
    fit = bm.evidence(model, history_of((1, 1, "end")), random_seed=0).fit
    assert fit.summary().loc["shape", "mean"] == pytest.approx(0.3 * 1 + 0.7 * 3, abs=0.06)
    with pytest.raises(bm.ModelError, match="cannot be written"):
        model.to_dict()


def test_a_prior_outside_the_domain_is_cut_and_renormalised():
    model = bm.RepairModel(bm.Weibull(1.0, bm.Prior("Normal", mu=0, sigma=1)))
    with pytest.warns(bm.AssumptionWarning, match="50% of the prior"):
        result = bm.evidence(model, history_of((1, 1, "end")), random_seed=0)
    assert result.log_evidence == pytest.approx(-1, abs=0.02)
    assert result.fit.summary().loc["shape", "mean"] == pytest.approx((2 / np.pi) ** 0.5, abs=0.04)


def test_specs_round_trip():
    rng = np.random.default_rng(0)
    for model in [
        *bm.catalog.values(),
        *(bm.RepairModel.from_dict(random_spec(rng)) for _ in range(30)),
    ]:
        assert (
            bm.RepairModel.from_dict(model.to_dict()) == model == pickle.loads(pickle.dumps(model))
        )


def test_the_catalogue_answers_to_the_literatures_names():
    assert (
        bm.catalog["ARA1"]
        == bm.catalog["grp"]
        == bm.RepairModel.from_toml(ROOT / "models/kijima1.toml")
    )
    assert bm.catalog["ARA∞"].corrective == bm.Kijima2()
    assert bm.catalog["Liu III"].preventive == bm.Nakagawa()
    assert all(canonical_name(alias) == name for alias, name in bm.catalog._spellings.items())
    assert "weibull_plus" not in bm.catalog
    with pytest.raises(bm.ModelError, match="Did you mean 'kijima2'"):
        bm.catalog["kijma2"]


def test_each_type_of_pm_has_its_own_names():
    history = history_of((1, 1, "pm:oil change"), (1, 2, "pm"), (1, 3, "failure"))
    model = bm.RepairModel(
        preventive={"Oil change": bm.Kijima1(), "pm": bm.Nakagawa(), "idle": bm.Kijima2()}
    )
    names = {variable.name for variable in model.to_pymc(history).free_RVs}
    assert names == {"scale", "shape", "pm_oil_change_age_factor", "pm_hazard_factor"}
    with pytest.raises(bm.ModelError, match="PMs of type 'oil change'"):
        bm.RepairModel(preventive={"pm": bm.Perfect()}).to_pymc(history)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"baselin": {}}, "Did you mean 'baseline'"),
        ({"baseline": "weibull"}, r"\[baseline\] needs a table with family"),
        ({"baseline": {"family": "weibul"}}, "Did you mean 'weibull'"),
        ({"baseline": {"family": "weibull", "shap": 2}}, "Did you mean 'shape'"),
        ({"baseline": {"family": "weibull", "shape": 0}}, "shape must be above 0"),
        ({"baseline": {"family": "weibull", "shape": "2"}}, "shape must be a number"),
        ({"baseline": {"family": "weibull", "shape": True}}, "shape must be a number"),
        ({"baseline": {"family": "weibull", "shape": [1, 2]}}, "neither a number nor a prior"),
        ({"baseline": {"family": "weibull", "shape": {"mu": 1}}}, 'needs the key "dist"'),
        ({"baseline": {"family": "weibull", "shape": {"dist": "Poisson"}}}, "not a continuous"),
        ({"baseline": {"family": "weibull", "shape": {"dist": "sample"}}}, "not a continuous"),
        (
            {"baseline": {"family": "weibull", "shape": {"dist": "Gamma", "shape": 2}}},
            "no argument",
        ),
        ({"baseline": {"family": "weibull", "shape": {"dist": "Gamma", "alpha": 2}}}, "rejects"),
        (
            {"baseline": {"family": "weibull", "shape": {"dist": "HalfNormal", "sigma": -1}}},
            "rejects",
        ),
        ({"corrective": {"effect": "ara"}}, "needs a memory"),
        ({"corrective": {"effect": "ara", "memory": 1.5}}, "memory must be a whole number"),
        ({"corrective": {"effect": "geometric", "growth": "cubic"}}, "unknown growth"),
        ({"corrective": {"effect": "minimal", "age_factor": 1}}, "takes none"),
        ({"preventive": {"effect": "ari"}}, "ari cannot be paired with kijima1"),
        ({"preventive": {"oil": {"effect": "x"}}}, r"\[preventive.oil\] unknown effect"),
    ],
)
def test_a_bad_spec_is_refused_with_place_and_cause(change, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.RepairModel.from_dict(SPEC | change)


def test_wrong_kinds_of_argument_are_refused():
    with pytest.raises(bm.ModelError, match="such as Kijima2"):
        bm.RepairModel(bm.Weibull(), bm.Kijima2)
    with pytest.raises(bm.HistoryError, match="read_history"):
        bm.mle(bm.RepairModel(), "fleet.csv")
    with pm.Model(), pytest.raises(bm.ModelError, match=r"Make it with \.dist"):
        bm.Weibull(shape=pm.Gamma("shape", 2, 1))


@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        (bm.Prior("Normal", mu=1, sigma=2), stats.norm(1, 2)),
        (bm.Prior("LogNormal", mu=1, sigma=0.5), stats.lognorm(0.5, scale=np.e)),
        (bm.Prior("Uniform", lower=0.1, upper=3), stats.uniform(0.1, 2.9)),
        (bm.Prior("Beta", alpha=0.5, beta=3), stats.beta(0.5, 3)),
    ],
)
def test_the_default_families_densities(prior, exact):
    x = np.array([-1, 0.05, 0.4, 2.5])
    assert list(truncated(prior, REAL).log_density(x)) == pytest.approx(exact.logpdf(x))
