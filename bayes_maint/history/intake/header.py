"""Finding the header among title rows, and the table among remarks and footers."""

from __future__ import annotations

import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from bayes_maint.errors import HistoryError, counted
from bayes_maint.history.intake.cells import ERROR, label, labels
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.units import UNITS
from bayes_maint.history.intake.vocabulary import role_of
from bayes_maint.history.source import flag

SEARCHED_ROWS = 100  # No title block above a header is longer than two pages.
_LONGEST_FOOTER = 5  # More rows than a total and a few notes are data.
_CURRENCIES = ("$", "€", "£", "¥", "usd", "eur", "gbp")
_VALUE = re.compile(r"[+-]?[.,]?[0-9][0-9 .,:/'+TZeE-]*")
_TOTAL = re.compile(r"(?i)(?:grand )?(?:totals?|sum)\b[^0-9]*")


class Header(NamedTuple):
    """A row that may be the header. Of several, the greatest is the likeliest."""

    roles: int
    without_values: bool
    width: int
    height: int

    @property
    def above(self) -> int:
        """The number of rows above it."""
        return -self.height


def find_header(rows: Sequence[Sequence[str]], options: Options) -> Header | None:
    """Find the row that names the most known columns, else the first as wide as the table."""
    filled = {index: [cell for cell in row if cell] for index, row in enumerate(rows) if any(row)}
    if not filled:
        return None
    width = max(statistics.multimode(map(len, filled.values())))
    if options.layout == "wide":
        return _wide_header(filled, options)
    # R and pandas leave the heading of their row numbers blank.
    is_numbered = 2 * sum(rows[index][0].isdigit() for index in filled) >= len(filled)
    found = []
    for index, cells in filled.items():
        values = sum(map(is_value, cells))
        cells = ([""] if is_numbered and not values and not rows[index][0] else []) + cells
        roles = {role[0] for cell in cells if (role := role_of(cell, options))}
        if values <= len(cells) / 4 and (len(roles) > 1 or len(cells) >= width):
            found.append(Header(len(roles), not values, len(cells), -index))
        elif values and len(cells) >= width and (width > 2 or values == len(cells)):
            # Below the first row of data, "pump,failure" is a record and no header.
            if not found and _is_all_data(filled, index, options):
                return Header(0, False, len(cells), -index)
            if found and max(found).roles > 1:
                break
    # In a single column, the heading is the last text above the values.
    if width == 1 and found and max(found).width == 1:
        first = next((index for index, cells in filled.items() if is_value(cells[0])), len(rows))
        above = [header for header in found if header.above < first]
        known = [header for header in above if header.roles]
        return (known or above or found)[-1]
    return max(found, default=Header(0, False, width, -min(filled)))


def _wide_header(filled: dict[int, list[str]], options: Options) -> Header:
    """Take the row above the first with times, unless those only number the columns."""
    above = None
    for index, cells in filled.items():
        numbers = [cell for cell in cells if is_value(cell)]
        is_numbering = numbers == [str(n + 1) for n in range(max(len(numbers), 2))]
        roles = sum(role_of(cell, options) is not None for cell in cells)
        if numbers and not roles and not (is_numbering and above is None):
            return above or Header(0, False, len(cells), -index)
        if len(cells) > 1 and (above is None or roles > above.roles):
            above = Header(roles, True, len(cells), -index)
    return above or Header(0, True, 1, -min(filled))


def _is_all_data(filled: dict[int, list[str]], index: int, options: Options) -> bool:
    return not any(
        not any(map(is_value, cells)) and any(role_of(cell, options) for cell in cells)
        for below, cells in filled.items()
        if below > index
    )


def is_value(cell: str) -> bool:
    """Tell a number, a date or an error in place of one from a word."""
    return bool(_VALUE.fullmatch(cell) or ERROR.fullmatch(cell))


def is_bare(header: Header) -> bool:
    """Tell whether the row found is already data."""
    return not header.roles and not header.without_values


def bare_list(table: pd.DataFrame, source: str, options: Options) -> pd.DataFrame:
    """Name the one column of a table that has no header."""
    table = table.loc[:, [labels(table[column]).ne("").any() for column in table]]
    if options.layout == "wide":
        return table.set_axis([""] * table.shape[1], axis=1)
    if table.shape[1] != 1:
        raise HistoryError(
            f"{source}: no header row was found. Add one that names the columns, such as "
            "system,time,event. If this is one list of times with decimal commas, use "
            f"{flag('decimal', ',')}; if each row holds a system's times, {flag('layout', 'wide')}."
        )
    return table.set_axis(["time"], axis=1)


def trim(table: pd.DataFrame, source: str, above: int, notes: Notes) -> pd.DataFrame:
    """Drop empty rows, repeated headers and footers, and say what was passed over."""
    if above:
        notes.tell(f"{source}: passed over {counted(above, 'row')} above the header.")
    empty = repeated = pd.Series(True, index=table.index)
    for index, heading in enumerate(table.columns):
        column = table.iloc[:, index]
        empty = empty & (column == "").to_numpy(dtype=bool)
        repeated = repeated & (column == heading).to_numpy(dtype=bool)
    if again := int((repeated & ~empty).sum()):
        notes.tell(f"{source}: passed over {counted(again, 'repeated header')}.")
    table = _join_units_row(table[~(empty | repeated)])
    for _ in range(_LONGEST_FOOTER):
        if len(table) < 2 or not _is_footer(table):
            break
        notes.tell(f"{source}: passed over row {table.index[-1]}, a total or a footnote.")
        table = table.iloc[:-1]
    return table


def _join_units_row(table: pd.DataFrame) -> pd.DataFrame:
    """Move a row of units, right under the header, into the headings."""
    units = [label(cell).strip("()[]") for cell in table.iloc[0]] if len(table) > 1 else []
    words = {unit.lower() for unit in units} - {"", "-", *_CURRENCIES}
    if not units or not words <= UNITS.keys():
        return table
    headings = [f"{h} ({u})" if u.strip("-") else h for h, u in zip(table, units, strict=True)]
    return table.iloc[1:].set_axis(headings, axis=1)


def _is_footer(table: pd.DataFrame) -> bool:
    first, *others = [cell for cell in labels(table.iloc[-1]) if cell] or [""]
    # A cut-off record is no footer: its one cell stands in the column above, or is one word.
    if labels(table.iloc[:-1, 0]).eq(first).any():
        return False
    if _TOTAL.fullmatch(first):
        return all(map(is_value, others))
    is_sentence = len(first.split()) > 2 or re.fullmatch(r"\(?[0-9,]+ (rows?|records?)\)?", first)
    return not others and table.shape[1] > 1 and bool(is_sentence) and not is_value(first)
