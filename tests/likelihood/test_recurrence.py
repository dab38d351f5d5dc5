import math

import numpy as np
import oracle
import pytest
from cases import (
    AGE_EFFECTS,
    BASELINES,
    INTENSITY_EFFECTS,
    failures_at,
    freed,
    history_of,
    ignore_assumptions,
    random_history,
    random_spec,
    rescaled,
)
from scipy import stats

import bayes_maint as bm
from bayes_maint.spec.repair_model import bind

pytestmark = ignore_assumptions
WEIBULL = bm.Weibull(9.0, 2.2)


@pytest.mark.parametrize("seed", range(10))
def test_any_pairing_agrees_with_numerical_integration(seed):
    rng = np.random.default_rng(seed)
    for _ in range(20):
        spec, history = random_spec(rng), random_history(rng)
        found = bm.log_likelihood(bm.RepairModel.from_dict(spec), history)
        assert found == pytest.approx(oracle.log_likelihood(spec, history.to_frame()), rel=1e-7), (
            spec
        )


def test_batches_and_spells_agree_with_single_points():
    rng = np.random.default_rng(0)
    for _ in range(30):
        (model, params), history = freed(random_spec(rng)), random_history(rng)
        bound = bind(model, history)
        points = {name: params[name] * rng.uniform(0.9, 1.1, 1500) for name in bound.process.free}
        draws = bound.process.draws(points, 1500)
        batch = bound.conditional.log_likelihood(draws)
        for i in (0, 1499):
            single = bm.log_likelihood(model, history, {n: x[i] for n, x in points.items()})
            assert batch[i] == pytest.approx(single)
        np.testing.assert_allclose(bound.conditional.spell_log_likelihood(draws).sum(axis=1), batch)


@pytest.mark.parametrize(
    ("special", "plain"),
    [
        (bm.Kijima1(1.0), bm.Minimal()),
        (bm.Kijima2(1.0), bm.Minimal()),
        (bm.ARA(1.0, memory=3), bm.Minimal()),
        (bm.ARI(1.0), bm.Minimal()),
        (bm.Kijima1(0.0), bm.Perfect()),
        (bm.Kijima2(0.0), bm.Perfect()),
        (bm.Nakagawa(1.0), bm.Perfect()),
        (bm.Nonlinear(1.0), bm.Perfect()),
        (bm.Geometric(1.0), bm.Perfect()),
        (bm.ARA(0.4, memory=1), bm.Kijima1(0.4)),
        (bm.ARA(0.4, memory=10**9), bm.Kijima2(0.4)),
        (bm.Kijima2(0.0, 1.2), bm.Nakagawa(1.2)),
    ],
    ids=repr,
)
def test_special_cases_collapse(special, plain):
    history = random_history(np.random.default_rng(1))
    one, other = (
        bm.log_likelihood(bm.RepairModel(WEIBULL, e, e), history) for e in (special, plain)
    )
    assert one == pytest.approx(other, rel=1e-12)


def test_geometric_lives_are_scaled_weibull_lives():
    gaps = np.array([8.0, 11.0, 3.0, 5.0])
    model = bm.RepairModel(WEIBULL, bm.Geometric(0.8))
    expected = stats.weibull_min.logpdf(gaps, 2.2, scale=9 * 0.8 ** np.arange(4)).sum()
    assert bm.log_likelihood(model, failures_at(*gaps.cumsum())) == pytest.approx(expected)


@pytest.mark.parametrize("memory", [1, 2, None])
def test_ari_follows_doyen_and_gaudoins_sum(memory):
    times, rho = np.array([5.0, 9.0, 12.0, 17.0, 19.0]), 0.35
    hazard = 2.2 / 9 * (times / 9) ** 1.2
    reduction = [
        rho * sum((1 - rho) ** j * h for j, h in enumerate(hazard[:n][::-1][:memory]))
        for n in range(5)
    ]
    expected = (
        np.log(hazard - reduction).sum() - (19 / 9) ** 2.2 + np.diff(times, prepend=0) @ reduction
    )
    model = bm.RepairModel(WEIBULL, bm.ARI(1 - rho, memory=memory))
    assert bm.log_likelihood(model, failures_at(*times)) == pytest.approx(expected)


