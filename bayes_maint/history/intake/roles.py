"""Which column of a table plays which role."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

import pandas as pd

from bayes_maint.errors import HistoryError
from bayes_maint.history.calendar import DAY
from bayes_maint.history.choices import ROLES
from bayes_maint.history.intake import codes
from bayes_maint.history.intake.candidates import (
    ask_for_column,
    is_constant_within,
    tells_when,
)
from bayes_maint.history.intake.cells import MISSING, SAMPLE, Cells, column_name, labels
from bayes_maint.history.intake.dates import (
    holds_dates,
    holds_periods,
    may_be_compact_dates,
    may_be_day_numbers,
    read_dates,
)
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.units import UNITS
from bayes_maint.history.intake.vocabulary import (
    GIVEN,
    OWN_NAME,
    POSSIBLE,
    is_called,
    key,
    roles_of,
    times_in,
    unit_in,
)
from bayes_maint.history.source import Guess, OpenQuestion, column_flag, flag

_TIME_ROLES = ("time", "date", "stop")
_MOST_DOWN = 0.1
"""Rows that fill more of a fleet's time may be its running time, and are asked about."""


@dataclass
class Roles:
    """A table, with the index of the column that has each role and how sure that is."""

    cells: Cells
    indices: dict[str, int] = field(default_factory=dict)
    sureness: dict[str, int] = field(default_factory=dict)

    def __contains__(self, role: str) -> bool:
        return role in self.indices

    def __getitem__(self, role: str) -> pd.Series:
        return self.cells.table.iloc[:, self.indices[role]]

    def heading(self, role: str) -> str:
        """Give the heading of the column that has a role."""
        return self.cells.table.columns[self.indices[role]]

    def give(self, role: str, index: int, sureness: int = POSSIBLE) -> None:
        """Give a column a role."""
        self.indices[role], self.sureness[role] = index, sureness

    def drop(self, *roles: str) -> None:
        """Leave the columns of these roles without one."""
        for role in roles:
            self.indices.pop(role, None)

    def is_given(self, role: str) -> bool:
        """Tell whether the user named the column."""
        return role in self and self.sureness[role] == GIVEN

    def spare(self) -> dict[int, pd.Series]:
        """Give the columns without a role, by index."""
        return {
            index: column
            for index, (heading, column) in enumerate(self.cells.table.items())
            if index not in self.indices.values() and heading not in self.cells.date_parts
        }


def find_roles(cells: Cells, options: Options, wanted: Collection[str] = ROLES) -> Roles:
    """Give each wanted role to the column whose heading suggests it most surely."""
    roles = Roles(cells)
    claims: dict[str, dict[int, int]] = defaultdict(dict)
    suggested = roles_of(cells.table.columns, options)
    for index, column in roles.spare().items():
        found = suggested[index]
        if (found is None or found[1] != GIVEN) and _holds_units(column):
            roles.give("time_unit", index)
        elif (found == ("event", POSSIBLE) and _only_filters(column, options)) or (
            found and found[1] != GIVEN and _belies(found, column)
        ):
            continue
        elif found and found[0] in wanted:
            claims[found[0]][index] = found[1]
    if roles.indices and "time" not in wanted:
        roles.drop("time_unit")
    _drop_constant_clocks(claims, cells.table)
    _drop_lesser_claims(claims, is_lives=options.layout == "lives")
    for role, sureness in claims.items():
        best = [index for index in sureness if sureness[index] == min(sureness.values())]
        if role == "event" and min(sureness.values()) > OWN_NAME:
            best = [p for p in sureness if _holds_events(cells.table.iloc[:, p], options)] or best
        if len(best) == 1:
            roles.give(role, best[0], sureness[best[0]])
        elif (
            role not in ("component", "cost", "downtime", "restored")
            or (role == "component" and options.component is not None)
            or sureness[best[0]] == GIVEN
        ):
            _refuse_rivals(cells, role, best)
    return roles


