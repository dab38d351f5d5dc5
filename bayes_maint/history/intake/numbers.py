"""Reading a column of numbers, whichever way its decimals and thousands are marked."""

from __future__ import annotations

import numbers
import re
from decimal import Decimal

import numpy as np
import pandas as pd

from bayes_maint.history.intake.cells import TEXT, Cells
from bayes_maint.history.source import Guess, Problem, flag, refuse

_GROUPING = " '\u00a0\u202f\u2009\u2019"
_WIDE_DIGIT = "[\uff10-\uff19]"
_NARROW = {0xFEE0 + ord(mark): mark for mark in "0123456789.,+-"}


def read_numbers(column: pd.Series, cells: Cells, decimal: str | None) -> pd.Series:
    """Read the column as floats, with NaN where a cell is not a number."""
    if column.dtype.kind in "iuf":
        return column.astype(float)
    if column.dtype == object:
        # A workbook mixes true numbers with text, and only text has a decimal mark.
        typed = column.map(_is_typed).astype(bool)
        values = _read_text(column.mask(typed, ""), cells, decimal)
        return values.mask(typed, column[typed].astype(float))
    return _read_text(column, cells, decimal)


def _is_typed(cell: object) -> bool:
    return not isinstance(cell, str | bool) and isinstance(cell, numbers.Real | Decimal)


def _read_text(column: pd.Series, cells: Cells, decimal: str | None) -> pd.Series:
    text = column.astype(TEXT).fillna("").str.replace("[\u200b\ufeff]", "", regex=True)
    text = text.str.strip().str.replace("\u2212", "-", regex=False)
    if text.str.contains(_WIDE_DIGIT).any():
        text = text.str.translate(_NARROW)
    if decimal:
        return _parse(text, decimal)
    with_point = _parse(text, ".")
    if not _may_have_decimal_comma(text, cells.separator):
        return with_point
    with_comma = _parse(text, ",")
    if with_point.count() != with_comma.count():
        return max(with_point, with_comma, key=pd.Series.count)
    for row in text.index[(with_point - with_comma).abs() > 0][:1]:
        cause = f"the number {text[row]!r} may be {with_point[row]:g} or {with_comma[row]:g}"
        way_out = f"Name the decimal mark: {flag('decimal', '.')} or {flag('decimal', ',')}."
        refuse(cells.source, [Problem(row, cause, way_out, Guess("decimal", "."))])
    return with_point


def _may_have_decimal_comma(text: pd.Series, separator: str) -> bool:
    if separator == ";" or text.str.contains(",", regex=False).any():
        return True
    # A program that writes 1.250 for 1.25 would also write 980.000.
    return text.str.fullmatch(r"[0-9]+\.[0-9]{2}0").any() and text.str.fullmatch("[0-9]{3}").any()


def _parse(text: pd.Series, decimal: str) -> pd.Series:
    group = f"[{_GROUPING}{',' if decimal == '.' else '.'}]"
    point = re.escape(decimal)
    thousands = f"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+"
    lakhs = f"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    whole = f"(?:[0-9]+|{thousands}|{lakhs})"
    number = f"[+-]?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][+-]?[0-9]+)?"
    valid = text.str.fullmatch(number).to_numpy(dtype=bool)
    plain = text[valid].str.replace(group, "", regex=True).str.replace(decimal, ".", regex=False)
    values = np.full(len(text), np.nan)
    values[valid] = plain.to_numpy(dtype=object).astype(float)
    return pd.Series(values, index=text.index)
