"""Dates, separate logs, groups and covariates; and the tables that are refused."""

import io

import numpy as np
import pandas as pd
import pytest
from cases import history_of, ignore_assumptions, shared_file

import bayes_maint as bm
from bayes_maint.cli import main
from bayes_maint.cli.arguments import parser
from bayes_maint.cli.reading import read, read_groups
from bayes_maint.history.intake.cells import MOST_BYTES, MOST_ROWS
from bayes_maint.history.reading import read_histories

pytestmark = ignore_assumptions
FAILURES = "date,machine,failure / 2024-01-11,1,seal / 2024-01-21,2,motor"
WORK = "date,machine,part / 2024-01-11,1,seal / 2024-01-11,1,motor / 2024-01-16,2,seal"
MACHINES = "machine,Model No,in service / 1,A,2024-01-01 / 2,B,2024-01-06 / 3,A,2024-01-01"


@pytest.fixture
def file(tmp_path):
    def write(rows, name="log.csv"):
        content = rows if isinstance(rows, bytes) else rows.replace(" / ", "\n").encode()
        (tmp_path / name).write_bytes(content)
        return str(tmp_path / name)

    return write


def tidy(rows):
    text = "system,time,event\n" + rows.replace(" / ", "\n")
    return history_of(*pd.read_csv(io.StringIO(text), dtype=str).to_numpy())


def bare(history):
    """Leave out the covariates."""
    return history_of(*history.to_frame().to_numpy())


def bare_groups(*arguments, **options):
    return {name: bare(x) for name, x in read_histories(*arguments, **options).items()}


