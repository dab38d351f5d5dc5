import errno
import os
import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import (
    ROOT,
    ignore_assumptions,
    ignore_diagnostics,
    known_fit,
    random_history,
    random_spec,
)

import bayes_maint as bm
from bayes_maint.history.table import Premises, calendar_of, events_of, premises_of
from bayes_maint.inference.migration import key_from_name
from bayes_maint.inference.storage import FORMAT
from bayes_maint.selection.comparison import keys_of
from bayes_maint.spec.keys import Key

pytestmark = [ignore_assumptions, ignore_diagnostics]
QUIET = {"progressbar": False}
LOG_LIKELIHOODS = {
    "pymc5": -16.573897,
    "pymc6": -16.573897,
}  # At the first draw, when format 3 was written.


@pytest.fixture(scope="module")
def comparison():
    models = {
        "a/b é": bm.catalog["liu2"],
        "fixed": bm.RepairModel(bm.LogLinear(-4, 0.015), preventive=bm.Kijima1(0.5)),
        "random": bm.RepairModel(preventive=bm.Kijima1(bm.RandomBeta())),
        "improper": bm.RepairModel(bm.Weibull(bm.Prior("HalfFlat"))),
    }
    with pytest.warns(bm.BayesMaintWarning):
        return bm.compare(models, bm.example_history("liu_five_systems"), draws=400, **QUIET)


def test_a_loaded_comparison_gives_the_same_answers(comparison, tmp_path):
    comparison.save(tmp_path / "saved.nc")
    loaded = bm.load(tmp_path / "saved.nc")
    pd.testing.assert_frame_equal(loaded.table, comparison.table)
    assert (repr(loaded), loaded.failed, loaded.seed) == (
        repr(comparison),
        comparison.failed,
        comparison.seed,
    )
    for work in (
        lambda x: x.fits["random"].repairs(),
        lambda x: bm.check_fit(x.fits["a/b é"], 39, **QUIET).table,
        lambda x: bm.forecast(x, 50, pm_interval=70, draws=200, **QUIET).table,
        lambda x: bm.optimize_policy(x, bm.Costs(2, 8, 30), draws=200, **QUIET).surface,
    ):
        pd.testing.assert_frame_equal(work(loaded), work(comparison), check_exact=True)


def test_the_saved_seed_repeats_an_unseeded_run(comparison):
    fit = comparison.fits["a/b é"]
    again = bm.evidence(fit.model, fit.history, draws=400, random_seed=fit.seed)
    assert again.log_evidence == comparison.table.loc["a/b é", "log_evidence"]


