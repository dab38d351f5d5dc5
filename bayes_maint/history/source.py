"""Where rows came from, so that a message can point at them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from bayes_maint.errors import HistoryError, counted

_MOST_PROBLEMS_SHOWN = 20


@dataclass(frozen=True)
class Problem:
    """What is wrong with one row, and how to mend it."""

    row: int
    cause: str
    way_out: str


def refuse(source: str, problems: Iterable[Problem]) -> None:
    """Raise one error that lists the problems, if there are any."""
    ordered = sorted(problems, key=lambda problem: problem.row)
    if not ordered:
        return
    shown = ordered[:_MOST_PROBLEMS_SHOWN]
    lines = [f"{source}, row {problem.row}: {problem.cause}." for problem in shown]
    if len(ordered) > len(shown):
        lines.append(f"... and {counted(len(ordered) - len(shown), 'more problem')}.")
    lines += dict.fromkeys(problem.way_out for problem in shown)
    raise HistoryError("\n".join(lines))