@pytest.mark.parametrize(
    ("rows", "message", "options", "expected"),
    [
        (
            "date / 01/02/2024 / 01/03/2024",
            r"row 2.*2024-02-01 or 2024-01-02\.\n.*--date-order dmy",
            {"date_order": "dmy", "in_service": "2024-01-31"},
            "1,1,failure / 1,30,failure",
        ),
        ("5 / 3", "row 2.*gaps", {"times": "gaps"}, "1,5,failure / 1,8,failure"),
        ("1,5 / 3,5", "no header.*--decimal", {"decimal": ","}, "1,1.5,failure / 1,3.5,failure"),
        ("time / 980 / 1.250", "1.25 or 1250", {"decimal": ","}, "1,980,failure / 1,1250,failure"),
        (
            "unit,age,status / a,2,1 / a,3,0",
            "never guessed.*--event",
            {"events": {1: "failure", 0: "end"}},
            "a,2,failure / a,3,end",
        ),
        (
            "unit,age,remark / a,2,leak / a,3,noise",
            "'remark'.*--column event=",
            {"columns": {"event": None}},
            "a,2,failure / a,3,failure",
        ),
        (
            "id,time,event / 1,2,cm / 2,3,cm / 3,4,end",
            "number the records",
            {"columns": {"system": None}},
            "1,2,failure / 1,3,failure / 1,4,end",
        ),
        (
            "asset,serial,time,event / a,b,2,end",
            "each of 'asset', 'serial'",
            {"columns": {"system": "serial"}},
            "b,2,end",
        ),
        (
            "unit,date,hours,event / 1,2024-01-02,4,cm / 1,2024-01-05,2,cm",
            "row 3.*'hours' has not risen",
            {"in_service": "2024-01-01"},
            "1,1,failure / 1,4,failure",
        ),
        (
            "date,age,event / 2024-01-02,7,cm / 2024-01-05,7,cm",
            "row 3.*'age' has not risen",
            {"columns": {"date": "date"}, "in_service": "first"},
            "1,3,failure",
        ),
        (
            "start,stop,event / 4,5,cm / 9,11,cm",
            "outages",
            {"columns": {"time": "start", "system": None}},
            "1,4,failure / 1,9,failure",
        ),
        (
            "start,stop,hours,event / 0,5,5,cm / 5,11,6,end",
            "'hours', or run from",
            {"columns": {"stop": "stop", "system": None}},
            "1,5,failure / 1,11,end",
        ),
        (
            "time / 20240103 / 20240201",
            "ages, or dates",
            {"columns": {"date": "time"}, "in_service": 20240101},
            "1,2,failure / 1,31,failure",
        ),
        (
            "unit,time,n / a,2,1 / a,3,2 / a,4,3",
            "running one",
            {"columns": {"count": None, "event": None}},
            "a,2,failure / a,3,failure / a,4,failure",
        ),
        (
            "unit,date,event,installed / a,2024-01-09,end,2024-01-02 / b,2024-01-09,end,",
            "in-service date, but not 'b'",
            {"in_service": "2024-01-01"},
            "a,7,end / b,8,end",
        ),
        (
            "system,time,event\nSüd Köln,2,end\n".encode() + b"\xe9,3,end",
            "row 3.*not valid UTF-8.*--encoding",
            {"encoding": "latin-1"},
            "SÃ¼d KÃ¶ln,2,end / é,3,end",
        ),
    ],
)
def test_a_doubt_is_refused_and_an_option_settles_it(file, rows, message, options, expected):
    with pytest.raises(bm.HistoryError, match=f"(?s)log.csv.*{message}"):
        bm.read_history(file(rows))
    assert bare(bm.read_history(file(rows), **options)) == tidy(expected)


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ("unit,age,failed / a,2,yes / a,3,no", {}, "a,2,failure / a,3,end"),
        ("unit,age,censored / a,2,0 / a,3,1", {}, "a,2,failure / a,3,end"),
        ("unit,age,Art / a,2,repair / a,3,PM.", {}, "a,2,failure / a,3,pm"),
        ("unit,age,failures / a,2,2 / a,3,0 / a,5,0", {}, "a,2,failure / a,2,failure / a,5,end"),
        ("asset,Time (h),event / a,48,end / Total,48,", {"time_unit": "d"}, "a,2,end"),
        ("asset,age,unit,event / a,2,days,end", {"time_unit": "h"}, "a,48,end"),
        ('system,time,event / ="007",2,end / 7,3,end', {}, "007,2,end / 7,3,end"),
        (
            "Date,Time,Event / 2024-01-01,06:00,installed / 2024-01-02,18:00,cm",
            {"as_of": "2024-01-03 06:00"},
            "1,1.5,failure / 1,2,end",
        ),
        (
            "unit,age,event / a,1,pm / a,9,cm / b,1,end / c,4,end / d,3,start / e,8,start",
            {"watched_from": 2, "as_of": 6},
            "a,1,pm / a,2,start / a,6,end / c,2,start / c,4,end / d,3,start / d,6,end",
        ),
        (
            "unit,age,event / a,1,cm",
            {"systems": pd.DataFrame({"unit": ["a", "b"], "current age": [4, 0.5]})},
            "a,1,failure / a,4,end / b,0.5,end",
        ),
        (
            "unit,from,to,event / a,2024-01-01,2024-01-03,cm / a,2024-01-03,2024-01-08,end",
            {},
            "a,2,failure / a,7,end",
        ),
        (
            "unit,date / a,2024-01-03 14:00",
            {
                "maintenance": pd.DataFrame({"unit": "a", "date": ["2024-01-03", "2024-01-04"]}),
                "in_service": "2024-01-03",
                "time_unit": "hours",
            },
            "a,14,failure / a,24,pm",
        ),
    ],
)
def test_what_a_table_means(file, rows, options, expected):
    assert bare(bm.read_history(file(rows), **options)) == tidy(expected)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("date / 2024-02-30 / 2024-03-01 / May 2024 / ", {}, "(?s)row 2.*not a date.*row 4"),
        ("date / 13/01/2024 / 14/01/2024 / 01/15/2024", {}, "row 4: '01/15/2024' is not a date"),
        ("date / 2024-01-01", {"in_service": "2024-02-01"}, "row 2.*before it was in service"),
        ("date / 2024-01-01", {"as_of": "01/02/2024"}, "--as-of.*must be a date"),
        ("time / 5", {"in_service": "2024-01-01"}, "needs a log of dates"),
        ("time / 5 h / 7 days", {}, "mixes the units"),
        ("km / 5", {"time_unit": "days"}, "cannot be converted"),
        ("time / 5", {"columns": {"time": "tme"}}, "Did you mean 'time'"),
        ("time / 5", {"columns": {"hours": "time"}}, "role of a column"),
        ("time,event / 5,x", {"events": {"x": "lunch"}}, "cannot mean 'lunch'"),
        ("time / 5", {"events": {"x": "pm"}}, "no column is called 'event'"),
        ("time / 5", {"encoding": "hex"}, "No encoding"),
        ("start,stop,event / 0,5,cm / 4,9,end", {}, "row 3.*overlaps"),
        ("time,count / 5,1.5", {}, "row 2.*count '1.5'"),
        ("time,count / 5,1e12", {}, "the limit is"),
        ("unit,time / 007,5", {"systems": pd.DataFrame({"unit": [7]})}, "'007' and another"),
        (FAILURES, {"component": "seals"}, "Did you mean 'seal'"),
        ("time,event" + " / x,cm" * 30, {}, "10 more problems: rows 22, 23.* 31"),
        (b"PK\x03\x04 cut", {}, "not a workbook"),
        (b"PAR1 cut", {}, "not a whole Parquet file"),
    ],
)
def test_bad_input_is_refused(file, rows, options, message):
    with pytest.raises(bm.HistoryError, match=message):
        bm.read_history(file(rows), **options)


