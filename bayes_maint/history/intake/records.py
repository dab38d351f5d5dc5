"""Everything that was given, read and joined: the logs and the table of systems."""

from __future__ import annotations

import re
from dataclasses import dataclass

import pandas as pd

from bayes_maint.errors import HistoryError, counted, suggest
from bayes_maint.history.intake.candidates import ask_for_column
from bayes_maint.history.intake.cells import Cells, error_problems, labels
from bayes_maint.history.intake.codes import IN_SERVICE
from bayes_maint.history.intake.covariates import find_covariates, find_details, find_readings
from bayes_maint.history.intake.filters import kept_rows, warn_of_lost
from bayes_maint.history.intake.loading import load
from bayes_maint.history.intake.log import Log, read_log
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.roles import Roles, find_roles
from bayes_maint.history.intake.shapes import drop_ignored
from bayes_maint.history.intake.timestamps import SERVICE, read_timestamps
from bayes_maint.history.intake.units import unit_called
from bayes_maint.history.intake.vocabulary import is_called
from bayes_maint.history.intake.wide import unstack
from bayes_maint.history.source import Problem, Sources, column_flag, refuse


@dataclass(frozen=True)
class Records:
    """The rows of all logs, and what is known of each system.

    ``service`` holds a row of ``system`` and ``time`` for each system with a stated
    ``in_service``, ``as_of`` or ``retired``. ``details`` are by row, and ``readings`` by system
    and time.
    """

    sources: Sources
    logs: list[Log]
    tables: list[Roles]
    rows: pd.DataFrame
    problems: list[Problem]
    systems: pd.Index
    service: dict[str, pd.DataFrame]
    covariates: pd.DataFrame
    details: pd.DataFrame
    readings: pd.DataFrame
    unit: str | None
    options: Options
    notes: Notes

    @property
    def dated(self) -> bool:
        """Whether the times are dates."""
        return self.logs[0].dated


def read_records(
    source: object, by: str | None, options: Options, files: dict[str, bytes]
) -> Records:
    """Read the tables. Problems of single rows are kept, to refuse only the groups they are in."""
    notes = Notes()
    given = {"": source}
    for name in ("maintenance", "systems", "readings"):
        if getattr(options, name) is not None:
            given[name] = getattr(options, name)
    tables = [
        load(each, name, i, options, notes, files) for i, (name, each) in enumerate(given.items())
    ]
    sources = Sources(*(cells.source for cells in tables))
    _require_given_headings(tables, options)
    table_of_readings = tables.pop() if options.readings is not None else None
    if all(cells.table.empty and not cells.problems for cells in tables):
        raise HistoryError(f"{sources}: there are no events. Add a row for each one.")

    registers = tables[-1:] if options.systems is not None else []
    own = options
    if options.layout == "wide":
        tables[0], register, own = unstack(tables[0], options, notes)
        registers.insert(0, register)
    unit = unit_called(options.time_unit or ("hours" if options.hours_per_day else "")) or None
    logs: list[Log] = []
    for cells, kind in zip(
        tables, ["failure", "pm"][: 1 + (options.maintenance is not None)], strict=False
    ):
        logs.append(read_log(cells, kind, unit, by, own if kind == "failure" else options, notes))
        unit = logs[-1].unit
    _require_alike(logs, sources)
    if options.events and not any("event" in log.roles for log in logs):
        raise HistoryError(
            f"{sources}: event codes were given, but no column is called 'event'. Name it with "
            f"{column_flag('event')}."
        )
    parts = [(log.roles, log.rows) for log in logs]
    excluded = set().union(*(log.excluded for log in logs))
    for register in registers:
        parts.append(_read_systems(register, logs[0], unit, own, notes))
        excluded |= kept_rows(parts[-1][0], options, notes)[1]
    covariates = find_covariates(((r, part["system"]) for r, part in parts), options, notes)
    dropped = {row for log in logs for row in log.rows.index[log.rows["system"].isin(excluded)]}
    if excluded:
        notes.tell(
            f"Left out {counted(len(excluded), 'system')} with all their rows: "
            f"{quoted(sorted(excluded))}."
        )
        parts = [(roles, part[~part["system"].isin(excluded)]) for roles, part in parts]
    stated = pd.concat([part for _, part in parts])
    parts[: len(logs)] = _without_ignored(parts[: len(logs)], logs, options, notes)
    systems = _join_names(parts, options, notes)
    rows = pd.concat([part for _, part in parts[: len(logs)]])
    for column in {"component", "group"} & set(rows):
        rows[column] = rows[column].fillna("")
    stated = stated[stated["system"].isin(systems)]
    readings = find_readings(logs[0], table_of_readings, covariates.columns, options, notes)
    if strangers := sorted(set(readings.index.get_level_values(0)) - {*systems, *excluded, ""}):
        notes.warn(
            "unmatched_systems",
            f"The readings of {counted(len(strangers), 'system')} that the log lacks were left "
            f"out: {quoted(strangers)}. Spell the names alike, or list them in a table of systems.",
            systems=len(strangers),
        )
    return Records(
        sources=sources,
        logs=logs,
        tables=[roles for roles, _ in parts],
        rows=rows,
        problems=[
            problem for log in logs for problem in log.problems if problem.row not in dropped
        ],
        systems=systems,
        service={role: _once_a_system(stated, role, logs[0].dated, sources) for role in SERVICE},
        covariates=covariates,
        details=find_details(logs, covariates.columns),
        readings=readings,
        unit=unit or ("days" if logs[0].dated else None),
        options=options,
        notes=notes,
    )


