"""Files as they come: each kind that was once misread, and the options for real exports."""

import zipfile

import numpy as np
import pandas as pd
import pyarrow
import pytest
from cases import ROOT, ignore_assumptions, shared_file
from pyarrow import parquet

import bayes_maint as bm
from bayes_maint.history.intake import cells
from bayes_maint.history.table import calendar_of, events_of

pytestmark = ignore_assumptions
LOGS = ROOT / "tests" / "history" / "logs"
WIDE, LIVES = {"layout": "wide"}, {"layout": "lives"}


@pytest.fixture
def workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl", reason="writing a workbook needs openpyxl")

    def write(rows, **others):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for reference, value in others.items():
            book.active[reference] = value
        book.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    return write


def brief(history):
    """Write each row as system:time and the event's first letter."""
    return " ".join(f"{s}:{time:g}{event[0]}" for s, time, event in history.to_frame().to_numpy())


def says(history, words):
    return any(words in notice for notice in history.notices)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("row_names.csv", {}, "1:35f 1:120f 1:410f 1:780f"),
        ("row_index.csv", {}, "1:35f 1:120f 1:410f 1:780f"),
        ("wide_sheet.xlsx", WIDE, "P1:35f P1:120f P1:410f P2:60f P2:300f P3:90f"),
        ("age_is_a_covariate.csv", {}, "P1:30f P1:75f P1:90e P2:40f P2:90e"),
        ("hidden_sheet.xlsx", {"sheet": "old"}, "Z:1f Z:2e"),
        ("hidden_sheet.xlsx", {"columns": {"time": "Stunden2"}}, "1:5f 1:50e"),
        ("year_installed.csv", {}, "M1:16498f M1:18281f M1:18281e M2:12459f M2:13533e"),
        (
            "open_ended_log.csv",
            {"systems": LOGS / "open_ended_register.csv"},
            "M1:182f M1:1460e M2:1460f M2:1460e M3:1460e",
        ),
        ("two_digit_years.csv", {}, "A:8825f A:11017e"),
        ("life_table.csv", LIVES, "1:20s 1:34f 1:34e 2:10s 2:28e 3:30s 3:45f 3:45e 4:50e"),
        ("vam_late_start.csv", {"layout": "vam"}, "1:2s 1:3f 1:5f 1:6e"),
    ],
)
def test_sample_logs_are_read(name, options, expected):
    assert brief(bm.read_history(LOGS / name, **options)) == expected


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("wide_sheet.xlsx", "would be lost.*--layout wide"),
        ("error_cell.xlsx", "#VALUE! in cell A3"),
        ("error_row.xlsx", "#REF! in cell A3"),
        ("formula_without_value.xlsx", "without a value in cell A3"),
        ("hidden_sheet.xlsx", "found: 'Anlage'"),
        ("life_table.csv", "--layout lives"),
        ("unknown_headings.csv", "systems may be in 'Rack', 'Slot'.*--column system="),
    ],
)
def test_sample_logs_are_refused(name, message):
    with pytest.raises(bm.HistoryError, match=message):
        bm.read_history(LOGS / name)


def test_origin_rows_are_starts():
    history = bm.read_history(LOGS / "origin_rows.csv")
    assert history.n_failures == 6
    assert bm.mle(bm.catalog["minimal"], history).params["shape"] == pytest.approx(3.71, abs=0.005)


def test_a_year_of_installation_has_its_day_announced():
    history = bm.read_history(LOGS / "year_installed.csv")
    assert says(history, "first day is assumed, as in 1965-01-01")
    assert history.covariates.empty


def test_only_the_second_pump_is_in_service():
    assert list(events_of(bm.read_history(LOGS / "retired.csv")).retired) == [True, False]


def test_events_before_installation_are_left_out_on_request():
    log, register = LOGS / "reinstalled_log.csv", LOGS / "reinstalled_register.csv"
    with pytest.raises(bm.HistoryError, match="--before-service drop"):
        bm.read_history(log, systems=register)
    with pytest.warns(bm.AssumptionWarning, match="Left out 1 event before installation, of 'M1'"):
        history = bm.read_history(log, systems=register, before_service="drop")
    assert brief(history) == "M1:3520f M1:3520e M2:12459f M2:13533e"


