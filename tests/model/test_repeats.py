import dataclasses
import itertools
import math

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import (
    freed,
    history_of,
    ignore_assumptions,
    ignore_diagnostics,
    known_fit,
    observed_logp,
    random_history,
    random_spec,
)
from scipy import integrate, special, stats

import bayes_maint as bm
from bayes_maint.inference.target import Target
from bayes_maint.likelihood.particle_filter import ParticleFilter
from bayes_maint.likelihood.recurrence import Recurrence
from bayes_maint.simulation.design import Design, Schedule
from bayes_maint.simulation.forward import Noise, Simulation
from bayes_maint.simulation.state import SystemState
from bayes_maint.simulation.timetable import Timetable
from bayes_maint.spec.repair_model import bind, process_of

pytestmark = [ignore_assumptions, ignore_diagnostics]
TERMS = {"repeats": {"share": 0.3, "delay": 0.4}, "after_pm": {"share": 0.15, "delay": 0.8}}
WEIBULL = {"family": "weibull", "scale": 9.0, "shape": 2.2}
MINIMAL = {"effect": "minimal"}


def excited_spec(rng):
    names = [["repeats"], ["after_pm"], ["repeats", "after_pm"]][rng.integers(3)]
    return random_spec(rng) | {name: TERMS[name] for name in names}


@pytest.mark.parametrize("seed", range(5))
def test_any_pairing_agrees_with_numerical_integration(seed):
    rng = np.random.default_rng(seed)
    for _ in range(15):
        spec = excited_spec(rng)
        history = random_history(rng)
        expected = oracle.log_likelihood(spec, history.to_frame())
        found = bm.log_likelihood(bm.RepairModel.from_dict(spec), history)
        assert found == pytest.approx(expected, rel=1e-7), spec


@pytest.mark.parametrize("seed", range(3))
def test_pymcs_logp_agrees_with_numerical_integration(seed):
    rng = np.random.default_rng(seed)
    spec = random_spec(rng) | TERMS
    history = random_history(rng)
    model, params = freed(spec)
    expected = oracle.log_likelihood(spec, history.to_frame())
    assert observed_logp(model.to_pymc(history), params) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("seed", range(24))
def test_totals_rows_stepper_and_sampler_agree_under_every_extension(seed):
    rng = np.random.default_rng(seed)
    spec = excited_spec(rng)
    if seed % 2:
        spec |= {"corrective": MINIMAL, "preventive": {"major": MINIMAL, "minor": MINIMAL}}
    frame = random_history(rng).to_frame()
    history = bm.read_history(frame.assign(load=pd.factorize(frame["system"])[0] ** 2.0))
    extensions = {"frailty": bm.Frailty(), "covariates": ["load"], "drift": bm.Drift(periods=4)}
    model, params = freed(spec)
    chosen = {name: x for name, x in extensions.items() if rng.random() < 0.6}
    bound = bind(dataclasses.replace(model, **chosen), history)
    process = bound.process
    given = {name: np.full(3, x) for name, x in params.items() if name in process.free}
    draws = process.draws({**bound.draw_prior(3, rng).free, **given}, 3)
    found = bound.conditional.log_likelihood(draws)
    assert np.isfinite(found).all()
    for other in (Recurrence(process, bound.events), ParticleFilter(process, bound.events, 1, rng)):
        assert found == pytest.approx(other.log_likelihood(draws))
    target = Target(bound)
    assert found == pytest.approx(target.evaluate(target.points(draws))[1])


def test_a_frailty_multiplies_both_terms_and_an_exposure_neither():
    rows = [("a", 2.0, "failure"), ("a", 2.3, "failure"), ("a", 4.0, "pm"), ("a", 4.5, "failure")]
    frame = history_of(*rows, ("a", 7.0, "end")).to_frame()
    spec = {"baseline": WEIBULL, "corrective": MINIMAL, "preventive": MINIMAL, **TERMS}
    longer = spec | {"baseline": WEIBULL | {"scale": 9 / 5 ** (1 / 2.2)}}
    spent, rates = zip(*oracle.spells(longer, frame), strict=True)
    expected = integrate.quad(
        lambda z: (
            z**3 * math.prod(rates[:3]) * math.exp(-z * sum(spent)) * 4 * z * math.exp(-2 * z)
        ),
        0,
        np.inf,
    )[0]
    model = bm.RepairModel.from_dict(spec | {"frailty": {"shape": 2}, "exposure": "length"})
    history = bm.read_history(frame.assign(length=5.0))
    assert bm.log_likelihood(model, history) == pytest.approx(math.log(expected))


