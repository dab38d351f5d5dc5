"""Which columns could play a role, judged by their values as well as their headings."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_maint.history.intake.cells import SAMPLE, is_blank, labels
from bayes_maint.history.intake.codes import is_event_word
from bayes_maint.history.intake.dates import holds_clock_times, holds_dates, read_date
from bayes_maint.history.intake.notes import quoted
from bayes_maint.history.intake.vocabulary import HINTS, key
from bayes_maint.history.source import Guess, OpenQuestion

_NUMBER = r"[0-9][0-9 .,']*(?:[eE][+-]?[0-9]+)?\+?"
_MOST_CODES = 50
"""A column with more distinct values than this is no list of kinds of work."""
_MOST_DISTINCT = 0.9  # Of the rows; an order's number repeats only where it has several lines.
_LEAST_WORDS = 4  # A name such as "Cooling pump 2" has fewer.
_REMARKS = "desc|remark|comment|note|text|summary|detail"
_NAMES = (
    "monday tuesday wednesday thursday friday saturday sunday january february march april may "
    "june july august september october november december"
)
_DAYS_AND_MONTHS = {spelling for name in _NAMES.split() for spelling in (name, name[:3])}


def ask_for_column(message: str, role: str, columns: Iterable[pd.Series]) -> OpenQuestion:
    """Add the likeliest of some columns to a question about a role."""
    scored = [(score, column) for column in columns if (score := _score(role, column))]
    if not scored:
        return OpenQuestion.of(
            message, Guess("columns", None, role, role == "event", "no column fits")
        )
    (score, best), *others = sorted(scored, key=lambda pair: pair[0], reverse=True)
    values = labels(best.head(SAMPLE))
    remark = f"{best.name!r} holds {quoted(values[values != ''].unique()[:3])}"
    if others:
        remark += f"; or else {quoted(column.name for _, column in others)}"
    # Most logs have systems and times, but many have no column of events at all.
    is_likely = score[0] > others[0][0][0] if others else bool(score[0]) or role != "event"
    return OpenQuestion.of(
        f"{message} The likeliest {role} column: {remark}.",
        Guess("columns", best.name, role, is_likely, remark),
    )


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether most of a column's filled cells are numbers, 0 or more."""
    filled = _filled(column)
    return 2 * filled.str.fullmatch(_NUMBER).sum() > len(filled) and not holds_dates(column)


def tells_when(column: pd.Series) -> bool:
    """Tell whether a column holds dates, times of day, or the names of weekdays or months."""
    filled = _filled(column)
    if filled.empty:
        return False
    if filled.str.lower().str.rstrip(".").isin(_DAYS_AND_MONTHS).all():
        return True
    # Names such as "Marine 12" only look like dates.
    is_dated = holds_dates(column) and any(
        np.isfinite(read_date(filled.iloc[0], x)) for x in ("dmy", "mdy")
    )
    return is_dated or holds_clock_times(column)


def _is_free_text(column: pd.Series) -> bool:
    """Tell whether a column holds sentences that mostly differ."""
    filled = _filled(column)
    return _is_prose(column) and 2 * filled.nunique() > len(filled)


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


def _is_prose(column: pd.Series) -> bool:
    words = _filled(column).str.split().str.len()
    return bool(re.search(_REMARKS, key(column.name))) or words.median() >= _LEAST_WORDS


def _score(role: str, column: pd.Series) -> tuple[float, ...] | None:
    """Rank by the signs of the role, then by the best guess; None if the values rule it out."""
    filled = _filled(column)
    share = len(filled) / max(len(column.head(SAMPLE)), 1)
    distinct = filled.nunique()
    is_hinted = role in HINTS and re.search(HINTS[role], key(column.name)) is not None
    if role == "date":
        return (is_hinted, share) if holds_dates(column) else None
    if role == "time":
        return (is_hinted, distinct) if holds_numbers(column) else None
    if role not in ("system", "event"):
        return is_hinted, share
    is_measure = filled.str.fullmatch(r"-?[0-9]*[.,][0-9]+").any()
    is_measure |= not is_hinted and distinct == len(filled) and holds_numbers(column)
    if is_measure or tells_when(column) or _is_free_text(column):
        return None
    is_prose = _is_prose(column)
    if role == "system":
        # A column that hardly repeats itself numbers the records.
        recurring = distinct if distinct <= _MOST_DISTINCT * len(filled) else 0
        return (is_hinted, not is_prose, recurring) if share == 1 else None
    has_words = any(len(x) > 1 and is_event_word(x) for x in filled.str.lower().unique())
    fits = share > 0.5 and distinct <= _MOST_CODES
    return (is_hinted + 2 * has_words, not is_prose, -distinct) if fits else None