def test_each_unknown_code_is_listed_once_with_its_count():
    with pytest.raises(bm.HistoryError) as caught:
        bm.read_history(LOGS / "many_codes.csv")
    for code, count in (("ZB01", "22 rows"), ("ZB02", "1 row"), ("ZB07", "1 row")):
        assert str(caught.value).count(code) == 1
        assert f"'{code}' ({count})" in str(caught.value)


def test_one_message_holds_all_that_is_unsettled(read):
    rows = (
        "Tag No,Opened,Job Kind,Note / P1,01/02/2024,Z1,a / P1,01/03/2024,Z2,b / P2,02/03/2024,Z1,c"
    )
    with pytest.raises(bm.HistoryError) as caught:
        read(rows)
    for words in ("date column: 'Opened'", "event column: 'Job Kind'", "--date-order", "'Z1' (2"):
        assert words in str(caught.value)


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ('"hours" / "1" 135 / "2" 220', {}, "1:135f 1:220f"),
        ("hours / 1\t35 / 2\t120", {}, "1:35f 1:120f"),
        ("hours / 1,35 / 2,120", {"decimal": "."}, "1:35f 1:120f"),
        ("hours / 1,35 / 2,12", {"decimal": ","}, "1:1.35f 1:2.12f"),
        ("hours / 12,5 / 40,25", {}, "1:12.5f 1:40.25f"),
        ("hours, / 35.5, / 120,", {}, "1:35.5f 1:120f"),
        ("time,event,cost / h,,$ / 4,cm,20", {}, "1:4f"),
        (",hours / 3,35 / 7,120", {}, "1:35f 1:120f"),
        ("index;Laufzeit / 0;35,5 / 1;120", {}, "1:35.5f 1:120f"),
        ("system,time,event / 1,A,5,failure / 2,A,9,end", {}, "A:5f A:9e"),
        ("system,time,event / 1,5,failure, / 2,9,end,", {}, "1:5f 2:9e"),
        ("id,age,hours,event / 1,12,30,cm / 1,12,50,end", {}, "1:30f 1:50e"),
        ("id,age,date,event / 1,7,2020-01-01,pm / 1,7,2020-01-09,end", {}, "1:0p 1:8e"),
        ("system,time,event,hours / a,5,cm,2 / a,5,end,0", {}, "a:5f a:5e"),
        ("unit,tbf / a,5 / a,5 / a,5", {}, "a:5f a:10f a:15f"),
        ("unit,tbf / a,0 / a,5 / b,0 / b,2", {}, "a:0s a:5f b:0s b:2f"),
        ("unit,age / a,0 / a,5 / b,1 / b,2 / c,3", {}, "a:0f a:5f b:1f b:2f c:3f"),
        ("date,installed / 2020-01-01,2020-01-01 / 2020-02-01,2020-01-01", {}, "1:31f"),
        ("unit,date,year installed / a,2020-01-01,2019", {}, "a:365f"),
        ("unit,date / a,2020-01-01", {"in_service": 2019}, "a:365f"),
        (
            "unit,date,installed,retired / a,2020-01-02,2020,2020-01-04 / b,2020-01-03,2020,"
            " / c,2020-01-09,2020,",
            {},
            "a:1f a:3e b:2f b:8e c:8f c:8e",
        ),
        (
            "unit,date,event / a,2020-01-03,cm / b,2020-01-09,end",
            {"in_service": 2020},
            "a:2f a:8e b:8e",
        ),
        ("unit,times / a,1,2,3 / b,4", WIDE, "a:1f a:2f a:3f b:4f"),
        ("unit,times / 1,5,9 / 2,3,7", WIDE, "1:5f 1:9f 2:3f 2:7f"),
        ("unit,1,2 / a,1,2 / b,4,", WIDE, "a:1f a:2f b:4f"),
        ("10,20,30 / 5,8", WIDE, "1:10f 1:20f 1:30f 2:5f 2:8f"),
        ("Anlage,first,second / 101,1,5 / 102,4,", WIDE, "101:1f 101:5f 102:4f"),
        ("unit,tbf1,tbf2 / a,5,2 / b,4,", WIDE, "a:5f a:7f b:4f"),
        ("unit,load,t1,t2,pm1,end / a,3,1,5,3,9 / b,4,,,,8", WIDE, "a:1f a:3p a:5f a:9e b:8e"),
        ("unit,installed,date 1,date 2 / a,2020,2020-01-05,2020-01-09", WIDE, "a:4f a:8f"),
        ("id,time,censored / a,5,1 / b,7,0", LIVES, "a:5e b:7f b:7e"),
        ("time,state,n / 5,F,1 / 7,S,2", LIVES, "1:5f 1:5e 2:7e 2 (2):7e"),
        ("entry,exit,status / 1,5,1 / ,7,0", LIVES, "1:1s 1:5f 1:5e 2:7e"),
        ("unit,installed,failure date / a,2020,2020-01-03 / b,2020,", LIVES, "a:2f a:2e b:2e"),
        ("unit,age,status / a,5,Closed / a,6,open", {"where": {"status": "closed"}}, "a:5f"),
        ("unit,tbf,k / a,5,1 / a,6,2 / a,7,3", {"where": {"k": [1, 3]}}, "a:5f a:18f"),
        ("time,event,k / 1,cm,x / 2,odd,y / 3,end,", {"where": {"k": "x"}}, "1:1f 1:3e"),
        (
            "unit,age / a,5 / b,7",
            {"where": {"site": "N"}, "systems": pd.DataFrame({"unit": [*"ab"], "site": [*"NS"]})},
            "a:5f",
        ),
        ("unit,date,installed / a,2020-01-11,2020-01-01", {"hours_per_day": 8}, "a:80f"),
        ("days / 10", {"hours_per_day": 8}, "1:80f"),
        ("hours / 80", {"hours_per_day": 8, "time_unit": "days"}, "1:10f"),
        ("unit,tbf,event / a,5,cm / a,5,renewed / a,2,cm", {}, "a:5f a:10e a (2):2f"),
        (
            "unit,age,event / a,3,pm / a,4,renewed / a,6,start / a,10,cm / a,10,renewed / a,15,end",
            {},
            "a (2):2s a (2):6f a (2):6e a (3):5e",
        ),
    ],
)
def test_other_files_of_each_kind_are_read(read, rows, options, expected):
    assert brief(read(rows, **options)) == expected


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("hours / 1,35 / 2,12", {}, "may be one number.*\n.*--decimal"),
        ("hours / 1 135 / 2 220", {}, "may be one number"),
        ("hours / 3,35 / 7,120", {}, "may be one number"),
        ("A,5,failure / system,time,event / A,7,failure", {}, "row 1: a record stands above"),
        ("system,time,event / #REF!,5,failure", {}, "'system' holds #REF!"),
        ("system,time,event,as_of / A,5,cm,#N/A / B,3,cm,9", {}, "row 2: 'as_of' holds #N/A"),
        ("id,age,ta,tb,event / 1,12,0,30,cm / 1,12,30,50,end", {}, "'age' is constant"),
        ("unit,date,hours,event / a,2020-01-01,3,cm / b,2020-02-01,2,cm", {}, "nothing shows"),
        ("unit,time,time.1 / a,1,2 / b,4,", {}, "would be lost.*--layout wide"),
        ("unit,failure date,last PM / a,2020-01-05,2020-01-03", {}, "'last PM' looks like"),
        ("unit,t1,t2 / a,1,2 / b,4,", {}, "--layout wide"),
        ("unit,failure times / 1,35,120 / 2,60,300", {}, "(?s)3 cells.*--layout wide"),
        ("unit,t1,t2 / a,5,2", WIDE, "gaps or unsorted"),
        ("unit,t1,t2 / a,1,x", WIDE, "row 2: the time 'x'"),
        ("unit,age,f1,f2 / a,9,1,2", WIDE, "'age' may hold times too"),
        ("time,event / 5,cm / 7,end / 9,end", {}, "ends 2 times.*--layout lives"),
        ("time,cens / 5,1 / 7,0", LIVES | {"columns": {"event": "cens"}}, "unknown event '1'"),
        ("time,event,entry / 5,1,6", LIVES, "entry is after"),
        ("unit,hours,failures / a,5,3 / b,7,1", {}, "--times periods"),
        ("unit,age,PM type / a,1,X / a,2,Y", {}, "kinds of event may be in 'PM type'"),
        ("unit,age,event / a,5,cm / a,10,renewed / a,2,cm", {}, "may count from the renewal"),
        ("unit,age / a,5", {"where": {"unit": "b"}}, "no row has 'b' in 'unit'"),
        ("unit,age / a,5", {"where": {"unti": "a"}}, "Did you mean 'unit'"),
        ("tbf / 5 / 5", {"duplicates": "drop"}, "equal gaps are not duplicates"),
        ("days / 5", {"hours_per_day": 25}, "at most 24"),
        ("time / 5", {"hours_per_day": 8}, "without the unit"),
    ],
)
def test_other_files_of_each_kind_are_refused(read, rows, options, message):
    with pytest.raises(bm.HistoryError, match=message):
        read(rows, **options)


