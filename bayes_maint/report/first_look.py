"""Failures by system and over time, where faults of the records show before any model is fitted."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from bayes_maint.display import figure
from bayes_maint.history.calendar import Calendar
from bayes_maint.history.event_table import CORRECTIVE, ROUNDING
from bayes_maint.history.table import History, calendar_of, events_of, pm_event

_MOST_SYSTEMS = 20
"""So many rows fit on a screen."""
_MOST_COLUMNS = 10
"""So many systems fit across one."""
_MOST_YEARS = 60  # About a screen of lines.
_BANDS = 10  # Of age: enough to show a gap, with several failures in each.
_SHORT = 0.2  # Of the mean gap: chance alone puts nearly a fifth of all gaps within it.
_WINDOWS = 4  # Of 1, 2 and 5, they span a factor of ten.
_FEWEST_GAPS = 5  # Fewer show nothing.
_FEWEST_CLOSE = 2  # So many pairs may be slips of the pen.
_EXCESS = 2.0  # Working days and busy seasons can nearly double what a constant rate gives.
_ERRORS = 3.0  # Standard errors, since several windows and kinds are tried.


def first_look(history: History) -> list[str]:
    """Give the tables, each under its title."""
    events = events_of(history)
    calendar = calendar_of(history)
    times = events.stop + (calendar.offsets[events.system] if calendar else 0)
    begin = (times - events.length)[events.at_risk].min()
    finish = times[events.at_risk].max()
    tables = dict([_by_system(history)])
    if calendar is None:
        tables["Failures by age"] = _over_time(history, times, *_age_bands(begin, finish))
    else:
        first, last = calendar.dates([calendar.offsets.argmin()] * 2, [begin, finish])
        for name in ("year", "month") if (last - first).days < 2 * 365 else ("year",):
            periods = _calendar_periods(calendar, first, last, name)
            tables[f"Failures by {name}"] = _over_time(history, times, *periods)
    if len(close := _close_events(history)):
        title = "Events soon after another of their kind; if they are one, use --merge-within TIME"
        tables[title] = close
    lines = []
    for title, table in tables.items():
        text = table.to_string(index=False, float_format=figure, na_rep="-")
        lines += ["", title, *(f"  {line}" for line in text.splitlines())]
    return lines


def _by_system(history: History) -> tuple[str, pd.DataFrame]:
    events = events_of(history)
    calendar = calendar_of(history)
    failures = events.by_system(events.failures).astype(int)
    table = _rates(failures, events.by_system(events.length * events.at_risk))
    table.insert(0, "system", [name[:30] for name in history.systems])
    if calendar:
        table["until"] = np.datetime_as_string(
            calendar.dates(table.index, events.exit_age).to_numpy(), "D"
        )
    if len(table) <= _MOST_SYSTEMS:
        return "Failures by system", table
    title = f"Failures by system: the {_MOST_SYSTEMS} of {len(table):,} with the most"
    return title, table.nlargest(_MOST_SYSTEMS, "failures")


def _close_events(history: History) -> pd.DataFrame:
    """Count the events within a short time of the one before, for kinds with far too many."""
    events = events_of(history)
    exposure = events.length * events.at_risk
    step = np.diff(np.unique(history.to_frame()["time"])).min(initial=np.inf)
    rows = []
    for action, kind in enumerate(["failure", *map(pm_event, history.pm_types)]):
        own = events.failure if action == CORRECTIVE else events.action == action
        own = own & (events.by_system(exposure)[events.system] > 0)
        system = events.system[own]
        gaps = np.diff(np.cumsum(exposure)[own])[np.diff(system) == 0]
        if len(gaps) < _FEWEST_GAPS:
            continue
        present, counts = np.unique(system, return_counts=True)
        totals = events.by_system(exposure)[present]
        table = []
        for window in _windows(totals @ (counts > 1) / counts[counts > 1].sum(), step):
            # At each system's own constant rate. A rounded gap may be half a step longer.
            chances = 1 - (1 - np.minimum((window + step / 2) / totals, 1)) ** counts
            found = int((gaps <= window + step / 2).sum())
            table.append((kind, window, found, float((counts - 1) @ chances)))
        if any(_is_excess(found, expected) for *_, found, expected in table):
            rows += table
    within = f"within ({history.time_unit})" if history.time_unit else "within"
    return pd.DataFrame(rows, columns=["event", within, "found", "by chance"])


def _windows(mean_gap: float, step: float) -> list[float]:
    """Choose a few round times that are short beside the mean gap, and that the clock can tell."""
    power = math.floor(math.log10(mean_gap))
    rounds = [digit * 10.0**x for x in range(power - 3, power + 1) for digit in (1, 2, 5)]
    return [x for x in rounds if step * (1 - ROUNDING) <= x <= _SHORT * mean_gap][-_WINDOWS:]


def _is_excess(found: int, expected: float) -> bool:
    return found > max(_EXCESS * expected, expected + _ERRORS * math.sqrt(expected), _FEWEST_CLOSE)


def _over_time(
    history: History, times: np.ndarray, edges: np.ndarray, names: pd.Series
) -> pd.DataFrame:
    events = events_of(history)
    # A period's count goes where its middle is.
    moments = times - events.length * events.counted / 2
    band = np.clip(np.searchsorted(edges, moments, "right") - 1, 0, len(names) - 1)
    stop = times[events.at_risk]
    length = events.length[events.at_risk]
    exposure = np.diff([np.clip(edge - stop + length, 0, length).sum() for edge in edges])
    table = _rates(np.bincount(band, events.failures, len(names)).astype(int), exposure)
    table.insert(0, names.name, names)
    if 1 < len(history.systems) <= _MOST_COLUMNS:
        for index, name in enumerate(history.systems):
            own = np.bincount(band, events.failures * (events.system == index), len(names))
            table.insert(table.shape[1], name[:10], own.astype(int), allow_duplicates=True)
    return table[(exposure > 0) | (table.index < len(table) - 1) | (table.iloc[:, 1] > 0)]


def _rates(failures: np.ndarray, exposure: np.ndarray) -> pd.DataFrame:
    each = np.where(failures > 0, exposure / np.maximum(failures, 1), np.nan)
    return pd.DataFrame({"failures": failures, "watched time": exposure, "time for each": each})


def _age_bands(begin: float, finish: float) -> tuple[np.ndarray, pd.Series]:
    least = (finish - begin) / _BANDS
    power = 10.0 ** math.floor(math.log10(least))
    width = next(power * step for step in (1, 2, 5, 10) if power * step >= least)
    edges = width * np.arange(math.floor(begin / width), math.ceil(finish / width) + 1)
    return edges, pd.Series([figure(edge, 6) for edge in edges[:-1]], name="from age")


def _calendar_periods(
    calendar: Calendar, first: pd.Timestamp, last: pd.Timestamp, name: str
) -> tuple[np.ndarray, pd.Series]:
    since, until = (
        x.to_datetime64().astype(f"datetime64[{name[0].upper()}]") for x in (first, last)
    )
    step = (until - since).astype(int) // _MOST_YEARS + 1
    starts = np.arange(since.astype(int), until.astype(int) + step + 1, step).astype(since.dtype)
    edges = (starts.astype("datetime64[us]").astype(float) - calendar.epoch) / calendar.unit_length
    return edges, pd.Series(starts[:-1].astype(str), name=name if step == 1 else f"from {name}")
