"""The reading options, checked once."""

from __future__ import annotations

import datetime
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from bayes_maint.errors import HistoryError, suggest
from bayes_maint.history.choices import CHOICES, ROLES

Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Timestamp: TypeAlias = str | float | datetime.date
Stretch: TypeAlias = str | tuple[Timestamp, Timestamp]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments of `read_history`, which documents them; and two of a recipe's."""

    columns: Mapping[str, str | Sequence[str] | None] | None = None
    events: Mapping[Any, str] | None = None
    layout: str | None = None
    times: str | None = None
    ties: str | None = None
    where: Mapping[str, Any] | None = None
    duplicates: str | None = None
    merge_within: float | str | None = None
    maintenance: Table | None = None
    systems: Table | None = None
    readings: Table | None = None
    component: str | None = None
    pm_on_condition: bool | str | Sequence[str] | None = None
    in_service: Timestamp | None = None
    unknown_ages: bool | None = None
    before_service: str | None = None
    watched_from: Timestamp | None = None
    as_of: Timestamp | None = None
    unwatched: Sequence[Stretch] | Stretch | None = None
    modified: Timestamp | None = None
    time_unit: str | None = None
    hours_per_day: float | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    knowledge: Mapping[str, Any] | None = None
    earlier: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _choose(name, str(value).lower(), choices))
        for name in ("columns", "events", "where"):
            if not isinstance(getattr(self, name), Mapping | None):
                raise HistoryError(f"{name} must be a dict, not {getattr(self, name)!r}.")
        for role in self.columns or ():
            _choose("the role of a column", role, ROLES)
        if not isinstance(self.unknown_ages, bool | None):
            raise HistoryError(f"unknown_ages must be true or false, not {self.unknown_ages!r}.")
        if not isinstance(self.pm_on_condition, bool | None):
            object.__setattr__(self, "pm_on_condition", _listed(self.pm_on_condition))
        if self.hours_per_day is not None:
            hours = float(pd.to_numeric(str(self.hours_per_day), errors="coerce"))
            if not 0 < hours <= 24:
                raise HistoryError(
                    f"hours_per_day must be above 0 and at most 24, not {self.hours_per_day!r}."
                )
            object.__setattr__(self, "hours_per_day", hours)
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise HistoryError(
                f"No encoding is called {self.encoding!r}. Try one such as utf-8 or cp1250."
            ) from None

    @property
    def day_order(self) -> str | None:
        """The order of day, month and year, if one was given."""
        return None if self.date_order == "serial" else self.date_order

    def stretches(self) -> list[list[Any]]:
        """List the edges of each stretch of `unwatched`."""
        given = _listed(() if self.unwatched is None else self.unwatched)
        is_pair = not any(pd.api.types.is_list_like(x) or ".." in str(x) for x in given)
        if given and is_pair:
            return [given]
        return [x.split("..") if isinstance(x, str) else _listed(x) for x in given]

    def headings(self, role: str) -> list[str] | None:
        """List the headings given for a role: none if it is switched off, None if not given."""
        if not self.columns or role not in self.columns:
            return None
        given = self.columns[role]
        many = given if isinstance(given, list | tuple) else [given]
        return [str(heading) for heading in many if heading is not None]

    def values_of(self, heading: str) -> list[Any]:
        """List the values that `where` keeps in a column."""
        return _listed((self.where or {})[heading])


def _listed(given: Any) -> list[Any]:
    return list(given) if pd.api.types.is_list_like(given) else [given]


def _choose(name: str, value: str, choices: Iterable[str]) -> str:
    if value not in choices:
        listed = " or ".join(map(repr, choices))
        hint = suggest(value, choices)
        hint = f" {hint}" if hint.endswith("?") else ""
        raise HistoryError(f"{name} must be {listed}, not {value!r}.{hint}")
    return value
