"""The clock and the time at risk, from exports as operators keep them."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, ignore_assumptions, known_fit

import bayes_maint as bm
from bayes_maint.forecasting.amounts import while_up
from bayes_maint.history.censoring import censored_at
from bayes_maint.history.table import calendar_of, cautions_of, events_of, premises_of
from bayes_maint.inference.storage import history_from, history_parts
from bayes_maint.report.description import describe

pytestmark = ignore_assumptions
LOGS = ROOT / "tests" / "history" / "logs"
NEW = {"in_service": "2024-01-01"}
HOURS = NEW | {"time_unit": "hours"}
START = pd.Timestamp("2024-01-01")


def sample(name, **options):
    return bm.read_history(LOGS / f"{name}.csv", **options)


def brief(history):
    rows = history.to_frame()[["system", "time", "event"]].to_numpy()
    return " ".join(f"{name}:{time:g}{event[0]}" for name, time, event in rows)


def size(history):
    return len(history.systems), history.n_failures, pytest.approx(history.watched_time)


def warns_of(history, words):
    return any(words in text for text in cautions_of(history))


def downtimes(history):
    return history.to_frame(details=True)["downtime"].dropna().round(9).tolist()


def failure_dates(history):
    events = events_of(history)
    return calendar_of(history).dates(events.system[events.failure], events.stop[events.failure])


def stops(seed, down, systems=20, days=400):
    """Give a log of systems that fail at random, every 10 days of running, and then stay down."""
    rng = np.random.default_rng(seed)
    rows = []
    for system in range(systems):
        begins = np.cumsum(rng.exponential(10, 100) + down) - down
        rows += [(system, time) for time in begins[begins < days]]
    frame = pd.DataFrame(rows, columns=["asset", "day"])
    return frame.assign(date=START + pd.to_timedelta(frame.pop("day"), "D").dt.round("min"))


def shape_between_failures(history):
    return bm.mle(bm.catalog["perfect"], history).params["shape"]


# A clock that cannot be one.


def test_a_year_a_month_and_a_day_are_a_date():
    for options in ({}, {"columns": {"event": None}}):
        history = sample("year_month_day", **options)
        assert brief(history) == "M1:0f M1:67f M1:399e M2:142f M2:399f M2:399e"


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ("Day,Month,Year / 3,Jan,24 / 1,February,24", {}, "1:48f 1:744f"),
        ("Failure year,Failure month,Failure day,Failure hour / 2024,1,2,6", {}, "1:30f"),
        ("Yr,Mo,Day / 2024,1,2 / 2024,2,1", {}, "1:24f 1:744f"),
        ("year,month,day,hour,minute / 2024,1,2,6,30", {}, "1:30.5f"),
        ("year,month,day / 2024,1,2 / 2025,1,2", {"where": {"year": 2024}}, "1:24f"),
        ("year,month,day / 2024,1,2", {"columns": {"date": "day"}}, "1:24f"),
        ("date,year,month,day / 2024-01-02,2024,1,2 / 2024-01-03,2024,1,3", {}, "1:24f 1:48f"),
        ("Fecha,Hora / 2024-01-02,06:30", {"columns": {"date": "Fecha"}}, "1:30.5f"),
        ("Date,Time / 1/2/2024 12:00:00 AM,6:30 PM", {"date_order": "mdy"}, "1:42.5f"),
        ("Date,Time / 2024-01-02 07:00,06:30", {}, "1:31f"),
        ("Date,Time / 2024-01-02,06:30 / 2024-01-03,", {}, "1:30.5f 1:48f"),
        ("date / 45293.25 / 2024-01-03", {"date_order": "serial"}, "1:30f 1:48f"),
    ],
)
def test_dates_in_parts_are_joined(read, rows, options, expected):
    assert brief(read(rows, **HOURS, **options)) == expected


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("machine,month,day / a,1,14 / a,3,22", "the day of a month"),
        ("machine,week,day / a,1,3 / a,7,5", "the day of a month or a week"),
        ("unit,date,hour / a,2024-01-02,3 / a,2024-02-02,15", "nothing shows that 'hour'"),
        ("year,month,day / 2024,2,30 / 2024,3,1", "row 2: '2024-2-30' is not a date"),
        ("unit,Out since,minutes / a,2024-01-02,90 / a,2024-02-02,30", "row 3: 'minutes' has not"),
        ("unit,Began on,minutes / a,2024-01-02,90 / a,2024-02-02,30", "row 3: 'minutes' has not"),
        ("unit,date,time / a,2024-01-02,1430 / a,2024-02-02,709", "row 3: 'time' has not risen"),
    ],
)
def test_what_cannot_be_a_clock_is_refused(read, rows, message):
    with pytest.raises(bm.HistoryError, match=message):
        read(rows, columns={"event": None})


def test_a_reading_with_an_extra_digit_is_named():
    assert warns_of(sample("odometer_extra_digit"), "row 6: 'odometer' rises by 724,500 in 76 days")
    mended = pd.read_csv(LOGS / "odometer_extra_digit.csv").replace(795000, 79500)
    assert cautions_of(bm.read_history(mended)) == ()


def test_a_meter_is_held_to_the_calendar_and_to_the_other_systems(read):
    dated = "date,operating hours,event / 2024-01-01,100,cm / 2024-01-11,{},end"
    assert warns_of(read(dated.format(500)), "row 3: 'operating hours' rises by 400 in 10 days")
    assert cautions_of(read(dated.format(350))) == ()
    fleet = "unit,km,event / a,70,end / b,80,end / c,60,cm / c,{},end / d,75,end"
    assert warns_of(read(fleet.format(790)), "row 5: 'km' is 790")
    assert cautions_of(read(fleet.format(200))) == ()


def test_a_meter_may_be_replaced():
    with pytest.raises(bm.HistoryError, match=r"(?s)row 9.*--times meter"):
        sample("odometer_replaced")
    unended = pd.read_csv(LOGS / "odometer_replaced.csv").query("event != 'end'")
    assert warns_of(bm.read_history(unended, columns={"time": "odometer"}), "--times meter")
    history = sample("odometer_replaced", times="meter")
    assert warns_of(history, "1 meter taken as replaced")
    # The same vehicle on one meter, which had run 50,000 when it was replaced.
    twin = sample("odometer_extra_digit").to_frame().query("system == 'T2'")["time"]
    assert list(history.to_frame()["time"][twin.index]) == pytest.approx(list(twin), rel=0.02)


def test_lives_are_not_read_as_one_system():
    with pytest.raises(bm.HistoryError, match=r"ends 5 times.*--layout lives"):
        sample("lives_read_as_one_system")
    assert size(sample("lives_read_as_one_system", layout="lives")) == (10, 5, 7325)


# Outages.


def test_outages_are_downtimes():
    history = sample("outages_one_each", time_unit="hours", **NEW, as_of="2025-01-01")
    assert downtimes(history) == [4, 1, 2, 6, 5, 2]
    assert size(history) == (6, 6, 6 * 366 * 24 - 20)
    assert warns_of(history, "read as outages")
    assert sample("outages_one_each").watched_time == pytest.approx(6 * 330.125 - 0.75, abs=0.03)


def test_outages_that_overlap_are_one():
    history = sample("outages_overlap", **HOURS, as_of="2025-01-01")
    assert downtimes(history) == [7, 2, 6, 1, 5]
    assert size(history) == (2, 5, 2 * 366 * 24 - 21)
    assert not len(events_of(history).truncated_systems)
    assert downtimes(sample("outages_overlap", time_unit="hours")) == [7, 2, 6, 1, 5]


@pytest.mark.parametrize(
    "rows",
    [
        "Outage start,Outage end / 2024-01-02 22:00,2024-01-03 01:00 / 2024-03-01 08:00,",
        "Start,Restored,hours / 2024-01-02 22:00,2024-01-03 01:00,3 / 2024-03-01 08:00,,2",
        "Start date,Start time,End date,End time / 2024-01-02,22:00,2024-01-03,01:00"
        " / 2024-03-01,08:00,,",
        "Date,Start time,End time / 2024-01-02,22:00,01:00 / 2024-03-01,08:00,",
        "Failure date,End date / 2024-01-02 22:00,2024-01-03 01:00 / 2024-03-01 08:00,",
        "Down date,Down time,Up date,Up time / 2024-01-02,22:00,2024-01-03,01:00"
        " / 2024-03-01,08:00,,",
        "Date,Start,Finish / 2024-01-02,2024-01-02 22:00,2024-01-03 01:00"
        " / 2024-03-01,2024-03-01 08:00,",
        "date,downtime / 2024-01-02 22:00,3:00 / 2024-03-01 08:00,",
        "date,downtime (min) / 2024-01-02 22:00,180 / 2024-03-01 08:00,",
    ],
)
def test_each_way_to_write_an_outage(read, rows):
    history = read(rows, **HOURS, columns={"event": None, "system": None})
    assert (brief(history), downtimes(history)) == ("1:46f 1:46e 1:49s 1:1448f", [3])


@pytest.mark.parametrize(
    ("rows", "options", "expected", "down"),
    [
        ("01:00,cm,2 / 03:00,cm,1 / 09:00,end,", {}, "1:1f 1:1e 1:4s 1:9e", [3]),
        ("01:00,cm,2 / 02:00,pm,3 / 09:00,end,", {}, "1:1f 1:1e 1:2p 1:5s 1:9e", [2, 2]),
        ("01:00,pm,4 / 02:00,cm,1 / 09:00,end,", {}, "1:1f 1:1p 1:1e 1:5s 1:9e", [0, 4]),
        ("01:00,cm,2 / 01:00,cm,3 / 09:00,end,", {}, "1:1f 1:1e 1:4s 1:9e", [3]),
        (
            "01:00,cm,2 / 01:00,cm,3 / 09:00,end,",
            {"ties": "stop"},
            "1:1f 1:1f 1:1e 1:4s 1:9e",
            [2, 1],
        ),
        ("01:00,cm,0 / 02:00,cm, / 09:00,end,", {}, "1:1f 1:2f 1:9e", [0]),
        ("07:00,cm,5 / 09:00,end,", {}, "1:7f 1:7e 1:9s 1:9e", [5]),
        ("01:00,cm,4 / 03:00,end, / 07:00,start, / 09:00,end,", {}, "1:1f 1:1e 1:7s 1:9e", [4]),
        ("01:00,cm,4 / 09:00,end,", {"watched_from": "2024-01-01 03:00"}, "1:1f 1:5s 1:9e", [4]),
    ],
)
def test_what_happens_while_a_system_is_down(read, rows, options, expected, down):
    rows = "date,event,downtime (h) / " + f" / {rows}".replace(" / ", " / 2024-01-01 ")[3:]
    history = read(rows, **HOURS, **options)
    assert (brief(history), downtimes(history)) == (expected, down)


def test_dates_without_a_time_of_day_overlap_only_by_whole_days(read):
    rows = "date,downtime (h) / 2024-01-02,{} / 2024-01-03,6"
    assert size(read(rows.format(30), **HOURS, as_of="2024-01-05")) == (1, 2, 96 - 12 - 6)
    assert size(read(rows.format(50), **HOURS, as_of="2024-01-05")) == (1, 1, 96 - 50)


def test_a_downtime_that_stays_at_risk_is_warned_of(read):
    for rows in ("date,downtime / 2024-01-02,3", "date,downtime (h) / 2024-01-02,#N/A"):
        assert warns_of(read(rows, **NEW), "time down counts as time at risk")


@pytest.mark.parametrize("seed", range(12))
def test_the_time_at_risk_is_that_of_a_count_hour_by_hour(seed):
    rng = np.random.default_rng(seed)
    hours = np.sort(rng.choice(np.arange(1, 300), 25, replace=False))
    log = pd.DataFrame({"asset": rng.choice(["a", "b"], 25), "hour": hours})
    log["downtime (h)"] = rng.integers(0, 30, 25)
    window = int(rng.integers(0, 9))
    gap = np.sort(rng.choice(300, 2, replace=False)) + 0.5
    at_risk = np.full((2, 600), True)  # By half hours.
    at_risk[:, int(2 * gap[0]) : int(2 * gap[1])] = False
    failures = 0
    for name, hour, down in log[~log["hour"].between(*gap)].to_numpy():
        own = at_risk[int(name == "b")]
        failures += own[2 * hour - 1] and own[2 * hour]
        own[2 * hour : 2 * (hour + down + window)] = False
    log["date"] = START + pd.to_timedelta(log.pop("hour"), "h")
    history = bm.read_history(
        log,
        as_of=START + pd.Timedelta(hours=300),
        unwatched=tuple(START + pd.to_timedelta(gap, "h")),
        merge_within=window,
        **HOURS,
    )
    assert history.watched_time == pytest.approx(at_risk.sum() / 2)
    assert history.n_failures == failures


def test_dated_running_time_is_not_taken_for_outages(read):
    rows = "unit,start,stop,event / a,2024-01-01,2024-01-03,cm / b,2024-12-01,2024-12-04,end"
    assert size(read(rows)) == (2, 1, 5)


def test_an_outage_without_a_true_end_is_asked_about(read):
    rows = "date,restored / 2024-01-02,2099-12-31 / 2024-02-02,2024-02-03"
    assert warns_of(read(rows, **NEW), "row 2: the outage lasts for most of the log")


def test_a_system_that_cannot_fail_while_down_does_not_seem_to_wear():
    log = stops(0, down=3)
    # The truth is 1, with a standard error of about 0.04.
    assert shape_between_failures(bm.read_history(log, **NEW)) > 1.25
    history = bm.read_history(log.assign(restored=log["date"] + pd.Timedelta(days=3)), **NEW)
    assert shape_between_failures(history) == pytest.approx(1, abs=0.12)
    assert history.watched_time / history.n_failures == pytest.approx(10, rel=0.12)


def test_downtime_is_forecast_within_the_horizon():
    history = sample("downtime_overlaps")
    assert (size(history), downtimes(history)) == ((1, 2, 68 / 24), [2.5, round(40 / 24, 9)])
    fit = known_fit(bm.RepairModel(bm.Weibull(34 / 24, 1)), history)
    week, year = (bm.forecast(fit, days, draws=400, progressbar=False) for days in (7, 365))
    assert 3.5 < week.downtime["mean"] < week.downtime["upper"] < 7
    assert year.availability["mean"] == pytest.approx(68 / 168, abs=0.01)
    running = np.full((400, 1), 258.0)  # A year of running, at one failure in 34 hours.
    thinned = while_up(running, running, history, 365, np.random.default_rng(0))
    assert thinned.mean() == pytest.approx(2 * 365 / 7, rel=0.02)


def test_outages_in_groups_and_through_a_renewal():
    log = pd.DataFrame(
        {
            "asset": list("aaab"),
            "date": START + pd.to_timedelta([1, 5, 7, 9], "D") + pd.Timedelta(hours=12),
            "event": ["cm", "renewed", "cm", "end"],
            "downtime (days)": [2, None, 1, None],
            "site": list("nnns"),
        }
    )
    groups = bm.read_histories(log, by="site", merge_within=0.5, **NEW)
    assert brief(groups["n"]) == "a:1.5f a:1.5e a:4s a:5.5e a (2):2f a (2):2e a (2):3.5s a (2):4e"
    assert brief(groups["s"]) == "b:9.5e"


def test_outages_survive_saving_and_censoring():
    history = sample("outages_overlap", **NEW, merge_within=1)
    loaded = history_from(*history_parts(history))
    assert (loaded, premises_of(loaded)) == (history, premises_of(history))
    before = censored_at(history, 100, history.systems)
    assert size(before) == (2, 3, 200 - 3 - 10 / 24)


# One fault in several rows.


def test_close_events_of_one_kind_are_merged(read):
    rows = "days,event,cost / 5,cm,1 / 6,cm,2 / 8,cm,4 / 11,cm,8 / 12,pm,1 / 13,pm,1 / 14,pm:a,1"
    for window in (2, "48 h"):
        history = read(rows, merge_within=window, as_of=20)
        assert brief(history) == "1:5f 1:5e 1:10s 1:11f 1:11e 1:12p 1:13s 1:14p 1:20e"
        assert history.to_frame(details=True)["cost"].dropna().tolist() == [7, 8, 2, 1]
    assert size(read("time,event / 2,cm / 8,pm / 9,pm", merge_within=1)) == (1, 1, 8)


def test_describe_shows_the_evidence_and_merging_mends_it():
    log = stops(1, down=0)
    again = log.sample(frac=0.5, random_state=0)
    doubled = pd.concat([log, again.assign(date=again["date"] + pd.Timedelta(hours=5))])
    assert "--merge-within" not in describe(bm.read_history(log, **NEW))
    assert "--merge-within" in describe(bm.read_history(doubled, **NEW))
    assert shape_between_failures(bm.read_history(doubled, **NEW)) < 0.8
    merged = bm.read_history(doubled, **NEW, merge_within=1)
    assert "--merge-within" not in describe(merged)
    assert shape_between_failures(merged) == pytest.approx(1, abs=0.12)


# When observation ends, and when it paused.


def test_an_ignored_row_is_as_if_it_were_not_there():
    ignored = sample("ignore_moves_every_end", events={"stocktake": "ignore"})
    assert ignored == sample("ignore_moves_every_end", where={"type": ["pm", "failure"]})
    assert size(ignored) == (5, 5, 5 * 344)
    log = pd.read_csv(LOGS / "ignore_moves_every_end.csv")
    log.loc[len(log)] = ["P1", "2019-01-01", "stocktake"]
    log.loc[len(log)] = ["P2", "2030-01-01", "stocktake"]
    assert bm.read_history(log, events={"stocktake": "ignore"}) == ignored


def test_an_open_record_runs_to_the_logs_last_date_unless_it_fell_silent():
    busy = pd.DataFrame({"asset": "busy", "date": pd.date_range("2024-01-02", periods=20)})
    others = pd.DataFrame({"asset": ["quiet", "late"], "date": ["2024-01-09", "2024-12-31"]})
    log = pd.concat([busy.astype(str), others])
    history = bm.read_history(log, **NEW)
    assert dict(zip(history.systems, events_of(history).ages, strict=True)) == {
        "busy": 20,
        "late": 365,
        "quiet": 365,
    }
    assert warns_of(history, "long been silent ('busy')")
    listed = bm.read_history(
        log, systems=pd.DataFrame({"asset": [*history.systems, "spare"]}), **NEW
    )
    assert listed.watched_time == history.watched_time + 365


def test_a_silent_log_is_asked_about_and_the_gap_can_be_declared():
    history = sample("hole_in_log", as_of="2024-02-28")
    assert warns_of(history, "--unwatched 2023-03-30..2023-11-30")
    for gap in (
        "2023-03-30..2023-11-30",
        ("2023-03-30", "2023-11-30"),
        [("2023-03-30", "2023-11-30")],
    ):
        declared = sample("hole_in_log", as_of="2024-02-28", unwatched=gap)
        assert size(declared) == (3, 36, history.watched_time - 3 * 245)
        assert not warns_of(declared, "silent")
    assert len(events_of(declared).truncated_systems) == 3
    late = sample("hole_in_log", as_of="2025-02-28", unwatched=gap)
    assert warns_of(late, "--as-of 2024-02-25")


def test_events_in_a_time_that_was_not_watched_are_left_out(read):
    history = read("time / 2 / 5 / 9", unwatched=(3, 20))
    assert (size(history), list(events_of(history).ages)) == ((1, 1, 3), [9])
    assert warns_of(history, "Left out 2 events")


def test_a_log_of_only_ignored_rows_is_refused(read):
    with pytest.raises(bm.HistoryError, match="no events in the observed time"):
        read("asset,date,type / a,2024-01-01,x", events={"x": "ignore"})


def test_a_steady_log_is_not_called_silent():
    logs = [stops(seed, down=0, systems=systems) for seed in range(8) for systems in (1, 5)]
    assert not any(warns_of(bm.read_history(log, **NEW), "log is silent") for log in logs)


def test_monthly_counts_are_periods():
    history = sample("monthly_counts", columns={"system": "lift", "date": "month"})
    assert (size(history), events_of(history).counted.sum()) == ((3, 15, 270), 9)
    assert sample("monthly_counts", columns={"system": "lift"}) == history


@pytest.mark.parametrize(
    ("rows", "options", "days"),
    [
        ("month,failures / 2024-01,2 / 2024-02,1", {}, 60),
        ("Month,failures / Jan 2024,2 / Feb 2024,1", {}, 60),
        ("Month,failures / Jan-24,2 / Feb-24,1", {}, 60),
        ("period,failures / 202401,2 / 202402,1", {}, 60),
        ("year,month,failures / 2024,1,2 / 2024,2,1", {}, 60),
        ("month,failures / 2024-01,1 / 2024-01,1 / 2024-02,1", {}, 60),
        ("quarter,failures / 2024Q1,2 / Q2 2024,1", {}, 182),
        ("year,quarter,failures / 2024,1,2 / 2024,2,1", {}, 182),
        ("year,failures / 2023,2 / 2024,1", {}, 731),
        ("date,failures / 2024-01-31,2 / 2024-02-29,0 / 2024-03-31,1", {}, 91),
        ("date,failures / 2024-01-01,2 / 2024-04-01,0 / 2024-07-01,1", {}, 274),
        ("date,failures / 2024-01-08,2 / 2024-01-15,1", {"times": "periods"}, 14),
    ],
)
def test_each_way_to_write_a_period(read, rows, options, days):
    history = read(rows, **options)
    assert (size(history), events_of(history).counted.any()) == ((1, 3, days), True)


def test_months_without_a_row_are_asked_about_if_no_row_counts_zero(read):
    rows = "month,failures / 2024-01,2 / 2024-02,{} / 2024-05,1"
    assert warns_of(read(rows.format(1)), "no row counts 0")
    assert not warns_of(read(rows.format(0)), "no row counts 0")


def test_the_first_failure_stays_where_it_was():
    first = failure_dates(sample("first_failure_moved"))[0]
    assert first.date().isoformat() == "2024-01-13"


# Refusals that once led nowhere.


def test_an_exact_heading_wins_and_its_twin_is_the_time_of_day():
    columns = {"system": "Equipo", "date": "Comienzo de falla"}
    history = sample("heading_with_brackets", columns=columns, **NEW)
    assert list(failure_dates(history).strftime("%m-%d %H:%M")) == [
        "03-14 08:15",
        "07-22 13:40",
        "05-19 21:05",
    ]
    twins = pd.DataFrame({"t (h)": [48], "t (d)": [2], "t": [7]})
    assert bm.read_history(twins, columns={"time": "t"}).watched_time == 7


def test_a_midnight_stamp_takes_its_time_of_day():
    dates = failure_dates(sample("midnight_stamp_and_time", **NEW))
    assert list(dates.strftime("%m-%d %H:%M")) == ["01-03 07:09", "02-17 14:30", "03-21 22:45"]


def test_each_table_can_name_its_sheet(run):
    shutil.copy(LOGS / "three_sheets.xlsx", "b.xlsx")
    bare = "describe b.xlsx --sheet Failures --systems b.xlsx --maintenance b.xlsx"
    assert '--maintenance "b.xlsx#NAME"' in run(*bare.split())[2]
    named = "b.xlsx#Failures --systems b.xlsx#Assets --maintenance b.xlsx#PM"
    for command in (f"{named} --recipe r.toml", "b.xlsx#Failures --recipe r.toml"):
        assert "3 systems, with 3 failures and 2 PMs" in run("describe", *command.split())[1]
    before = Path("b.xlsx").read_bytes()
    assert run("analyze", *named.split(), "-o", "b.xlsx")[0] == 1
    assert Path("b.xlsx").read_bytes() == before


@pytest.mark.parametrize(
    ("name", "given", "words", "remedy", "headline"),
    [
        (
            "blank_means_running",
            "--column system=well",
            "--event =end",
            "--event =end",
            "2 systems, with 1 failure in 780 ",
        ),
        ("downtime_in_words", "--column downtime=downtime", "unknown unit 'horas'", "", ""),
        (
            "lives_between_inspections",
            "--layout lives",
            "between inspections are not supported",
            "",
            "",
        ),
        (
            "day_numbers",
            "",
            "number for 2023-02-14",
            "--date-order serial",
            "3 systems, with 6 failures and 3 PMs in 3,634 days",
        ),
    ],
)
def test_a_refusal_names_its_cause(run, name, given, words, remedy, headline):
    command = ["describe", str(LOGS / f"{name}.csv"), *shlex.split(given)]
    status, _, message = run(*command)
    assert (status, words in message, remedy in message) == (1, True, True)
    if remedy:
        assert run(*command, *remedy.split())[1].startswith(headline)


def test_day_numbers_are_dates_on_request():
    assert failure_dates(sample("day_numbers", date_order="serial"))[0] == pd.Timestamp(
        "2023-02-14"
    )


def test_a_count_on_an_end_row_is_so_many_units(read):
    assert size(sample("unfailed_batches")) == (1503, 3, 240 + 500 * 60 + 400 * 75 + 600 * 90)
    dated = "lot,installed,date,event,n,site / a,2024-01-01,2024-01-11,end,3,north"
    history = read(dated, columns={"system": "lot"})
    assert (size(history), list(history.covariates["site"])) == ((3, 0, 30), ["north"] * 3)
    with pytest.raises(bm.HistoryError, match="cannot count several events"):
        read("unit,time,event,failures / a,900,end,3")
    with pytest.raises(bm.HistoryError, match=r"ends 40 times.*--layout lives"):
        read("time,event,n / 5,cm,1 / 9,end,40")


def test_a_plus_sign_marks_an_end(read):
    assert brief(sample("end_marked_by_suffix")) == "A:7100f A:26000e B:300f B:14000e C:21000e"
    assert brief(read("unit,t1,t2 / a,5,9+ / b,7+,", layout="wide")) == "a:5f a:9e b:7e"
    assert brief(read("hours / 5 / 9+ / 9 +", layout="lives")) == "1:5f 1:5e 2:9e 3:9e"
    assert brief(read("unit,tbf / a,5 / a,2+")) == "a:5f a:7e"
    with pytest.raises(bm.HistoryError, match=r"row 2: the \+ after the time"):
        read("time,event / 5+,cm")


# One question at a time.


def export():
    days = pd.date_range("2024-01-01", periods=40, freq="3D")
    return pd.DataFrame(
        {
            "date": days,
            "Description": [f"oil leak found at seal {index % 30}" for index in range(40)],
            "Weekday": days.day_name(),
            "Plant": [f"K{index % 4}" for index in range(40)],
            "Trade": [f"T{index % 9}" for index in range(40)],
        }
    )


def test_a_column_is_judged_by_its_values():
    with pytest.raises(bm.HistoryError, match="likeliest system column: 'Plant'") as caught:
        bm.read_history(export().drop(columns="Trade"))
    assert "Weekday" not in str(caught.value)
    assert "column: 'Description'" not in str(caught.value)
    plain = export()[["date", "Plant", "Weekday"]].set_axis(["date", "asset", "type"], axis=1)
    assert bm.read_history(plain).n_failures == 40


def test_nothing_is_asked_that_follows_from_a_doubtful_guess():
    for options in ({}, {"columns": {"system": "Plant"}}):
        with pytest.raises(bm.HistoryError) as caught:
            bm.read_history(export(), **options)
        assert len(str(caught.value).splitlines()) == 1
