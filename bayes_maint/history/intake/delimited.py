"""From delimited text to a table of cells."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator

import pandas as pd

from bayes_maint.errors import HistoryError, counted
from bayes_maint.history.intake import header
from bayes_maint.history.intake.cells import FORMULA, TEXT, Cells, label, require_size
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.options import Options, flag
from bayes_maint.history.source import Guess, Problem, refuse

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
    remarks: list[int] = []
    headings = [] if header.is_bare(found) else _without_trailing_blanks(next(records)[1])
    is_wide = options.layout == "wide"
    top = list(itertools.islice(records, None if is_wide else header.SEARCHED_ROWS))
    top = [(row, cells) for row, cells in top if any(cells)]
    if is_wide:
        headings += [""] * (max((len(cells) for _, cells in top), default=0) - len(headings))
    elif headings and _are_numbered(top, len(headings), source, separator, options):
        headings.insert(0, "")
    elif not headings and len(top) == 1 and found.width > 2:
        top = [(index, [cell]) for index, cell in enumerate(top[0][1], 1)]
    width = len(headings) or max(len(cells) for _, cells in top)
    table = _table(itertools.chain(top, records), width, separator, problems, remarks)
    table = (
        table.set_axis(headings, axis=1) if headings else header.bare_list(table, source, options)
    )
    if remarks:
        notes.tell(
            f"{source}: passed over {counted(len(remarks), 'remark')}, from row {remarks[0]}."
        )
    titles = enumerate((_split(line, separator) for line in lines[: found.above]), 1)
    above = tuple((row, cells) for row, cells in titles if any(cells))
    table = header.trim(table, source, len(above), notes)
    return Cells(source, table, separator, tuple(problems), above)


def _are_numbered(
    top: list[tuple[int, list[str]]], width: int, source: str, separator: str, options: Options
) -> bool:
    """Tell whether the rows begin with a number for which, as in R, the header has no cell."""
    rows = [cells[0].split(",") if separator == _ONE_COLUMN else cells for _, cells in top]
    if not rows or not all(len(cells) == width + 1 and cells[0].isdecimal() for cells in rows):
        return False
    numbers = pd.Series([float(cells[0]) for cells in rows])
    if numbers[0] > 1 or len(rows) < 2:
        return False
    if separator == _ONE_COLUMN and not options.decimal and (numbers.diff()[1:].isin([0, 1])).all():
        cause = f"{top[0][1][0]!r} may be one number, or a row's or system's number and a time"
        way_out = f"Name the decimal mark: {flag('decimal', ',')} or {flag('decimal', '.')}."
        refuse(source, [Problem(top[0][0], cause, way_out, Guess("decimal", ","))])
    # An empty last cell is a separator too many, and the numbers are then the first column's.
    is_shifted = separator != _ONE_COLUMN and any(cells[-1].strip() for cells in rows)
    return is_shifted and bool((numbers.diff()[1:] == 1).all())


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
    # One heading over two cells in every row is a list with row numbers, if commas are not decimal.
    listed = [line for line in top[whole.above + 1 :] if line.strip()]
    quote = '"?' if options.decimal == "." else '"'
    is_listed = all(re.match(f"{quote}[0-9]+{quote},", line) for line in listed)
    is_listed &= len({line.partition(",")[0] for line in listed}) > 1 and listed[0].lstrip('"')[
        :2
    ] in ("0,", "1,", '0"', '1"')
    if is_listed and not header.is_bare(whole) and "," not in top[whole.above]:
        return whole, ","
    best = max(split, key=split.__getitem__, default=None)
    if best and (split[best].roles or not whole.roles):
        return split[best], best
    # A title can name the columns in passing, so spaces separate only if nothing else does.
    if spaced and not whole.roles and spaced.width > 1:
        below = [_split(line, " ") for line in top[spaced.above + 1 :] if line.strip()]
        is_table = spaced.roles > 1 or not below or options.layout == "wide"
        if all(len(row) > 1 for row in below[:3]) and is_table:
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
    records: Iterator[tuple[int, list[str]]],
    width: int,
    separator: str,
    problems: list[Problem],
    remarks: list[int],
) -> pd.DataFrame:
    way_out = (
        f"Put quotation marks around any cell that holds {separator!r}. If each row holds one "
        f"system's failure times, use {flag('layout', 'wide')}."
    )
    parts = [pd.DataFrame(columns=range(width), index=pd.Index([], dtype=int), dtype=TEXT)]
    # In parts, because a Python string for every cell of a long log takes gigabytes.
    while part := list(itertools.islice(records, _ROWS_AT_ONCE)):
        rows = {}
        for row, cells in part:
            if len(cells) != width or cells[0].startswith(_REMARKS):
                cells = _without_trailing_blanks(cells)
                if _is_remark(cells, width):
                    remarks += [row] * bool(cells)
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
