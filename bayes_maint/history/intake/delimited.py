"""From delimited text to a table of cells."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator

import pandas as pd

from bayes_maint.errors import HistoryError
from bayes_maint.history.intake import header
from bayes_maint.history.intake.cells import FORMULA, TEXT, Cells, label, require_size
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.options import Options
from bayes_maint.history.source import Problem

_SEPARATORS = "\t;,|"
_ONE_COLUMN = "\x1f"
_ROWS_AT_ONCE = 50_000
_REMARKS = ("#", "```")
# A spreadsheet's #N/A or ####, or a record cut off after a name such as #12.
_NO_REMARK = re.compile(r"#[A-Z/0]+[!?]?|#{2,}|#\d+")


def read_delimited(text: str, source: str, options: Options, notes: Notes) -> Cells:
    """Find the separator and the header, and split the text into cells."""
    text = text.rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    require_size(source, rows=text.count("\n") - 1)
    lines = io.StringIO(text.removesuffix("\n") + "\n").readlines()
    found, separator = _find_header(lines[: header.SEARCHED_ROWS], source, options)
    records = _records(lines, separator, found.above, source)
    problems: list[Problem] = []
    if header.is_bare(found):
        rows = [(row, cells) for row, cells in records if any(cells)]
        if len(rows) == 1 and found.width > 2:
            rows = [(index, [cell]) for index, cell in enumerate(rows[0][1], 1)]
        width = max(len(cells) for _, cells in rows[: header.SEARCHED_ROWS])
        table = header.bare_list(_table(iter(rows), width, separator, problems), source)
    else:
        headings = _without_trailing_blanks(next(records)[1])
        table = _table(records, len(headings), separator, problems).set_axis(headings, axis=1)
    above = sum(bool(line.strip(f" \n{separator}")) for line in lines[: found.above])
    return Cells(source, header.trim(table, source, above, notes), separator, tuple(problems))


def _find_header(top: list[str], source: str, options: Options) -> tuple[header.Header, str]:
    found = {}
    for separator in (_ONE_COLUMN, *_SEPARATORS, " "):
        rows = [_split(line, separator) for line in top]
        if candidate := header.find_header(rows, options):
            found[separator] = candidate
    if _ONE_COLUMN not in found:
        raise HistoryError(f"{source}: the file is empty. It needs a header, and a row an event.")
    whole, spaced = found.pop(_ONE_COLUMN), found.pop(" ", None)
    split = {mark: each for mark, each in found.items() if each.width > 1}
    if options.decimal == "," and "," in split and header.is_bare(split[","]):
        del split[","]
    best = max(split, key=split.__getitem__, default=None)
    if best and (split[best].roles or not whole.roles):
        return split[best], best
    # A title can name the columns in passing, so spaces separate only if nothing else does.
    if spaced and not whole.roles and spaced.width > 1:
        below = [_split(line, " ") for line in top[spaced.above + 1 :] if line.strip()]
        if all(len(row) > 1 for row in below[:3]) and (spaced.roles > 1 or not below):
            return spaced, " "
    return whole, _ONE_COLUMN


def _split(line: str, separator: str) -> list[str]:
    if not line.startswith("sep="):
        with contextlib.suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            return [label(cell) for cell in cells]
    return []


def _records(
    lines: list[str], separator: str, skipped: int, source: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield the number of each record's first line, and its cells."""
    reader = csv.reader(lines[skipped:], delimiter=separator, skipinitialspace=True)
    row = skipped + 1
    try:
        for record in reader:
            following = skipped + reader.line_num + 1
            # An open quotation mark swallows the rest of the file without complaint.
            if following > len(lines) and record and record[-1].endswith("\n"):
                raise csv.Error("a quoted cell never ends")
            if following > row + 1 and _swallows_records(record, separator):
                raise csv.Error("a quoted cell runs on over what look like other rows")
            yield row, record
            row = following
    except csv.Error as error:
        raise HistoryError(
            f"{source}, row {row}: {error}. Close or remove the stray quotation mark."
        ) from None


def _swallows_records(record: list[str], separator: str) -> bool:
    least = max(len(record) - 1, 2)
    inner = [line for cell in record for line in cell.split("\n")[1:]]
    return all(line.count(separator) >= least for line in inner)


def _table(
    records: Iterator[tuple[int, list[str]]], width: int, separator: str, problems: list[Problem]
) -> pd.DataFrame:
    way_out = f"Put quotation marks around any cell that holds {separator!r}."
    parts = [pd.DataFrame(columns=range(width), index=pd.Index([], dtype=int), dtype=TEXT)]
    # In parts, because a Python string for every cell of a long log takes gigabytes.
    while part := list(itertools.islice(records, _ROWS_AT_ONCE)):
        rows = {}
        for row, cells in part:
            if len(cells) != width or cells[0].startswith(_REMARKS):
                cells = _without_trailing_blanks(cells)
                if _is_remark(cells, width):
                    continue
                if len(cells) > width:
                    cause = f"{len(cells)} cells under a header of {width}"
                    problems.append(Problem(row, cause, way_out))
                    continue
                cells += [""] * (width - len(cells))
            rows[row] = cells
        if rows:
            parts.append(pd.DataFrame(list(rows.values()), index=list(rows), dtype=TEXT))
    table = pd.concat(parts)
    return pd.DataFrame({index: _unescaped(table[index].str.strip()) for index in table})


def _unescaped(column: pd.Series) -> pd.Series:
    # ="007" is how exports keep a spreadsheet from dropping the zeros.
    column = column.str.replace('^="([^"]*)"$', r"\1", regex=True)
    return column.str.replace(f"^'({FORMULA})", r"\1", regex=True)


def _without_trailing_blanks(record: list[str]) -> list[str]:
    cells = [cell.strip() for cell in record]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_remark(cells: list[str], width: int) -> bool:
    if len(cells) == 1:
        return cells[0].startswith(_REMARKS) and not _NO_REMARK.fullmatch(cells[0])
    return not cells or (len(cells) < width and bool(re.match(r"# +[^\W\d]", cells[0])))
