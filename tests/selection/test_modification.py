"""Whether a modification helped, and the MTBF."""

import json

import numpy as np
import pandas as pd
import pytest
from cases import history_of, ignore_assumptions, ignore_diagnostics, known_fit
from scipy import stats

import bayes_maint as bm

pytestmark = [ignore_assumptions, ignore_diagnostics]
QUIET = {"random_seed": 0, "progressbar": False, "workers": 1}
COLUMNS = ["system", "time", "event"]


def log(before, after, moments=(100,) * 6, seed=0):
    """Give systems that fail at one rate until their moment, and then at another until 200."""
    rng, rows = np.random.default_rng(seed), []
    for system, moment in enumerate(moments):
        for rate, start, stop in ((before, 0, moment), (after, moment, 200)):
            times = rng.uniform(start, stop, rng.poisson(rate * (stop - start)))
            rows += [(system, time, "failure") for time in times]
        rows.append((system, 200, "end"))
    return pd.DataFrame(rows, columns=COLUMNS)


def counts(frame, moments):
    failures = frame[frame["event"] == "failure"]
    is_after = failures["time"] > np.take(moments, failures["system"])
    return (~is_after).sum(), is_after.sum()


@pytest.mark.parametrize("moments", [(100,) * 6, (40, 70, 100, 130, 160, 200)])
def test_under_a_constant_rate_the_ratio_and_the_mtbf_have_their_closed_forms(moments, tmp_path):
    frame = log(0.2, 0.1, moments)
    marks = pd.DataFrame(
        [(i, x, "modified") for i, x in enumerate(moments) if x < 200], columns=COLUMNS
    )
    history = bm.read_history(pd.concat([frame, marks]))
    if len(set(moments)) == 1:
        assert history == bm.read_history(frame, modified=100)
    result = bm.compare(["poisson"], history, **QUIET)
    (before, after), time = counts(frame, moments), sum(moments)
    law = stats.betaprime(after, before, scale=time / (1200 - time))
    found = result.modification
    assert list(found[["lower", "ratio", "upper"]]) == pytest.approx(
        law.ppf([0.05, 0.5, 0.95]), rel=0.03
    )
    assert found["p_helped"] == pytest.approx(law.cdf(1), abs=0.01)
    table = bm.forecast(result, 50, mtbf_target=10, progressbar=False).table
    mtbf = stats.invgamma(after, scale=1200 - time)
    for name in ("mtbf", "mtbf_now"):
        figures = table.loc["0", [f"{name}_lower", name, f"{name}_upper"]]
        assert list(figures) == pytest.approx(mtbf.ppf([0.05, 0.5, 0.95]), rel=0.03)
    assert table.loc["0", "p_target"] == pytest.approx(mtbf.sf(10), abs=0.06)
    result.save(tmp_path / "saved.nc")
    assert bm.load(tmp_path / "saved.nc").modification.equals(found)
    assert "coef_modified" in result.fits["poisson"].model.to_pymc(history).named_vars


def test_the_default_set_does_not_take_wear_for_harm_and_advice_goes_by_the_present_state():
    options = {"draws": 400, "frailty": False, "drift": False, "repeats": False, **QUIET}
    frame = bm.simulate(bm.RepairModel(bm.Weibull(50, 2)), 6, 200, random_seed=0).to_frame()
    found = bm.compare(bm.read_history(frame, modified=100), **options).modification
    assert found["lower"] < 1 < found["upper"]
    assert max(found["p_helped"], found["p_harmed"]) < 0.5
    frame = log(0.3, 0.05)
    result = bm.compare(bm.read_history(frame, modified=100), **options)
    assert result.modification["p_helped"] > 0.99
    assert "The modification helped" in result.verdict
    advice = bm.advise(result, bm.Costs(1, None, 50), progressbar=False)
    assert advice.cost_rate == pytest.approx(counts(frame, [100] * 6)[1] / 600, rel=0.15)


def test_a_date_is_each_systems_own_age(run):
    rows = [("a", "2024-01-11"), ("a", "2024-03-05"), ("b", "2024-02-20"), ("c", "2024-04-02")]
    frame = pd.DataFrame(rows, columns=["system", "date"])
    born = pd.DataFrame(
        {"system": [*"abc"], "in_service": ["2024-01-01", "2024-02-01", "2024-03-11"]}
    )
    history = bm.read_history(frame, systems=born, modified="2024-03-01", as_of="2024-05-01")
    readings = history.readings.query("modified == 1")
    assert dict(zip(readings["system"], readings["time"], strict=True)) == {
        "a": 60,
        "b": 29,
        "c": 0,
    }
    frame.to_csv("log.csv", index=False)
    asked = "analyze", "log.csv", "--modified", "2024-03-01", "-m", "poisson", "--replicates", "0"
    data = json.loads(run(*asked, "--horizon", "30", "--mtbf-target", "40", "--json")[1])
    assert data["modification"]["lower"] < 1 < data["modification"]["upper"]
    assert 0 < data["forecast"]["fleet"]["p_target"] < 1


def test_counts_are_modified_at_the_nearest_edge_of_a_period():
    periods = pd.DataFrame({"start": [0, 10, 20], "stop": [10, 20, 30], "count": [30, 28, 9]})
    history = bm.read_history(periods, times="periods", modified=18)
    assert history.readings["time"].tolist() == [0, 20]
    assert bm.compare(["poisson"], history, **QUIET).modification["upper"] < 0.7


@pytest.mark.parametrize(
    ("rows", "modified", "words"),
    [
        ([], 500, "observed after"),
        ([], 0, "observed before"),
        ([], "2024-01-01", "an age"),
        ([(0, 50, "modified"), (0, 80, "modified")], None, "modified again"),
    ],
)
def test_a_modification_that_cannot_be_judged_is_refused(rows, modified, words):
    frame = pd.DataFrame([*log(0.05, 0.05).to_numpy().tolist(), *rows], columns=COLUMNS)
    with pytest.raises(bm.HistoryError, match=words):
        bm.read_history(frame, modified=modified)


def test_the_mtbf_now_and_ahead_follows_the_power_law_and_modes_add_their_rates():
    model = bm.RepairModel(bm.Weibull(100, 2))
    fit = known_fit(model, history_of(("a", 100, "end"), ("b", 300, "end")))
    ahead = bm.forecast(fit, 100, progressbar=False)
    assert list(ahead.table["mtbf"]) == pytest.approx([100 / 3, 100 / 7])
    assert list(ahead.table["mtbf_now"]) == pytest.approx([50, 100 / 6], rel=0.03)
    assert ahead.fleet["mtbf"] == pytest.approx(200 / 10)
    both = bm.forecast(bm.combine({"one": fit, "two": fit}), 100, progressbar=False)
    assert both.fleet["mtbf"] == pytest.approx(10)
