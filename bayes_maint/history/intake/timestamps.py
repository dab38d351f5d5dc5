"""The columns of a table that say when: ages in the unit of the history, or dates."""

from __future__ import annotations

import datetime
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError
from bayes_maint.history.intake.cells import TEXT, error_problems, is_blank, is_error, labels
from bayes_maint.history.intake.codes import distinct_codes, is_yes_or_no
from bayes_maint.history.intake.dates import (
    completed,
    holds_dates,
    may_be_compact_dates,
    read_dates,
)
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.numbers import read_numbers
from bayes_maint.history.intake.options import Options, column_flag
from bayes_maint.history.intake.roles import Roles
from bayes_maint.history.intake.units import UNITS, length_of, unit_called
from bayes_maint.history.intake.vocabulary import unit_in
from bayes_maint.history.source import Problem

SERVICE = ("in_service", "as_of", "retired")
"""The roles that say when a system's life and its observation begin and end."""

_SUFFIX = f"(?i)^(.*[0-9]) ?({'|'.join(UNITS)})$"
_SAMPLE = 200  # Cells to guess from; every cell is then held to the guess.


def read_timestamps(
    roles: Roles, unit: str | None, options: Options, notes: Notes, *, dated: bool
) -> tuple[pd.DataFrame, str | None, list[Problem]]:
    """Read the times, starts and dates of service that a table has, and give their unit."""
    for role in SERVICE:
        if role in roles and not roles.is_given(role) and not _fits(roles, role, dated):
            roles.drop(role)
    if "in_service" in roles and not dated:
        raise HistoryError(
            f"{roles.cells.source}: in-service dates need a log of dates. Name its date column "
            f"with {column_flag('date')}."
        )
    cells = {role: roles[role] for role in ("time", "start", *SERVICE) if role in roles}
    if dated and "date" in roles:
        cells["time"] = _with_clock(roles)
    for role in (role for role in SERVICE if dated and role in cells):
        full = completed(cells[role], to_end=role != "in_service")
        if len(partial := labels(full)[labels(full) != labels(cells[role])]):
            notes.tell(
                f"{roles.cells.source}: {roles.heading(role)!r} has years or months with no day. "
                f"The {'first' if role == 'in_service' else 'last'} day is assumed, as in "
                f"{partial.iloc[0]}."
            )
            cells[role] = full
    values = {}
    if dated and cells:
        read = read_dates(list(cells.values()), roles.cells.source, options.date_order, notes)
        values = dict(zip(cells, read, strict=True))
    elif not dated:
        for role, column in cells.items():
            values[role], unit = read_durations(column, roles, unit, options, notes)
    problems = [
        p
        for role in cells
        for p in _faults(role, cells[role], values[role], dated, options.layout == "lives")
    ]
    return pd.DataFrame(values, index=roles.cells.table.index), unit, problems


def _fits(roles: Roles, role: str, dated: bool) -> bool:
    filled = roles[role][~is_blank(roles[role])]
    if is_error(filled).any() and (dated or role != "in_service"):
        return True
    if dated:
        return holds_dates(completed(filled)) or may_be_compact_dates(filled)
    is_answer = all(map(is_yes_or_no, distinct_codes(filled)))
    return role != "in_service" and not is_answer and not holds_dates(filled)


def _with_clock(roles: Roles) -> pd.Series:
    if "clock" not in roles:
        return roles["date"]
    day = labels(roles["date"]).str.removesuffix(" 00:00:00")
    return (day + " " + labels(roles["clock"])).str.strip()


def read_durations(
    column: pd.Series, roles: Roles, unit: str | None, options: Options, notes: Notes
) -> tuple[pd.Series, str | None]:
    """Read lengths of time, in `unit` if one is given, and give the unit that they then have."""
    source, heading = roles.cells.source, column.name
    hours = options.hours_per_day
    sample = column.dropna().head(_SAMPLE)
    if any(isinstance(cell, datetime.timedelta) for cell in sample):
        unit = unit or unit_in(heading) or "hours"
        spans = pd.to_timedelta(column.where(column.map(_is_duration)))
        return spans / pd.Timedelta(microseconds=length_of(unit, source, hours)), unit
    stated = {unit_in(heading)}
    is_downtime = "downtime" in roles and heading == roles.heading("downtime")
    if "time_unit" in roles and not is_downtime:
        stated |= {unit_called(cell) for cell in labels(roles["time_unit"]).unique() if cell}
    if labels(sample).str.match(_SUFFIX).any():
        text = labels(column).astype(TEXT)
        suffixes = text[text.str.match(_SUFFIX)].str.replace(_SUFFIX, r"\2", regex=True)
        stated |= set(map(unit_called, suffixes.unique()))
        column = text.str.replace(_SUFFIX, r"\1", regex=True)
    own, *others = sorted(name for name in stated if name) or [""]
    if others:
        raise HistoryError(
            f"{source}: {heading!r} mixes the units {quoted([own, *others])}. Convert it to one."
        )
    ages = read_numbers(column, roles.cells, options.decimal)
    if own and unit and own != unit:
        ages = ages * length_of(own, source, hours) / length_of(unit, source, hours)
        running = f", at {hours:g} running hours a day" if hours else ""
        notes.tell(f"{source}: {heading!r} was converted from {own} to {unit}{running}.")
    elif hours and not own and "time" in roles and heading == roles.heading("time"):
        message = (
            f"{source}: --hours-per-day (hours_per_day=) converts nothing without the unit of "
            f"{heading!r}. Name it in the heading, as in 'time (days)'."
        )
        if options.time_unit is None:
            raise HistoryError(message)
        notes.tell(message)
    return ages, unit or own or None


def _is_duration(cell: object) -> bool:
    return isinstance(cell, datetime.timedelta)


def _faults(
    role: str, cells: pd.Series, values: pd.Series, dated: bool, is_lives: bool
) -> Iterator[Problem]:
    bad = ~np.isfinite(values) if dated else ~np.isfinite(values) | (values < 0)
    yield from error_problems(cells[bad])
    shown = labels(cells[bad][~is_error(cells[bad])])
    if role in SERVICE or (role == "start" and is_lives):
        shown = shown[~is_blank(shown)]
    if dated:
        way_out = (
            "Write each date in full and in one order, such as 2024-03-31 or 2024-03-31 14:30; "
            "give a spreadsheet's day numbers a date format. If the column holds ages, name it "
            f"with {column_flag('time')}."
        )
        yield from (Problem(row, f"{cell!r} is not a date", way_out) for row, cell in shown.items())
        return
    way_out = "Give each time as a plain number, 0 or more, with one decimal mark throughout."
    for (row, cell), value in zip(shown.items(), values[shown.index], strict=True):
        fault = "is negative" if value < 0 else "is not a finite number"
        yield Problem(row, f"the time {cell!r} {fault}", way_out)