def test_any_history_and_model_come_back_whole(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(6):
        frame = random_history(rng).to_frame()
        frame["load"] = frame["system"].map({"0": 1.5, "1": 2.0})
        frame["site"] = frame["system"].map({"0": "007", "2": "nörth"})
        history = bm.read_history(frame, time_unit="hours")
        fit = known_fit(bm.RepairModel.from_dict(random_spec(rng)), history)
        fit.save(tmp_path / "fit.nc")
        loaded = bm.load(tmp_path / "fit.nc")
        assert (loaded.model, loaded.history) == (fit.model, history)
        assert (loaded.history.notices, loaded.history.time_unit) == (history.notices, "hours")
        pd.testing.assert_frame_equal(loaded.history.covariates, history.covariates)
        np.testing.assert_array_equal(events_of(loaded.history).at_risk, events_of(history).at_risk)


def test_arviz_opens_a_saved_fit_and_pickle_takes_a_live_one(comparison, tmp_path):
    fit = comparison.fits["a/b é"]
    fit.save(tmp_path / "fit.nc")
    assert (
        az.from_netcdf(str(tmp_path / "fit.nc"))
        .posterior["shape"]
        .equals(fit.idata.posterior["shape"])
    )
    bm.load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    for copy in (bm.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert copy.summary().equals(fit.summary())


@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
def test_format_1_opens(stack):
    fit = bm.load(ROOT / "tests" / "saved" / f"format1_fit_{stack}.nc")
    assert (fit.sampler, fit.seed, fit.history.n_failures) == ("NUTS", 1, 52)
    assert fit.idata.sample_stats["diverging"].dtype == bool
    assert list(fit.repairs()["mean"]) == pytest.approx(
        fit.idata.posterior["pm_age_factor"].mean(("chain", "draw")).values
    )
    result = bm.load(ROOT / "tests" / "saved" / f"format1_comparison_{stack}.nc")
    assert result.table["probability"].to_dict() == pytest.approx(
        {"II": 0.549, "I": 0.451}, abs=0.03
    )
    assert bm.optimize_policy(result, bm.Costs(2, 8, 30), **QUIET).cycles == 2


@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
@pytest.mark.parametrize("kind", ["fit", "comparison"])
def test_format_2_opens(kind, stack):
    saved = bm.load(ROOT / "tests" / "saved" / f"format2_{kind}_{stack}.nc")
    events, calendar = events_of(saved.history), calendar_of(saved.history)
    assert (saved.history.n_failures, events.parts.sum()) == (13, 33)
    assert list(np.flatnonzero(events.retired)) == [2]
    assert np.nansum(events.marks["cost"]) == pytest.approx(3300)
    assert np.nansum(events.marks["downtime"]) == pytest.approx(6.5)
    assert calendar.dates([1], [5])[0] == pd.Timestamp("2020-01-16")
    fit = saved if kind == "fit" else saved.fits[saved.best]
    assert fit.summary().loc["shape", "mean"] > 2


@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
@pytest.mark.parametrize("kind", ["fit", "comparison"])
def test_format_3_opens(kind, stack):
    saved = bm.load(ROOT / "tests" / "saved" / f"format3_{kind}_{stack}.nc")
    assert saved.history.to_frame(details=True)["crew"].dropna().tolist() == list("AöAöAA")
    assert saved.history.readings["load"].tolist() == [1.0, 3.0, 2.0]
    fit = saved if kind == "fit" else saved.fits["all"]
    assert fit.levels()["count"].to_dict() == {("cm_age_factor", "A"): 4, ("cm_age_factor", "ö"): 2}
    # The draws mean the same only if the knots and the covariate's centre are where they were.
    first = {name: fit.idata.posterior[name][0, 0].to_numpy().tolist() for name in fit.priors}
    assert bm.log_likelihood(fit.model, fit.history, first) == pytest.approx(LOG_LIKELIHOODS[stack])


@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
@pytest.mark.parametrize("kind", ["fit", "comparison"])
def test_format_4_opens(kind, stack):
    saved = bm.load(ROOT / "tests" / "saved" / f"format4_{kind}_{stack}.nc")
    assert premises_of(saved.history) == Premises(("belt",), False, False, True, 0.25, True)
    assert saved.history.watched_time == pytest.approx(688.1875)
    assert saved.history.notices[3].figures == {"systems": 2}
    fit = saved if kind == "fit" else saved.fits["all"]
    assert fit.priors["mtbf"] == bm.Prior.between(50, 300)
    first = {name: x[0, 0].item() for name, x in fit.idata.posterior.data_vars.items()}
    assert bm.log_likelihood(fit.model, fit.history, first) == pytest.approx(-33.973478)
    if kind == "comparison":
        assert saved.knowledge.restores == {"oil": (0.2, 0.6)}
        assert saved.borrowed == pytest.approx(0.3337, abs=1e-4)
        assert saved.modification["ratio"] == pytest.approx(0.6837, abs=1e-4)
        assert keys_of(saved)["all+frailty"].extensions == ("frailty",)


def test_a_twin_in_an_older_format_gets_its_key_from_its_name():
    assert key_from_name("liu2+frailty+drift") == Key("liu2", ("frailty", "drift"))
    assert key_from_name("mine+yours") == Key("mine+yours")


@pytest.mark.parametrize(
    "fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()]
)
def test_a_failed_write_leaves_the_old_file_whole(comparison, tmp_path, monkeypatch, fault):
    path = tmp_path / "saved.nc"
    path.write_bytes(b"old")

    def fail(_):
        raise fault

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((bm.BayesMaintError, KeyboardInterrupt)):
        comparison.save(path)
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"old")]


def test_cut_off_foreign_and_future_files_get_a_clear_error(comparison, tmp_path):
    path = tmp_path / "saved.nc"
    comparison.save(path)
    whole = path.read_bytes()
    for content, message in [
        (whole[: len(whole) // 2], "cut off or damaged"),
        (whole[:-1], "cut off or damaged"),
        (b"", "not a result saved by"),
        (pickle.dumps([1]), "not a result saved by"),
        (xr.Dataset({"x": ("i", [1])}).to_netcdf(engine="h5netcdf"), "not a result saved by"),
        (
            xr.Dataset(attrs={"bayes_maint_format": FORMAT + 1}).to_netcdf(engine="h5netcdf"),
            "Upgrade",
        ),
    ]:
        path.write_bytes(content)
        with pytest.raises(bm.BayesMaintError, match=message):
            bm.load(path)
    with pytest.raises(bm.BayesMaintError, match="cannot be read"):
        bm.load(tmp_path / "missing.nc")
