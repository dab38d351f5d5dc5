"""Every form of a log reads to the same history as its tidy twin."""

import numpy as np
import pandas as pd
import pytest
from cases import history_of, ignore_assumptions, random_history

import bayes_maint as bm
from bayes_maint.history.reading import example_names
from bayes_maint.report.description import inert, tidy_csv

pytestmark = ignore_assumptions
NEW = pd.Timestamp("2019-03-13")


def saved(frame, folder, name="log.csv", **how):
    frame.to_csv(folder / name, index=False, **how)
    return folder / name


def as_german_export(frame, folder):
    times = frame["time"].map(lambda time: f"{time:,}".translate(str.maketrans(",.", ".,")))
    body = frame.assign(time=times).to_csv(sep=";", index=False, lineterminator="\r\n")
    (folder / "log.csv").write_bytes(f"Störungen;;\r\n\r\n{body};;\r\n".encode("cp1252"))
    return folder / "log.csv", {}


def as_utf16_tsv(frame, folder):
    return saved(frame, folder, "log.tsv", sep="\t", encoding="utf-16"), {}


def as_workbook(frame, folder):
    pytest.importorskip("openpyxl", reason="writing a workbook needs openpyxl")
    with pd.ExcelWriter(folder / "log.xlsx") as book:
        pd.DataFrame({"Read me": ["See the next sheet"]}).to_excel(book, index=False)
        frame.to_excel(book, sheet_name="Log", index=False, startrow=2, startcol=1)
    return folder / "log.xlsx", {}


def as_parquet(frame, folder):
    frame.astype({"event": "category"}).set_index("system").to_parquet(folder / "log.parquet")
    return folder / "log.parquet", {}


def in_usual_words(frame, folder):
    words = frame["event"].replace({"failure": "Breakdown", "pm": "Preventive", "end": "SUSPENDED"})
    frame = frame.assign(event=words).set_axis(["Asset ID", "Operating Hours", "Type"], axis=1)
    return saved(frame, folder), {}


def in_own_words(frame, folder):
    codes = {event: f"K{index}" for index, event in enumerate(frame["event"].unique())}
    noise = frame.head(3).assign(event="WASH", time=np.nan)
    frame = pd.concat([frame.assign(event=frame["event"].map(codes)), noise])
    return saved(frame.set_axis(["Anlage", "Laufzeit", "Art"], axis=1), folder), {
        "columns": {"system": "Anlage", "time": "laufzeit", "event": "Art"},
        "events": {code: event for event, code in codes.items()} | {"wash": "ignore"},
    }


def as_gaps(frame, folder):
    gaps = frame.groupby("system")["time"].diff().fillna(frame["time"]).round(6)
    return saved(frame.assign(time=gaps), folder), {"times": "gaps"}


def with_counts(frame, folder):
    return saved(frame.value_counts(sort=False).reset_index(), folder), {}


def dated(frame):
    systems = pd.DataFrame({"unit": frame["system"].unique()})
    systems["installed"] = NEW + pd.to_timedelta(systems.index * 17, unit="D")
    new = frame["system"].map(systems.set_index("unit")["installed"])
    dates = new + pd.to_timedelta((frame["time"] * 3600).round(), unit="s")
    return frame.assign(time=dates, installed=new).rename(columns={"time": "date"}), systems


def as_dates(style):
    def write(frame, folder):
        return saved(dated(frame)[0], folder, date_format=style), {"time_unit": "h"}

    return pytest.param(write, id=style)


def as_dated_workbook(frame, folder):
    return as_workbook(dated(frame)[0], folder)[0], {"time_unit": "hours"}


def as_three_tables(frame, folder):
    log, systems = dated(frame)
    log = log.drop(columns="installed")
    is_pm, is_failure = log["event"].str.startswith("pm"), log["event"] == "failure"
    return saved(log[~is_pm], folder), {
        "maintenance": saved(log[is_pm | is_failure], folder, "work.csv"),
        "systems": systems,
        "time_unit": "hours",
    }


def as_durations(frame, _):
    return frame.assign(time=pd.to_timedelta((frame["time"] * 3600).round(), unit="s")), {}


@pytest.fixture(scope="module", params=[*example_names(), 0, 1, 2])
def twin(request):
    if isinstance(request.param, str):
        return bm.example_history(request.param)
    frame = random_history(np.random.default_rng(request.param)).to_frame()
    # Only a log of ages ends a system without an end row at its own last row.
    markers = frame[frame["event"].isin(["start", "end"])].groupby("system")["event"].last()
    last = frame.drop_duplicates("system", keep="last")
    frame = pd.concat([frame, last[last["system"].map(markers) != "end"].assign(event="end")])
    return history_of(*frame.assign(time=(frame["time"] * 100).round(2)).to_numpy())


