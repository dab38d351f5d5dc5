"""Stops, periods, retirements, costs, downtimes and the calendar."""

import io

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, ignore_assumptions, shared_file

import bayes_maint as bm
from bayes_maint.history.censoring import censored_at
from bayes_maint.history.event_table import COST, COUNT, COUNTED, DOWNTIME, NO_ACTION, RETIRED, SIZE
from bayes_maint.history.table import calendar_of, downtime_unit_of, events_of
from bayes_maint.inference import storage
from bayes_maint.report.description import describe

pytestmark = ignore_assumptions
LOGS = ROOT / "tests" / "history" / "logs"
PERIODS = "unit,start,stop,failures,event / a,0,10,2, / a,10,30,0,pm / a,40,50,3,end / b,5,20,1,"
DATED = (
    "asset,date,event,installed,cost,downtime (h),site / A,2020-01-11,cm,2020-01-01,5,12,N"
    " / A,2020-01-11,cm,,-2,36,N / A,2020-01-21,pm,,0,,N / A,2020-01-31,scrapped,,,,N"
    " / B,2020-01-26,cm,2020-01-06,,6,S / B,2020-03-06,end,,,,S"
)


def read(rows, **options):
    return bm.read_history(
        pd.read_csv(io.StringIO(rows.replace(" / ", "\n")), dtype=str), **options
    )


def says(history, words):
    return any(words in notice for notice in history.notices)


def rounded_fleet(rates, step, seed, end=100.0):
    rng = np.random.default_rng(seed)
    rows = [(system, end, "end") for system in range(len(rates))]
    for system, rate in enumerate(rates):
        times = np.ceil(rng.uniform(0, 100, rng.poisson(100 * rate)) / step) * step
        rows += [(system, time, "failure") for time in times]
    return pd.DataFrame(rows, columns=["system", "time", "event"])


def test_several_parts_at_a_time_are_one_stop():
    with pytest.warns(bm.AssumptionWarning, match="20 of 33 failures.*--ties separate"):
        history = bm.read_history(LOGS / "several_parts_a_stop.csv")
    events = events_of(history)
    assert (history.n_failures, events.parts.sum(), len(history.to_frame())) == (13, 33, 39)
    assert list(events.marks[SIZE][events.failure][:3]) == [3, 2, 3]
    assert "Parts replaced at the 13 stops" in describe(history)
    assert bm.mle(bm.catalog["perfect"], history).params["shape"] > 1.5
    apart = bm.read_history(LOGS / "several_parts_a_stop.csv", ties="separate")
    assert (apart.n_failures, dict(events_of(apart).marks)) == (33, {})


def test_a_few_ties_stay_separate_unless_stops_are_asked_for():
    history = bm.example_history("valve_seats")
    assert history == bm.read_history(history.to_frame(), ties="separate")
    assert bm.read_history(history.to_frame(), ties="stop").n_failures == 46
    assert SIZE not in events_of(bm.read_history([1, 2], ties="stop")).marks


def test_cylinders_are_replaced_at_stops():
    history = bm.read_history(shared_file("fleets/cylinders.csv"))
    assert (history.n_failures, events_of(history).parts.sum()) == (153, 206)


@pytest.mark.parametrize("rates", [[3.0], [0.3] * 5, [2.0] + [0.02] * 60], ids=len)
@pytest.mark.parametrize("step", [1, 5])
def test_ties_by_chance_are_no_stops(rates, step):
    for seed in range(5):
        frame = rounded_fleet(rates, step, seed, end=100.001)
        assert bm.read_history(frame).n_failures == len(frame) - len(rates)


@pytest.mark.parametrize("end", [100.0, 100.001])
@pytest.mark.parametrize("step", [0.2, 1, 4])
def test_rounding_does_not_favour_a_falling_hazard(step, end):
    history = bm.read_history(rounded_fleet([1.0] * 20, step, 0, end))
    # The truth is 1, with a standard error of 0.017.
    assert 0.97 < bm.mle(bm.catalog["perfect"], history).params["shape"] < 1.15


