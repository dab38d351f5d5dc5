"""What the command refuses before any long work, and how it ends."""

import os
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from cases import ROOT

import bayes_maint as bm

COSTS = "--costs", "repair=1,replacement=3"


@pytest.fixture(autouse=True)
def nothing_is_fitted(monkeypatch):
    monkeypatch.setattr(bm, "compare", lambda *_, **__: pytest.fail("The long work began."))


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (["--horizon", "100", "--pm-interval", "1e-9"], "too many events"),
        (["--horizon", "1e12"], "too many events"),
        (["--draws", "10000000"], "at most 1,000,000"),
        ([*COSTS, "--planning-horizon", "1e-9"], "out of all proportion"),
        (["--costs", "repair=1e308,pm=1"], "repair"),
        (["--pm-interval", "50"], "--horizon"),
        (["--pm-age-factor", "0.5"], "--horizon"),
        (["--criterion", "confidence"], "--costs"),
        (["--kind", "periodic"], "--costs"),
        (["--periods", "6"], "--plan"),
        (["--u-pooling", "--replicates", "0"], "--replicates"),
        (["--silence", "misfti"], "misfit"),
        (["-o", "out/"], "is a folder"),
    ],
)
def test_what_has_no_effect_or_no_end_is_refused_at_once(run, options, named):
    status, _, error = run("analyze", "liu_five_systems", *options)
    assert status == 1
    assert named in error


@pytest.mark.parametrize(
    "options",
    [["--no-frailty"], ["--covariates", ""], ["--screen"], ["--as-of", "9"], ["--where", "a=b"]],
)
def test_a_saved_result_refuses_what_is_for_a_log(run, options):
    status, _, error = run("analyze", str(ROOT / "tests/saved/format3_fit_pymc6.nc"), *options)
    assert status == 1
    assert "fitted already" in error


def test_a_spec_in_a_list_is_not_written_over(run):
    for name in ("a.toml", "b.toml"):
        shutil.copy(ROOT / "models" / "minimal.toml", name)
    status, _, error = run("analyze", "aircon_24", "-m", "a.toml,b.toml", "-o", "b.toml")
    assert status == 1
    assert "written over" in error


def test_thousands_of_groups_or_columns_are_refused(run):
    many = pd.DataFrame({"system": range(3000), "time": 5, "event": "failure"})
    many.to_csv("many.csv", index=False)
    assert "3,000 values" in run("analyze", "many.csv", "--by", "system")[2]
    pd.DataFrame([range(20_000)]).add_prefix("x").to_csv("wide.csv", index=False)
    assert "20,000 columns" in run("analyze", "wide.csv")[2]


WAITING = """
import os, pathlib, time
from bayes_maint.parallel import run_tasks
def wait(_):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    time.sleep(600)
run_tasks(wait, [0, 1], "", False, 2)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_workers_end_with_their_parent(tmp_path):
    parent = subprocess.Popen([sys.executable, "-c", WAITING], cwd=tmp_path, stdout=subprocess.PIPE)
    while len(list(tmp_path.glob("*.pid"))) < 2 and parent.poll() is None:
        time.sleep(0.1)
    parent.send_signal(signal.SIGTERM)
    try:
        # The workers share the pipe, which so stays open until all have ended.
        parent.communicate(timeout=60)
    except subprocess.TimeoutExpired:
        for path in tmp_path.glob("*.pid"):
            os.kill(int(path.stem), signal.SIGKILL)
        raise
    assert parent.returncode == -signal.SIGTERM
