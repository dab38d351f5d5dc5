"""A comparison that starts from the result for an earlier state of its log."""

import json

import numpy as np
import pytest
from cases import ignore_assumptions, ignore_diagnostics

import bayes_maint as bm
from bayes_maint.forecasting.track_record import track_record
from bayes_maint.history.censoring import censored_at

pytestmark = [ignore_assumptions, ignore_diagnostics]
QUICK = {"draws": 1000, "random_seed": 0, "progressbar": False, "workers": 1}
PLAIN = {"frailty": False, "drift": False, "repeats": False, **QUICK}
NOW = bm.simulate(
    bm.RepairModel(bm.Weibull(100, 3), preventive=bm.Perfect()), 8, 1000, 100, random_seed=0
)


def as_of(age):
    return censored_at(NOW, age, NOW.systems)


def test_an_update_agrees_with_a_new_comparison_and_tries_fewer_models():
    last = bm.compare(as_of(950), **PLAIN)
    new, updated = (bm.compare(NOW, update=x, **PLAIN).table for x in (None, last))
    assert set(updated.index) < set(new.index)
    assert new["probability"].drop(updated.index).sum() < 1e-3
    new = new.loc[updated.index]
    error = np.hypot(new["standard_error"], updated["standard_error"])
    assert ((new["log_evidence"] - updated["log_evidence"]).abs() < 4 * error).all()


def test_named_models_are_all_kept_and_another_model_of_the_same_name_starts_afresh():
    last = bm.compare({"a": bm.catalog["poisson"], "b": bm.catalog["liu1"]}, as_of(950), **QUICK)
    models = {"a": bm.catalog["poisson"], "b": bm.catalog["minimal_perfect"]}
    new, updated = (bm.compare(models, NOW, update=x, **QUICK).table for x in (None, last))
    assert list(updated.index) == ["b", "a"]
    assert updated.loc["b", "log_evidence"] == new.loc["b", "log_evidence"]


def test_the_last_result_is_scored_on_what_came_since_if_that_is_enough():
    truth = {"truth": bm.RepairModel(bm.Weibull(100, 3), preventive=bm.Perfect())}
    now = bm.compare(truth, NOW, **QUICK)
    record = track_record(now, bm.compare(truth, as_of(700), **QUICK))
    fleet = record.ours.fleet
    assert fleet["observed"] == NOW.n_failures - as_of(700).n_failures
    # One failure is expected in each of 3 cycles of 8 systems.
    assert fleet["expected_failures"] == pytest.approx(24, abs=4 * fleet["mcse"])
    assert record.is_of_last_result
    assert not track_record(now, bm.compare(truth, as_of(990), **QUICK)).is_of_last_result


def test_another_log_is_no_update_and_this_log_is_no_earlier_fleet():
    other = bm.compare(["poisson"], bm.example_history("valve_seats"), **QUICK)
    with pytest.raises(bm.BayesMaintError, match="time_unit"):
        bm.compare(["poisson"], NOW, update=other, **QUICK)
    like = bm.simulate(bm.RepairModel(bm.Weibull(100, 1)), 8, 500, random_seed=1)
    with pytest.raises(bm.BayesMaintError, match="another log"):
        bm.compare(["poisson"], NOW, update=bm.compare(["poisson"], like, **QUICK), **QUICK)
    with pytest.raises(bm.BayesMaintError, match="must be a Comparison"):
        bm.compare(["poisson"], NOW, update=like, **QUICK)
    with pytest.raises(bm.BayesMaintError, match="count twice"):
        bm.compare(["poisson"], NOW, earlier=as_of(950), **QUICK)


def test_the_command_updates_a_saved_result_in_place(run):
    options = "-m", "minimal_perfect", "--draws", "400", "--replicates", "0", "--horizon", "100"
    as_of(700).to_frame().to_csv("log.csv", index=False)
    assert run("analyze", "log.csv", "--save", "last.nc", *options)[0] == 0
    NOW.to_frame().to_csv("log.csv", index=False)
    status, out, _ = run(
        "analyze", "log.csv", "--update", "last.nc", "--save", "last.nc", "--json", *options
    )
    assert status == 0
    came = json.loads(out)["track_record"]["ours"]["fleet"]["observed"]
    assert came == NOW.n_failures - as_of(700).n_failures
    assert bm.load("last.nc").history.n_failures == NOW.n_failures
