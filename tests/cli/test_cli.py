import codecs
import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from cases import history_of, ignore_assumptions

import bayes_maint as bm
from bayes_maint.history.reading import example_names


@pytest.mark.parametrize(
    "arguments", [["analyze", "--help"], ["describe", "valve_seats"], ["models"]]
)
def test_light_commands_do_not_import_pymc(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "bayes_maint", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "bayes_maint.cli" in done.stderr
    assert "pymc" not in done.stderr
    if "--help" in arguments:
        assert "numpy" not in done.stderr
        assert all(name in done.stdout for name in example_names())


def test_analyze_begins_with_the_answer_and_keeps_the_evidence_for_verbose(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    asked = ["--costs", "repair=1,replacement=0.5", "--horizon", "200", "--replicates", "49"]
    models = ["-m", "NHPP,HPP", "-m", "renewal", "--frailty"]
    status, out, err = run("analyze", "valve_seats", *models, *asked, "--save", "valves.nc")
    assert status == 0
    assert "Fitting models" in err
    assert out.startswith("What should we do?")
    assert "failures in the next 200 days" in out
    assert len(out.splitlines()) <= 25
    assert not re.search(r"poisson|minimal|frailty|Ranking", out)
    full = run("analyze", "valves.nc", *asked, "--verbose")[1]
    assert full.startswith(out.partition("Add --verbose")[0])
    parts = ["48 failures", "Verdict", "Ranking", "poisson+frailty", "Parameters of", "Tied times"]
    indices = [full.index(part) for part in parts]
    assert indices == sorted(indices)


def test_bundled_data_know_their_unit_and_are_converted_to_another(run):
    assert "25,363 days" in run("describe", "valve_seats")[1]
    assert f"{25_363 * 24:,} hours" in run("describe", "valve_seats", "--time-unit", "h")[1]


@ignore_assumptions
def test_tables_hold_the_figures_and_keep_names_as_text(run, tmp_path):
    names = ["=cmd()", "+1", "007", "1-2", "12", "a;=b", "Süd"]
    rows = [(name, t, e) for name in names for t, e in [(3 + len(name), "failure"), (20, "end")]]
    history_of(*rows).to_frame().to_csv(tmp_path / "log.csv", index=False)
    asked = ["-m", "HPP", "--replicates", "0", "--tables", "out", "--json", "-q"]
    data = json.loads(run("analyze", "log.csv", *asked)[1])
    assert data["files"] == [
        str(Path("out", f"{x}.csv")) for x in ("forecast", "models", "parameters")
    ]
    saved = tmp_path / "out" / "forecast.csv"
    assert saved.read_bytes().startswith(codecs.BOM_UTF8)
    assert '"a;=b"' in saved.read_text(encoding="utf-8")
    table = pd.read_csv(saved, index_col="system")
    assert set(table.index) == {"'=cmd()", "'+1", "'007", "'1-2", "12", "a;=b", "Süd"}
    for name, row in table.iterrows():
        expected = data["forecast"]["table"][name.removeprefix("'")]
        assert row.to_dict() == pytest.approx(expected, rel=1e-5)
    (tmp_path / "log.csv").replace(saved)
    assert "would be written over" in run("analyze", str(saved), *asked)[2]


def test_json_holds_what_the_library_gives(run, tmp_path):
    (tmp_path / "mine.toml").write_text(
        '[baseline]\nfamily = "weibull"\nshape = 2\n[corrective]\neffect = "kijima2"\n'
    )
    status, out, err = run(
        "analyze", "aircon_24", "-m", "mine.toml", "-m", "GRP", "--json", "-q", "--seed", "3"
    )
    models = {
        "mine": bm.RepairModel(bm.Weibull(shape=2), bm.Kijima2()),
        "kijima1": bm.catalog["GRP"],
    }
    expected = bm.compare(models, bm.example_history("aircon_24"), random_seed=3, progressbar=False)
    assert (status, err) == (0, "")
    found = {model["name"]: model["probability"] for model in json.loads(out)["models"]}
    assert found == expected.table["probability"].to_dict()


@ignore_assumptions
@pytest.mark.parametrize("name", example_names())
def test_describe_csv_reads_back(run, tmp_path, name):
    (tmp_path / "again.csv").write_text(run("describe", name, "--csv")[1])
    assert bm.read_history(tmp_path / "again.csv") == bm.example_history(name)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["describe", "missing.csv"], "missing.csv: cannot be read"),
        (["describe", "."], "cannot be read"),
        (["analyze", "aircon_24", "-m", "kijima3"], "Did you mean"),
        (["analyze", "aircon_24", "-m", "missing.toml"], "missing.toml: cannot be read"),
        (["analyze", "aircon_24", "-m", "broken.toml"], "line 1"),
        (["analyze", "aircon_24", "--draws", "5"], "draws must be"),
        (["analyze", "aircon_24", "--costs", "repair=2"], "needs replacement="),
        (["analyze", "aircon_24", "--costs", "repair=2,pn=1,replacement=3"], "has no 'pn'"),
        (["analyze", "aircon_24", "--costs", "repair=-2,replacement=3"], "above 0"),
        (["analyze", "aircon_24", "--current", "interval=5"], "needs --costs"),
        (["analyze", "aircon_24", "--pm-interval", "5"], "needs --pm-age-factor"),
        (["analyze", "aircon_24", "--covariates", "load"], "No covariate 'load'"),
        (["analyze", "aircon_24", "-o", "nowhere/page.html"], "folder is missing"),
        (["analyze", "broken.toml", "-o", "broken.toml"], "would be written over"),
        (["analyze", "aircon_24", "--tables", "broken.toml"], "Give --tables a folder"),
        (["analyze", "aircon_24", "--tables", "nowhere/tables"], "folder is missing"),
        (["analyze", "aircon_24", "--tables", "x" * 300], "cannot be written"),
        (["analyze", "aircon_24", "--workers", "0"], "workers"),
        (["recovery", "kijima1"], "Give one design"),
        (["recovery", "kijima1", "--until", "5"], "No true value for scale"),
        (["analyze", "aircon_24", "--seed", "-1"], "seed must be"),
    ],
)
def test_bad_input_ends_in_a_message(run, tmp_path, arguments, message):
    (tmp_path / "broken.toml").write_text("[baseline\n")
    status, out, err = run(*arguments)
    assert (status, out) == (1, "")
    assert message in err


