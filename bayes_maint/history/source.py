"""Where rows came from, so that a message can point at them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from bayes_maint.errors import HistoryError, counted

ROWS_PER_SOURCE = 10**9
"""Rows of several tables share one index: the table's index times this, plus the row's number."""

_MOST_PROBLEMS_SHOWN = 20
_MOST_ROWS_NAMED = 500


@dataclass(frozen=True)
class Problem:
    """What is wrong with one row, and how to mend it."""

    row: int
    cause: str
    way_out: str


class Sources:
    """The names of the tables that are read together."""

    def __init__(self, *names: str) -> None:
        self._names = names

    def __str__(self) -> str:
        return self._names[0]

    def name(self, row: int) -> str:
        """Name a row and its table."""
        table, number = divmod(int(row), ROWS_PER_SOURCE)
        return f"{self._names[table]}, row {number}"

    def row(self, row: int) -> str:
        """Name a row, and its table if there are several."""
        return self.name(row) if len(self._names) > 1 else f"row {int(row) % ROWS_PER_SOURCE}"


def refuse(source: str | Sources, problems: Iterable[Problem]) -> None:
    """Raise one error that lists the problems, if there are any."""
    ordered = sorted(problems, key=lambda problem: problem.row)
    if not ordered:
        return
    shown, rest = ordered[:_MOST_PROBLEMS_SHOWN], ordered[_MOST_PROBLEMS_SHOWN:]
    if isinstance(source, str):
        lines = [f"{source}, row {p.row % ROWS_PER_SOURCE}: {p.cause}." for p in shown]
    else:
        lines = [f"{source.name(p.row)}: {p.cause}." for p in shown]
    if rest:
        rows = dict.fromkeys(str(p.row % ROWS_PER_SOURCE) for p in rest[:_MOST_ROWS_NAMED])
        more = " and others" if len(rest) > _MOST_ROWS_NAMED else ""
        lines.append(f"... and {counted(len(rest), 'more problem')}: rows {', '.join(rows)}{more}.")
    lines += dict.fromkeys(problem.way_out for problem in ordered)
    raise HistoryError("\n".join(lines))
