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
from bayes_maint.history.intake.cells import (
    FORMULA,
    TEXT,
    Cells,
    label,
    require_size,
    require_width,
)
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.vocabulary import role_of, stem
from bayes_maint.history.source import Guess, Problem, flag, refuse

_SEPARATORS = "\t;,|"
_ONE_COLUMN = "\x1f"
_ROWS_AT_ONCE = 50_000  # Python's lists of more would take far more memory than the table.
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
    rows = [cells for _, cells in top]
    if headings and _are_numbered(rows, len(headings)) and not _may_run_on(headings, rows, options):
        headings.insert(0, "")
    elif is_wide:
        headings += [""] * (max(map(len, rows), default=0) - len(headings))
    elif not headings and len(top) == 1 and found.width > 2:
        top = [(index, [cell]) for index, cell in enumerate(top[0][1], 1)]
    width = len(headings) or max(len(cells) for _, cells in top)
    require_width(source, width)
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


def _are_numbered(rows: list[list[str]], width: int) -> bool:
    """Tell whether the rows begin with their number, for which, as in R, the header has no cell."""
    firsts = [cells[0] for cells in rows if len(cells) == width + 1]
    counts = [[str(first + index) for index in range(max(len(rows), 2))] for first in (0, 1)]
    # An empty last cell is a separator too many, and the numbers are then the first column's.
    return firsts in counts and any(cells[-1].strip() for cells in rows)


def _may_run_on(headings: list[str], rows: list[list[str]], options: Options) -> bool:
    """Tell whether rows too long for their header may be numbered systems with further times."""
    first, last = (
        (role_of(heading, options) or ("",))[0] for heading in (headings[0], headings[-1])
    )
    if len(headings) == 1 or not all(header.is_value(cells[1]) for cells in rows):
        return False
    if options.layout == "wide":
        return all(stem(heading) is None for heading in headings)
    return first == "system" and last in ("time", "date")


def _separator_of_list(top: list[str], above: int, source: str, options: Options) -> str | None:
    """Find what parts a list's times from its row numbers, if it has them under no heading."""
    lines = {row: x.strip() for row, x in enumerate(top, 1) if row > above + 1 and x.strip()}
    parts = pd.Series(lines, dtype=object).str.extract(r'^("?)([0-9]+)"?([\t ;,])([0-9.,]+)$')
    if len(parts) < 2 or parts[2].isna().any() or parts[2].nunique() > 1:
        return None
    quote, _, mark, _ = parts.iloc[0]
    numbers = parts[1].astype(float)
    rests = parts[3]
    if len(_split(top[above], mark)) > 1:
        return None
    is_number = {",": rests.str.isdecimal(), " ": rests.str.match("[0-9]{3}(?![0-9])")}.get(mark)
    if quote or is_number is None or not is_number.all():
        return mark if _are_numbered(parts[[1, 3]].to_numpy().tolist(), 1) else None
    is_counting = numbers.iloc[0] <= 1 and numbers.diff().dropna().isin([0, 1]).all()
    # Whoever writes a final 0 after the decimal mark writes as many digits every time.
    is_uneven = mark == "," and rests.str.len().nunique() > 1 and rests.str.fullmatch(".+0").any()
    if options.decimal == "," or not (is_counting or is_uneven):
        return None
    if options.decimal is None:
        row = min(lines)
        cause = f"{lines[row]!r} may be one number, or a row's number and a time"
        way_out = f"If it is one, use {flag('decimal', ',')}; if two, {flag('decimal', '.')}."
        refuse(source, [Problem(row, cause, way_out, Guess("decimal", ","))])
    return mark


def _find_header(top: list[str], source: str, options: Options) -> tuple[header.Header, str]:
    found = {}
    for separator in (_ONE_COLUMN, *_SEPARATORS, " "):
        rows = [_split(line, separator) for line in top]
        if candidate := header.find_header(rows, options):
            found[separator] = candidate
    if _ONE_COLUMN not in found:
        raise HistoryError(f"{source}: the file is empty. It needs a header, and a row an event.")
    whole = found.pop(_ONE_COLUMN)
    spaced = found.pop(" ", None)
    split = {mark: each for mark, each in found.items() if each.width > 1}
    if options.decimal == "," and "," in split and header.is_bare(split[","]):
        del split[","]
    for end in _SEPARATORS:
        # A list that was saved with an empty column beside it.
        if end not in split and all(x.rstrip("\n").endswith(end) for x in top if x.strip()):
            return found.get(end, whole), end
    is_headed = not header.is_bare(whole) and options.layout != "wide"
    if is_headed and (mark := _separator_of_list(top, whole.above, source, options)):
        return whole, mark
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
                    remarks += [row] if cells else []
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