def log_roles(cells: Cells, options: Options, notes: Notes) -> Roles:
    """Find the columns of a log. Its times are those of ``time``, else of ``date``."""
    roles = find_roles(cells, options)
    _find_periods(roles, options)
    _find_outages(roles, options, notes)
    _settle_times(roles, options)
    if "event" in roles and _names_failed_parts(roles) and not options.events:
        if "component" not in roles:
            roles.give("component", roles.indices["event"])
        roles.drop("event")
    if "event" not in roles and options.headings("event") is None:
        worded = [
            index for index, column in roles.spare().items() if _holds_events(column, options)
        ]
        if len(worded) == 1:
            roles.give("event", worded[0])
    return roles


def _belies(suggested: tuple[str, int], column: pd.Series) -> bool:
    """Tell whether a column's values rule out the role that its heading suggests."""
    role, sureness = suggested
    if role == "restored":
        return not holds_dates(column)
    return role in ("system", "event") and sureness == POSSIBLE and tells_when(column)


def _find_periods(roles: Roles, options: Options) -> None:
    """Take the months or quarters of a table of counts for its dates."""
    if "count" not in roles or options.layout or {"time", "date", "stop"} & set(roles.indices):
        return
    found = [
        index
        for index, column in roles.spare().items()
        if re.search("month|quarter|period|year", key(column.name))
        and (holds_periods(column) or holds_dates(column))
    ]
    if len(found) == 1:
        roles.give("date", found[0])


def _find_outages(roles: Roles, options: Options, notes: Notes) -> None:
    """Take two columns of dates for outages, if the time between them is too short to be all."""
    is_stated = "restored" in roles or options.headings("restored") is not None
    if is_stated or options.layout or options.times or "count" in roles:
        return
    first = _beginning(roles, options)
    last = None if first is None else _ending(roles, roles.heading(first), options)
    if first is None or last is None or roles.is_given("downtime"):
        return
    begin = roles[first]
    finish = roles.cells.table.iloc[:, last]
    if not (share := _share_if_outages(begin, finish, roles, options)):
        return
    found = (
        f"{roles.cells.source}: the rows, from {begin.name!r} to {finish.name!r}, fill only "
        f"{100 * share:.2g} % of the log's time"
    )
    confirmed = f"{column_flag('date', begin.name)} and {column_flag('restored', finish.name)}"
    if roles.is_given("stop"):
        notes.warn(
            "assumed_outages",
            f"{found}, but were read as running time. If they are outages, use {confirmed}.",
            share=share,
        )
        return
    notes.warn(
        "assumed_outages",
        f"{found}, so they were read as outages. To confirm that, use {confirmed}. If the systems "
        f"were not down so long, give that date with {column_flag('restored', None)}. If the rows "
        f"are running time, use {column_flag('start', begin.name)} and "
        f"{column_flag('stop', finish.name)}.",
        share=share,
    )
    roles.give("date", roles.indices[first], roles.sureness[first])
    roles.give("restored", last)
    roles.drop("start", "stop", "time")


