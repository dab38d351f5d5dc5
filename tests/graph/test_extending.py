import dataclasses
import sys

import numpy as np
import pymc as pm
import pytest
from cases import ignore_assumptions, ignore_diagnostics, observed_logp
from pytensor.graph.traversal import ancestors

import bayes_maint as bm
from bayes_maint import _internals
from bayes_maint._compat import from_groups, groups_of, inference_data
from bayes_maint.graph import compiled

pytestmark = [ignore_assumptions, ignore_diagnostics]
QUIET = {"random_seed": 0, "progressbar": False}
AIRCON, SEGMENTS = map(bm.example_history, ("aircon_24", "proschan_14_segments"))


def parents(model, name):
    inputs = model[name].owner.inputs
    return {x.name for x in ancestors(inputs, model.free_RVs) if x in model.free_RVs}


@pytest.mark.parametrize("name", ["kijima2", "loglinear", "zhang_xie"])
def test_no_parameter_is_a_child_of_another(name):
    model = bm.catalog[name].to_pymc(AIRCON)
    for variable in model.free_RVs:
        own = {x.name for x in model.free_RVs if x.name.startswith(f"{variable.name}_")}
        assert parents(model, variable.name) == own


@pytest.mark.parametrize(
    ("name", "set_to"), [("kijima2", {"cm_age_factor": 0.0}), ("zhang_xie", {})]
)
def test_an_intervention_keeps_the_posterior_of_the_other_parameters(name, set_to):
    fit = bm.evidence(bm.catalog[name], AIRCON, draws=200, random_seed=0).fit
    with fit.model.to_pymc(AIRCON) as model:
        pm.Deterministic("seen_scale", 1.0 * model["scale"])
    with pm.do(model, set_to) if set_to else model:
        drawn = pm.sample_posterior_predictive(
            fit.idata,
            var_names=["seen_scale", "failure_time"],
            compile_kwargs={"mode": "FAST_COMPILE"},
            **QUIET,
        ).posterior_predictive
    np.testing.assert_array_equal(drawn["seen_scale"], fit.idata.posterior["scale"])


def test_a_value_for_each_system_gives_the_sum_of_their_likelihoods():
    scales, frame = np.linspace(40, 150, 14), SEGMENTS.to_frame()
    with pm.Model() as outer:
        scale = pm.LogNormal("own", 4, 1, shape=14)
        assert (
            bm.catalog["kijima1"].to_pymc(SEGMENTS, params={"scale": scale, "shape": 1.2}) is outer
        )
    assert [x.name for x in outer.free_RVs] == ["own", "cm_age_factor"]
    expected = sum(
        bm.log_likelihood(
            bm.RepairModel(bm.Weibull(x, 1.2), bm.Kijima1(0.3)),
            bm.read_history(frame[frame["system"] == name]),
        )
        for name, x in zip(SEGMENTS.systems, scales, strict=True)
    )
    assert observed_logp(outer, {"own": scales, "cm_age_factor": 0.3}) == pytest.approx(expected)


def test_a_hierarchy_of_ones_own_forecasts_as_the_built_in_frailty_does(tmp_path):
    model, prior = bm.RepairModel(bm.Weibull(shape=1)), bm.Prior("LogNormal", mu=4.5, sigma=1)
    with pm.Model(coords={"system": SEGMENTS.systems}):
        frailty = pm.Gamma("z", 5, 5, dims="system")
        model.to_pymc(SEGMENTS, params={"scale": pm.LogNormal("mean", 4.5, 1) / frailty})
        idata = pm.sample(1000, tune=500, chains=2, cores=1, **QUIET)
    fit = bm.Fit.from_draws(model, SEGMENTS, idata)
    fit.save(tmp_path / "own.nc")
    built_in = bm.RepairModel(bm.Weibull(prior, 1), frailty=bm.Frailty(5))
    sources = bm.load(tmp_path / "own.nc"), bm.evidence(built_in, SEGMENTS, random_seed=0).fit
    ours, theirs = (bm.forecast(x, 1000, **QUIET).table for x in sources)
    gap = ours["expected_failures"] - theirs["expected_failures"]
    assert (gap.abs() < 4 * np.hypot(ours["mcse"], theirs["mcse"])).all()
    assert bm.predictive_check(fit, 200, **QUIET).table["p_value"].min() > 0.01
    assert "prior" not in dir(fit.to_arviz())


def test_slips_are_named():
    model = bm.catalog["poisson"]
    for params, message in [
        ({"shape": 2}, "fixes shape"),
        ({"scael": 2}, "Did you mean 'scale'"),
        ({"scale": np.ones(3)}, "one for each system"),
        ({"scale": -1}, "above 0"),
    ]:
        with pm.Model(), pytest.raises(bm.ModelError, match=message):
            model.to_pymc(SEGMENTS, params=params)
    with pm.Model(), pytest.warns(bm.AssumptionWarning, match="give params={}"):
        model.to_pymc(SEGMENTS)
    idata = bm.evidence(model, SEGMENTS, draws=200).fit.idata
    with pytest.raises(bm.BayesMaintError, match="has no shape"):
        bm.Fit.from_draws(bm.catalog["minimal"], SEGMENTS, idata)


