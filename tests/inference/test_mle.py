import math

import numpy as np
import pytest
from cases import failures_at, history_of, liu_models, rescaled, shared_file
from scipy import optimize

import bayes_maint as bm
from bayes_maint.spec.repair_model import bind


def test_the_power_law_has_a_closed_form():
    history = bm.example_history("aircon_24")
    times = history.to_frame().query("event == 'failure'")["time"].to_numpy()
    shape = 24 / np.log(times[-1] / times).sum()
    result = bm.mle(bm.catalog["minimal"], history)
    assert result.params == pytest.approx(
        {"scale": times[-1] / 24 ** (1 / shape), "shape": shape}, rel=1e-5
    )
    assert result.standard_errors["shape"] == pytest.approx(shape / 24**0.5, rel=1e-3)
    assert result.aic == pytest.approx(4 - 2 * result.log_likelihood)
    assert result.bic == pytest.approx(2 * math.log(24) - 2 * result.log_likelihood)


def test_reliasofts_published_fit():
    result = bm.mle(bm.catalog["GRP"], bm.example_history("aircon_24"))
    scale, shape, age_factor = result.params.values()
    assert (scale**-shape, shape, age_factor) == pytest.approx((0.00494, 1.198, 0.1344), rel=1e-3)
    assert result.log_likelihood == pytest.approx(-123.6347, abs=1e-4)


def test_meeker_and_escobars_published_fit():
    result = bm.mle(bm.catalog["NHPP"], bm.read_history(shared_file("data/halfbeak.csv")))
    assert result.params == pytest.approx({"scale": 5.44726, "shape": 2.76031}, rel=1e-4)


def test_lius_published_estimates():
    history = bm.example_history("liu_five_systems")
    estimates = [
        x for model in liu_models().values() for x in bm.mle(model, history).params.values()
    ]
    assert estimates == pytest.approx([0.49, 0.59, 1.67, 1.53], abs=0.005)


@pytest.mark.filterwarnings("ignore::bayes_maint.InferenceWarning")
@pytest.mark.parametrize("seed", range(8))
def test_the_search_is_global(seed):
    truth = bm.RepairModel(bm.Weibull(1, 2.2), bm.Kijima1(0.3), bm.Kijima1(0.8))
    history = bm.simulate(truth, 1, None, 0.4, 25, random_seed=seed)
    name = ["kijima1", "kijima2"][seed % 2]
    bound = bind(bm.catalog[name], history)

    def loss(x):
        values = np.exp(x[0]), np.exp(x[1]), x[2], x[3]
        draws = bound.process.draws(dict(zip(bound.process.free, values, strict=True)), x.shape[1])
        return np.minimum(-bound.conditional.log_likelihood(draws), 1e9)

    bounds = [(-4, 4), (-2, 3), (0, 1), (0, 1)]
    other = optimize.differential_evolution(
        loss, bounds, rng=seed, tol=1e-9, vectorized=True, updating="deferred", polish=False
    )
    assert bm.mle(bm.catalog[name], history).log_likelihood > -other.fun - 1e-5


def test_estimates_and_errors_follow_the_time_unit():
    history = bm.example_history("proschan_14_segments")
    hours, seconds = (bm.mle(bm.catalog["loglinear"], rescaled(history, k)) for k in (1, 3600))
    assert 3600 * seconds.summary().loc["slope"].to_numpy() == pytest.approx(
        hours.summary().loc["slope"], rel=1e-3
    )


@pytest.mark.parametrize(
    ("name", "lower", "upper", "bound"), [("shape", 2, 5, 2), ("scale", 1, 20, 20)]
)
def test_an_estimate_on_a_bound_is_flagged(name, lower, upper, bound):
    model = bm.RepairModel(bm.Weibull(**{name: bm.Prior("Uniform", lower=lower, upper=upper)}))
    with pytest.warns(bm.InferenceWarning, match=f"{name} lies on its bound, {bound}"):
        result = bm.mle(model, bm.example_history("aircon_24"))
    assert (result.params[name], result.on_bound) == (pytest.approx(bound), (name,))
    assert [math.isnan(error) for error in result.standard_errors.values()] == [
        n == name for n in result.params
    ]


def test_the_priors_density_is_ignored():
    history = bm.example_history("aircon_24")
    opinionated = bm.RepairModel(bm.Weibull(shape=bm.Prior("LogNormal", mu=3, sigma=0.01)))
    assert bm.mle(opinionated, history).params == pytest.approx(
        bm.mle(bm.RepairModel(), history).params
    )


def test_an_estimate_that_runs_away_is_flagged():
    with pytest.warns(bm.InferenceWarning, match="shape runs away"):
        assert "shape" in bm.mle(bm.catalog["perfect"], failures_at(10, 20, 30)).on_bound


def test_a_repair_with_nothing_watched_after_it_is_left_out():
    history = history_of(*((i, time, "failure") for i, time in enumerate([3, 5, 6, 9, 14])))
    assert bm.mle(bm.catalog["kijima1"], history) == bm.mle(bm.catalog["minimal"], history)


def test_a_parameter_with_no_bearing_has_no_error():
    model = bm.RepairModel(bm.Weibull(shape=1), bm.Kijima1())
    with pytest.warns(bm.InferenceWarning, match="No standard error for cm_age_factor:"):
        assert bm.mle(model, failures_at(3, 5, 9, 14)).standard_errors["scale"] == pytest.approx(
            1.75, rel=1e-3
        )


def test_no_failures_no_maximum():
    with pytest.raises(bm.FitError, match="no failures"):
        bm.mle(bm.RepairModel(), history_of((1, 5, "end")))