def test_each_period_is_one_row_with_its_count():
    history = read(PERIODS, times="periods")
    events = events_of(history)
    rows = events.at_risk
    found = np.c_[events.start, events.stop, events.marks[COUNT]][rows].tolist()
    assert found == [[0, 10, 2], [10, 30, 0], [40, 50, 3], [5, 20, 1]]
    assert (set(events.event[rows]), set(events.action[rows])) == ({COUNTED}, {NO_ACTION})
    assert (history.n_failures, history.n_pms, history.watched_time) == (6, 1, 55)
    assert bm.read_history(history.to_frame(), times="periods") == history


def test_periods_are_never_split():
    history = read(PERIODS, times="periods", watched_from=3, as_of=45)
    assert (history.n_failures, history.watched_time) == (1, 35)
    assert says(history, "Left out 2 periods")
    with pytest.raises(bm.HistoryError, match="row 4: system 'a' has a PM within a period"):
        read(PERIODS + " / a,4,4,,pm", times="periods")


def test_months_include_their_last_days():
    rows = "from,to,failures / 2024-01-01,2024-01-31,2 / 2024-02-01,2024-02-29,1"
    assert read(rows, times="periods").watched_time == 60


def test_counts_between_start_and_stop_get_a_warning():
    with pytest.warns(bm.AssumptionWarning, match="--times periods"):
        read("start,stop,failures / 0,5,1 / 5,9,1")


@pytest.mark.parametrize(
    ("name", "periods", "failures", "time"),
    [("helicopter_grouped", 6, 70, 500), ("pumps", 10, 75, 350.24)],
)
def test_published_counts_read_as_periods(name, periods, failures, time):
    history = bm.read_history(shared_file(f"fleets/{name}.csv"), times="periods")
    assert (events_of(history).counted.sum(), history.n_failures) == (periods, failures)
    assert history.watched_time == pytest.approx(time)


@pytest.mark.parametrize(
    ("rows", "options", "retired"),
    [
        ("unit,age,event / a,3,cm / a,3,Scrapped / b,4,end", {}, [True, False]),
        ("unit,age,event / a,3,retired / a,5,start / a,6,end", {}, [False]),
        ("unit,age,event / a,3,retired / b,9,retired", {"as_of": 5}, [True, False]),
        ("unit,age,event,retired / a,3,cm,7 / b,4,end,", {}, [True, False]),
        ("unit,tbf,event / a,3,cm / a,1,retired", {}, [True]),
        ("unit,start,stop,event / a,0,3,cm / a,3,5,retired", {}, [True]),
    ],
)
def test_who_is_retired(rows, options, retired):
    history = read(rows, **options)
    events = events_of(history)
    assert list(events.retired) == retired
    assert list(events.stop[events.event == RETIRED]) == list(events.ages[retired])
    assert set(history.to_frame()["event"]) <= {"failure", "start", "end"}


def test_a_record_that_ends_long_before_the_log_is_asked_about():
    frame = pd.read_csv(LOGS / "retired.csv")
    assert not says(bm.read_history(frame), "long before")
    with pytest.warns(bm.AssumptionWarning, match=r"long before.*'P1' \(2013-03-19\)"):
        bm.read_history(frame.replace("decommissioned", "end"))
    busy = pd.DataFrame({"asset": "B", "date": pd.date_range("2020-01-01", periods=30, freq="W")})
    assert says(bm.read_history(busy, as_of="2023-01-01"), "long before")


def test_costs_and_downtimes_are_summed_over_a_stop():
    history = read(DATED, ties="stop")
    events = events_of(history)
    work = events.action != NO_ACTION
    np.testing.assert_equal(events.marks[COST][work], [3, 0, np.nan])
    np.testing.assert_equal(events.marks[DOWNTIME][work], [2, np.nan, 0.25])
    assert says(history, "cost is known for 3 of 4 events, with 1 zero and 1 credit kept")
    assert (downtime_unit_of(history), list(history.covariates)) == ("days", ["site"])


def test_a_downtime_that_cannot_be_converted_is_announced():
    history = read("time,event,downtime_minutes / 4,cm,30 / 6,end,")
    assert (np.nansum(events_of(history).marks[DOWNTIME]), downtime_unit_of(history)) == (
        30,
        "minutes",
    )
    assert says(history, "was not converted")


