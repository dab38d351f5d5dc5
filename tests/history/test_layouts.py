"""A random history, written in any layout, reads back as itself or is refused."""

import numpy as np
import pandas as pd
import pytest
from cases import ignore_assumptions

import bayes_maint as bm
from bayes_maint.history.table import events_of

pytestmark = ignore_assumptions
NEW = pd.Timestamp("2015-03-13")
RUNS = 8


def random_rows(rng, systems, most, ended=True):
    rows, digits = [], rng.integers(0, 4)
    for system in range(systems):
        count = rng.integers(not ended, most + 1)
        times = np.cumsum(1 + rng.exponential(10 ** rng.uniform(0, 3), count + 1)).round(digits)
        name = f"P{system + 1}" if digits % 2 and systems > 1 else str(system + 1)
        rows += [(name, time, "failure") for time in times[:-1]]
        rows += [(name, times[-1], "end")] * ended
    return pd.DataFrame(rows, columns=["system", "time", "event"])


def fleet(write):
    def layout(rng):
        rows = random_rows(rng, rng.integers(2, 6), 5)
        return rows, *write(rows)

    return pytest.param(layout, id=write.__name__)


def coded(name, headings, failure, end):
    def write(rows):
        codes = rows["event"].map({"failure": failure, "end": end})
        return rows.assign(event=codes).set_axis(headings, axis=1), {"layout": name}

    write.__name__ = name
    return fleet(write)


def tidy(rows):
    return rows, {}


def gaps(rows):
    times = rows.groupby("system")["time"].diff().fillna(rows["time"]).round(6)
    return rows.assign(time=times).rename(columns={"time": "tbf"}), {"times": "gaps"}


def start_stop(rows):
    start = rows.groupby("system")["time"].shift(fill_value=0.0)
    return rows.assign(age=7, time0=start).rename(columns={"time": "time1"}), {}


def counts(rows):
    return rows.assign(event=1 * (rows["event"] == "failure")).rename(columns={"event": "count"}), {
        "times": "ages"
    }


def dates(rows):
    moments = NEW + pd.to_timedelta((rows["time"] * 86400_000).round(), unit="ms")
    return rows.assign(time=moments, installed=NEW).rename(columns={"time": "date"}), {}


def wide(rows):
    is_end = rows["event"] == "end"
    failures = rows[~is_end].assign(n=lambda x: x.groupby("system").cumcount() + 1)
    table = failures.pivot(index="system", columns="n", values="time")
    table = table.reindex(index=rows["system"][is_end], columns=range(1, 6)).add_prefix("failure ")
    return table.assign(end=rows["time"][is_end].to_numpy()).reset_index(), {"layout": "wide"}


def bare_list(rng):
    rows = random_rows(rng, 1, 6, ended=False)
    return rows, rows[["time"]].set_axis([rng.choice(["hours", "Laufzeit"])], axis=1), {}


def lives(rng):
    size = rng.integers(3, 9)
    entry, failed = rng.integers(0, 4, size) * 5, rng.integers(0, 2, size)
    table = pd.DataFrame(
        {"time": entry + rng.integers(1, 60, size), "event": failed, "entry": entry}
    )
    rows = []
    for name, (time, event, start) in enumerate(table.to_numpy(), 1):
        rows += [(name, start, "start"), *[(name, time, "failure")] * event, (name, time, "end")]
    return pd.DataFrame(rows, columns=["system", "time", "event"]), table, {"layout": "lives"}


def periods(rng):
    stops = np.cumsum(rng.integers(1, 50, 6))
    table = pd.DataFrame({"start": [0, *stops[:-1]], "stop": stops, "failures": rng.poisson(1, 6)})
    rows = [("1", stop, "failure") for stop in np.repeat(stops, table["failures"])]
    rows = pd.DataFrame([*rows, ("1", stops[-1], "end")], columns=["system", "time", "event"])
    return rows, table, {"times": "periods"}


def save(table, path, numbering, rng):
    separator = rng.choice([",", ";", "\t"])
    how = {"sep": separator, "decimal": "," if separator == ";" else "."}
    table = table.reset_index(drop=True)
    table.index += numbering.startswith("R")
    if numbering == "R, no heading":
        how["index_label"] = False
    if numbering == "R, quoted":
        table.index = table.index.astype(str)
        how["quoting"] = 2
    table.to_csv(path, index=numbering != "none", **how)


def essence(history):
    events = events_of(history)
    times = history.to_frame().query("event == 'failure'")["time"].to_numpy()
    at_risk = events.by_system(events.length * events.at_risk)
    return history.systems, list(np.repeat(events.system, events.parts)), times, at_risk


@pytest.mark.parametrize("numbering", ["none", "pandas", "R, quoted", "R, no heading"])
@pytest.mark.parametrize(
    "layout",
    [
        *map(fleet, (tidy, gaps, start_stop, counts, dates, wide)),
        coded("vam", ["System", "Time", "Type"], -1, 0),
        coded("surpyval", ["i", "x", "c"], 0, 1),
        coded("jmp", ["System ID", "Age", "Cost"], 12, 0),
        coded("sas", ["ID", "Age", "Value"], 1, -1),
        bare_list,
        lives,
        periods,
    ],
)
def test_a_history_reads_back_or_is_refused(layout, numbering, tmp_path):
    rng, path, read = np.random.default_rng(len(numbering)), tmp_path / "log.csv", 0
    for _ in range(RUNS):
        rows, table, options = layout(rng)
        save(table, path, numbering, rng)
        expected = bm.read_history(rows)
        for given in (options, {}) if options else ({},):
            try:
                found = bm.read_history(path, **given)
            except bm.HistoryError:
                continue
            read += given == options
            names, systems, times, at_risk = essence(found)
            assert (names, systems) == essence(expected)[:2], path.read_text()
            assert at_risk == pytest.approx(essence(expected)[3]), path.read_text()
            if given.get("times") != "periods":
                assert times == pytest.approx(essence(expected)[2]), path.read_text()
    # A reader that refused everything would pass otherwise.
    assert read >= RUNS / 2