@pytest.mark.parametrize(
    "form",
    [
        as_german_export,
        as_utf16_tsv,
        as_workbook,
        as_parquet,
        in_usual_words,
        in_own_words,
        as_gaps,
        with_counts,
        as_dates("%Y-%m-%dT%H:%M:%S+02:00"),
        as_dates("%d/%m/%Y %H:%M:%S"),
        as_dates("%m/%d/%y %I:%M:%S %p"),
        as_dates("%d.%m.%Y %H:%M:%S"),
        as_dates("%d-%b-%y %H:%M:%S"),
        as_dates("%B %d, %Y %H:%M:%S"),
        as_dated_workbook,
        as_three_tables,
        as_durations,
    ],
)
def test_each_form_reads_as_its_twin(twin, form, tmp_path):
    source, options = form(twin.to_frame(), tmp_path)
    assert bm.read_history(source, **options) == twin


@pytest.mark.parametrize("name", ["aircon_24", "proschan_14_segments", "valve_seats"])
def test_start_stop_rows_read_as_their_twin(name):
    twin = bm.example_history(name)
    frame = twin.to_frame().rename(columns={"time": "stop"})
    frame["start"] = frame.groupby("system")["stop"].shift(fill_value=0.0)
    assert bm.read_history(frame.sample(frac=1, random_state=0)) == twin


def test_start_stop_rows_keep_late_starts_and_gaps():
    rows = [("a", 2, 5, "failure"), ("a", 5, 6, "end"), ("a", 6, 7, "pm"), ("a", 9, 12, "failure")]
    expected = [(2, "start"), (5, "failure"), (7, "pm"), (7, "end"), (9, "start"), (12, "failure")]
    assert bm.read_history(
        pd.DataFrame(rows, columns=["id", "tstart", "tstop", "status"])
    ) == history_of(*(("a", *row) for row in [*expected, (12, "end")]))


@pytest.mark.parametrize(
    ("layout", "headings", "failure", "end"),
    [
        ("vam", ["System", "Time", "Type"], -1, 0),
        ("surpyval", ["i", "x", "c"], 0, 1),
        ("jmp", ["EngineID", "Age", "Cost"], 2.5, 0),
        ("sas", ["ID", "Days", "Value"], 1, -1),
    ],
)
def test_peer_layouts_are_read_by_name_only(tmp_path, layout, headings, failure, end):
    twin = bm.example_history("valve_seats")
    frame = twin.to_frame()
    frame["event"] = frame["event"].map({"failure": failure, "end": end})
    path = saved(frame.set_axis(headings, axis=1), tmp_path)
    assert bm.read_history(path, layout=layout) == twin
    with pytest.raises(bm.HistoryError, match=r"--layout.*layout="):
        bm.read_history(path)


def test_vam_numbers_its_types_of_pm():
    frame = pd.DataFrame({"Time": [1, 2, 3, 4], "Type": [-1, 1, 2, 0]})
    assert bm.read_history(frame, layout="VAM").pm_types == ("1", "2")
    assert bm.read_history(frame.drop(2), layout="vam").pm_types == ("pm",)


@pytest.mark.parametrize(
    "content",
    [
        "12\n40.5\n77\n",
        "12, 40.5, 77",
        "12 40.5 77\n",
        "Compressor 3\nFailure times\n12\n40,5\n77\n",
        "Laufzeit\n12\n40.5\n77\n",
        "TBF\n12\n28.5\n36.5\n",
        "time\n[h]\n12 h\n40.5 h\n77 h\n",
    ],
)
def test_a_bare_list_is_one_systems_failures(tmp_path, content):
    (tmp_path / "list.txt").write_text(content)
    expected = history_of(*(("1", time, "failure") for time in (12, 40.5, 77)))
    assert bm.read_history(tmp_path / "list.txt") == bm.read_history([12, 40.5, 77]) == expected


def test_exported_names_are_inert_and_read_back(tmp_path):
    rng = np.random.default_rng(0)
    pieces = [*"=+-@'\"#,;1a \t\r`", "007", "Total", "sep="]
    for _ in range(25):
        names = {"".join(rng.choice(pieces, rng.integers(1, 5))).strip() or "x" for _ in range(9)}
        history = history_of(*((name, rng.exponential(), "failure") for name in sorted(names)))
        (tmp_path / "out.csv").write_text(tidy_csv(history))
        assert bm.read_history(tmp_path / "out.csv") == history
        for cell in pd.read_csv(tmp_path / "out.csv", dtype=str)["system"]:
            assert cell[0] not in "=+-@" or cell[1:].isdigit()
    texts = ["=1+1", "-5", "-5+A1", "\tx", "\rx", "'@x", "'x", "a=b"]
    assert list(map(inert, texts)) == ["'=1+1", "-5", "'-5+A1", "'\tx", "'\rx", "''@x", "'x", "a=b"]


def test_a_row_of_dashes_under_the_header_is_passed_over(tmp_path):
    (tmp_path / "log.csv").write_text("system,time,event\n,-,\na,4,failure\na,9,end\n")
    assert list(bm.read_history(tmp_path / "log.csv").to_frame()["time"]) == [4, 9]
