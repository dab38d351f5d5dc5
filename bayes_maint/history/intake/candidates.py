"""Which columns could play a role, judged by their values as well as their headings."""

from __future__ import annotations

import re
from collections.abc import Iterable

import pandas as pd

from bayes_maint.history.intake.cells import SAMPLE, is_blank, labels
from bayes_maint.history.intake.dates import holds_dates
from bayes_maint.history.intake.notes import quoted
from bayes_maint.history.intake.vocabulary import HINTS, key
from bayes_maint.history.source import Guess, OpenQuestion

_NUMBER = r"[0-9][0-9 .,']*(?:[eE][+-]?[0-9]+)?"
_MOST_CODES = 50
"""A column with more distinct values than this is no list of kinds of work."""


def ask_for_column(message: str, role: str, columns: Iterable[pd.Series]) -> OpenQuestion:
    """Add the likeliest of some columns to a question about a role."""
    scored = [(score, column) for column in columns if (score := _score(role, column))]
    if not scored:
        return OpenQuestion.of(message, Guess("columns", None, role))
    (score, best), *others = sorted(scored, key=lambda pair: pair[0], reverse=True)
    values = labels(best.head(SAMPLE))
    remark = f"{best.name!r} holds {quoted(values[values != ''].unique()[:3])}"
    if others:
        remark += f"; or else {quoted(column.name for _, column in others)}"
    is_likely = not others or score[0] > others[0][0][0]
    return OpenQuestion.of(
        f"{message} The likeliest {role} column: {remark}.",
        Guess("columns", best.name, role, is_likely, remark),
    )


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether most of a column's filled cells are numbers, 0 or more."""
    filled = _filled(column)
    return 2 * filled.str.fullmatch(_NUMBER).sum() > len(filled) and not holds_dates(column)


def is_constant_within(column: pd.Series, systems: pd.Series, fewest: int = 2) -> bool:
    """Tell whether a column has one value for each system, though one has `fewest` rows or more."""
    for rows in (slice(SAMPLE), slice(None)):
        values = labels(column.iloc[rows])
        own = values.mask(values == "").groupby(labels(systems.iloc[rows]))
        if (own.nunique() > 1).any():
            return False
    return bool((own.count() >= fewest).any())


def _filled(column: pd.Series) -> pd.Series:
    sample = column.head(SAMPLE)
    return labels(sample[~is_blank(sample)])


def _score(role: str, column: pd.Series) -> tuple[float, ...] | None:
    """Rank by the heading and then by the values; None if the values rule the role out."""
    filled = _filled(column)
    share, distinct = len(filled) / max(len(column.head(SAMPLE)), 1), filled.nunique()
    is_label = not holds_dates(column) and not filled.str.fullmatch(r"-?[0-9]*[.,][0-9]+").any()
    is_hinted = role in HINTS and re.search(HINTS[role], key(column.name)) is not None
    is_label &= is_hinted or distinct < len(filled) or not holds_numbers(column)
    fits, rank = {
        "date": (holds_dates(column), share),
        "time": (holds_numbers(column), distinct),
        "system": (is_label and share == 1, distinct * (distinct < len(filled))),
        "event": (is_label and share > 0.5 and distinct <= _MOST_CODES, -distinct),
    }.get(role, (True, share))
    return (is_hinted, rank) if fits else None
