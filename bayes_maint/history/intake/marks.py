"""The cost and the downtime of events."""

from __future__ import annotations

from functools import partial

import pandas as pd

from bayes_maint.errors import HistoryError, counted
from bayes_maint.history.event_table import COST, DOWNTIME
from bayes_maint.history.intake.cells import is_blank, labels
from bayes_maint.history.intake.codes import MARKERS
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.numbers import read_numbers
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.roles import Roles
from bayes_maint.history.intake.timestamps import read_durations, unknown_unit
from bayes_maint.history.intake.units import MICROSECONDS, length_of
from bayes_maint.history.source import Problem, column_flag, flag, refuse

MARKS = (COST, DOWNTIME)
_CURRENCY = r" ?(?:[A-Z]{0,2}[$€£¥₹]|USD|EUR|GBP|AUD|CAD|CHF) ?"


def read_marks(
    roles: Roles, rows: pd.DataFrame, unit: str | None, options: Options, notes: Notes
) -> str | None:
    """Add the marks that a log has to its rows, and give the downtime's unit if it is known."""
    own = None
    length = partial(length_of, source=roles.cells.source, hours_per_day=options.hours_per_day)
    for role in (role for role in MARKS if role in roles):
        try:
            values, stated = _amounts(role, roles, options, notes)
        except HistoryError as error:
            if roles.is_given(role):
                raise
            # Nobody asked for the column, so its faults do not stand in the way of the rest.
            cause = getattr(error, "in_brief", "") or error
            said = f"{roles.heading(role)!r} was not read as {role}. {cause}"
            if role == DOWNTIME and "time" not in roles:
                notes.warn(
                    "downtime_at_risk", f"{said} Until then, time down counts as time at risk."
                )
            else:
                notes.tell(said)
            roles.drop(role)
            continue
        is_constant = (values.groupby(rows["system"]).nunique() <= 1).all()
        is_marker = rows["event"].isin(MARKERS)
        if not roles.is_given(role) and is_constant and (values[is_marker] > 0).any():
            roles.drop(role)  # It describes the system, as a purchase price does.
        elif role == COST:
            rows[role] = values
        elif unit in MICROSECONDS and stated in MICROSECONDS:
            rows[role], own = values * length(stated) / length(unit), unit
            if stated != unit:
                notes.tell(f"The downtime was converted from {stated} to {unit}.")
        else:
            rows[role], own = values, stated
            if "time" not in roles:
                notes.warn(
                    "downtime_at_risk",
                    f"{roles.heading(role)!r} has no unit of time, so time down counts as time at "
                    "risk. Name the unit in the heading, as in 'downtime (h)'.",
                )
                continue
            notes.tell(
                f"The downtime (in {stated or 'no stated unit'}) was not converted to the unit of "
                f"the ages ({unit or 'not stated'}). Name its unit in its heading, as in "
                f"'downtime (h)', and theirs with {flag('time_unit', 'UNIT')}."
            )
    return own


def read_outages(rows: pd.DataFrame, length: float) -> list[Problem]:
    """Add the time until each row is restored as its downtime, in units of this length."""
    rows[DOWNTIME] = (rows["restored"] - rows["time"]) / length
    way_out = (
        f"Correct one of the two times, or pass over the returns with "
        f"{column_flag('restored', None)}."
    )
    cause = "the system is back before it went down"
    return [Problem(row, cause, way_out) for row in rows.index[rows[DOWNTIME] < 0]]


def tell_marks(rows: pd.DataFrame, notes: Notes) -> None:
    """Count the blanks, zeros and credits, and the amounts that belong to no failure or PM."""
    is_work = ~rows["event"].isin(MARKERS).to_numpy()
    for role in (role for role in MARKS if role in rows):
        values = rows[role][is_work]
        others = rows[role][~is_work]
        credits = f" and {counted((values < 0).sum(), 'credit')}" if role == COST else ""
        stray = int((others.abs() > 0).sum())
        notes.tell(
            f"The {role} is known for {values.count():,} of {counted(len(values), 'event')}, with "
            f"{counted((values == 0).sum(), 'zero')}{credits} kept"
            + (f"; that of {counted(stray, 'other row')} is not used." if stray else ".")
        )


def _amounts(
    role: str, roles: Roles, options: Options, notes: Notes
) -> tuple[pd.Series, str | None]:
    column = roles[role]
    unit = None
    if role == DOWNTIME:
        values, unit = read_durations(column, roles, None, options, notes)
    else:
        text = labels(column)
        if len(signs := set(text.str.extract(f"({_CURRENCY})")[0].dropna().str.strip())) > 1:
            raise HistoryError(
                f"{roles.cells.source}: the costs are in {' and '.join(sorted(signs))}.\n"
                "Convert them to one currency."
            )
        # Accounts write a credit in brackets, or with the minus sign last.
        plain = text.str.replace(_CURRENCY, "", regex=True)
        plain = plain.str.replace(r"^\((.+)\)$|^(.*[0-9])-$", r"-\1\2", regex=True)
        if (plain != text).any():
            column = column.astype(object).mask(plain != text, plain)
        values = read_numbers(column, roles.cells, options.decimal)
    is_valid = (values.abs() < float("inf")) & ((values >= 0) | (role == COST))
    problems = []
    for row, cell in labels(roles[role][~is_valid & ~is_blank(roles[role])]).items():
        of_unit = unknown_unit(cell) if role == DOWNTIME else None
        fault, way_out = of_unit or ("is not possible", "Give a number or a blank.")
        way_out += f" To pass over the column, use {column_flag(role, None)}."
        problems.append(Problem(row, f"the {role} {cell!r} {fault}", way_out))
    refuse(roles.cells.source, problems)
    return values, unit