def test_an_intensity_below_zero_is_impossible_even_between_failures():
    model = bm.RepairModel(bm.Weibull(1.0, 0.5), bm.ARI(0.5))
    assert math.isfinite(bm.log_likelihood(model, history_of((1, 1, "failure"), (1, 3.9, "end"))))
    assert bm.log_likelihood(model, history_of((1, 1, "failure"), (1, 4.1, "end"))) == -math.inf


def test_a_short_watch_at_a_great_age_keeps_its_digits():
    history = history_of((1, 1e10, "start"), (1, 1e10 + 1, "end"))
    model = bm.RepairModel(bm.Weibull(1e5, 2.0))
    assert bm.log_likelihood(model, history) == pytest.approx(-2.0000000001, rel=1e-12)


def test_time_unit_moves_the_likelihood_by_the_jacobian():
    history = bm.example_history("valve_seats")
    days, seconds = (
        bm.log_likelihood(
            bm.catalog["kijima2"],
            rescaled(history, k),
            {"scale": 500 * k, "shape": 1.4, "cm_age_factor": 0.2},
        )
        for k in (1, 86400)
    )
    assert seconds == pytest.approx(days - 48 * math.log(86400), abs=1e-8)


@pytest.mark.parametrize("effect", AGE_EFFECTS + INTENSITY_EFFECTS[2:], ids=str)
def test_ties_leave_every_likelihood_finite(effect):
    history = history_of(
        *[("a", 0, "failure"), ("a", 0, "pm"), ("a", 4, "failure"), ("a", 4, "failure")],
        *[("a", 4, "failure"), ("a", 4, "pm"), ("a", 4, "pm"), ("a", 4, "end")],
        *[("b", 2, "start"), ("b", 2, "failure"), ("b", 3, "failure"), ("b", 3, "failure")],
        ("dead on arrival", 0, "failure"),
    )
    assert history.n_failures == 8
    for baseline in BASELINES[0:3:2] if effect["effect"] == "ari" else BASELINES:
        for cm in (effect, {"effect": "perfect"}):
            model = bm.RepairModel.from_dict(
                {"baseline": baseline, "corrective": cm, "preventive": effect}
            )
            assert math.isfinite(bm.log_likelihood(model, history))


def test_tied_failures_are_set_apart_within_the_resolution():
    model = bm.RepairModel(WEIBULL, bm.Perfect())
    tied, by_hand = failures_at(3, 5, 9, 9), failures_at(3, 5, 8.5, 9)
    assert bm.log_likelihood(model, tied) == bm.log_likelihood(model, by_hand)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"scale": 1}, "No value for cm_age_factor"),
        ({"scale": 1, "cm_age_facter": 0.5}, "Did you mean 'cm_age_factor'"),
        ({"scale": -1, "cm_age_factor": 0.5}, "scale must be above 0"),
        ({"scale": math.nan, "cm_age_factor": 0.5}, "scale must be a number"),
        ({"scale": 1, "cm_age_factor": 0.5, "shape": 3}, "fixes shape at 2"),
    ],
)
def test_bad_parameter_values_are_named(params, message):
    model = bm.RepairModel(bm.Weibull(shape=2), bm.Kijima1())
    with pytest.raises(bm.ModelError, match=message):
        bm.log_likelihood(model, failures_at(1, 2), params)


def test_assumptions_are_stated_at_the_callers_line():
    late = history_of((1, 2, "pm"), (1, 5, "start"), (1, 9, "failure"), (1, 10, "end"))
    with pytest.warns(bm.AssumptionWarning, match="nothing failed while") as caught:
        bm.log_likelihood(bm.RepairModel(WEIBULL, bm.Kijima1(0.5), bm.Minimal()), late)
    assert caught[0].filename == __file__
    with pytest.warns(bm.AssumptionWarning, match="gives them no effect"):
        bm.log_likelihood(bm.RepairModel(WEIBULL), late)