def test_all_that_is_passed_over_is_told(read):
    history = read(
        "Log / ,system,time,event,PM type,k / 0,a,1,cm,x,#N/A / # checked"
        " / ,system,time,event,PM type,k / 1,a,2,end,,4"
    )
    for words in ("1 row above", "1 remark", "1 repeated header", "numbers the rows", "1 error"):
        assert says(history, words)
    assert says(history, "'PM type' is not used in 1 row")


def test_exact_duplicates_are_counted_or_dropped(read):
    rows = ",unit,age,event,cost / 0,a,5,cm,1 / 1,a,5,cm,1 / 2,a,5,cm,2 / 3,a,9,end,"
    with pytest.warns(bm.AssumptionWarning, match="1 exact duplicate.*row 3.*--duplicates drop"):
        assert read(rows).n_failures == 3
    assert read(rows, duplicates="drop").n_failures == 2
    assert not says(read(rows, duplicates="keep"), "--duplicates")


def test_a_renewed_unit_starts_afresh(read):
    history = read(
        "unit,date,event,installed,model,site / a,2020-01-03,cm,2020-01-01,X,N"
        " / a,2020-01-11,renewed,,,N / a,2020-01-14,cm,,Y,N",
        as_of="2020-01-21",
        hours_per_day=10,
    )
    assert brief(history) == "a:20f a:100e a (2):30f a (2):100e"
    assert list(events_of(history).retired) == [True, False]
    assert history.covariates.to_dict("list") == {"site": ["N", "N"], "model": ["X", "Y"]}
    assert calendar_of(history).dates([1], [30])[0] == pd.Timestamp("2020-01-14")


