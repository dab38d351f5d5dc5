"""What the words and codes of an event column mean."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

import pandas as pd

from bayes_maint.errors import HistoryError
from bayes_maint.history.choices import MEANINGS
from bayes_maint.history.intake.cells import each_distinct, error_problems, is_error, label, labels
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.vocabulary import key
from bayes_maint.history.source import Guess, Problem, flag
from bayes_maint.history.table import MODIFIED, pm_event

IGNORE, IN_SERVICE, RETIRED, RENEWED = "ignore", "in_service", "retired", "renewed"
MARKERS = ("start", "end", IN_SERVICE, RETIRED, RENEWED)
"""The events that are no work on a system, but begin or end its life or its observation."""
_WORDS = {
    "failure": "failure, failures, fail, failed, f, fault, cm, corrective, corrective maintenance, "
    "corrective repair, breakdown, break down, repair, repaired, unplanned, unscheduled, "
    "unplanned maintenance, unscheduled maintenance, emergency",
    "pm": "pm, preventive, preventative, preventive maintenance, preventative maintenance, "
    "planned, scheduled, planned maintenance, scheduled maintenance, overhaul, service",
    "start": "start, begin, entry, start of observation, observation start",
    "end": "end, censored, censor, censoring, right censored, suspension, suspended, "
    "end of observation, observation end, end of study, end of test",
    RETIRED: "retired, retire, retirement, decommissioned, decommission, decommissioning, "
    "scrapped, scrap, disposed, disposal, sold, written off, withdrawn from service, "
    "removed from service",
    RENEWED: "renewed",
    MODIFIED: "modified",
    IN_SERVICE: "installed, install, installation, commissioned, commissioning",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split(", ")}
_YES, _NO = {"1", "true", "yes", "y"}, {"0", "false", "no", "n"}
_LAYOUTS = {
    "vam": {"-1": "failure", "0": "end"},
    "surpyval": {"0": "failure", "1": "end"},
    "jmp": {"0": "end"},
    "sas": {"1": "failure", "-1": "end"},
}
_NUMBER = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?")
_MAP_IT = '--event CODE=MEANING (in Python, events={"CODE": "MEANING"})'


def code_of(cell: object) -> str:
    """Spell a cell of the event column without case, and a whole number without decimals."""
    text = unicodedata.normalize("NFKC", label(cell)).lower().replace("\u2212", "-")
    return re.sub(r"^\+?(-?[0-9]+)(?:[.,]0+)?$", r"\1", text)


def distinct_codes(column: pd.Series) -> list[str]:
    """List the codes that a column holds."""
    return list(each_distinct(column, code_of, "").unique())


def is_event_word(code: str) -> bool:
    """Tell whether a code is one of the usual words for an event."""
    return usual_meaning(code) is not None


def is_yes_or_no(code: str) -> bool:
    """Tell whether a code answers a heading such as "failed"."""
    return code in _YES | _NO


def read_events(
    column: pd.Series, heading: str, options: Options, notes: Notes
) -> tuple[pd.Series, list[Problem]]:
    """Give each row's event, blank where its code is unknown, and a problem for each of those."""
    codes = each_distinct(column, code_of, "")
    distinct = list(codes.unique())
    given = _by_heading(heading) | _by_layout(options.layout, distinct) | _by_option(options)
    # Tables of lives agree that 1 is an event, unless the column is about censoring.
    if options.layout == "lives" and set(distinct) <= _YES | _NO and key(heading)[:1] != "c":
        given = _by_heading("failed") | given
    if options.layout == "lives":
        given.setdefault("s", "end")  # A suspension, beside F for a failure.
    if options.times == "periods":
        given.setdefault("", "failure")
    meanings = {code: given.get(code) or usual_meaning(code) or "" for code in distinct}
    if renamed := [f"{c!r} as {m}" for c, m in meanings.items() if m not in ("", c)][:20]:
        notes.tell(f"Events read: {', '.join(renamed)}.")
    if len([code for code in distinct if meanings[code] == "pm" and code not in given]) > 1:
        notes.tell(
            "Several words for PM were read as one type. To keep one apart, give it the meaning "
            f"pm:<type> with {_MAP_IT}."
        )
    events = codes.map(meanings).astype(object)
    cells = column[events == ""]
    unknown = codes[cells.index[~is_error(cells)]]
    spellings = labels(cells[unknown.index]).groupby(unknown).first()
    asked = {
        code: (
            f"unknown event {cell!r}" if cell else "the event is blank",
            _way_out(code),
            Guess("events", "failure", cell),
        )
        for code, cell in spellings.items()
    }
    return events, [*error_problems(cells), *(Problem(r, *asked[x]) for r, x in unknown.items())]


def with_pm_types(events: pd.Series, column: pd.Series) -> pd.Series:
    """Give untyped PMs the types in a column."""
    typed = each_distinct(
        column, lambda cell: usual_meaning(f"pm:{label(cell).lower()}") or "pm", "pm"
    )
    return events.mask(events == "pm", typed)


def usual_meaning(code: str) -> str | None:
    """Give the event that a usual word stands for."""
    if typed := re.fullmatch("pm ?: ?(.+)", code):
        return pm_event(typed[1])
    return (
        code if code == IN_SERVICE else _MEANINGS.get(re.sub("[_ -]+", " ", code.replace(".", "")))
    )


def _by_heading(heading: str) -> dict[str, str]:
    asked = {"failed": "failure", "failure": "failure", "censored": "end"}
    if (yes := asked.get(key(heading).removeprefix("is"))) is None:
        return {}
    return dict.fromkeys(_YES, yes) | dict.fromkeys(_NO, "end" if yes == "failure" else "failure")


def _by_layout(layout: str | None, codes: Iterable[str]) -> dict[str, str]:
    positive = [code for code in codes if _NUMBER.fullmatch(code) and code[0] != "-"]
    positive = [code for code in positive if code != "0"]
    meanings = dict(_LAYOUTS.get(layout or "", {}))
    if layout == "jmp":
        meanings |= dict.fromkeys(positive, "failure")
    if layout == "vam":
        meanings |= {c: "pm" if positive == ["1"] else f"pm:{c}" for c in positive if c.isdigit()}
    return meanings


def _by_option(options: Options) -> dict[str, str]:
    meanings = {}
    for code, given in (options.events or {}).items():
        meaning = IGNORE if code_of(given) == IGNORE else usual_meaning(code_of(given))
        if meaning is None:
            raise HistoryError(f"The event {code!r} cannot mean {given!r}. Choose {MEANINGS}.")
        meanings[code_of(code)] = meaning
    return meanings


def _way_out(code: str) -> str:
    if _NUMBER.fullmatch(code):
        return (
            "Programs disagree on numeric event codes, so they are never guessed. Name the "
            f"program ({', '.join(_LAYOUTS)}) with {flag('layout', 'NAME')}, or give "
            f"each code its meaning with {_MAP_IT}. If each row is a system with one life, "
            f"and 1 a failure, use {flag('layout', 'lives')}."
        )
    if not code:
        return (
            "Give a blank its meaning with nothing before the equals sign: if it is a system that "
            'still runs, --event =end (in Python, events={"": "end"}).'
        )
    return f"Give each code its meaning ({MEANINGS}) with {_MAP_IT}."