@pytest.mark.parametrize("name", ["kijima2", "brown_proschan"])
def test_jax_gives_the_same_density_and_gradient(name):
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_logp

    model = dataclasses.replace(bm.catalog[name], baseline=bm.Weibull()).to_pymc(AIRCON)
    point = model.initial_point()
    value, gradient = jax.value_and_grad(get_jaxified_logp(model))(list(point.values()))
    assert float(value) == pytest.approx(model.compile_logp(mode="FAST_COMPILE")(point))
    expected = model.compile_dlogp(mode="FAST_COMPILE")(point)
    assert np.array(gradient) == pytest.approx(expected)
    assert np.array(model.compile_dlogp(mode="JAX")(point)) == pytest.approx(expected)


def test_numpyro_samples_the_model():
    pytest.importorskip("numpyro")
    ours = bm.evidence(bm.catalog["kijima1"], AIRCON, random_seed=0).fit.summary().loc["shape"]
    with bm.catalog["kijima1"].to_pymc(AIRCON):
        idata = pm.sample(1000, tune=500, chains=1, nuts_sampler="numpyro", **QUIET)
    assert float(idata.posterior["shape"].mean()) == pytest.approx(
        ours["mean"], abs=0.25 * ours["sd"]
    )


def test_fit_falls_back_on_the_public_routes(monkeypatch):
    import nutpie.compiled_pyfunc

    model = bm.catalog["minimal"]
    expected = bm.evidence(model, AIRCON, random_seed=0).fit.summary()
    monkeypatch.delattr(nutpie.compiled_pyfunc, "from_pyfunc")
    monkeypatch.setattr(compiled, "_kept", {})
    monkeypatch.setattr(compiled, "without_checks", lambda x: _internals.without_checks(x.__call__))
    found = bm.fit(model, AIRCON, draws=500, chains=2, **QUIET).summary()
    gap = (found["mean"] - expected["mean"]).abs()
    assert (gap < 4 * np.hypot(found["mcse_mean"], expected["mcse_mean"])).all()


def test_an_op_gets_its_numba_form_without_the_private_registry(monkeypatch):
    from pytensor.link.numba.dispatch import numba_funcify

    class Stand: ...

    monkeypatch.setitem(sys.modules, "pytensor.link.numba.dispatch.basic", None)
    _internals.register_numba_form(Stand, lambda op: "form", 0)
    assert numba_funcify(Stand()) == "form"


def draws_of(pymc_model):
    """Give draws with all the groups that sampling adds, at no cost."""
    with pymc_model:
        idata = pm.sample_prior_predictive(
            20, var_names=[x.name for x in pymc_model.unobserved_RVs]
        )
    groups = groups_of(idata)
    return from_groups({**groups, "posterior": groups["prior"]})


def test_the_draws_of_another_history_or_model_are_refused():
    history, other = (bm.example_history(x) for x in ("aircon_24", "proschan_14_segments"))
    model = bm.catalog["kijima1"]
    ours = bm.evidence(model, history, draws=400, random_seed=0).fit.idata
    for idata in (ours, draws_of(model.to_pymc(history))):
        assert bm.Fit.from_draws(model, history, idata).model == model
        with pytest.raises(bm.BayesMaintError, match="another history"):
            bm.Fit.from_draws(model, other, idata)
        for name in ("kijima2", "minimal", "poisson"):
            with pytest.raises(bm.BayesMaintError, match="another model"):
                bm.Fit.from_draws(bm.catalog[name], history, idata)
    bare = inference_data({"posterior": {n: x.to_numpy() for n, x in ours.posterior.items()}})
    with pytest.raises(bm.BayesMaintError, match="another model, which has cm_age_factor"):
        bm.Fit.from_draws(bm.catalog["minimal"], history, bare)


def test_two_fleets_share_one_pymc_model():
    fleets = {name: bm.example_history(name) for name in ("aircon_24", "proschan_14_segments")}
    model = bm.RepairModel()
    with pm.Model() as whole:
        shape = pm.LogNormal("shared_shape", 0, 0.3)
        for name, history in fleets.items():
            with pm.Model(name):
                scale = pm.LogNormal("scale", 4, 1, shape=len(history.systems))
                model.to_pymc(history, params={"shape": shape, "scale": scale})
    values = {"shape": 1.0, "scale": 50.0}
    point = {
        name: np.full_like(x, np.log(50) if x.ndim else 0.0)
        for name, x in whole.initial_point().items()
    }
    expected = sum(bm.log_likelihood(model, history, values) for history in fleets.values())
    assert whole.compile_logp(whole.observed_RVs)(point) == pytest.approx(expected)
    idata = draws_of(whole)
    for history in fleets.values():
        rows = list(bm.Fit.from_draws(model, history, idata).summary().index)
        assert sorted(rows) == sorted(["shape", *(f"scale[{name}]" for name in history.systems)])


def test_a_clash_with_the_enclosing_model_is_explained():
    history, model = bm.example_history("proschan_14_segments"), bm.RepairModel()
    with pm.Model(coords={"system": history.systems[::-1]}):
        scale = pm.LogNormal("own", 4, 1, dims="system")
        with pytest.raises(bm.ModelError, match="in another order"):
            model.to_pymc(history, params={"scale": scale})
    with pm.Model():
        model.to_pymc(history, params={})
        with pytest.raises(bm.ModelError, match=r"pm.Model\(name="):
            model.to_pymc(history, params={})