def test_a_hidden_renewal_does_not_stop_a_repeat():
    times = [2.0, 2.3, 6.0, 6.1]
    history = history_of(*(("a", t, "failure") for t in times), ("a", 9.0, "end"))
    spec = {"baseline": WEIBULL, "repeats": TERMS["repeats"]}
    paths = [
        oracle.log_likelihood(
            spec | {"corrective": ({"effect": x} for x in path)}, history.to_frame()
        )
        + sum(math.log(0.4 if x == "perfect" else 0.6) for x in path)
        for path in itertools.product(["perfect", "minimal"], repeat=len(times))
    ]
    chancy = {"effect": "brown_proschan", "p_perfect": 0.4}
    model = bm.RepairModel.from_dict(spec | {"corrective": chancy})
    assert bm.log_likelihood(model, history) == pytest.approx(special.logsumexp(paths))


@pytest.mark.parametrize("effect", [MINIMAL, {"effect": "kijima2", "age_factor": 0.5}], ids=str)
def test_the_share_goes_by_the_crew_of_the_last_repair(effect):
    shares = {"A": 0.1, "B": 0.6}
    crews = list("ABBAB")
    frame = pd.DataFrame({"time": [2, 2.3, 6, 6.1, 8, 9], "crew": [*crews, None]})
    frame = frame.assign(system="a", event=["failure"] * 5 + ["end"])
    history = bm.read_history(frame)
    spec = {"baseline": WEIBULL, "corrective": effect}
    tables = ({"share": shares[crew], "delay": 0.4} for crew in crews)
    expected = oracle.log_likelihood(spec | {"repeats": tables}, frame)
    by_crew = {"share": {"varying": "crew"}, "delay": 0.4}
    bound = bind(bm.RepairModel.from_dict(spec | {"repeats": by_crew}), history)
    point = bound.process.point(bound.process.checked({"repeat_share": shares}))
    stepper = ParticleFilter(bound.process, bound.events, 1, np.random.default_rng(0))
    for likelihood in (bound.conditional, Recurrence(bound.process, bound.events), stepper):
        assert likelihood.log_likelihood(point) == pytest.approx(expected)


def test_the_crew_whose_repairs_fail_again_is_found():
    model = bm.RepairModel(bm.Weibull(shape=1), repeats=bm.Repeats(bm.Varying("crew")))
    shares = {"A": 0.1, "B": 0.1, "C": 0.5}
    params = {"scale": 100, "repeat_delay": 1, "repeat_share": shares}
    history = bm.simulate(
        model, 30, 1000, params=params, repairs={"crew": list(shares)}, random_seed=0
    )
    levels = bm.evidence(model, history, draws=1000, random_seed=0).fit.levels().loc["repeat_share"]
    for crew, share in shares.items():
        assert levels["mean"][crew] == pytest.approx(share, abs=3 * levels["sd"][crew])
    assert levels["p_above"]["C"] > 0.99


@pytest.mark.parametrize("seed", range(4))
def test_simulated_fleets_have_exponential_residuals_by_the_plain_loop(seed):
    spec = random_spec(np.random.default_rng(seed)) | TERMS
    model = bm.RepairModel.from_dict(spec)
    intervals = {"major": 7.0, "minor": 3.1}
    history = bm.simulate(model, 150, 200, intervals, max_failures=4, random_seed=seed)
    spent = [x for x, _ in oracle.spells(spec, history.to_frame())]
    assert stats.kstest(spent, "expon").pvalue > 0.001


