"""Reading a column of times, whichever way its decimals and thousands are marked."""

from __future__ import annotations

import re

import pandas as pd

from bayes_maint.errors import HistoryError
from bayes_maint.history.source import Problem, refuse
from bayes_maint.history.text import Cells

_GROUPING = " '\u00a0\u202f\u2009\u2019"


def read_times(column: pd.Series, cells: Cells, decimal: str | None) -> pd.Series:
    """Read the column as floats, with NaN where a cell is not a number."""
    if decimal not in (None, ".", ","):
        raise HistoryError(f"decimal must be '.' or ',', not {decimal!r}.")
    if column.dtype.kind in "iuf":
        return column.astype(float)
    if column.dtype.kind in "mM":
        raise HistoryError(
            f"{cells.source}: the time column holds dates or durations. Give each system's "
            "operating time since new as a plain number, such as hours."
        )
    text = column.fillna("").astype(str).str.strip()
    if decimal:
        return _parse(text, decimal)
    with_point = _parse(text, ".")
    # Where semicolons separate, commas usually mark decimals and a point may mark thousands.
    if cells.separator != ";" and not text.str.contains(",", regex=False).any():
        return with_point
    with_comma = _parse(text, ",")
    if with_point.count() != with_comma.count():
        return max(with_point, with_comma, key=pd.Series.count)
    for row in text.index[(with_point - with_comma).abs() > 0][:1]:
        cause = f"the time {text[row]!r} may be {with_point[row]:g} or {with_comma[row]:g}"
        way_out = "Name the decimal mark: --decimal . or --decimal , (in Python, decimal=)."
        refuse(cells.source, [Problem(row, cause, way_out)])
    return with_point


def _parse(text: pd.Series, decimal: str) -> pd.Series:
    group = f"[{_GROUPING}{',' if decimal == '.' else '.'}]"
    point = re.escape(decimal)
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
    number = f"[+-]?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][+-]?[0-9]+)?"
    valid = text[text.str.fullmatch(number)]
    plain = valid.str.replace(group, "", regex=True).str.replace(decimal, ".", regex=False)
    return plain.map(float).astype(float).reindex(text.index)
