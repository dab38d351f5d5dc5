"""Starting a comparison from the result for an earlier state of the same log."""

from __future__ import annotations

import dataclasses
import os
from typing import Any

import numpy as np

from bayes_maint.errors import BayesMaintError
from bayes_maint.history.table import History, events_of
from bayes_maint.inference.result import posterior_of
from bayes_maint.selection.candidates import Candidates
from bayes_maint.selection.comparison import Comparison
from bayes_maint.selection.default_set import CONSTANT, POWER_LAW
from bayes_maint.selection.loading import load
from bayes_maint.selection.search import FAR_BEHIND

# Of the earlier failures. A new export may correct some, or drop those of scrapped systems.
_STILL_THERE = 0.5


def last_result(update: Any) -> Comparison:
    """Take a comparison, or open a saved one."""
    last = load(update) if isinstance(update, str | os.PathLike) else update
    if not isinstance(last, Comparison):
        raise BayesMaintError(
            f"update must be a Comparison or the path of a saved one, not {type(last).__name__}."
        )
    return last


def resumed(candidates: Candidates, last: Comparison, history: History) -> Candidates:
    """Start each model from its last posterior, and leave out those that cannot have caught up.

    The posteriors are only proposals, so no data count twice. A failure that has come since, or
    that was expected and has not, is taken to move the log odds by at most 1.
    """
    _require_same_log(last.history, history)
    same = {
        name: fit
        for name, fit in last.fits.items()
        if name in candidates.models and fit.model == candidates.models[name].model
    }
    starts = {name: posterior_of(fit).draws for name, fit in same.items()}
    if not (candidates.is_default_set and same):
        return dataclasses.replace(candidates, starts=starts)
    with np.errstate(divide="ignore"):
        log_odds = (last.table["log_evidence"] + np.log(candidates.weights))[list(same)]
    behind = log_odds.max() - log_odds
    hopeless = {*behind.index[behind > FAR_BEHIND + _news(last.history, history)]}
    # The verdict measures wear against these two.
    hopeless -= {CONSTANT, POWER_LAW}
    return dataclasses.replace(
        candidates,
        required=[x for x in (*candidates.required, behind.idxmin()) if x not in hopeless],
        starts=starts,
        hopeless=frozenset(hopeless),
    )


def _news(before: History, now: History) -> float:
    """Count the failures that came since, or that were to be expected if those are more."""
    expected = before.n_failures * abs(now.watched_time / before.watched_time - 1)
    return max(abs(now.n_failures - before.n_failures), expected)


def _require_same_log(before: History, now: History) -> None:
    if before.time_unit != now.time_unit:
        raise BayesMaintError(
            f"The result to update counts time in {before.time_unit or 'no stated unit'}, and this "
            f"log in {now.time_unit or 'no stated unit'}. Read both with the same time_unit."
        )
    if not is_same_log(before, now):
        raise BayesMaintError(
            "The result to update is of another log: most of its failures are not in this one. "
            "For a like fleet, use earlier."
        )


def is_same_log(before: History, now: History) -> bool:
    """Tell whether most of one history's failures are in another, by system and age."""
    earlier = _failures(before)
    if not earlier:
        return set(before.systems) <= set(now.systems)
    return len(earlier & _failures(now)) > _STILL_THERE * len(earlier)


def _failures(history: History) -> set[tuple[str, str]]:
    events = events_of(history)
    failed = events.failures > 0
    pairs = zip(events.system[failed], events.stop[failed], strict=True)
    return {(history.systems[system], f"{age:.6g}") for system, age in pairs}