@pytest.mark.parametrize(
    ("rows", "options", "costs"),
    [
        ('time,event,cost / 1,cm,"$1,200.50" / 2,cm,($30) / 3,end,', {}, [1200.5, -30]),
        ("time,event,count,cost / 1,cm,2,10 / 3,end,0,", {}, [5, 5]),
        (
            "unit,time / a,1",
            {"maintenance": pd.DataFrame({"unit": "a", "time": [1, 2], "cost": [7, 8]})},
            [7, 8],
        ),
    ],
)
def test_costs_as_they_are_written(rows, options, costs):
    events = events_of(read(rows, **options))
    assert list(events.marks[COST][events.action != NO_ACTION]) == costs


def test_a_column_called_cost_is_not_always_an_events_cost():
    assert list(read("unit,age,event,cost / a,1,cm,9 / a,2,end,9").covariates) == ["cost"]
    unreadable = "time,event,cost / 1,cm,4 / 2,cm,ask Finance"
    assert says(read(unreadable), "'cost' was not read as cost")
    with pytest.raises(bm.HistoryError, match="row 1: the cost 'ask Finance'"):
        read(unreadable, columns={"cost": "cost"})


def test_the_calendar_puts_ages_on_one_clock():
    calendar = calendar_of(read(DATED, time_unit="hours"))
    assert list(calendar.offsets) == [0, 120]
    dates = calendar.dates([1, 0, 0], [36, 0, np.inf])
    assert list(dates.astype(str)[:2]) == ["2020-01-07 12:00:00", "2020-01-01 00:00:00"]
    assert pd.isna(dates[2])
    assert calendar_of(bm.example_history("aircon_24")) is None


def test_censoring_keeps_all_that_was_known():
    history = read(DATED, ties="stop")
    assert censored_at(history, 35, ["B"]) == read(DATED.replace("03-06", "02-10"), ties="stop")
    early = censored_at(history, 25, ["A", "B"])
    events = events_of(early)
    assert (list(events.retired), list(events.ages)) == ([False, False], [25, 25])
    assert (early.n_failures, list(calendar_of(early).offsets)) == (2, [0, 5])


def test_censoring_keeps_the_spacing_of_ties():
    history = bm.example_history("valve_seats")
    whole = events_of(history)
    part = events_of(censored_at(history, 653.001, np.array(history.systems)[whole.ages > 653.001]))
    assert list(part.stop[part.failure]) == list(whole.stop[whole.failure & (whole.stop < 654)])


def test_censoring_drops_a_period_that_straddles_the_cutoff():
    history = read(PERIODS, times="periods")
    before = censored_at(history, 45, ["a"])
    assert (before.n_failures, before.watched_time, events_of(before).ages[0]) == (3, 45, 40)
    with pytest.raises(bm.HistoryError, match="Raise it to 10"):
        censored_at(history, 7, ["a", "b"])


@pytest.mark.parametrize(
    ("rows", "options"), [(DATED, {"ties": "stop"}), (DATED, {}), (PERIODS, {"times": "periods"})]
)
def test_everything_survives_saving(rows, options, tmp_path):
    history = read(rows, **options)
    record, group = storage.history_parts(history)
    storage.write(tmp_path / "saved.nc", record, {storage.HISTORY: group})
    with storage.reading(tmp_path / "saved.nc") as (record, groups):
        loaded = storage.history_from(record, groups[storage.HISTORY])
    assert (loaded, loaded.notices) == (history, history.notices)
    assert downtime_unit_of(loaded) == downtime_unit_of(history)
    if calendar_of(history):
        assert list(calendar_of(loaded).origins) == list(calendar_of(history).origins)


def test_format_1_keeps_its_ties_separate():
    record, group = storage.history_parts(bm.read_history(LOGS / "several_parts_a_stop.csv"))
    record = {k: record[k] for k in ("systems", "events", "notices", "time_unit", "covariates")}
    record["notices"] = [notice["text"] for notice in record["notices"]]
    apart = bm.read_history(LOGS / "several_parts_a_stop.csv", ties="separate")
    assert storage.history_from(record, group) == apart
