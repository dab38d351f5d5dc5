"""Each closed form against numerical integration or SciPy."""

import itertools

import numpy as np
import pytest
from cases import history_of, ignore_assumptions, random_history, random_spec, shared_file
from scipy import integrate, stats

import bayes_maint as bm
from bayes_maint.checks.curves import GRID, Steps
from bayes_maint.checks.residuals import Residuals
from bayes_maint.checks.statistics import measure
from bayes_maint.history.table import events_of
from bayes_maint.spec.repair_model import bind

pytestmark = ignore_assumptions
UNIT_RATE = bm.RepairModel(bm.Weibull(1, 1))


def measured(history, model=UNIT_RATE, copies=1, shuffles=20):
    process, rng = bind(model, history).process, np.random.default_rng(0)
    residuals = Residuals.of(
        process, events_of(history).repeated(copies), process.point({}, copies), rng
    )
    return measure(residuals, shuffles, rng, counts=True).table


def fleet_of(gaps, censored=()):
    """Give a history whose compensator at unit rate is its time; some last gaps are censored."""
    return history_of(
        *(
            (system, time, "end" if system in censored and i == len(own) - 1 else "failure")
            for system, own in enumerate(gaps)
            for i, time in enumerate(np.cumsum(own))
        )
    )


def piecewise(function, knots):
    return sum(integrate.quad(function, a, b)[0] for a, b in itertools.pairwise(knots))


@pytest.mark.parametrize("seed", range(4))
def test_uncensored_statistics_against_scipy(seed):
    gaps = np.random.default_rng(seed).exponential(1.2, 14 + 5 * seed)
    found, u, n = measured(fleet_of([gaps])).iloc[0], np.exp(-gaps), len(gaps)
    assert found["ks_pit"] == pytest.approx(n**0.5 * stats.kstest(u, "uniform").statistic)
    assert found["cvm_pit"] == pytest.approx(stats.cramervonmises(u, "uniform").statistic)
    known = {"known_params": {"loc": 0, "scale": 1}, "n_mc_samples": 1}
    assert found["ad_pit"] == pytest.approx(
        stats.goodness_of_fit(stats.uniform, u, **known).statistic
    )

    m, ordered = int(n**0.5 + 0.5), np.sort(u)
    spacing = np.array([ordered[min(i + m, n - 1)] - ordered[max(i - m, 0)] for i in range(n)])
    weight = [
        1 + (i - 1) / m if i <= m else 1 + (n - i) / m if i > n - m else 2 for i in range(1, n + 1)
    ]
    for name, method, terms in (
        ("vv", "vasicek", np.log(n * spacing / (2 * m))),
        ("ve", "ebrahimi", np.log(n * spacing / (m * np.array(weight)))),
    ):
        assert terms.mean() == pytest.approx(
            stats.differential_entropy(u, window_length=m, method=method)
        )
        assert found[name] == pytest.approx(terms.var())


@pytest.mark.parametrize("seed", range(4))
def test_a_censored_fleet_against_quadrature(seed):
    rng = np.random.default_rng(seed)
    gaps, censored = [rng.exponential(1, k) for k in (4, 1, 6, 3)], {0, 1, 3}
    gaps[3][-1] += 4 * (seed % 2)
    found = measured(fleet_of(gaps, censored)).iloc[0]

    open_ended = [gaps[s][-1] for s in censored]
    done = np.setdiff1d(np.concatenate(gaps), open_ended)
    data = stats.CensoredData(1 - np.exp(-done), right=1 - np.exp(-np.array(open_ended)))
    curve, n = stats.ecdf(data).cdf, len(done)
    knots = [0, *curve.quantiles, *[1] * int(curve.probabilities[-1] == 1)]
    assert found["cvm_pit"] == pytest.approx(
        n * piecewise(lambda x: (curve.evaluate(x) - x) ** 2, knots)
    )
    assert found["ad_pit"] == pytest.approx(
        n * piecewise(lambda x: (curve.evaluate(x) - x) ** 2 / (x * (1 - x)), knots)
    )
    x = np.linspace(0, knots[-1], 200_001)
    assert found["ks_pit"] == pytest.approx(n**0.5 * np.abs(curve.evaluate(x) - x).max(), abs=1e-4)

    ends = np.array([own.sum() for own in gaps])
    times = [
        t for s, own in enumerate(gaps) for t in np.cumsum(own)[: -1 if s in censored else None]
    ]
    pooled = np.sort([np.minimum(t, ends).sum() for t in times])
    knots, top = [0, *pooled, ends.sum()], max(n, ends.sum()) + 1

    def squared(x):
        return (np.searchsorted(pooled, x, "right") - x) ** 2

    assert found["cvm_martingale"] == pytest.approx(piecewise(squared, knots))
    assert found["ad_martingale"] == pytest.approx(
        piecewise(lambda x: squared(x) / (x * (top - x)), knots)
    )
    assert found["ks_martingale"] == pytest.approx(max(squared(x) for x in knots) ** 0.5)


