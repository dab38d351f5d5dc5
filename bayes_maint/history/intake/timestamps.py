"""The columns of a table that say when: ages in the unit of the history, or dates."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError
from bayes_maint.history.intake.cells import (
    TEXT,
    each_distinct,
    error_problems,
    is_blank,
    is_error,
    labels,
)
from bayes_maint.history.intake.codes import distinct_codes, is_yes_or_no
from bayes_maint.history.intake.dates import (
    completed,
    from_day_number,
    holds_dates,
    may_be_compact_dates,
    read_dates,
)
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.numbers import read_numbers
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.roles import Roles
from bayes_maint.history.intake.units import MICROSECONDS, UNITS, length_of, unit_called
from bayes_maint.history.intake.vocabulary import unit_in
from bayes_maint.history.source import Guess, Problem, column_flag, flag, refuse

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
    cells = {role: roles[role] for role in ("time", "start", "restored", *SERVICE) if role in roles}
    if dated and "date" in roles:
        cells["time"] = roles["date"]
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
        read = read_dates(list(cells.values()), roles.cells.source, options.day_order, notes)
        values = dict(zip(cells, read, strict=True))
    elif not dated:
        for role, column in cells.items():
            values[role], unit = read_durations(column, roles, unit, options, notes)
    if options.layout == "lives" and not dated:
        _require_exact_lives(roles)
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


def _require_exact_lives(roles: Roles) -> None:
    if "start" not in roles or "time" not in roles:
        return
    cause = (
        f"there is a {roles.heading('start')!r} but no {roles.heading('time')!r}, so the two seem "
        "to bound a life, and lives that are known only between inspections are not supported"
    )
    way_out = (
        "Give each unit one time: that of its failure, for which the middle between two close "
        "inspections may stand, or the last at which it was found working."
    )
    is_open = is_blank(roles["time"]) & ~is_blank(roles["start"])
    refuse(roles.cells.source, (Problem(row, cause, way_out) for row in is_open.index[is_open][:1]))


def unknown_unit(cell: str) -> tuple[str, str] | None:
    """Give the fault and the way out for a number with a word after it that is no known unit."""
    match = re.fullmatch(r"[0-9][0-9 .,]*([^\W\d_]+)\.?", cell)
    if not match or match[1].lower() in UNITS:
        return None
    return (
        f"has the unknown unit {match[1]!r}",
        f"Write the unit as one of {', '.join(MICROSECONDS)}; or give plain numbers, and the unit "
        "in brackets in the heading.",
    )


def read_durations(
    column: pd.Series, roles: Roles, unit: str | None, options: Options, notes: Notes
) -> tuple[pd.Series, str | None]:
    """Read lengths of time, in `unit` if one is given, and give the unit that they then have."""
    source = roles.cells.source
    heading = column.name
    hours = options.hours_per_day
    is_downtime = "downtime" in roles and heading == roles.heading("downtime")
    if is_downtime and unit_in(heading) in (None, "hours") and column.dtype.kind not in "iufm":
        column = each_distinct(column, _as_span, None).rename(heading)
    sample = column.dropna().head(_SAMPLE)
    if any(isinstance(cell, datetime.timedelta) for cell in sample):
        unit = unit or unit_in(heading) or "hours"
        spans = pd.to_timedelta(column.where(column.map(_is_duration)))
        return spans / pd.Timedelta(microseconds=length_of(unit, source, hours)), unit
    stated = {unit_in(heading)}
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


def _as_span(cell: object) -> object:
    """Read hours and minutes, such as 26:30, and leave any other cell as it is."""
    match = re.fullmatch("([0-9]{1,5}):([0-5][0-9])(?::([0-5][0-9]))?", str(cell))
    if not match:
        return cell
    hours, minutes, seconds = map(int, match.groups("0"))
    return datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)


def _is_duration(cell: object) -> bool:
    return isinstance(cell, datetime.timedelta)


def _faults(
    role: str, cells: pd.Series, values: pd.Series, dated: bool, is_lives: bool
) -> Iterator[Problem]:
    bad = ~np.isfinite(values) if dated else ~np.isfinite(values) | (values < 0)
    yield from error_problems(cells[bad])
    shown = labels(cells[bad][~is_error(cells[bad])])
    if role in (*SERVICE, "restored") or (role == "start" and is_lives):
        shown = shown[~is_blank(shown)]
    if dated:
        as_ages = f"If the column holds ages, name it with {column_flag('time')}."
        numbers = each_distinct(shown, from_day_number, None).dropna()
        for row, date in numbers.head(1).items():
            yield Problem(
                row,
                f"{shown[row]!r} is not a date, but may be a spreadsheet's number for {date[:10]}",
                f"Read such day numbers with {flag('date_order', 'serial')}. {as_ages}",
                Guess("date_order", "serial", is_likely=True),
            )
        shown = shown.drop(numbers.index)
        way_out = (
            "Write each date in full and in one order, such as 2024-03-31 or 2024-03-31 14:30. "
            + as_ages
        )
        yield from (Problem(row, f"{cell!r} is not a date", way_out) for row, cell in shown.items())
        return
    way_out = "Give each time as a plain number, 0 or more, with one decimal mark throughout."
    for (row, cell), value in zip(shown.items(), values[shown.index], strict=True):
        fault = "is negative" if value < 0 else "is not a finite number"
        fault, remedy = unknown_unit(cell) or (fault, way_out)
        yield Problem(row, f"the time {cell!r} {fault}", remedy)
