"""Notices as data: giving them as warnings, gathering them, and silencing them."""

from __future__ import annotations

import contextlib
import inspect
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from bayes_maint.codes import BASIS, KINDS, Severity
from bayes_maint.errors import BayesMaintWarning, require_choice

_silenced: set[str] = set()


class Notice(str):
    """A warning or a remark. It is its own text, and also carries its parts.

    Every result's ``warnings`` are notices, and so are a history's ``notices``. A warning that
    Python shows has one as its first argument.

    Attributes
    ----------
    code : str
        Its kind, which stays the same when the wording changes. `silence` takes it.
    severity : {"grave", "caution", "minor"}
        A grave one leaves every figure in doubt. A minor one is left off a report's first screen.
    subject : tuple of str
        The models, failure modes or groups that it concerns; empty if it concerns the whole.
    figures : dict
        The numbers and names in it.
    sentence : str
        The text without its subject.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> notice = bm.example_history("valve_seats").notices[0]
    >>> notice.code, str(notice.severity), notice.figures["failures"]
    ('few_ties', 'minor', 2)
    """

    code: str
    severity: Severity
    subject: tuple[str, ...]
    figures: dict[str, Any]
    sentence: str

    def __new__(cls, code: str, sentence: str, /, **figures: Any) -> Notice:
        """Make a notice of the whole, with the severity that its code has."""
        plain = {name: x.item() if hasattr(x, "item") else x for name, x in figures.items()}
        parts = {"code": code, "severity": KINDS[code].severity, "subject": (), "figures": plain}
        return restored({"text": sentence, "sentence": sentence, **parts})

    def __reduce__(self) -> tuple[Any, ...]:
        return restored, (as_record(self),)

    @property
    def meaning(self) -> str:
        """What its code stands for."""
        return KINDS[self.code].meaning


def as_record(notice: Notice) -> dict[str, Any]:
    """Give a notice's parts, as JSON can hold them."""
    return {**vars(notice), "text": str(notice)}


def restored(record: Mapping[str, Any]) -> Notice:
    """Invert `as_record`."""
    notice = str.__new__(Notice, record["text"])
    notice.code = record["code"]
    notice.severity = Severity(record["severity"])
    notice.subject = tuple(record["subject"])
    notice.figures = dict(record["figures"])
    notice.sentence = record["sentence"]
    return notice


def changed(notice: Notice, **parts: Any) -> Notice:
    """Give a notice with some other parts."""
    return restored(as_record(notice) | parts)


def about(notice: Notice, subject: Iterable[object], label: str) -> Notice:
    """Say what a notice concerns; its text then opens with the label."""
    return changed(notice, subject=map(str, subject), text=f"{label}: {notice}")


def joined(notice: Notice, remark: Notice) -> Notice:
    """Add to a notice another that has the same cause."""
    text = f"{notice} {remark}"
    return changed(notice, text=text, sentence=text, figures=notice.figures | remark.figures)


def as_notice(text: str, code: str = BASIS) -> Notice:
    """Give a plain remark a code, and leave a notice as it is."""
    return text if isinstance(text, Notice) else Notice(code, text)


def by_subject(said: Mapping[str, Iterable[str]]) -> tuple[Notice, ...]:
    """Give each notice once, after the names of those that it concerns unless that is all."""
    concerned: dict[Notice, dict[str, None]] = {}
    for name, own in said.items():
        for text in own:
            concerned.setdefault(as_notice(text), {})[str(name)] = None
    return tuple(
        notice if len(names) == len(said) else about(notice, names, ", ".join(names))
        for notice, names in concerned.items()
    )


def category_of(notice: Notice) -> type[BayesMaintWarning]:
    """Give the class of warning that Python shows for a notice."""
    return KINDS[notice.code].category


def emit(found: Iterable[Notice]) -> None:
    """Give each notice as a warning, attributed to the first caller outside the package."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        level += 1
        frame = frame.f_back
    for notice in found:
        if notice.code not in _silenced:
            warnings.warn(category_of(notice)(notice), stacklevel=level)


def silence(*codes: str) -> contextlib.AbstractContextManager[Any]:
    """Stop giving the warnings that have these codes, and keep them off a report's first screen.

    Results still carry them in their ``warnings``, and a report says which codes were silenced.
    ``bayes-maint explain`` lists the codes.

    Parameters
    ----------
    *codes : str
        The ``code`` of each `Notice`.

    Returns
    -------
    context manager
        The silence begins at once. It lasts, unless this is used in a ``with`` statement.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> import pandas as pd
    >>> with bm.silence("assumed_end"):
    ...     history = bm.read_history(pd.DataFrame({"time": [410, 900], "event": "failure"}))
    >>> history.notices[-1].code
    'assumed_end'
    """
    added = known_codes(codes) - _silenced
    _silenced.update(added)
    ending = contextlib.ExitStack()
    ending.callback(_silenced.difference_update, added)
    return ending


def known_codes(codes: Iterable[str]) -> frozenset[str]:
    """Refuse a code that no notice has."""
    given = list(codes)
    for code in given:
        require_choice("code", str(code), KINDS)
    return frozenset(given)


def silenced_codes() -> frozenset[str]:
    """Give the codes that are silenced now."""
    return frozenset(_silenced)