def test_the_size_limit(file):
    with pytest.raises(bm.HistoryError, match="limit is 5,000,000 rows"):
        bm.read_history(file(b"time\n" + b"1\n" * (MOST_ROWS + 1)))
    with io.FileIO(file(b""), "w") as sparse:
        sparse.truncate(MOST_BYTES + 1)
    with pytest.raises(bm.HistoryError, match="1,000,000,001 bytes"):
        bm.read_history(sparse.name)


def test_biasing_assumptions_are_warnings(file):
    with pytest.warns(bm.AssumptionWarning) as caught:
        bm.read_history(file("date,event / 2024-01-01,pm / 2024-01-05,cm"))
    no_origin, no_end = (str(warning.message) for warning in caught)
    assert "No in-service date" in no_origin
    assert "without an end row" in no_end


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("Time (h)", "hours"),
        ("age_days", "days"),
        ("km", "km"),
        ("time", None),
        ("t [1000 h]", None),
    ],
)
def test_the_unit_comes_from_the_heading(heading, unit):
    assert bm.read_history(pd.DataFrame({heading: [1.0]})).time_unit == unit


def test_covariates_are_the_columns_constant_within_each_system(file, capsys):
    path = file(
        "system;time;event;Load (kW);Site Name;lot;cost / a;1;cm;1,5;;01;3 / a;2;end;;North;01;4"
        " / b;2;end;n/a;;02;5"
    )
    expected = {"load": [1.5, np.nan], "site_name": ["North", np.nan], "lot": ["01", "02"]}
    found = bm.read_history(path).covariates
    np.testing.assert_equal(found.to_dict("list"), expected)
    assert (list(found.index), found["load"].dtype) == (["a", "b"], float)
    assert main(["describe", path]) == 0
    assert "site_name: one of 'North'; missing for 1 system" in capsys.readouterr().out


def test_groups_by_component_and_by_covariate(file):
    options = {"maintenance": file(WORK, "work.csv"), "systems": file(MACHINES, "machines.csv")}
    options["as_of"], ends = "2024-01-31", "1,30,end / 2,25,end / 3,30,end"
    for by in ("component", "part", "failure"):
        assert bare_groups(file(FAILURES), by=by, **options) == {
            "motor": tidy(f"1,10,pm / 2,15,failure / {ends}"),
            "seal": tidy(f"1,10,failure / 2,10,pm / {ends}"),
        }
    assert bare_groups(file(FAILURES), by="model no", component="SEAL", **options) == {
        "A": tidy("1,10,failure / 1,30,end / 3,30,end"),
        "B": tidy("2,10,pm / 2,25,end"),
    }


def test_groups_by_a_column_that_varies_keep_every_system(file):
    path = file("unit,age,event,mode / a,1,cm,leak / a,2,cm,wear / b,3,cm,leak / a,5,end,")
    assert read_histories(path, by="mode") == {
        "leak": tidy("a,1,failure / a,5,end / b,3,failure / b,3,end"),
        "wear": tidy("a,2,failure / a,5,end / b,3,end"),
    }


def test_a_bad_group_does_not_lose_the_others(file):
    path = file("unit,age,k,site / a,1,-1,N / b,soon,-1,S / c,5,9,W / c,6,-1,W")
    command = ["describe", path, "--column", "event=k", "--event=-1=failure", "--event", "9=end"]
    groups = read_groups(parser().parse_args(command), "site")
    assert bare(groups["N"]) == tidy("a,1,failure")
    assert "row 3: the time 'soon'" in str(groups["S"])
    assert "row 5: system 'c' fails at 6" in str(groups["W"])


def test_braking_grids_have_a_batch():
    covariates = bm.read_history(shared_file("data/braking_grids.csv")).covariates
    assert (list(covariates), set(covariates["batch"])) == (["batch"], {1.0, 2.0})


def test_the_raw_pdm_logs():
    failures, work, machines = (
        str(shared_file(f"data/PdM_{name}.csv")) for name in ("failures", "maint", "machines")
    )
    command = ["describe", failures, "--maintenance", work, "--systems", machines]
    command += ["--in-service", "first", "--watched-from", "2015-01-01", "--as-of", "2016-01-02"]
    groups = read_groups(parser().parse_args(command), "component")
    assert groups["comp2"] == read(parser().parse_args([*command, "--component", "comp2"]))
    assert sum(history.n_failures for history in groups.values()) == 761
    # Each of the 400 components has one first record, and 743 rows repeat a failure.
    assert sum(history.n_pms for history in groups.values()) == len(pd.read_csv(work)) - 400 - 743
    for history in groups.values():
        assert history.watched_time == pytest.approx(100 * 366)
        assert list(history.covariates) == ["model", "age"]
