"""Refusing a log whose columns can be read in more than one way."""

from __future__ import annotations

import re

import pandas as pd

from bayes_maint.errors import HistoryError
from bayes_maint.history.intake import codes
from bayes_maint.history.intake.candidates import (
    ask_for_column,
    holds_numbers,
    is_constant_within,
    tells_when,
)
from bayes_maint.history.intake.cells import is_nameless, labels
from bayes_maint.history.intake.dates import LONGEST_MONTH, holds_dates
from bayes_maint.history.intake.header import is_value
from bayes_maint.history.intake.notes import quoted
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.roles import Roles, is_no_clock
from bayes_maint.history.intake.vocabulary import OWN_NAME, POSSIBLE, is_called, key, role_of, stem
from bayes_maint.history.source import Guess, OpenQuestion, Problem, column_flag, flag, refuse

_QUANTITY = "quantity|qty|freq(?:uency)?|(?:n|no|num|number)(?:of)?(?:units|systems|items)"
_WIDE = f"If each row holds one system's failure times, use {flag('layout', 'wide')}."
_LIVES = f"If each row is a system with one life, use {flag('layout', 'lives')}."
_WIDE_GUESS = Guess("layout", "wide", None, True, "a row seems to hold one system's times")
_LIVES_GUESS = Guess("layout", "lives", None, True, "a row seems to be a system with one life")


def require_settled(roles: Roles, options: Options, by: str | None) -> None:
    """Refuse a log in which a column without a role may hold the times, systems or events."""
    _require_a_clock(roles)
    _require_no_lost_times(roles, options)
    used = [*(options.where or ()), *([by] if by else [])]
    spare = [c for c in roles.spare().values() if not any(is_called(c.name, x) for x in used)]
    spare = [column for column in spare if labels(column).nunique() > 1 and not tells_when(column)]
    if options.headings("system") is None and options.layout != "lives":
        _require_systems(roles, spare, is_chosen=options.component is not None or by is not None)
    if "event" not in roles and options.headings("event") is None:
        _require_events(roles, spare, options)


def _require_a_clock(roles: Roles) -> None:
    source = roles.cells.source
    spare = list(roles.spare().values())
    role = _clock(roles)
    name_it = f"{column_flag('time')} or {column_flag('date')}"
    if role not in roles:
        message = (
            f"{source}: no column is called 'time' or 'date' (found: "
            f"{quoted(roles.cells.table.columns)}). Name one with {name_it}, or the program that "
            f"wrote the file with {flag('layout', 'NAME')}."
        )
        stems = [x for c in spare if (x := stem(c.name)) is not None and _holds_times(c)]
        if len(set(stems)) < len(stems) and ("system" not in roles or roles["system"].is_unique):
            raise OpenQuestion.of(f"{message} {_WIDE}", _WIDE_GUESS)
    elif _is_day_of_month(roles):
        raise HistoryError(
            f"{source}: {roles.heading('time')!r} seems to be the day of a month or a week. "
            "Give whole dates, or columns called year, month and day. If it is an age, use "
            f"{column_flag('time', roles.heading('time'))}."
        )
    elif "system" in roles and is_no_clock(roles[role], roles.sureness[role], roles["system"]):
        spare = [c for c in spare if _holds_times(c) and not is_constant_within(c, roles["system"])]
        is_pairs = labels(roles["system"]).value_counts().max() <= 2
        if roles.sureness[role] == OWN_NAME or (is_pairs and not spare):
            return
        message = (
            f"{source}: {roles.heading(role)!r} is constant within each system, so it is no "
            f"clock. Name the events' times with {name_it}."
        )
    else:
        return
    raise ask_for_column(message, "date" if any(map(holds_dates, spare)) else "time", spare)


def _is_day_of_month(roles: Roles) -> bool:
    if "time" not in roles or roles.is_given("time") or key(roles.heading("time")) != "day":
        return False
    others = {key(column.name) for column in roles.spare().values()}
    is_part = bool(others & {"month", "mon", "mo", "week"}) and "date" not in roles
    return is_part and _numbers(roles["time"]).max() <= LONGEST_MONTH


def _require_no_lost_times(roles: Roles, options: Options) -> None:
    source = roles.cells.source
    role = _clock(roles)
    for index, column in roles.spare().items():
        is_unnamed = is_nameless(column.name)
        if (roles.is_given(role) and not is_unnamed) or (is_unnamed and not index):
            continue
        if not (holds_numbers if role == "time" else holds_dates)(column):
            continue
        if (role_of(column.name, options) or ("",))[0] == "start":
            _require_no_entries(column, roles)
        elif _continues(column, roles, options):
            other = "give it a heading" if is_unnamed else f"use {column_flag(role)}"
            raise OpenQuestion.of(
                f"{source}: the column {column.name!r} looks like more times of events, which "
                f"would be lost. {_WIDE} If it holds something else, {other}.",
                *([_WIDE_GUESS] if "system" not in roles or roles["system"].is_unique else []),
            )
    _require_no_records_above(roles, roles.indices[role])


def _continues(column: pd.Series, roles: Roles, options: Options) -> bool:
    """Tell whether a column of the clock's kind, with no role, seems to hold further events."""
    clock = roles[_clock(roles)]
    own = stem(column.name)
    is_bare = "event" not in roles
    is_across = is_bare and "system" in roles and roles["system"].is_unique
    if is_nameless(column.name):
        return is_bare or not (_numbers(column) < _numbers(clock)).any()
    if own is not None:
        is_failure = codes.usual_meaning(own) == "failure"
        return is_across or is_failure or own == (stem(clock.name) or key(clock.name))
    if is_across and (labels(column) == "").any():
        return not (_numbers(column) < _numbers(clock)).any()
    words = re.findall("[a-z]+", column.name.lower())
    is_pm = {"pm", "overhaul"} & set(words) and (
        holds_dates(column) or {"time", "age", "at"} & set(words)
    )
    return bool(is_pm) and is_bare and options.maintenance is None


