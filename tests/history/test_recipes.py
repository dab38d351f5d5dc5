"""Recipes, the first look, and the commands' faults around files."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from cases import ROOT, ignore_assumptions, ignore_diagnostics, shared_file

import bayes_maint as bm
from bayes_maint.history.choices import OPTIONS

pytestmark = ignore_assumptions
LOGS = ROOT / "tests" / "history" / "logs"
EXPORT = "Tag,Opened,Job Kind\nP1,13/02/2024,Z1\nP1,01/03/2024,Z 2\nP2,02/03/2024,Z1\n"
SITES = "system,time,event,site\na,4,failure,north\na,9,end,north\n"


def test_one_recipe_and_one_edit_serve_the_next_export_too(run):
    Path("log.csv").write_text(EXPORT)
    status, out, _ = run("describe", "log.csv", "--recipe", "r.toml")
    text = Path("r.toml").read_text()
    assert (status, "'Z1' (2 rows)" in out) == (0, True)
    assert all(f"{name} = " in text for name in OPTIONS)
    assert tomllib.loads(text) == {
        "date_order": "dmy",
        "columns": {"system": "Tag", "date": "Opened", "event": "Job Kind"},
        "events": {"Z1": "?", "Z 2": "?"},
        "where": {},
    }
    assert "still open: Z1 in [events], Z 2" in run("describe", "log.csv", "--recipe", "r.toml")[2]

    edited = text.replace('Z1 = "?"', 'Z1 = "failure"').replace('2" = "?"', '2" = "pm"')
    Path("r.toml").write_text(edited, encoding="utf-8-sig")
    assert "2 failures and 1 PM" in run("describe", "log.csv", "--recipe", "r.toml")[1]
    assert Path("r.toml").read_text(encoding="utf-8-sig") == edited
    Path("next.csv").write_text("Tag,Opened,Job Kind\nP1,01/04/2024,Z1\nP1,02/04/2024,Z1\n")
    assert bm.read_history("next.csv", recipe="r.toml").watched_time == 1
    assert bm.read_history("next.csv", recipe="r.toml", date_order="mdy").watched_time == 31
    assert bm.read_histories("next.csv", by="Tag", recipe="r.toml")["P1"].n_failures == 2


@pytest.mark.parametrize(
    "arguments",
    [
        ["valve_seats"],
        [LOGS / "age_is_a_covariate.csv"],
        [LOGS / "retired.csv", "--as-of", "2024-06-01", "--hours-per-day", "7.5"],
        [LOGS / "wide_sheet.xlsx", "--layout", "wide", "--where", "unit=P1", "--where", "unit=P2"],
        [LOGS / "life_table.csv", "--layout", "lives"],
        [LOGS / "outages_overlap.csv", "--merge-within", "36h"],
        [LOGS / "hole_in_log.csv", "--unwatched", "2023-03-30..2023-11-30"],
        [LOGS / "year_month_day.csv"],
        [LOGS / "midnight_stamp_and_time.csv"],
        [LOGS / "monthly_counts.csv", "--column", "system=lift"],
        [LOGS / "odometer_replaced.csv", "--times", "meter"],
        [LOGS / "day_numbers.csv", "--date-order", "serial"],
        [LOGS / "open_ended_log.csv", "--systems", LOGS / "open_ended_register.csv"],
    ],
    ids=lambda arguments: Path(arguments[0]).stem,
)
def test_a_recipe_stands_for_the_flags(run, tmp_path, arguments):
    file, *flags = map(str, arguments)
    expected = run("describe", file, *flags, "--csv")[:2]
    assert run("describe", file, *flags, "--csv", "--recipe", "r.toml")[:2] == expected
    assert run("describe", file, "--csv", "--recipe", "r.toml")[:2] == expected
    assert expected[0] == 0


def test_a_recipes_paths_count_from_its_folder(run, tmp_path):
    (tmp_path / "sub").mkdir()
    Path("sub/all.csv").write_text("unit,as_of\na,9\n")
    Path("sub/r.toml").write_text('systems = "all.csv"\n')
    log = pd.DataFrame({"unit": "a", "age": [4]})
    assert bm.read_history(log, recipe="sub/r.toml").watched_time == 9
    log.to_csv("log.csv", index=False)
    for output in ("sub/all.csv", "sub/r.toml"):
        assert (
            "written over" in run("analyze", "log.csv", "--recipe", "sub/r.toml", "-o", output)[2]
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("layout = wide", "not a recipe.*line 1"),
        ('layot = "wide"', "Did you mean 'layout'"),
        ('[columns]\nas_off = "x"', "Did you mean 'as_of'"),
        ('[columns]\nlayout = "wide"', r"Move it above \[columns\]"),
        ('events = "x"', "must be a table"),
        ("ties = 3", "ties must be"),
    ],
)
def test_a_bad_recipe_is_refused(tmp_path, text, message):
    (tmp_path / "r.toml").write_text(text)
    with pytest.raises(bm.HistoryError, match=message):
        bm.read_history([1, 2], recipe=tmp_path / "r.toml")


@ignore_diagnostics
def test_the_excavators_go_from_raw_file_to_report(run):
    raw = str(shared_file("fleets/excavator_work_orders.csv"))
    assert run("describe", raw, "--recipe", "r.toml")[0] == 0
    text = Path("r.toml").read_text().replace('PM01 = "?"', 'PM01 = "failure"')
    Path("r.toml").write_text(text.replace('= "?"', '= "ignore"'))
    asked = ["-m", "poisson", "--frailty", "--draws", "200", "--replicates", "0", "--workers", "1"]
    asked += ["--horizon", "365", "-o", "page.html", "--save", "fit.nc", "-q"]
    assert run("analyze", raw, "--recipe", "r.toml", *asked)[0] == 0
    assert "The forecast" in Path("page.html").read_text(encoding="utf-8")
    table = bm.forecast(bm.load("fit.nc"), 365, draws=400, progressbar=False).table
    assert list(table["expected_failures"][["A", "D"]]) == pytest.approx([30, 277], rel=0.05)


def test_the_first_look_shows_a_gap_in_the_records(run):
    Path("log.csv").write_text(
        "unit,date\nA,2020-03-01\nB,2020-05-01\nA,2020-06-01\nA,2022-04-01\n"
    )
    out = run("describe", "log.csv", "--in-service", "2020-01-01", "--as-of", "2023-01-01")[1]
    rows = [line.split() for line in out.splitlines()]
    assert ["A", "3", "1,096", "365.3", "2023-01-01"] in rows
    assert ["2020", "3", "732", "244", "2", "1"] in rows
    assert ["2021", "0", "730", "-", "0", "0"] in rows
    assert ["2022", "1", "730", "730", "1", "0"] in rows


def test_the_first_look_of_a_log_of_ages(run):
    out = run("describe", "valve_seats")[1]
    assert "the 20 of 41 with the most" in out
    assert ["0", "6", "4,100", "683.3"] in [line.split() for line in out.splitlines()]


def test_describe_imports_nothing_heavy(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "bayes_maint", "describe"]
    command += [LOGS / "retired.csv", "--recipe", tmp_path / "r.toml"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}
    assert "pandas" in imported
    assert not imported & {"pymc", "pytensor", "arviz", "numba", "matplotlib"}


def test_a_groups_file_does_not_replace_the_input(run):
    Path("log-north.csv").write_text(SITES)
    status, _, err = run("analyze", "log-north.csv", "--by", "site", "--save", "log.csv")
    assert (status, Path("log-north.csv").read_text()) == (1, SITES)
    assert "log-north.csv: is named twice" in err


@pytest.mark.parametrize(
    "arguments",
    [
        ["analyze", "aircon_24", "-o", "x" * 300],
        ["analyze", "log.csv", "--by", "site", "--save", "x" * 253],
        ["describe", "log.csv", "--recipe", "x" * 300],
        ["analyze", "x" * 300],
        ["analyze", "aircon_24", "-m", "x" * 300],
    ],
    ids=["page", "group", "recipe", "input", "model"],
)
def test_too_long_a_name_ends_in_a_message(run, arguments):
    Path("log.csv").write_text(SITES)
    status, _, err = run(*arguments)
    assert (status, "xxx" in err) == (1, True)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", [["describe", "aircon_24"], ["--help"]])
def test_a_full_disk_ends_in_a_message(arguments):
    environment = {name: x for name, x in os.environ.items() if name != "PYTHONUNBUFFERED"}
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "bayes_maint", *arguments]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, env=environment)
    assert done.returncode == 1
    assert done.stderr.decode().startswith("bayes-maint: the output cannot be written")
    assert done.stderr.count(b"\n") == 1