def test_a_renewal_concerns_its_own_component():
    log = pd.DataFrame({"unit": "a", "age": [2, 4, 6], "event": ["renewed", "cm", "end"]})
    groups = bm.read_histories(log.assign(part=["seal", "gear", ""]), by="part")
    assert (brief(groups["seal"]), brief(groups["gear"])) == ("a:2e a (2):4e", "a:4f a:6e")


def test_a_frames_index_of_names_is_not_lost():
    frame = pd.DataFrame({"t1": [1, 4], "t2": [5, None]}, index=["a", "b"])
    assert brief(bm.read_history(frame, layout="wide")) == "a:1f a:5f b:4f"


def test_circuit_breakers_give_the_published_gompertz_fit():
    history = bm.read_history(shared_file("fleets/circuit_breaker.csv"), layout="lives")
    assert (len(history.systems), events_of(history).retired.sum()) == (4204, 204)
    found = bm.mle(bm.catalog["loglinear"], history).params
    assert found["slope"] == pytest.approx(0.0757956, rel=1e-4)
    assert np.exp(found["log_rate"]) / found["slope"] == pytest.approx(0.0039078, rel=1e-3)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (["a", "=B2+1", "end"], "without a value in cell B3"),
        (["#NAME?", None, None], r"#NAME\? in cell A3"),
        (["a", 9, "#N/A"], "#N/A in cell C3"),
    ],
)
def test_errors_in_a_workbooks_last_row_are_no_footer(workbook, last, message):
    with pytest.raises(bm.HistoryError, match=message):
        bm.read_history(workbook([["system", "time", "event"], ["a", 5, "cm"], last]))


def test_errors_where_no_event_depends_on_them_are_only_told(workbook):
    rows = [["system", "time", "event", "load"], ["a", 5, "cm", "#DIV/0!"], ["Total", "=B2"]]
    assert says(bm.read_history(workbook(rows)), "#DIV/0! in cell D2")