def test_the_share_and_the_delay_mean_what_they_say():
    model = bm.RepairModel(bm.Weibull(1e9, 1), repeats=bm.Repeats(share=0.3, delay=2))
    count = 20_000
    frame = bm.simulate(model, count, max_failures=2, random_seed=0).to_frame()
    times = frame.loc[frame["event"] == "failure", "time"].to_numpy().reshape(count, 2)
    gaps = np.diff(times).ravel()
    assert np.mean(gaps < 1e4) == pytest.approx(0.3, abs=4 * math.sqrt(0.3 * 0.7 / count))
    assert np.mean(gaps < 2) == pytest.approx(0.15, abs=4 * math.sqrt(0.15 * 0.85 / count))


def test_a_forecast_counts_the_repeats_of_a_failure_just_before_it():
    model = bm.RepairModel(bm.Weibull(1e9, 1), repeats=bm.Repeats(share=0.4, delay=1))
    fit = known_fit(model, history_of(("a", 5, "failure")))
    fleet = bm.forecast(fit, 1e4, progressbar=False).fleet
    assert fleet["expected_failures"] == pytest.approx(0.4 / 0.6, abs=4 * fleet["mcse"])


def test_the_term_after_a_pm_can_be_priced_apart():
    model = bm.RepairModel(bm.Weibull(100, 2), preventive=bm.Perfect(), after_pm=bm.Repeats())
    process = process_of(model, ["pm"])
    without = process.without_after_pm()
    assert (process.fails_after_pm, without.fails_after_pm) == (True, False)
    assert without.free == process.free
    assert without.repairs_minimally
    assert not dataclasses.replace(without, repeats=bm.Repeats()).repairs_minimally
    point = process.point({"after_pm_share": 0.2, "after_pm_delay": 1e-4})
    assert process.failures_after_pm(point.values) == pytest.approx(-math.log(0.8))
    assert without.failures_after_pm(point.values) == 0

    def expected(own):
        state = dataclasses.replace(SystemState.new_fleets(process, point, 1), process=own)
        plan = Timetable(Design.periodic(np.array([175.0]), {1: Schedule(50.0, 50.0)}, np.inf))
        run = Simulation(state, plan, Noise(np.random.default_rng(0)), draw_failures=False)
        return run.finish().cumulative_intensity[0]

    assert expected(without) == pytest.approx(3 * 0.5**2 + 0.25**2)
    assert expected(process) - expected(without) == pytest.approx(-3 * math.log(0.8))


def test_estimates_checks_and_a_saved_fit(tmp_path):
    model = bm.RepairModel(preventive=bm.Perfect(), repeats=bm.Repeats(), after_pm=bm.Repeats())
    truth = {"scale": 100, "shape": 2, "repeat_share": 0.3, "repeat_delay": 1}
    truth |= {"after_pm_share": 0.2, "after_pm_delay": 2}
    history = bm.simulate(model, 20, 500, 110, params=truth, random_seed=0)
    best = bm.mle(model, history)
    for name, value in truth.items():
        assert best.params[name] == pytest.approx(value, abs=4 * best.standard_errors[name])
    fit = bm.evidence(model, history, draws=400, random_seed=0).fit
    assert bm.bootstrap_gof(fit, replicates=200, progressbar=False).p_value > 0.01
    plain = bm.evidence(bm.catalog["minimal_perfect"], history, draws=400, random_seed=0).fit
    assert bm.bootstrap_gof(plain, replicates=200, progressbar=False).p_value < 0.02
    fit.save(tmp_path / "fit.nc")
    saved = bm.load(tmp_path / "fit.nc")
    assert saved.model == model
    pd.testing.assert_frame_equal(saved.summary(), fit.summary())


def test_counts_by_period_cannot_show_repeats():
    counts = pd.DataFrame({"system": "a", "start": [0, 4], "stop": [4, 9], "count": [2, 3]})
    with pytest.raises(bm.ModelError, match="counted by period"):
        bm.mle(bm.RepairModel(repeats=bm.Repeats()), bm.read_history(counts, times="periods"))
