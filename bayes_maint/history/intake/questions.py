"""Refusing a log whose columns can be read in more than one way."""

from __future__ import annotations

import pandas as pd

from bayes_maint.history.intake import codes
from bayes_maint.history.intake.candidates import ask_for_column, holds_numbers, is_constant_within
from bayes_maint.history.intake.cells import is_nameless, labels
from bayes_maint.history.intake.dates import holds_dates
from bayes_maint.history.intake.header import is_value
from bayes_maint.history.intake.notes import quoted
from bayes_maint.history.intake.options import Options, column_flag, flag
from bayes_maint.history.intake.roles import Roles
from bayes_maint.history.intake.vocabulary import OWN_NAME, POSSIBLE, is_called, key, role_of, stem
from bayes_maint.history.source import Guess, OpenQuestion, Problem, refuse

_WIDE = f"If each row holds one system's failure times, use {flag('layout', 'wide')}."
LIVES = f"If each row is a system with one life, use {flag('layout', 'lives')}."


def require_settled(roles: Roles, options: Options, by: str | None) -> None:
    """Refuse a log in which a column without a role may hold the times, systems or events."""
    _require_a_clock(roles)
    _require_no_lost_times(roles, options)
    used = [*(options.where or ()), *([by] if by else [])]
    spare = [c for c in roles.spare().values() if not any(is_called(c.name, x) for x in used)]
    spare = [column for column in spare if labels(column).nunique() > 1]
    if options.headings("system") is None and options.layout != "lives":
        _require_systems(roles, spare, is_chosen=options.component is not None or by is not None)
    if "event" not in roles and options.headings("event") is None:
        _require_events(roles, spare, options)


def _require_a_clock(roles: Roles) -> None:
    source, spare = roles.cells.source, list(roles.spare().values())
    role = "time" if "time" in roles else "date"
    if role not in roles:
        message = (
            f"{source}: no column is called 'time' or 'date' (found: "
            f"{quoted(roles.cells.table.columns)}). Name one with {column_flag('time')} or "
            f"{column_flag('date')}, or the program that wrote the file with "
            f"{flag('layout', 'NAME')}."
        )
        if sum(stem(c.name) is not None and _holds_times(c) for c in spare) > 1:
            raise OpenQuestion.of(f"{message} {_WIDE}", Guess("layout", "wide"))
    elif (
        "system" in roles
        and roles.sureness[role] > OWN_NAME
        and is_constant_within(roles[role], roles["system"])
        # A failure and the end at its time are two rows that rightly share one.
        and (any(map(_holds_times, spare)) or labels(roles["system"]).value_counts().max() > 2)
    ):
        message = (
            f"{source}: {roles.heading(role)!r} is constant within each system, so it is no "
            f"clock. Name the events' times with {column_flag('time')} or {column_flag('date')}."
        )
    else:
        return
    raise ask_for_column(message, "date" if any(map(holds_dates, spare)) else "time", spare)


def _require_no_lost_times(roles: Roles, options: Options) -> None:
    source, role = roles.cells.source, "time" if "time" in roles else "date"
    is_given, own_stem = roles.is_given(role), stem(roles[role].name) or key(roles[role].name)
    is_across = "system" in roles and "event" not in roles and roles["system"].is_unique
    for index, column in roles.spare().items():
        if not index or not (holds_numbers if role == "time" else holds_dates)(column):
            continue
        is_series = stem(column.name) is not None and (is_across or stem(column.name) == own_stem)
        is_ragged = is_across and (labels(column) == "").any()
        is_entry = (role_of(column.name, options) or ("",))[0] == "start"
        if not (
            is_nameless(column.name) or (not is_given and (is_series or is_ragged or is_entry))
        ):
            continue
        later = (_numbers(column) - _numbers(roles[role])).dropna()
        if is_entry and role == "time" and "start" not in roles and (later <= 0).all():
            is_lives = "system" not in roles or roles["system"].is_unique
            raise OpenQuestion.of(
                f"{source}: {column.name!r} looks like the age at which watching began. {LIVES} "
                f"If each is a stretch of running time, use "
                f"{column_flag('stop', roles.heading(role))}. "
                f"To pass over the column, use {column_flag('start', None)}.",
                Guess("layout", "lives")
                if is_lives
                else Guess("columns", roles.heading(role), "stop"),
            )
        is_gaps = is_nameless(column.name) and "event" not in roles
        if not is_entry and (is_series or is_gaps or (later >= 0).all()):
            other = "give it a heading" if is_nameless(column.name) else f"use {column_flag(role)}"
            raise OpenQuestion.of(
                f"{source}: the column {column.name!r} looks like more times of events, which "
                f"would be lost. {_WIDE} If it holds something else, {other}.",
                Guess("layout", "wide"),
            )
    _require_no_records_above(roles, roles.indices[role])


def _require_no_records_above(roles: Roles, clock: int) -> None:
    named = [roles.indices[role] for role in ("system", "event") if role in roles]
    for row, cells in roles.cells.above:
        cells = [*cells, *[""] * roles.cells.table.shape[1]]
        if is_value(cells[clock]) and any(
            labels(roles.cells.table.iloc[:, index]).eq(cells[index]).any() for index in named
        ):
            cause, way_out = "a record stands above the header", "Move the header to the top."
            refuse(roles.cells.source, [Problem(row, cause, way_out)])


def _require_systems(roles: Roles, spare: list[pd.Series], *, is_chosen: bool) -> None:
    source, none = roles.cells.source, column_flag("system", None)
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
                f"{LIVES}"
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
            f"{column_flag('system')}, or say there is none with {none}. {LIVES}"
        )
        raise ask_for_column(message, "system", [*spare, roles["system"]])


def _require_events(roles: Roles, spare: list[pd.Series], options: Options) -> None:
    is_of_failures = any("fail" in key(roles.heading(role)) for role in roles.indices)
    if is_of_failures or "count" in roles or options.maintenance is not None:
        spare = [c for c in spare if set(codes.distinct_codes(c)) <= {"-1", "0", "1", ""}]
    elif "cost" in roles and "time" in roles and not roles.is_given("cost"):
        # JMP and its like mark the end of observation by a cost of 0.
        spare = [*spare, *[roles["cost"]] * ("0" in codes.distinct_codes(roles["cost"]))]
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
    return pd.to_numeric(labels(column).str.replace(",", "."), errors="coerce")