def test_spreads_against_every_permutation():
    gaps = np.random.default_rng(0).exponential(1, (2, 3))
    found = measured(fleet_of(gaps), shuffles=100_000).iloc[0]
    every = np.array(list(itertools.permutations(np.exp(-gaps).ravel()))).reshape(-1, 2, 3)
    for name, axis in (("ss", 2), ("sf", 1)):
        spread = every.std(axis=axis, ddof=1).mean(axis=1)
        assert found[name] == pytest.approx(np.abs(spread - spread[0]).mean(), rel=0.02)


def test_copies_do_not_disturb_each_other():
    rng = np.random.default_rng(0)
    for _ in range(10):
        model, history = bm.RepairModel.from_dict(random_spec(rng)), random_history(rng)
        one, three = (measured(history, model, k).drop(columns=["ss", "sf"]) for k in (1, 3))
        np.testing.assert_allclose(three, np.repeat(one.to_numpy(), 3, axis=0), rtol=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        bm.RepairModel(bm.Weibull(1, 3), bm.BrownProschan(0.5), bm.Kijima2(0.5)),
        bm.RepairModel(bm.Weibull(1, 3), bm.Kijima2(bm.RandomBeta(0.5, 1)), bm.Perfect()),
        bm.RepairModel(bm.Weibull(1, 2), bm.Perfect(), bm.Perfect(), frailty=bm.Frailty(1.5)),
    ],
)
def test_residuals_with_the_latents_integrated_out_are_exponential(model):
    history = bm.simulate(model, 5000, None, 0.7, 4, random_seed=0)
    rng = np.random.default_rng(0)
    process = bind(model, history).process
    residuals = Residuals.of(process, events_of(history), process.point({}), rng)
    assert stats.kstest(residuals.by_spell, "expon").pvalue > 0.01


def test_trend_tests_on_halfbeak():
    table = bm.trend_tests(bm.read_history(shared_file("data/halfbeak.csv")))
    assert list(table["value"]) == pytest.approx([7.5960, 4.7035, 51.444], abs=1e-3)
    assert set(table["direction"]) == {"rising"}


def test_trend_tests_count_only_watched_time():
    plain = history_of(*((1, t, "failure") for t in (1, 3, 8)), (1, 9, "end"))
    rows = [(1, 5, "start"), (1, 6, "failure"), (1, 7, "end"), (1, 20, "start")]
    broken = history_of(*rows, (1, 21, "failure"), (1, 26, "failure"), (1, 27, "end"))
    assert bm.trend_tests(broken).equals(bm.trend_tests(plain))
    assert bm.trend_tests(plain).loc["laplace", "value"] == pytest.approx((4 - 4.5) / (9 / 6))


def test_the_mean_cumulative_function_by_its_definition():
    history = random_history(np.random.default_rng(1), 8)
    line, table = events_of(history), bm.mean_cumulative_function(history)
    ages, systems = table.index.to_numpy(), np.arange(len(history.systems))[:, None]
    inside = line.at_risk & (line.start < ages[:, None]) & (ages[:, None] <= line.stop)
    at_risk = 1.0 * (line.system == systems) @ inside.T
    failed = 1.0 * (line.system == systems) @ (line.failure & (line.stop == ages[:, None])).T
    rate = failed.sum(axis=0) / at_risk.sum(axis=0)
    influence = (at_risk * (failed - rate) / at_risk.sum(axis=0)).cumsum(axis=1)
    assert list(table["mean"]) == pytest.approx(rate.cumsum())
    assert list(table["standard_error"]) == pytest.approx(np.linalg.norm(influence, axis=0))


def test_nelsons_valve_seats():
    table = bm.mean_cumulative_function(bm.example_history("valve_seats"))
    # All 41 engines were watched to 389 days, so there the estimate is a plain mean.
    frame = bm.example_history("valve_seats").to_frame()
    counts = ((frame["event"] == "failure") & (frame["time"] <= 380)).groupby(frame["system"]).sum()
    row = table[table.index <= 380].iloc[-1]
    assert row["mean"] == pytest.approx(counts.mean())
    assert row["standard_error"] == pytest.approx(counts.sem(ddof=0))


@pytest.mark.parametrize("stretch", [False, True])
def test_a_step_function_on_the_grid_is_its_height_at_each_point(stretch):
    rng = np.random.default_rng(0)
    knots = np.pad(np.sort(rng.random((5, 7)), axis=1), ((0, 0), (1, 0)))
    knots[0, 1:3] = GRID[1]
    heights = rng.random((5, 7))
    found = Steps(knots, np.log1p(-knots), heights, np.ones(5)).on_grid(stretch)
    for own, at, row in zip(knots, heights, found, strict=True):
        points = GRID * own[-1] if stretch else GRID
        plain = [at[own[:-1] <= x][-1] - x if x <= own[-1] else np.nan for x in points]
        np.testing.assert_allclose(row, plain)
