"""In plain words, the failures that come soon after a repair or a PM."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayes_maint.display import duration, figure, percent
from bayes_maint.history.table import History, pm_on_condition_of
from bayes_maint.model.repeats import AFTER_PM, REPEAT
from bayes_maint.selection.answers import Average
from bayes_maint.selection.differences import whether
from bayes_maint.selection.wording import SURE, UNLIKELY, Figure, finding

FINDS_OR_CAUSES = (
    "The log cannot tell whether a PM finds these failures, causes them or was called by them, so "
    "they are no reason to do less PM."
)
_SOON = 0.5  # Of the MTBF. A later failure cannot be told from any other.
_ON_CONDITION = "That is to be expected of PM that is done on condition."


def after_repairs(average: Average, history: History) -> Iterator[str]:
    """Say whether repairs fail again: how many, and how soon."""
    clause = "some repairs soon fail again"
    text, chance = whether(average, lambda fit: fit.model.repeats, clause.capitalize(), clause)
    figures = _figures(average, history, REPEAT, "of repairs fail again") if chance >= 0.5 else ""
    mtbf = history.watched_time / max(history.n_failures, 1)
    if text and figures and np.median(_pooled(average, REPEAT + "delay")) > _SOON * mtbf:
        gist = (
            "An added risk of failure fades only slowly after each repair (probability "
            f"{percent(chance)})."
        )
        yield finding(
            gist,
            gist,
            f"The models count it as repeat failures: {figures}",
            "That is too late to be a sign of poor repairs.",
        )
    else:
        yield from _worded(text, chance, figures)


def after_pms(average: Average, history: History) -> Iterator[str]:
    """Say whether failures follow a PM, and what the log cannot tell of them."""
    clause = "failures are more frequent just after a PM"
    text, chance = whether(average, lambda fit: fit.model.after_pm, "F" + clause[1:], clause)
    what = "of PMs are followed by such a failure"
    figures = _figures(average, history, AFTER_PM, what) if chance >= 0.5 else ""
    is_expected = pm_on_condition_of(history) == tuple(history.pm_types)
    yield from _worded(text, chance, figures, _ON_CONDITION if is_expected else FINDS_OR_CAUSES)


def _worded(text: str, chance: float, figures: str, meaning: str = "") -> Iterator[str]:
    if figures and chance >= SURE:
        gist = " ".join(filter(None, [text, figures, meaning]))
        yield finding(gist, gist)
    elif figures:
        yield finding(text, text, f"If so, {figures}", meaning)
    elif text:
        # A summary has no room for what is merely absent.
        yield finding(text, text) if chance >= UNLIKELY else text


def _pooled(average: Average, name: str) -> np.ndarray:
    return average.pooled(lambda x, draws: x.bound.process.typical(draws).get(name))


def _figures(average: Average, history: History, prefix: str, what: str) -> str:
    """Give the share and the delay; nothing if the history has no event for them to follow."""
    if not len(share := _pooled(average, prefix + "share")):
        return ""
    middle, low, high = np.quantile(_pooled(average, prefix + "delay"), [0.5, 0.05, 0.95])
    return (
        f"{Figure(share):share} {what}, half of them within "
        f"{duration(middle, history.time_unit)} ({figure(low, 2)} to {figure(high, 2)})."
    )