def test_a_files_control_characters_never_reach_the_terminal(run, tmp_path):
    (tmp_path / "log.csv").write_text("system,time,event\n\x1b[2J,5,failure\n")
    assert "\\x1b[2J,5,failure" in run("describe", "log.csv", "--csv")[1]


def test_a_saved_comparison_goes_on_to_the_same_decision(run):
    asked = ["--costs", "repair=2,pm=8,replacement=30", "--horizon", "70", "--replicates", "49"]
    asked += ["--current", "interval=70,cycles=3", "--u-pooling", "-q", "-v"]
    first = ["analyze", "liu_five_systems", "-m", "liu1,liu2", "--save", "liu.nc"]
    status, out, _ = run(*first, *asked)
    assert status == 0
    for words in ('Fit of "only PM', "Forecast for the next 70", "not every 70", "present cost"):
        assert words in " ".join(out.split())
    assert run("analyze", "liu.nc", *asked)[1] == out.replace("Wrote liu.nc.\n", "")
    data = json.loads(run("analyze", "liu.nc", "--json", *asked)[1])
    assert " ".join(data["policy"]["recommendation"].split()) in " ".join(out.split())


def test_one_bad_group_does_not_lose_the_others(run, tmp_path):
    rows = [
        "system,time,event,site",
        "a,4,failure,x/1",
        "a,9,end,x/1",
        "b,5,end,y",
        "b,7,failure,y",
    ]
    (tmp_path / "log.csv").write_text("\n".join(rows))
    asked = ["-m", "HPP", "--by", "site", "--save", "out.nc", "--json", "-q"]
    status, out, _ = run("analyze", "log.csv", *asked)
    data = json.loads(out)
    assert (status, list(data["groups"]), list(data["failed"])) == (1, ["x/1"], ["y"])
    assert bm.load(tmp_path / "out-x_1.nc").history.systems == ("a",)


@pytest.mark.parametrize(
    ("arguments", "column"),
    [
        (["recovery", "HPP", "--params", "scale=2"], "coverage"),
        (["calibration", "HPP"], "mean_rank"),
        (["power", "HPP", "NHPP", "--params", "scale=2", "--replicates", "19"], "rejection_rate"),
    ],
)
def test_each_study_has_a_command(run, arguments, column):
    status, out, _ = run(*arguments, "--max-failures", "8", "--runs", "3", "--json", "-q")
    assert status == 0
    assert all(row[column] >= 0 for row in json.loads(out)["table"].values())