def test_a_stray_cell_far_away_is_named(workbook):
    with pytest.raises(bm.HistoryError, match=r"cell XFD1048576.*Delete the stray cell"):
        bm.read_history(workbook([["time"], [5]], XFD1048576="x"))


def open_document(path, rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces} xmlns:calcext="urn:calcext"><office:body>'
            '<office:spreadsheet><table:table table:name="log">'
            + "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
            + "</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return path


def test_an_error_cell_in_open_document(tmp_path):
    cell = "<table:table-cell {}><text:p>{}</text:p></table:table-cell>".format
    rows = [
        cell('office:value-type="string"', "time"),
        cell('office:value-type="float" office:value="5"', 5),
    ]
    assert brief(bm.read_history(open_document(tmp_path / "log.ods", rows))) == "1:5f"
    error = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    with pytest.raises(bm.HistoryError, match="#DIV/0! in cell A3"):
        bm.read_history(open_document(tmp_path / "log.ods", [*rows, cell(error, "#DIV/0!")]))


@pytest.mark.parametrize("filler", [{"note": "x" * 1000}, {f"k{i}": 0 for i in range(40)}], ids=len)
def test_a_parquet_file_is_measured_unpacked(tmp_path, monkeypatch, filler):
    pd.DataFrame({"time": [1.0] * 5000, **filler}).to_parquet(tmp_path / "log.parquet")
    monkeypatch.setattr(cells, "MOST_BYTES", 1_000_000)
    assert (tmp_path / "log.parquet").stat().st_size < 100_000
    with pytest.raises(bm.HistoryError, match="bytes, and the limit"):
        bm.read_history(tmp_path / "log.parquet")


def test_parquet_keeps_long_numbers_and_binary_names(tmp_path):
    names = pyarrow.array([2**53, 2**53 + 1, None], pyarrow.int64())
    columns = {"system": names, "time": [5, 7, 9], "event": ["end", "end", "note"]}
    parquet.write_table(pyarrow.table(columns), tmp_path / "log.parquet")
    history = bm.read_history(tmp_path / "log.parquet", events={"note": "ignore"})
    assert history.systems == (str(2**53), str(2**53 + 1))
    columns = {"system": [b"A", "Süd".encode()], "time": [b"5", b"7"], "event": [b"end"] * 2}
    parquet.write_table(pyarrow.table(columns), tmp_path / "log.parquet")
    assert brief(bm.read_history(tmp_path / "log.parquet")) == "A:5e Süd:7e"


def test_a_spilled_cell_and_a_date_past_9999_are_named(workbook):
    openpyxl = pytest.importorskip("openpyxl")
    path = workbook([["date"], ["2024-01-01"], [3_000_000]])
    book = openpyxl.load_workbook(path)
    book.active["A3"].number_format = "yyyy-mm-dd"
    book.save(path)
    with pytest.raises(bm.HistoryError, match="row 3: '3000000' is not a date"):
        bm.read_history(path)
    book.active["A3"] = "#SPILL!"
    book.active["A3"].data_type = "e"
    book.save(path)
    with pytest.raises(bm.HistoryError, match="#SPILL! in cell A3"):
        bm.read_history(path)


@pytest.mark.parametrize("form", ["csv", "parquet", "frame"])
def test_too_many_columns_are_refused(tmp_path, form):
    frame = pd.DataFrame(np.ones((3, 2_001), dtype=int)).add_prefix("k").assign(time=[1, 2, 3])
    if form != "frame":
        getattr(frame, f"to_{form}")(tmp_path / "log", index=False)
    with pytest.raises(bm.HistoryError, match="2,002 columns, and the limit is 2,000"):
        bm.read_history(frame if form == "frame" else tmp_path / "log")


def test_describe_shows_the_log_of_a_saved_result(run):
    saved = str(ROOT / "tests" / "saved" / "format1_fit_pymc6.nc")
    assert "with 52 failures" in run("describe", saved)[1]
    status, _, message = run("describe", saved, "--as-of", "5", "--where", "a=b")
    assert (status, "Leave out --where and --as-of" in message) == (1, True)
    with pytest.raises(bm.HistoryError, match="a saved result"):
        bm.read_history(saved)