def _require_no_entries(column: pd.Series, roles: Roles) -> None:
    if "time" not in roles or "start" in roles:
        return
    entries = _numbers(column)
    heading = roles.heading("time")
    if (entries > 0).any() and not (entries > _numbers(roles["time"])).any():
        is_lives = "system" not in roles or roles["system"].is_unique
        raise OpenQuestion.of(
            f"{roles.cells.source}: {column.name!r} looks like the age at which observation began. "
            f"{_LIVES} If each is a stretch of running time, use {column_flag('stop', heading)}. "
            f"To pass over the column, use {column_flag('start', None)}.",
            _LIVES_GUESS if is_lives else Guess("columns", heading, "stop"),
        )


def require_one_record(roles: Roles, rows: pd.DataFrame) -> None:
    """Refuse a log without a system column in which observation ends again and again."""
    ends = int(rows.get("units", rows["event"] == "end")[rows["event"] == "end"].sum())
    starts = (rows["event"] == "start").sum()
    if "system" not in roles and "start" not in roles and ends > 1 + starts:
        raise OpenQuestion.of(
            f"{roles.cells.source}: there is no system column, but observation ends {ends:,} "
            f"times. {_LIVES} Otherwise name the systems, or keep one end row.",
            _LIVES_GUESS,
        )


def require_no_lost_units(roles: Roles, rows: pd.DataFrame, options: Options) -> None:
    """Refuse a log in which a column without a role may count the units of an end row."""
    if "count" in roles or options.headings("count") is not None:
        return
    for column in roles.spare().values():
        if not re.fullmatch(_QUANTITY, key(column.name)):
            continue
        if (_numbers(column)[rows["event"] == "end"] > 1).any():
            raise OpenQuestion.of(
                f"{roles.cells.source}: {column.name!r} may say how many units an end row stands "
                f"for. If so, use {column_flag('count', column.name)}, and if not, "
                f"{column_flag('count', None)}.",
                Guess("columns", column.name, "count"),
            )


def _clock(roles: Roles) -> str:
    return "time" if "time" in roles else "date"


def _require_no_records_above(roles: Roles, clock: int) -> None:
    named = [roles.indices[role] for role in ("system", "event") if role in roles]
    for row, cells in roles.cells.above:
        cells = [*cells, *[""] * roles.cells.table.shape[1]]
        is_known = any(labels(roles.cells.table.iloc[:, i]).eq(cells[i]).any() for i in named)
        if is_value(cells[clock]) and (is_known or not named):
            cause = "a record stands above the header"
            way_out = "Move the header to the top."
            refuse(roles.cells.source, [Problem(row, cause, way_out)])


def _require_systems(roles: Roles, spare: list[pd.Series], *, is_chosen: bool) -> None:
    source = roles.cells.source
    none = column_flag("system", None)
    if "system" not in roles:
        columns = [
            *spare,
            *([roles["component"]] if "component" in roles and not is_chosen else []),
        ]
        if columns:
            message = (
                f"{source}: no column is called 'system', and the systems may be in "
                f"{quoted(column.name for column in columns)}. Name their column with "
                f"{column_flag('system')}, or say that the log is of one system with {none}. "
                f"{_LIVES}"
            )
            raise ask_for_column(message, "system", columns)
    elif (
        roles.sureness["system"] == POSSIBLE
        and len(names := labels(roles["system"])) > 2
        and names.is_unique
    ):
        message = (
            f"{source}: {roles.heading('system')!r} differs in every row, so it may number the "
            f"records and not the systems. Name the systems' column with "
            f"{column_flag('system')}, or say there is none with {none}. {_LIVES}"
        )
        raise ask_for_column(message, "system", [*spare, roles["system"]])


def _require_events(roles: Roles, spare: list[pd.Series], options: Options) -> None:
    is_of_failures = any("fail" in key(roles.heading(role)) for role in roles.indices)
    if is_of_failures or "count" in roles or options.maintenance is not None:
        spare = [c for c in spare if set(codes.distinct_codes(c)) <= {"-1", "0", "1", ""}]
    elif "cost" in roles and "time" in roles and not roles.is_given("cost"):
        # JMP and its like mark the end of observation by a cost of 0.
        spare = [*spare, *([roles["cost"]] if "0" in codes.distinct_codes(roles["cost"]) else [])]
    if "pm_type" in roles and options.maintenance is None:
        spare = [roles["pm_type"], *spare]
    if spare:
        message = (
            f"{roles.cells.source}: no column is called 'event', and the kinds of event may be in "
            f"{quoted(column.name for column in spare)}. Name their column with "
            f"{column_flag('event')} or the program that wrote it with {flag('layout', 'NAME')}, "
            f"or say that all rows are of one kind with {column_flag('event', None)}."
        )
        raise ask_for_column(message, "event", spare)


def _holds_times(column: pd.Series) -> bool:
    return holds_numbers(column) or holds_dates(column)


def _numbers(column: pd.Series) -> pd.Series:
    return pd.to_numeric(labels(column).str.replace(",", ".").str.rstrip("+"), errors="coerce")