def _beginning(roles: Roles, options: Options) -> str | None:
    """Give the role of the dates on which rows begin, if the log goes by just those."""
    dated = [
        role for role in ("start", "date", "time") if role in roles and holds_dates(roles[role])
    ]
    if dated == ["start", "date"]:
        start, date = read_dates(
            [roles[x] for x in dated], roles.cells.source, options.day_order, Notes()
        )
        return "start" if 2 * (start // DAY == date // DAY).sum() > len(date) else None
    has_ages = "time" in roles and dated == ["date"]
    return dated[0] if len(dated) == 1 and not has_ages else None


def _ending(roles: Roles, beginning: str, options: Options) -> int | None:
    """Find the one column of dates whose heading says that rows end there."""
    suggested = roles_of(roles.cells.table.columns, options)
    found = [
        index
        for index, column in roles.spare().items()
        if (suggested[index] or ("",))[0] == "stop"
        or ("down" in key(beginning) and key(column.name) == key(beginning).replace("down", "up"))
    ]
    if "stop" in roles:
        found = [roles.indices["stop"]]
    return (
        found[0] if len(found) == 1 and holds_dates(roles.cells.table.iloc[:, found[0]]) else None
    )


def _share_if_outages(
    begin: pd.Series, finish: pd.Series, roles: Roles, options: Options
) -> float | None:
    """Give the share of the fleet's time that the rows fill; None if they may be running time."""
    start, stop = read_dates([begin, finish], roles.cells.source, options.day_order, Notes())
    system = labels(roles["system"]) if "system" in roles else ""
    spans = pd.DataFrame({"system": system, "start": start, "stop": stop})
    whole = (start.max() - start.min()) * spans["system"].nunique()
    spans = spans[stop > start].sort_values("start")
    holes = (spans["start"] - spans.groupby("system")["stop"].shift()).dropna()
    if not whole > 0 or 2 * (holes == 0).sum() > len(holes):
        return None
    if "event" in roles:
        events, _ = codes.read_events(roles["event"], roles.heading("event"), options, Notes())
        if events[spans.index].isin(codes.MARKERS).any():
            return None
    share = (spans["stop"] - spans["start"]).sum() / whole
    return share if share <= _MOST_DOWN else None


def _only_filters(column: pd.Series, options: Options) -> bool:
    is_filter = any(is_called(column.name, name) for name in options.where or ())
    return is_filter and not _holds_events(column, options)


def is_no_clock(column: pd.Series, sureness: int, systems: pd.Series) -> bool:
    """Tell whether a column that nobody named as the clock stands still within each system."""
    if sureness == GIVEN or times_in(column.name) == "gaps":
        return False
    # In a tidy file, a failure and the end at its time are two rows that rightly share one.
    return is_constant_within(column, systems, fewest=3 if sureness == OWN_NAME else 2)


def _drop_constant_clocks(claims: dict[str, dict[int, int]], table: pd.DataFrame) -> None:
    """Leave a column that describes each system, as its age may, to be a covariate."""
    clocks = [(role, index) for role in _TIME_ROLES for index in claims.get(role, ())]
    clocks = [clock for clock in clocks if clock[0] != "stop" or "start" in claims]
    if "system" not in claims or len(clocks) < 2:
        return
    systems = table.iloc[:, min(claims["system"], key=claims["system"].__getitem__)]
    constant = [
        (role, index)
        for role, index in clocks
        if is_no_clock(table.iloc[:, index], claims[role][index], systems)
    ]
    if len(constant) < len(clocks):
        for role, index in constant:
            del claims[role][index]
            if not claims[role]:
                del claims[role]


def _drop_lesser_claims(claims: dict[str, dict[int, int]], *, is_lives: bool) -> None:
    """Keep columns that will not be used from being rivals, as in a tidy file with two dates."""
    if "restored" in claims and "start" in claims and "date" not in claims:
        claims["date"] = claims.pop("start")  # It is the outage that starts.
    surest = {role: min(sureness.values()) for role, sureness in claims.items()}
    given = [role for role in _TIME_ROLES if surest.get(role) == GIVEN]
    lesser = {"start", "stop"} if given and "stop" not in given else set()
    if not given and ("start" not in claims or "stop" not in claims):
        lesser = {"start", "stop"}
    if given:
        lesser |= {role for role in _TIME_ROLES if role not in given}
    elif surest.get("time") == OWN_NAME and len(claims.get("date", ())) > 1:
        lesser.add("date")
    if is_lives:
        lesser -= {"start"} if {"time", "date"} & set(claims) else {"start", "stop"}
    for role in lesser:
        claims.pop(role, None)


def _require_one_clock(roles: Roles, options: Options) -> None:
    if "time" not in roles or roles.is_given("time") or roles.is_given("stop"):
        return
    source = roles.cells.source
    heading = roles.heading("time")
    if "start" in roles and "stop" in roles:
        raise OpenQuestion.of(
            f"{source}: the times may be in {heading!r}, or run from {roles.heading('start')!r} to "
            f"{roles.heading('stop')!r}. Choose with {column_flag('time')} or "
            f"{column_flag('stop')}.",
            Guess("columns", roles.heading("stop"), "stop"),
        )
    if options.times is None and may_be_compact_dates(roles["time"]):
        raise OpenQuestion.of(
            f"{source}: {heading!r} may hold ages, or dates such as 20240331. Choose with "
            f"{column_flag('time')} or {column_flag('date')}.",
            Guess("columns", heading, "date"),
        )


def _require_no_day_numbers(roles: Roles, options: Options) -> None:
    """Refuse ages without a unit that look like a spreadsheet's dates."""
    clocks = [role for role in ("time", "start", "stop") if role in roles]
    if options.times or options.layout or options.time_unit or "date" in roles or not clocks:
        return
    for role in clocks:
        heading = roles.heading(role)
        is_age = unit_in(heading) or times_in(heading) or re.search("meter|age", key(heading))
        if is_age or not may_be_day_numbers(roles[role]):
            return
    raise OpenQuestion.of(
        f"{roles.cells.source}: {roles.heading(clocks[0])!r} may hold ages, or a spreadsheet's day "
        f"numbers. Choose with {flag('times', 'ages')} or {flag('date_order', 'serial')}.",
        Guess("date_order", "serial"),
    )


def _settle_times(roles: Roles, options: Options) -> None:
    _require_no_day_numbers(roles, options)
    _require_one_clock(roles, options)
    is_lives = options.layout == "lives"
    if (
        "stop" in roles
        and ("start" in roles or is_lives)
        and ("date" not in roles or roles.is_given("stop"))
    ):
        roles.give("time", roles.indices["stop"], roles.sureness["stop"])
        roles.drop("stop", "date")
    else:
        roles.drop("stop", *(["start"] if not is_lives else []))
    if "time" in roles and holds_dates(roles["time"]):
        roles.give("date", roles.indices.pop("time"), roles.sureness["time"])
    if "date" in roles and options.in_service is not None:
        roles.drop("time")
    if "restored" in roles:
        _settle_restored(roles, is_lives=is_lives)
    table = roles.cells.table
    if "time" not in roles and "date" not in roles and table.shape[1] == 1:
        roles.indices.clear()
        roles.give("date" if holds_dates(table.iloc[:, 0]) else "time", 0)


def _settle_restored(roles: Roles, *, is_lives: bool) -> None:
    """Keep the times of return if they are on the log's clock, and no other downtime is named."""
    is_length = "time" in roles and key(roles.heading("time")) in UNITS
    if "date" in roles and is_length and not roles.is_given("time"):
        roles.drop("time")  # Beside an outage's two dates, bare hours are its length.
    is_on_clock = holds_dates(roles["restored"]) != ("time" in roles)
    if is_on_clock and not (is_lives or "start" in roles or roles.is_given("downtime")):
        roles.drop("downtime")
    elif not roles.is_given("restored"):
        roles.drop("restored")
    elif is_lives or "start" in roles or roles.is_given("downtime") or "time" in roles:
        raise HistoryError(
            f"{roles.cells.source}: {roles.heading('restored')!r} can end an outage only in a log "
            "of events on the same clock, with no other downtime. Name the outages' beginning with "
            f"{column_flag('date')}, or leave out the role restored."
        )


def _holds_units(column: pd.Series) -> bool:
    if key(column.name) not in ("unit", "units", "timeunit", "uom"):
        return False
    words = set(codes.distinct_codes(column)) - {""}
    # Systems may well be called D, H and S.
    return bool(words) and words <= UNITS.keys() and (words == {"h"} or max(map(len, words)) > 1)


def _holds_events(column: pd.Series, options: Options) -> bool:
    sample = labels(column.head(SAMPLE)).str.lower()
    words = [word for word in sample.unique() if len(word) > 1 and codes.is_event_word(word)]
    words += [code for code in map(codes.code_of, options.events or ()) if code[:1].isalpha()]
    return 4 * sample.isin(words).sum() > len(sample)


def _names_failed_parts(roles: Roles) -> bool:
    """Tell a column called "failure" that says what failed from one that says whether."""
    if roles.is_given("event") or key(roles.heading("event")) != "failure":
        return False
    return not any(
        code in MISSING or codes.is_yes_or_no(code) or codes.is_event_word(code)
        for code in codes.distinct_codes(roles["event"])
    )


def _refuse_rivals(cells: Cells, role: str, indices: list[int]) -> None:
    headings = list(cells.table.columns[indices])
    if len(set(map(str.lower, headings))) == 1:
        name = column_name(headings[0])
        raise HistoryError(
            f"{cells.source}: two columns are called {name!r}. Rename one"
            + (
                f", or use {flag('layout', 'wide')} if each row holds a system's times."
                if role in _TIME_ROLES
                else "."
            )
        )
    message = (
        f"{cells.source}: each of {quoted(headings)} may be the {role} column. Choose one with "
        f"{column_flag(role)}."
    )
    raise ask_for_column(message, role, [cells.table.iloc[:, index] for index in indices])