def _without_ignored(
    parts: list[tuple[Roles, pd.DataFrame]], logs: list[Log], options: Options, notes: Notes
) -> list[tuple[Roles, pd.DataFrame]]:
    """Leave out ignored rows as `where` does, so that they make no system and set no date.

    A gap or a stretch of running time is time at risk, whatever ends it, and so it stays.
    """
    kept = []
    for (roles, rows), log in zip(parts, logs, strict=True):
        holds_time = log.gaps or ("start" in roles and options.layout != "lives")
        is_plain = "event" in roles and not holds_time
        kept.append((roles, drop_ignored(rows, notes) if is_plain else rows))
    lost = {name for _, rows in parts for name in rows["system"].unique() if name}
    lost -= {name for _, rows in kept for name in rows["system"].unique()}
    if lost and options.systems is None:
        warn_of_lost(lost, notes)
    return kept


def _require_given_headings(tables: list[Cells], options: Options) -> None:
    headings = [heading for cells in tables for heading in cells.table.columns]
    named = [name for role in options.columns or () for name in options.headings(role) or ()]
    for name in (*named, *map(str, options.where or ())):
        if not any(is_called(heading, name) for heading in headings):
            raise HistoryError(
                f"{tables[0].source}: no column is called {name!r}. {suggest(name, headings)}"
            )


def _require_alike(logs: list[Log], sources: Sources) -> None:
    if len({(log.dated, "system" in log.roles) for log in logs}) > 1:
        raise HistoryError(
            f"{sources}: the two logs must both have dates or both ages, and both or neither a "
            f"system column. Name the columns to use, as with {column_flag('date')}."
        )
    if len({log.downtime_unit for log in logs if "downtime" in log.rows}) > 1:
        raise HistoryError(
            f"{sources}: the two logs' downtimes are not known to be in one unit. Name it in both "
            f"headings, or pass over them with {column_flag('downtime', None)}."
        )
    if len(logs) > 1 and any(log.gaps for log in logs):
        raise HistoryError(
            f"{sources}: gaps in two logs do not say in which order the events came. Give ages or "
            "dates, or one log."
        )


def _read_systems(
    cells: Cells, log: Log, unit: str | None, options: Options, notes: Notes
) -> tuple[Roles, pd.DataFrame]:
    roles = find_roles(cells, options, ("system", *SERVICE))
    if "system" not in roles or "system" not in log.roles:
        lacking = log.roles if "system" in roles else roles
        message = (
            f"{lacking.cells.source}: no column is called 'system', to join the tables by. Name it "
            f"with {column_flag('system')}."
        )
        raise ask_for_column(message, "system", lacking.spare().values())
    rows, _, problems = read_timestamps(roles, unit, options, notes, dated=log.dated)
    rows["system"] = labels(roles["system"])
    way_out = "List each system once, by its name."
    for row, name in rows["system"][rows["system"].duplicated() | (rows["system"] == "")].items():
        cause = f"system {name!r} is listed again" if name else "the system is blank"
        problems.append(Problem(row, cause, way_out))
    refuse(cells.source, [*cells.problems, *problems, *error_problems(roles["system"])])
    read = ", ".join(f"{roles.heading(role)!r} as {role}" for role in roles.indices)
    notes.tell(f"{cells.source}: read {read}.")
    return roles, rows


def _join_names(
    parts: list[tuple[Roles, pd.DataFrame]], options: Options, notes: Notes
) -> pd.Index:
    """List all systems, and catch one system under two spellings."""
    names = [dict.fromkeys(rows["system"].unique()) for _, rows in parts]
    every = [name for name in dict.fromkeys(n for own in names for n in own) if name]
    first_spelling: dict[str, str] = {}
    alike = []
    for name in every:
        first = first_spelling.setdefault(re.sub(r"^0+|\.0$| ", "", name.casefold()), name)
        if first == name:
            continue
        if not any(name in own and first in own for own in names):
            raise HistoryError(
                f"{parts[0][0].cells.source}: one table has the system {first!r} and another has "
                f"{name!r}. Names are matched as text, so spell them alike."
            )
        if name.casefold() == first.casefold():
            alike += [first, name]
    if alike:
        notes.warn(
            "unmatched_systems",
            f"Names that differ only in case were kept as different systems: {quoted(alike)}. "
            "Spell them alike if they are one.",
            systems=len(alike),
        )
    unlisted = [name for name in every if name not in names[-1]]
    if options.systems is not None and unlisted:
        notes.warn(
            "unmatched_systems",
            f"The table of systems lacks {counted(len(unlisted), 'system')} of the log: "
            f"{quoted(unlisted)}. Their events are kept.",
            systems=len(unlisted),
        )
    return pd.Index(every, dtype=object)


def _once_a_system(rows: pd.DataFrame, role: str, dated: bool, sources: Sources) -> pd.DataFrame:
    times = rows.get(role, pd.Series(float("nan"), index=rows.index))
    if dated and role == IN_SERVICE:
        times = times.mask(rows["event"] == IN_SERVICE, rows["time"])
    stated = pd.DataFrame({"system": rows["system"], "time": times}).dropna().drop_duplicates()
    stated = stated[stated["system"] != ""]
    way_out = (
        f"Give each system its own name and one {role}, or pass over the column with "
        f"{column_flag(role, None)}."
    )
    refuse(
        sources,
        (
            Problem(row, f"system {name!r} has another {role} than in an earlier row", way_out)
            for row, name in stated["system"][stated["system"].duplicated()].items()
        ),
    )
    return stated
