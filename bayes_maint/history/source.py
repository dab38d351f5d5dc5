"""What a message needs: where rows came from, and how options are spelt."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from bayes_maint.errors import HistoryError, counted

ROWS_PER_SOURCE = 10**9
"""Rows of several tables share one index: the table's number times this, plus the row's."""

_MOST_PROBLEMS_SHOWN = 20  # About a screen.
_MOST_ROWS_NAMED = 500  # More than anyone would mend by hand.
_MOST_CODES_SHOWN = 100  # A column with more holds no codes.


@dataclass(frozen=True)
class Guess:
    """A value of an option, or of one of its keys, with which reading could go on.

    One that is not likely is left open in a recipe.
    """

    option: str
    value: Any
    key: str | None = None
    is_likely: bool = False
    remark: str = ""


class OpenQuestion(HistoryError):
    """A refusal that options can settle."""

    guesses: tuple[Guess, ...] = ()
    in_brief: str = ""
    """Where it lists problems, the first of them and its way out."""

    @classmethod
    def of(cls, message: str, *guesses: Guess) -> OpenQuestion:
        """Make one with its guesses."""
        question = cls(message)
        question.guesses = guesses
        return question


@dataclass(frozen=True)
class Problem:
    """What is wrong with one row, and how to mend it."""

    row: int
    cause: str
    way_out: str
    guess: Guess | None = None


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
    # An unknown code is one question, however many rows have it.
    counts = Counter(p.guess for p in ordered if p.guess and p.guess.option == "events")
    first = {p.guess: p for p in reversed(ordered) if p.guess in counts}
    remarks = {guess: counted(count, "row") for guess, count in counts.most_common()}
    codes = [replace(first[g], cause=f"{first[g].cause} ({text})") for g, text in remarks.items()]
    others = [problem for problem in ordered if problem.guess not in counts]
    shown = sorted(
        [*codes[:_MOST_CODES_SHOWN], *others[:_MOST_PROBLEMS_SHOWN]], key=lambda p: p.row
    )
    rest = [*others[_MOST_PROBLEMS_SHOWN:], *codes[_MOST_CODES_SHOWN:]]
    if isinstance(source, str):
        lines = [f"{source}, row {int(p.row) % ROWS_PER_SOURCE}: {p.cause}." for p in shown]
    else:
        lines = [f"{source.name(p.row)}: {p.cause}." for p in shown]
    if rest:
        rows = dict.fromkeys(str(int(p.row) % ROWS_PER_SOURCE) for p in rest[:_MOST_ROWS_NAMED])
        more = " and others" if len(rest) > _MOST_ROWS_NAMED else ""
        lines.append(f"... and {counted(len(rest), 'more problem')}: rows {', '.join(rows)}{more}.")
    lines += dict.fromkeys(problem.way_out for problem in ordered)
    guesses = [replace(p.guess, remark=remarks.get(p.guess, p.cause)) for p in shown if p.guess]
    question = OpenQuestion.of("\n".join(lines), *guesses)
    question.in_brief = f"{lines[0]} {shown[0].way_out}"
    raise question


def flag(name: str, value: str) -> str:
    """Spell an option for both the command line and Python."""
    return f'--{name.replace("_", "-")} {_as_typed(value)} (in Python, {name}="{value}")'


def column_flag(role: str, heading: str | None = "HEADING") -> str:
    """Spell the option that gives a column its role, or says that no column has it."""
    in_python = "None" if heading is None else f'"{heading}"'
    typed = _as_typed(f"{role}={heading or ''}")
    return f'--column {typed} (in Python, columns={{"{role}": {in_python}}})'


def _as_typed(value: object) -> str:
    # Double quotation marks serve in every shell.
    return str(value) if re.fullmatch(r"[\w.,:=/+-]*", str(value)) else f'"{value}"'
